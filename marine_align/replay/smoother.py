"""The best answer for every sample of an attempt, from all of its data.

The bank runs forward once more, on a reference that the first run has made good, and is then
swept backward (Rauch, Tung and Striebel). What it must remember is kept on disk.
"""

import bisect
import copy
import math
import pickle
import tempfile
from array import array
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from marine_align.aids import Gives, giving
from marine_align.aids.context import Context
from marine_align.aids.instrument import Surface
from marine_align.aids.step import LONG_STEP, SHORT_STEP
from marine_align.engine import Insight
from marine_align.fine.self_tuning import anchoring, answer, backward, belief, evidence
from marine_align.fine.self_tuning.forward import ForwardPass
from marine_align.fine.self_tuning.schedule import STUDY_SPAN
from marine_align.fine.self_tuning.tracker import Tracker
from marine_align.formats import atomic
from marine_align.health.life_cycle import LONGER
from marine_align.inertial import (
    Array,
    Epoch,
    Estimate,
    Leg,
    Navigator,
    earth,
    error_model,
    frames,
    strapdown,
)
from marine_align.inertial.calibration import corrected
from marine_align.inertial.layout import (
    ATTITUDE,
    CALIBRATION,
    CLIMB,
    HEADING,
    NAVIGATION,
    POSITION,
    SAMPLE_BIASES,
    VELOCITY,
)
from marine_align.inertial.navigator import Trajectory
from marine_align.intake.readings import LATEST_S
from marine_align.navigation import motion
from marine_align.navigation.heave import smoothed
from marine_align.navigation.motion import Motion, Place
from marine_align.navigation.reckoner import Reckoner, Start

_SEED_BEFORE_S = 1200.0  # a later estimate would have to be carried back too far


class Stretch(NamedTuple):
    """Some seconds of the smoothed record."""

    stamps: Array
    motion: Motion
    gyro_bias: Array
    accel_bias: Array
    aids: tuple[str, ...]


class _Step(NamedTuple):
    """What the forward pass leaves of one step."""

    link: backward.Link
    aids: tuple[str, ...]
    unseen: Array  # as the tracker has them
    moved: Array
    attitude_floor: Array
    surface: Surface | None
    covariance: Array | None  # at its end, if its north is arbitrary
    stamp: float  # at its end, by the recording's clock


