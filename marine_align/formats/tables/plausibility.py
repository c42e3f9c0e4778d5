"""Whether a table that was read by a guess at its columns holds what a vessel could have done."""

import numpy as np

from marine_align.errors import MarineAlignError
from marine_align.formats.tables import columns
from marine_align.inertial import Array, frames

_STEADY = 0.25  # Gravity keeps the acceleration's size within this share of its mean.


def check(rows: Array | None, fields: columns.Fields) -> None:
    """Of rows as `Table.rows` gives them. Raises an error that says what cannot be."""
    if rows is None or not len(rows):
        raise MarineAlignError("it has no rows")
    if fields is columns.IMU:
        gyros, accelerations = _unsteadiness(rows[:, 2:5]), _unsteadiness(rows[:, 5:])
        if accelerations > _STEADY or accelerations > gyros:
            raise MarineAlignError("the accelerations would not show gravity")
    for (name, field), values in zip(fields.items(), rows.T[2:], strict=False):
        steps, changes = np.diff(rows[:, 0]), np.diff(values)
        if name == "heading":
            changes = frames.wrap_deg(changes)
        known = (steps > 0.0) & np.isfinite(changes)
        if known.any() and np.median(abs(changes[known]) / steps[known]) > field.fastest:
            raise MarineAlignError(f"the {name} would change faster than any vessel's")


def _unsteadiness(vectors: Array) -> float:
    sizes = np.linalg.norm(np.nan_to_num(vectors), axis=1)
    return float(sizes.std() / sizes.mean()) if sizes.any() else np.inf
