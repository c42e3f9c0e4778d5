"""The topics at the output rate."""

import numpy as np
import pytest

from marine_align import Settings
from marine_align.formats import streams
from marine_align.formats.bags.types import typestore
from marine_align.navigation.motion import Motion, Place


@pytest.mark.parametrize(
    ("aids", "service"),
    [(("fixes", "velocity"), 1), (("velocity",), 0), (("acoustic",), 0), ((), 0)],
)
def test_a_fix_claims_satellites_only_while_their_fixes_are_in_use(aids, service):
    rows, unit = np.full((1, 3), 0.5), np.eye(3)
    place = Place(rows, rows, rows, np.zeros(1), unit, unit, unit, 0.1, np.zeros(1))
    motion = Motion(unit[None], unit, rows, rows, (0.0, 0.0), 0.5, place)
    ((_, _, payload),) = streams.encoded([streams.FIX], [0], motion, Settings(), "", aids)
    status = typestore().deserialize_cdr(payload, streams.TYPES[streams.FIX]).status
    assert (status.status, status.service) == (status.STATUS_FIX, service)
