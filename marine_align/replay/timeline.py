"""A replay's answers over time, for the CSV and the report."""

import math
from array import array

import numpy as np

from marine_align.aids.velocity import Velocity
from marine_align.health.findings import Finding
from marine_align.inertial import Array, frames
from marine_align.intake.samples import Block
from marine_align.result import Result

STATES = ("waiting", "coarse", "fine", "aligned", "fault")
SCALARS = (
    "stamp",
    "aligned_after_s",
    "time_to_go_s",
    *(
        f"{name}_deg"
        for name in ("heading", "pitch", "roll", "heading_sigma", "pitch_sigma", "roll_sigma")
    ),
    "heading_floor_deg",
    "latitude_deg",
)
_VECTORS = ("gyro_bias_deg_per_h", "accel_bias_ug")
COLUMNS = (*SCALARS, *(f"{name}_{axis}" for name in _VECTORS for axis in "xyz"), "state", "aids")
AIDS = ("fixes", "velocity", "berth")  # the column holds a bit for each
_LONGEST_REFERENCE_GAP = 1.1


class Timeline:
    def __init__(self) -> None:
        self.findings: dict[str, Finding] = {}  # every one that ever stood
        self._rows, self._track, self._reference, self._log = (array("d") for _ in range(4))

    def add(self, result: Result) -> None:
        values = [getattr(result, name) for name in SCALARS]
        values += [value for name in _VECTORS for value in getattr(result, name) or (None,) * 3]
        self._rows.extend(
            [math.nan if value is None else value for value in values]
            + [STATES.index(result.state), sum(1 << AIDS.index(name) for name in result.aids)]
        )
        self.findings.update((finding.code, finding) for finding in result.findings)

    def add_surroundings(self, block: Block) -> None:
        for store, rows, rate in (
            (self._track, block.fixes[:, :3], 1.0),
            (self._reference, block.reference, 20.0),
            (self._log, np.nan_to_num(Velocity.usable(block.velocity)), 1.0),
        ):
            usable = rows[np.isfinite(rows).all(1)]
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
