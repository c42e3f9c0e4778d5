"""Our trajectory against another system's: the errors, and the boresight and time between the two."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from marine_align.inertial import Array, earth, frames

ANGLES = ("heading_deg", "pitch_deg", "roll_deg")
FIELDS = (*ANGLES, "heave_m", "position_m", "height_m")
_HEAVE, _LATITUDE, _LONGITUDE, _HEIGHT = range(3, 7)  # the columns after the angles
_LONGEST_STEP_S = 0.3  # of our own records, which is not interpolated over
_SEARCH_S = 30.0  # wide enough to show GPS time taken for UTC
_GRID_S = 0.1
_MOST_FITTED = 3000  # moments
_BATCHES = 8


class Statistics(NamedTuple):
    mean: float
    rms: float
    p95: float  # of the error's size, like the next
    max: float

    @classmethod
    def of(cls, errors: Array) -> "Statistics":
        sizes = abs(errors)
        values = errors.mean(), math.sqrt((sizes**2).mean()), np.percentile(sizes, 95), sizes.max()
        return cls(*map(float, values))


class Removed(NamedTuple):
    """What is taken out before the errors are counted."""

    boresight: bool = False
    time_offset: bool = False


@dataclass(frozen=True)
class Comparison:
    name: str
    stamps: Array  # the reference's, on our clock
    aligned: Array
    errors: dict[str, Array]  # ours less the reference's; NaN where either has none
    # By angle, the reference's axes in the vessel's, and the sigma that our own error gives that.
    boresight: dict[str, tuple[float, float]]
    time_offset: tuple[float, float] | None  # by which the reference is stamped late, and its sigma
    removed: Removed
    lacking: tuple[str, ...] = ()  # the fields that only the reference has
    mismatch: str | None = None  # if the two do not overlap in time, where each lies

    @property
    def statistics(self) -> dict[str, Statistics]:
        """Over the aligned time."""
        counted = {
            field: errors[self.aligned & np.isfinite(errors)]
            for field, errors in self.errors.items()
        }
        return {field: Statistics.of(errors) for field, errors in counted.items() if len(errors)}

    def as_dict(self) -> dict[str, Any]:
        offset, sigma = self.time_offset or (None, None)
        return {
            "reference": {field: found._asdict() for field, found in self.statistics.items()},
            "reference_fit": {
                "boresight_deg": {angle: value for angle, (value, _) in self.boresight.items()},
                "boresight_sigma_deg": {angle: one for angle, (_, one) in self.boresight.items()},
                "time_offset_s": offset,
                "time_offset_sigma_s": sigma,
                "compared_s": self.compared_s,
            },
        }

    @property
    def compared_s(self) -> float:
        steps = np.diff(self.stamps)[self.aligned[1:] & self.aligned[:-1]]
        return float(steps[steps < 10.0 * np.median(steps)].sum()) if len(steps) else 0.0


class _Ours:
    """The trajectory at any moment. It is the one to interpolate: a reference may be too slow
    for the waves."""

    def __init__(self, track: Array) -> None:
        rows = np.unique(track["stamp"], return_index=True)[1]
        self._stamps, self._aligned = track["stamp"][rows], track["aligned"][rows]
        self._values = np.column_stack([track[n][rows] for n in ("attitude", "heave", "position")])
        self.span = self._stamps[0], self._stamps[-1]

    def at(self, stamps: Array) -> tuple[Array, Array]:
        """Rows like the reference's without the stamp, and whether each is aligned."""
        after = np.clip(self._stamps.searchsorted(stamps), 1, len(self._stamps) - 1)
        span = self._stamps[after] - self._stamps[after - 1]
        share = (stamps - self._stamps[after - 1]) / span
        first = self._values[after - 1]
        values = first + share[:, None] * _less(self._values[after], first)
        inside = (span < _LONGEST_STEP_S) & (abs(share - 0.5) < 0.501)
        values[~inside] = np.nan
        return values, inside & self._aligned[after] & self._aligned[after - 1]


