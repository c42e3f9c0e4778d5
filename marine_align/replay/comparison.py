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
_CHUNK = 50_000
_GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0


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
        self._track, (self.stamps, self._rows) = track, np.unique(track["stamp"], True)

    def at(self, stamps: Array) -> tuple[Array, Array]:
        """Rows like the reference's without the stamp, and whether each is aligned."""
        after = np.clip(self.stamps.searchsorted(stamps), 1, len(self.stamps) - 1)
        span = self.stamps[after] - self.stamps[after - 1]
        share = (stamps - self.stamps[after - 1]) / span
        ends = self._track[self._rows[np.array([after - 1, after])]]
        first, last = np.dstack([ends["attitude"], ends["heave"], ends["position"]])
        values = first + share[:, None] * _less(last, first)
        inside = (span < _LONGEST_STEP_S) & (abs(share - 0.5) < 0.501)
        values[~inside] = np.nan
        return values, inside & ends["aligned"].all(0)


def compare(name: str, track: Array, reference: Array, removed: Removed) -> Comparison:
    """`reference` has rows of stamp, heading, pitch, roll, heave, latitude, longitude and height."""
    ours = _Ours(np.asarray(track))
    if len(ours.stamps) < 2 or not len(reference):
        return Comparison(name, np.zeros(0), np.zeros(0, bool), {}, {}, None, removed)
    (begin, end), (first, last) = ours.stamps[[0, -1]], reference[[0, -1], 0]
    reference = reference[
        abs(reference[:, 0] - (begin + end) / 2.0) < (end - begin) / 2.0 + _SEARCH_S
    ]
    if not ((reference[:, 0] >= begin) & (reference[:, 0] <= end)).any():
        where = f"its stamps run from {first:.0f} to {last:.0f} s, and ours from {begin:.0f} to {end:.0f} s"
        return Comparison(name, np.zeros(0), np.zeros(0, bool), {}, {}, None, removed, (), where)

    some = reference[_spread(len(reference), _CHUNK)]
    offset = _time_offset(ours, some[:, 0], some[:, 1:])
    late = offset[0] if offset else 0.0
    values, aligned = ours.at(some[:, 0] - late)
    boresight = _boresight(values[aligned], some[aligned, 1:])
    fitted = {
        angle.removesuffix("_deg"): (value, _own_sigma(track, k))
        for k, (angle, value) in enumerate(zip(ANGLES, boresight.tolist(), strict=True))
        if math.isfinite(value)
    }
    given, have = (
        np.isfinite(np.delete(one, _LATITUDE, 1)).any(0) for one in (some[:, 1:], values)
    )
    lacking = tuple(np.array(FIELDS)[given & ~have].tolist())

    stamps = reference[:, 0] - (late if removed.time_offset else 0.0)
    chunks = []
    for at in range(0, len(stamps), _CHUNK):
        (values, aligned), theirs = (
            ours.at(stamps[at : at + _CHUNK]),
            reference[at : at + _CHUNK, 1:],
        )
        apart = _apart(values, _without(boresight, theirs) if removed.boresight else theirs)
        level = np.hypot(apart[:, _LATITUDE], apart[:, _LONGITUDE])
        chunks.append(np.vstack([aligned, apart[:, :_LATITUDE].T, level, apart[:, _HEIGHT]]))
    aligned, *columns = np.hstack(chunks)
    errors = {f: e for f, e in zip(FIELDS, columns, strict=True) if np.isfinite(e).any()}
    return Comparison(name, stamps, aligned > 0.0, errors, fitted, offset, removed, lacking)


def _spread(count: int, most: int) -> Array:
    """No more than this many rows, from all over. A fixed stride could keep step with the waves,
    or with the instruments that take turns in a log."""
    rows = np.arange(count)
    return rows if count <= most else rows[rows * _GOLDEN % 1.0 < most / count]


def _own_sigma(track: Array, angle: int) -> float:
    """Our errors last, so a long run does not average them away. With a steady heel, a part of the
    heading's shows as pitch; and with a trim, as roll."""
    rows = np.flatnonzero(track["aligned"])
    some = track[rows[_spread(len(rows), _MOST_FITTED)]]
    sigmas, tilts = some["attitude_sigma"].mean(0), some["attitude"].mean(0)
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
        given = rows[np.isfinite(theirs[rows, columns]).any(1)]
        given = given[_spread(len(given), _MOST_FITTED)]
        if len(given) >= 2 * _BATCHES:
            fit = _TimeFit(ours, stamps[given], theirs[given], columns)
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
        few = _spread(len(self._stamps), 300)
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

    def _residuals(
        self, offset: float, rows: Array | slice = slice(None), turn: bool = False
    ) -> Array:
        (values, aligned), theirs = self._ours.at(self._stamps[rows] - offset), self._theirs[rows]
        values[~aligned] = np.nan
        if turn:
            theirs = _without(_boresight(values, theirs), theirs)
        return _apart(values, theirs)[:, self._columns]

    def _variances(self, residuals: Array) -> Array:
        """Infinite for a column of which under half overlaps."""
        counts = np.isfinite(residuals).sum(0)
        variances = (_centred(residuals) ** 2).sum(0) / np.maximum(counts, 1) + 1e-12
        given = np.isfinite(self._theirs[:, self._columns]).mean(0) * len(residuals)
        return np.where(2 * counts > given, variances, np.inf)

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
        sigma = math.sqrt(_BATCHES * batches.var(ddof=3))  # as wide as Student's t
        return (self._cost(residuals), float(offset), sigma) if sigma < 1.0 else None
