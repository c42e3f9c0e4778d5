"""The verdict in words."""

import pytest

from marine_align import Finding, Result
from marine_align.formats import summary


@pytest.mark.parametrize(
    ("findings", "words"),
    [((), "cannot tell when"), ((Finding("limit_unreachable", ""),), "would not change that")],
)
def test_an_unknown_time_to_go_is_called_hopeless_only_if_the_limit_is_out_of_reach(
    findings, words
):
    result = Result("", "", "fine", False, findings, heading_deg=10.0, time_to_go_s=None)
    assert words in summary.verdict(result)