def compare(name: str, track: Array, reference: Array, removed: Removed) -> Comparison:
    """`reference` has rows of stamp, heading, pitch, roll, heave, latitude, longitude and height."""
    if len(track) < 2 or not len(reference):
        return Comparison(name, np.zeros(0), np.zeros(0, bool), {}, {}, None, removed)
    ours, stamps, theirs = _Ours(track), reference[:, 0], reference[:, 1:].copy()
    offset = _time_offset(ours, stamps, theirs)
    shifted = stamps - (offset[0] if offset else 0.0)
    values, aligned = ours.at(shifted)
    boresight = _boresight(values[aligned], theirs[aligned])
    if removed.boresight:
        theirs = _without(boresight, theirs)
    if removed.time_offset:
        stamps = shifted
    values, aligned = ours.at(stamps)
    apart = _apart(values, theirs)
    columns = (
        *apart[:, :4].T,
        np.hypot(apart[:, _LATITUDE], apart[:, _LONGITUDE]),
        apart[:, _HEIGHT],
    )
    errors = {f: e for f, e in zip(FIELDS, columns, strict=True) if np.isfinite(e).any()}
    told = np.isfinite(theirs[:, [0, 1, 2, _HEAVE, _LONGITUDE, _HEIGHT]]).any(0)
    have = np.isfinite(values[:, [0, 1, 2, _HEAVE, _LONGITUDE, _HEIGHT]]).any(0)
    lacking = tuple(np.array(FIELDS)[told & ~have].tolist())
    fitted = {
        angle.removesuffix("_deg"): (value, _own_sigma(track, k))
        for k, (angle, value) in enumerate(zip(ANGLES, boresight.tolist(), strict=True))
        if math.isfinite(value)
    }
    (begin, end), (first, last) = ours.span, reference[[0, -1], 0]
    mismatch = (
        f"its stamps run from {first:.0f} to {last:.0f} s, and ours from {begin:.0f} to {end:.0f} s"
    )
    overlaps = ((stamps >= begin) & (stamps <= end)).any()
    return Comparison(
        name,
        stamps,
        aligned,
        errors,
        fitted,
        offset,
        removed,
        lacking,
        None if overlaps else mismatch,
    )


def _own_sigma(track: Array, angle: int) -> float:
    """Our errors last, so a long run does not average them away. With a steady heel, a part of the
    heading's shows as pitch; and with a trim, as roll."""
    aligned = track["aligned"]
    sigmas, tilts = track["attitude_sigma"][aligned].mean(0), track["attitude"][aligned].mean(0)
    leak = sigmas[0] * math.sin(math.radians(tilts[-angle])) if angle else 0.0
    return math.hypot(sigmas[angle], leak)


def _less(first: Array, second: Array) -> Array:
    difference = first - second
    circular = [0, 2, _LONGITUDE]
    difference[:, circular] -= 360.0 * np.round(difference[:, circular] / 360.0)
    return difference


def _apart(ours: Array, theirs: Array) -> Array:
    """The same, with metres north and east in place of latitude and longitude."""
    difference, latitude = _less(ours, theirs), np.radians(ours[:, _LATITUDE])
    meridian, prime = earth.radii(latitude)
    difference[:, _LATITUDE] *= np.radians(meridian)
    difference[:, _LONGITUDE] *= np.radians(prime * np.cos(latitude))
    return difference


def _matrices(angles: Array) -> Array:
    """From forward-starboard-down to north-east-down, in which the bridge's angles are Euler's."""
    return frames.from_rpy(np.radians(angles[..., ::-1]))


def _angles(matrices: Array) -> Array:
    return np.degrees(frames.to_rpy(matrices))[..., ::-1]


def _boresight(ours: Array, theirs: Array) -> Array:
    """Heading, pitch and roll; NaN for one that is not compared. With all three it is the mean
    rotation, since a turn about the mast mixes roll into pitch."""
    apart = _less(theirs, ours)[:, :3]
    if (whole := np.isfinite(apart).all(1)).any():
        turns = frames.transposed(_matrices(ours[whole, :3])) @ _matrices(theirs[whole, :3])
        left, _, right = np.linalg.svd(turns.sum(0))
        left[:, 2] *= np.linalg.det(left @ right)
        return _angles(left @ right)
    sums = [np.exp(1j * np.radians(column[np.isfinite(column)])) for column in apart.T]
    return np.array([np.angle(turn.sum(), deg=True) if len(turn) else np.nan for turn in sums])


def _without(boresight: Array, theirs: Array) -> Array:
    turned, whole = theirs.copy(), np.isfinite(theirs[:, :3] + boresight).all(1)
    turned[:, :3] -= np.nan_to_num(boresight)
    turned[whole, :3] = _angles(_matrices(theirs[whole, :3]) @ _matrices(boresight).T)
    return turned


def _centred(columns: Array) -> Array:
    """Less each column's mean, and zero for NaN."""
    known = np.isfinite(columns)
    filled = np.where(known, columns, 0.0)
    return known * (filled - filled.sum(0) / np.maximum(known.sum(0), 1))


