"""A replay's answers over time, for the report."""

import math
from array import array
from collections.abc import Mapping

import numpy as np

from marine_align.aids import INSTRUMENTS
from marine_align.fine.self_tuning.gate import AidStatus
from marine_align.inertial import Array, frames
from marine_align.intake.samples import Block
from marine_align.replay import rows
from marine_align.replay.rows import COLUMNS
from marine_align.result import Result

_LONGEST_REFERENCE_GAP = 1.1


class Timeline:
    def __init__(self) -> None:
        self._rows, self._reference = array("d"), array("d")
        self._readings: dict[str, list[Array]] = {}
        self._innovations: dict[str, list[tuple[float, ...]]] = {}

    def add(self, result: Result) -> None:
        self.extend(rows.of(result))

    def extend(self, table: Array) -> None:
        self._rows.frombytes(table.tobytes())

    def add_surroundings(self, block: Block) -> None:
        reference = block.reference[np.isfinite(block.reference).all(1)]
        self._reference.extend(_thinned(reference, 20.0).ravel())
        for name in block.readings.keys() & INSTRUMENTS:
            table = block.readings[name]
            usable = np.isin(table[:, 0], INSTRUMENTS[name].usable(table)[:, 0])
            self._readings.setdefault(name, []).append(_thinned(table[usable], 1.0))

    def add_innovations(self, stamp: float, statuses: Mapping[str, AidStatus]) -> None:
        for name, status in statuses.items():
            rows, row = (
                self._innovations.setdefault(name, []),
                (*status.innovation, *status.variance),
            )
            if row and (not rows or rows[-1][1:] != row):
                rows.append((stamp - status.silent_s, *row))

    def innovations(self, aid: str) -> Array:
        """Rows of stamp, the innovation on each axis, and then their variances."""
        return np.array(self._innovations.get(aid, []))

    @property
    def heard(self) -> list[str]:
        return [aid for aid in self._readings if len(self.readings(aid))]

    @property
    def table(self) -> Array:
        return np.array(self._rows).reshape(-1, len(COLUMNS))

    def __getitem__(self, name: str) -> Array:
        return np.array(self._rows[COLUMNS.index(name) :: len(COLUMNS)])

    def readings(self, aid: str) -> Array:
        """Its usable ones, about one a second, as in `Block.readings`."""
        return np.concatenate(self._readings.get(aid) or [np.empty((0, 0))])

    @property
    def reference(self) -> Array:
        """As in `Block.reference`."""
        return np.array(self._reference).reshape(-1, 5)

    def errors(self) -> Array | None:
        """Heading, pitch and roll less the reference's, in degrees; NaN where it has none."""
        reference = self.reference
        reference = reference[np.unique(reference[:, 0], return_index=True)[1]]
        if len(reference) < 2 or not len(self._rows):
            return None
        stamps = self["stamp"]
        after = np.clip(np.searchsorted(reference[:, 0], stamps), 1, len(reference) - 1)
        first, second = reference[after - 1], reference[after]
        span = second[:, 0] - first[:, 0]
        share = (stamps - first[:, 0]) / span
        signs = np.where((first[:, 1:] * second[:, 1:]).sum(1) < 0.0, -1.0, 1.0)
        between = first[:, 1:] * (1.0 - share)[:, None] + second[:, 1:] * (signs * share)[:, None]
        ours = np.column_stack([self[f"{name}_deg"] for name in ("heading", "pitch", "roll")])
        errors: Array = frames.wrap_deg(
            ours - frames.to_bridge_deg(frames.from_quaternion(between))
        )
        errors[(span > _LONGEST_REFERENCE_GAP) | ~(abs(share - 0.5) <= 1.0)] = np.nan
        return errors

    def final_heading_error(self) -> float | None:
        errors = self.errors()
        return None if errors is None or math.isnan(errors[-1, 0]) else float(errors[-1, 0])


def _thinned(table: Array, rate: float) -> Array:
    return table[np.unique(np.floor(table[:, 0] * rate + 0.01), return_index=True)[1]]