class _Spool:
    """A list on disk."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._places = array("q")

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: int) -> Any:
        self._file.seek(self._places[index])
        return pickle.load(self._file)

    def put(self, index: int, item: Any) -> None:
        """In place of this item and all later ones."""
        del self._places[index:]
        with atomic.naming(tempfile.gettempdir()):
            self._places.append(self._file.seek(0, 2))
            pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)

    def append(self, item: Any) -> None:
        self.put(len(self), item)

    def close(self) -> None:
        self._file.close()


class _Places:
    """The fixes may jump and stay there. This keeps for how long they have held each offset."""

    def __init__(self) -> None:
        self._epochs = Counter[tuple[float, ...]]()

    def add(self, offset: Array, epochs: int) -> None:
        self._epochs[tuple(offset.tolist())] += epochs

    def variance(self, offset: Array) -> Array:
        """East, north and up. Any other offset may be the true one, unless it was held far more briefly."""
        least = self._epochs[tuple(offset.tolist())] / LONGER
        others = np.array([one for one, epochs in self._epochs.items() if epochs >= least])
        return np.asarray(((others - offset) ** 2).max(0))


class Smoother:
    """For one attempt."""

    def __init__(self, start: Start, keeps_residuals: bool = False) -> None:
        self.start, self._keeps_residuals = start, keeps_residuals
        self._epochs, self._links, self._smoothed = (_Spool() for _ in range(3))
        # By aid, rows of a stamp and its residuals. They are there once the first stretch is.
        self.residuals: dict[str, list[Array]] = {}
        self._shifts = array("d")
        self._recent: deque[Epoch] = deque()  # which may yet gain late readings
        self._firsts: dict[str, Epoch] = {}  # in which each instrument first speaks
        self._places = _Places()
        self._seed: Estimate | None = None
        self._insight: Insight | None = None

    def add(self, epochs: Sequence[Epoch], shift: float) -> None:
        self._recent.extend(epochs)
        self._shifts.extend([shift] * len(epochs))
        self._spool(round(LATEST_S) + 2)

    def _spool(self, kept: int) -> None:
        while len(self._recent) > kept:
            self._epochs.append(epoch := self._recent.popleft())
            self._firsts = dict.fromkeys(epoch.readings, epoch) | self._firsts

    def note(self, insight: Insight) -> None:
        """What the first run knows so far."""
        if insight.evidence is None or (estimate := insight.estimate) is None:
            return
        self._insight, seed = insight, self._seed
        # The level counts too. With a heading aid, only that tells how well the biases are known.
        surer = seed is None or estimate.covariance.trace() < seed.covariance.trace()
        if seed is None or (surer and estimate.time < _SEED_BEFORE_S):
            self._seed = estimate

    def stretches(
        self, points: Sequence[Array], rate: float, tail: Epoch | None
    ) -> Iterator[tuple[int, Stretch]]:
        """For one of these points of the vessel after the other, each stretch with its point's number.
        They are at this rate, or for zero at every sample. `tail` holds the samples after the last epoch."""
        traces = [_Spool() for _ in points]
        try:
            self._spool(0)
            if self._seed is None or self._insight is None:
                return
            reckoners = [
                Reckoner(point, Start(), own.append)
                for point, own in zip(points, traces, strict=True)
            ]
            self._backward(*self._forward(self._seed, self._insight, reckoners))
            # The heave may have had an epoch more than the filter's last step.
            stepped = sum(self._links[k].link.epochs for k in range(len(self._links)))
            # The first point comes last, so that `start` is left as its own.
            start = self.start
            for number in reversed(range(len(points))):
                heave, own, self.start = reckoners[number].heave, traces[number], start
                assert heave is not None
                heaves = smoothed(heave, own.__getitem__, len(own))[: stepped + 1]
                for stretch in self._read_out(
                    self._insight.context, heaves, points[number], rate, tail
                ):
                    yield number, stretch
        finally:
            for spool in (self._epochs, self._links, self._smoothed, *traces):
                spool.close()

    def _forward(
        self, seed: Estimate, insight: Insight, reckoners: Sequence[Reckoner]
    ) -> tuple[Array, Array]:
        """Returns the states at the end, and their covariance."""
        assert insight.estimate is not None
        context, count = insight.context, len(self._epochs) // LONG_STEP * LONG_STEP
        recent = [self._epochs[k] for k in range(min(count, STUDY_SPAN))]
        later = sorted(
            (e for e in self._firsts.values() if e.time > recent[-1].time), key=lambda e: e.time
        )

        step_ends = array("q")

        def journal(link: backward.Link, tracker: Tracker) -> None:
            aids = evidence.gather(tracker).aids(context.heard)
            own = None if tracker.oriented else _filtered(tracker)
            unseen, floor = anchoring.unseen_position(tracker), anchoring.unseen_attitude(tracker)
            doubts = unseen, tracker.placement.moved_by, floor
            located = any(name in aids for name in giving(Gives.PLACE))
            self._places.add(tracker.placement.moved_by, link.epochs if located else 0)
            # Once the motion has shown north, the pass goes back over the steps that showed it.
            index = bisect.bisect(step_ends, tracker.epochs_taken - link.epochs)
            step_ends[index:] = array("q", [tracker.epochs_taken])
            self._links.put(
                index,
                _Step(
                    link,
                    aids,
                    *doubts,
                    answer.surface(tracker),
                    own,
                    tracker.stamp - self._shifts[tracker.epochs_taken - 1],
                ),
            )

        forward = ForwardPass(seed, recent, context, insight.points, later, journal)
        for done in range(len(recent), count + 1, LONG_STEP):
            for _ in forward.catch_up():
                pass
            for reckoner in reckoners:
                reckoner.follow(forward.estimate, recent, context)
            new = [self._epochs[k] for k in range(done, min(done + LONG_STEP, count))]
            recent = [*recent[-SHORT_STEP:], *new]  # A short step may be left half done.
            for epoch in new:
                forward.add(epoch)
        tracker, live = forward.tracker, insight.estimate
        covariance, last = _filtered(tracker), forward.estimate
        # The end is no surer than it was live, and all that depends on the heading widens with it.
        apart = (
            live.turned_from(last) if context.sensor.sees_north or live.time == last.time else 0.0
        )
        sigma = max(last.heading_sigma, live.heading_sigma, apart) if tracker.oriented else 0.0
        along = covariance[HEADING] / covariance[HEADING, HEADING]
        extra = max(sigma**2 - covariance[HEADING, HEADING], 0.0)
        return self._links[-1].link.believed, covariance + extra * np.outer(along, along)

    def _backward(self, end: Array, covariance: Array) -> None:
        size, oriented = error_model.SIZE, False
        for index in reversed(range(len(self._links))):
            link, aids, unseen, moved, floor, surface, own, stamp = self._links[index]
            end = link.end_of(end) if len(self._smoothed) else end
            if oriented and own is not None:  # what came later holds in other axes
                end, covariance = link.believed, own
            oriented = own is None
            start, covariance = link.start_of(end, covariance)
            states = np.array([start + link.origins[0], end + link.origins[1]])
            for fit in link.fits if self._keeps_residuals else ():
                rows = np.column_stack([stamp - fit.seconds + fit.times, fit.residuals(*states)])
                self.residuals.setdefault(fit.name, []).append(rows)
            errors, water = states[:, :size], math.nan
            if surface:
                water = states[1] @ surface.row[backward.shared(len(surface.row))] + surface.offset
            shown = covariance[NAVIGATION, NAVIGATION].copy()
            shown[POSITION, POSITION] += np.diag(unseen + self._places.variance(moved))
            self._smoothed.append((link.navigator, link.epochs, errors, shown, floor, aids, water))
            end, covariance = (
                link.earlier.start_of(start, covariance) if link.earlier else (start, covariance)
            )

    def _read_out(
        self, context: Context, heaves: Array, point: Array, rate: float, tail: Epoch | None
    ) -> Iterator[Stretch]:
        count, tick, end = len(self._smoothed), -math.inf, 0
        rest = [self._epochs[k] for k in range(len(heaves) - 1, len(self._epochs))]
        if tail:
            rest.append(tail)
        for index in range(count + len(rest)):
            first = end
            if index < count:
                navigator, epochs, errors, covariance, floor, aids, water = self._smoothed[
                    count - 1 - index
                ]
                end = first + epochs
                leg = Leg(navigator, [self._epochs[k] for k in range(first, end)])
                heights, variances = heaves[first : end + 1, :2].T
                lag = heights - np.append(0.0, leg.displacements[:, 2])
                climb = heaves[end, 2] - leg.velocities[-1, 2]
            else:
                # The last few seconds are in no step, and are only carried on.
                lag = (
                    lag[-1]
                    + leg.displacements[-1, 2]
                    + np.array([0.0, climb * rest[index - count].duration])
                )
                navigator, errors = copy.copy(navigator), errors[[1, 1]]
                navigator.advance(leg)
                navigator.correct(errors[0, ATTITUDE], errors[0, VELOCITY], errors[0, POSITION])
                climb -= errors[0, VELOCITY][2]
                errors[:, NAVIGATION] = 0.0
                leg = Leg(navigator, [rest[index - count]])
                grown = error_model.transition(leg)
                errors[1, NAVIGATION] = grown @ errors[0]  # by the biases
                lag[1], climb = lag[1] + errors[1, POSITION][2], climb + errors[1, VELOCITY][2]
                carry = grown[:, NAVIGATION]
                covariance = carry @ covariance @ carry.T
                # The heave too is dead reckoning now, and gains the error of the rate of climb.
                variances = heaves[-1:, 1] + covariance[CLIMB, CLIMB] * (index - count + 1) ** 2

            lever = navigator.nav_from_start @ leg.epochs[0].start_from_vessel @ point
            here = self.start.position or earth.moved(leg.origin, errors[0, POSITION] + lever)
            self.start = Start(leg.origin, self.start.odometry + earth.way(here, leg.origin))
            stamps, rows = _samples(leg)
            if rate:
                ticks = np.maximum.accumulate(np.append(tick, np.floor(stamps * rate + 1e-3)))
                rows, tick = rows[ticks[1:] > ticks[:-1]], ticks[-1]
            if len(rows):
                # That floor is an error of the axes, which does not make dead reckoning stray.
                shown = covariance.copy()
                shown[ATTITUDE, ATTITUDE] += np.diag(floor)
                found, points = _motion(leg, navigator, rows, errors, shown, context)
                place = self._place(leg, points, found, errors, shown, context, point, water)
                heave = (
                    np.interp(points.times, np.append(0.0, leg.times), lag)
                    + points.displacements[:, 2]
                )
                heave += (found.nav_from_vessel @ point)[:, 2]
                found = found._replace(
                    place=place._replace(heave=heave, heave_sigma=math.sqrt(variances.max()))
                )
                shift = self._shifts[min(first, len(self._shifts) - 1)]
                biases = errors[0, SAMPLE_BIASES] + navigator.calibration[:6]
                yield Stretch(stamps[rows] - shift, found, biases[:3], biases[3:], aids)

    def _place(
        self,
        leg: Leg,
        points: Trajectory,
        found: Motion,
        errors: Array,
        covariance: Array,
        context: Context,
        point: Array,
        water: float,
    ) -> Place:
        span = leg.times[-1]
        x, (start, end) = points.times[:, None] / span, errors
        moved = start[POSITION] + x * x * (3.0 - 2.0 * x) * (end - start)[POSITION]
        moved += span * x * (1.0 - x) * ((1.0 - x) * start[VELOCITY] - x * end[VELOCITY])
        levers = found.nav_from_vessel @ point
        offsets = points.displacements + moved + levers
        velocities = (
            points.velocities + (start + x * (end - start))[:, VELOCITY] + points.turning @ point
        )
        spread = covariance[POSITION, POSITION] + motion.lever_covariance(
            levers[-1], covariance[ATTITUDE, ATTITUDE]
        )
        positions = motion.positions_of(leg.origin, offsets, context.known)
        odometry, unsure = self.start.odometry + offsets, covariance[VELOCITY, VELOCITY]
        depths = water - leg.origin.height - offsets[:, 2]
        return Place(positions, odometry, velocities, 0.0 * x, spread, spread, unsure, 0.0, depths)


def _filtered(tracker: Tracker) -> Array:
    kept = backward.shared(len(tracker.belief.state))
    return belief.joint(tracker, belief.conditioned(tracker))[1][kept[:, None], kept]


def _samples(leg: Leg) -> tuple[Array, Array]:
    """The stamp and the number of each."""
    stamps = np.concatenate(
        [
            e.stamp + e.duration * (np.arange(1, len(e.values) + 1) / len(e.values) - 1.0)
            for e in leg.epochs
        ]
    )
    return stamps, np.arange(len(stamps))


def _motion(
    leg: Leg, navigator: Navigator, rows: Array, errors: Array, covariance: Array, context: Context
) -> tuple[Motion, Trajectory]:
    period = leg.times[-1] / sum(len(epoch.values) for epoch in leg.epochs)
    times = (rows + 1) * period
    points, values = leg.at(times), np.concatenate([epoch.values for epoch in leg.epochs])[rows]
    values = corrected(values, navigator.calibration + errors[0, CALIBRATION])
    # The start frame turns steadily enough from knot to knot to be interpolated.
    around = (leg.knots.nav_from_inertial @ leg.knots.inertial_from_start)[points.knots]
    nav_from_start = np.einsum("nk,nkij->nij", points.weights, around)
    nav_from_imu = nav_from_start @ strapdown.matrices(
        np.concatenate([e.path[1:] for e in leg.epochs])[rows]
    )
    mounts = np.array([epoch.start_from_imu.T @ epoch.start_from_vessel for epoch in leg.epochs])
    turns = bool(context.settings.turntable.joints)
    # Between its knots the path is smoothed; on a fixed mount each sample's own attitude is known.
    attitudes = points.nav_from_vessel if turns else nav_from_imu @ mounts[0]
    vessel_from_imu = frames.transposed(attitudes) @ nav_from_imu
    rates = frames.apply(vessel_from_imu, values[:, :3])
    if turns:
        spin = frames.transposed(attitudes) @ points.turning
        rates = spin[:, [2, 0, 1], [1, 2, 0]] + leg.earth_rate @ attitudes
    error = errors[0, ATTITUDE] + np.outer(times / leg.times[-1], (errors[1] - errors[0])[ATTITUDE])
    attitudes = frames.exp(error) @ attitudes
    return Motion(
        attitudes,
        frames.rpy_covariance(attitudes[-1], covariance[ATTITUDE, ATTITUDE]),
        rates,
        frames.apply(vessel_from_imu, values[:, 3:]),
        context.sensor.sample_variances(period),
        leg.origin.latitude,
    ), points