def _time_offset(ours: _Ours, stamps: Array, theirs: Array) -> tuple[float, float] | None:
    """From the angles; or where they show nothing, from heave and position. None unless the two
    share some motion."""
    values, aligned = ours.at(stamps)
    theirs = _without(_boresight(values[aligned], theirs[aligned]), theirs)
    rows = np.flatnonzero(aligned)
    for columns in (slice(0, 3), slice(3, None)):
        told = rows[np.isfinite(theirs[rows, columns]).any(1)]
        told = told[:: 1 + len(told) // _MOST_FITTED]
        if len(told) >= 2 * _BATCHES:
            fit = _TimeFit(ours, stamps[told], theirs[told], columns)
            if found := fit.best():
                return found
    return None


class _TimeFit:
    """The most likely offset, when each column has a constant error and an unknown variance."""

    def __init__(self, ours: _Ours, stamps: Array, theirs: Array, columns: slice) -> None:
        self._ours, self._stamps, self._theirs, self._columns = ours, stamps, theirs, columns
        # About one of its own rows, since the mean of headings means nothing.
        first = theirs[np.isfinite(theirs).argmax(0), range(theirs.shape[1])]
        moved = _apart(theirs, np.tile(first, (len(theirs), 1)))[:, columns]
        self._motion = (_centred(moved) ** 2).sum(0) / np.maximum(np.isfinite(moved).sum(0), 1)

    def best(self) -> tuple[float, float] | None:
        grid = np.arange(-_SEARCH_S, _SEARCH_S + _GRID_S / 2.0, _GRID_S)
        few = slice(None, None, 1 + len(self._stamps) // 300)
        costs = np.array([self._cost(self._residuals(offset, few)) for offset in grid])
        dips = 1 + np.flatnonzero((costs[1:-1] < costs[:-2]) & (costs[1:-1] <= costs[2:]))
        starts = {
            *sorted(dips, key=costs.__getitem__)[:5],
            *sorted(dips, key=lambda k: abs(grid[k]))[:2],
        }
        fits = [fit for k in starts if (fit := self._refined(grid[k]))]
        if not fits:
            return None
        # A regular swell fits about as well one wave later, so the nearest of the good ones wins.
        least = min(cost for cost, *_ in fits)
        return min((fit[1:] for fit in fits if fit[0] < least + 1.0), key=lambda fit: abs(fit[0]))

    def _residuals(self, offset: float, rows: slice = slice(None), turn: bool = False) -> Array:
        (values, aligned), theirs = self._ours.at(self._stamps[rows] - offset), self._theirs[rows]
        values[~aligned] = np.nan
        if turn:
            theirs = _without(_boresight(values, theirs), theirs)
        return _apart(values, theirs)[:, self._columns]

    def _variances(self, residuals: Array) -> Array:
        """Infinite for a column of which under half overlaps."""
        counts = np.isfinite(residuals).sum(0)
        variances = (_centred(residuals) ** 2).sum(0) / np.maximum(counts, 1) + 1e-12
        told = np.isfinite(self._theirs[:, self._columns]).mean(0) * len(residuals)
        return np.where(2 * counts > told, variances, np.inf)

    def _cost(self, residuals: Array) -> float:
        """The log of the share of the reference's motion that is left, summed over the columns."""
        moving = self._motion > 0.0
        shares = self._variances(residuals)[moving] / self._motion[moving]
        return float(np.log(np.minimum(shares, 1.0)).sum())

    def _refined(self, offset: float) -> tuple[float, float, float] | None:
        """The cost, the offset and its sigma, by Gauss-Newton."""
        for _ in range(6):
            residuals = self._residuals(offset, turn=True)
            variances = self._variances(residuals)
            weights = (variances < 0.25 * self._motion) / variances
            later, earlier = (self._residuals(offset + side * _GRID_S) for side in (1.0, -1.0))
            slopes = _centred((later - earlier + 0.0 * residuals) / (2.0 * _GRID_S))
            if not (information := (slopes**2 @ weights).sum()):
                return None
            scores = (slopes * _centred(residuals)) @ weights / information
            offset -= scores.sum()
        # Errors last for many samples, so the sigma comes from how whole batches disagree.
        batches = np.array([batch.sum() for batch in np.array_split(scores, _BATCHES)])
        sigma = math.sqrt(_BATCHES * batches.var(ddof=1))
        return (self._cost(residuals), float(offset), sigma) if sigma < 1.0 else None
