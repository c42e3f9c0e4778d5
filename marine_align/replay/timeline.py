"""A replay's answers over time, for the report."""

import math
from array import array

import numpy as np

from marine_align.aids.velocity import Velocity
from marine_align.health.findings import Finding
from marine_align.inertial import Array, frames
from marine_align.intake.samples import Block
from marine_align.replay import rows
from marine_align.replay.rows import COLUMNS
from marine_align.result import Result

_LONGEST_REFERENCE_GAP = 1.1


class Timeline:
    def __init__(self) -> None:
        self.findings: dict[str, Finding] = {}  # every one that ever stood
        self._rows, self._track, self._reference, self._log = (array("d") for _ in range(4))

    def add(self, result: Result) -> None:
        self.extend(rows.of(result))
        self.note(result)

    def extend(self, table: Array) -> None:
        self._rows.frombytes(table.tobytes())

    def note(self, result: Result) -> None:
        self.findings.update((finding.code, finding) for finding in result.findings)

    def add_surroundings(self, block: Block) -> None:
        for store, table, rate in (
            (self._track, block.readings.get("fixes", np.empty((0, 6)))[:, :3], 1.0),
            (self._reference, block.reference, 20.0),
            (
                self._log,
                np.nan_to_num(Velocity.usable(block.readings.get("velocity", np.empty((0, 4))))),
                1.0,
            ),
        ):
            usable = table[np.isfinite(table).all(1)]
            store.extend(
                usable[
                    np.unique(np.floor(usable[:, 0] * rate + 0.01), return_index=True)[1]
                ].ravel()
            )

    @property
    def table(self) -> Array:
        return np.array(self._rows).reshape(-1, len(COLUMNS))

    def __getitem__(self, name: str) -> Array:
        return self.table[:, COLUMNS.index(name)]

    @property
    def track(self) -> Array:
        """Rows of latitude and longitude in degrees."""
        track = np.array(self._track).reshape(-1, 3)[:, 1:]
        return track[track.any(1)]

    @property
    def log(self) -> Array:
        """Rows of stamp and the log's three axes."""
        return np.array(self._log).reshape(-1, 4)

    def errors(self) -> Array | None:
        """Heading, pitch and roll less the reference's, in degrees; NaN where it has none."""
        reference = np.array(self._reference).reshape(-1, 5)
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
