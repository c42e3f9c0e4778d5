"""A magnetometer. It reads the Earth's field in its own axes, through the vessel's irons (irons.py).

Most of the time the field is as the model has it. Near steel, or with a thruster running, it is off by
many times more. So the disturbance is a state whose variance follows what the readings show: the further
they are off, or the rougher they are, the less they steer the heading. All the readings of an epoch make
one measurement, their mean. Fields are in microtesla.
"""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from marine_align.aids import irons, magnetic_field, magnetometer_axes, swing
from marine_align.aids.aid import GIVEN_LAG_SIGMA, State, installed
from marine_align.aids.context import Context
from marine_align.aids.instrument import Belief, Instrument, Mistake, North, Remark
from marine_align.aids.irons import Irons
from marine_align.aids.magnetic_field import Field
from marine_align.aids.step import Measurement, Step
from marine_align.inertial import UP, Array, Bank, Epoch, Estimate, Leg, frames
from marine_align.inertial.layout import ATTITUDE, GYRO_BIAS, HEADING, INERTIAL
from marine_align.inertial.navigator import Trajectory
from marine_align.inertial.path import by_epoch
from marine_align.intake import samples
from marine_align.settings import Settings

_LAG_SIGMA = 0.1  # s
_FINEST_UT = 0.1  # the least noise that a reading is taken to have
_FIRST_NOISE_UT = 0.5  # that of a poor sensor, taken if an epoch has too few readings to show it
_FEWEST = 4  # So many readings in an epoch do show it.
_QUIET_UT = 0.25  # the sigma of the disturbance in open water
_CORRELATION_S = 100.0  # of the disturbance
_FIRST_UT = 1.0  # Real fields are often so rough. It is assumed until the readings show more.
_CALMS_S = 100.0  # Once the field is quiet again, its variance falls with this time constant.
_ROUGHNESS_S = 60.0  # over which its quick changes are averaged
# Below, a state's growth is the density of its process noise: the variance that it gains each second.
_HARD_SHARE = 0.1  # of a disturbance's growth is the vessel's own field, and stays
_HARD_GROWTH = 0.3**2 / 3600.0  # The sensor's zero also wanders, by 0.3 microtesla in an hour.
_CHANCE = 3.0  # sigmas by which a step's chi-squared may exceed its mean
_ROUGHER = 3.0  # the factor by which the disturbance's growth is raised, until the readings fit
_MOST_RAISES = 20
_DISTURBED_UT = 7.0  # A disturbance beyond this leaves nothing of a heading.
_BEGINS_UT = 1.5  # It is dated from when it passed this,
_LONGEST_ONSET_S = 30.0  # but no further back than this.
_STILL_HOLDS = 0.95  # the chance that a calibration which was given holds yet
_CALIBRATED = math.radians(4.0)  # the sigma of the deviation, on the worst heading
_HEADINGS = np.radians(np.arange(0.0, 360.0, 30.0))


class Magnetometer(Instrument):
    name, noun = "magnetometer", "magnetometer readings"
    size, per_epoch, unit = 3, 10, ("microtesla", 1.0)
    needs_north = waits = keeps_calibration = True
    is_witness = False
    axes, slow_error = ("x", "y", "z"), "disturbance"
    advice = "Keep the sensor away from steel, motors and power cables."
    installation_advice = "Check magnetometer.unit and magnetometer.mount_rpy_deg."
    mount_setting = irons.MOUNT

    def __init__(self, context: Context) -> None:
        settings = context.settings
        self._values = {**settings.as_dict(), **context.remembered}
        self.declared = {
            **irons.declared(self._values),
            "lag": installed(context, "magnetometer.lag_s", _LAG_SIGMA, GIVEN_LAG_SIGMA, 0.02),
            # These two are in the magnetic axes. The first is the model's error, which is constant.
            "model": State(3, 0.0, reach=0.3),
            "disturbance": State(3, 0.0),
        }
        self._given_soft = np.reshape(self._values[irons.SOFT_IRON] or frames.IDENTITY, (3, 3))
        self._vessel_from_sensor = self.given_mount(settings)
        self._context, self._microtesla = context, magnetometer_axes.microtesla(settings)
        self.field = magnetic_field.at(None, 0.0, None)  # where the vessel last was
        self._recent_growth = 0.0  # the growth that the disturbance has lately needed
        self._variance = _FIRST_UT**2  # of the disturbance
        self._quiet_at = -math.inf
        self._trusts_given = self.declared["hard"].given is not None

    @staticmethod
    def rows(stamps: ArrayLike, fields: ArrayLike) -> Array:
        """The magnetic field along the sensor's own three axes, in magnetometer.unit, which is tesla."""
        times = samples.table("stamps", stamps, 1)
        return np.hstack([times, samples.table("fields", fields, 3, len(times))])

    @staticmethod
    def usable(rows: Array) -> Array:
        """A driver with no reading sends NaN, or zeros."""
        return rows[(abs(rows[:, 1:]) < 1e9).all(1) & rows[:, 1:].any(1)]

    @classmethod
    def given_mount(cls, settings: Settings) -> Array:
        return magnetometer_axes.mount(settings)

    def serves(self, context: Context) -> bool:
        return self._context.knows_longitude == context.knows_longitude

    @staticmethod
    def mistake(epochs: Sequence[Epoch], estimate: Estimate, context: Context) -> Mistake | None:
        return magnetometer_axes.mistake(Magnetometer.name, epochs, estimate, context)

    @staticmethod
    def compared(leg: Leg, at: Trajectory, values: Array, context: Context) -> Sequence[Array]:
        settings = context.settings
        field = context.magnetic_field(leg.origin, leg.epochs[0].stamp)
        nav_from_sensor = at.nav_from_vessel @ Magnetometer.given_mount(settings)
        fields = (field.nav_from_magnetic @ [0.0, field.level, field.up]) @ nav_from_sensor
        # Each term of the soft iron may be a tenth off.
        soft = 0.1 * np.kron(frames.IDENTITY, fields[:, None])
        columns = np.concatenate([soft, fields[:, :, None]], axis=2)
        return values * magnetometer_axes.microtesla(settings), columns

    def measure(self, step: Step) -> Measurement | None:
        if (readings := step.leg.readings(self.name, self.lag)) is None:
            return None
        read = readings.values * self._microtesla
        if not magnetometer_axes.is_plausible(read):
            return None
        field, points = self._field_at(step.leg), step.leg.at(readings.times)
        known, in_nav = self._irons(self.point, field), self._in_nav(self.point, field)
        sensor_from_nav = frames.transposed(points.nav_from_vessel @ self._vessel_from_sensor)
        rates = (in_nav @ points.turning).dot(self._vessel_from_sensor).dot(known.soft.T)
        misses = read - known.readings(sensor_from_nav.dot(in_nav)) + rates * readings.lag

        epochs, firsts, counts = by_epoch(readings.epochs)

        def mean(rows: Array) -> Array:
            return np.asarray((np.add.reduceat(rows, firsts).T / counts).T)

        design = self._design(known, field, in_nav, mean(sensor_from_nav), len(step.state))
        design[:, :, INERTIAL] = design[:, :, ATTITUDE] @ mean(step.errors_at(points, ATTITUDE))
        design[:, :, self.at["lag"]] = -mean(rates)[:, :, None]

        innovation = mean(misses)
        scatter = mean(((misses - innovation.repeat(counts, 0)) ** 2).sum(1)) / 3.0
        white = (scatter + _FINEST_UT**2) / np.maximum(counts - 1, 1)
        white[counts < _FEWEST] += _FIRST_NOISE_UT**2
        noise = frames.IDENTITY * (white * self.widening**2)[:, None, None]
        return Measurement(epochs, mean(readings.times), innovation, design, noise)

    def _design(
        self, known: Irons, field: Field, in_nav: Array, sensor_from_nav: Array, size: int
    ) -> Array:
        """(n, 3, size): how readings at n attitudes change with the states at the same moment."""
        by_field, at = known.soft @ sensor_from_nav, self.at
        design = np.zeros((len(by_field), 3, size))
        design[:, :, ATTITUDE] = by_field.dot(frames.skew(in_nav))
        design[:, :, at["hard"].start : at["mount"].stop] = known.design(
            sensor_from_nav.dot(in_nav)
        )
        design[:, :, at["model"]] = by_field.dot(field.nav_from_magnetic)
        design[:, :, at["disturbance"]] = design[:, :, at["model"]]
        return design

    def follow(self, change: Array, turn: Array, nav_from_vessel: Array, moved: Array) -> None:
        """The reference turns by `turn`, and this aid's own states move by `moved`. `change` is the
        matrix that takes the error states from the old reference to the new.

        On a steady heading, the hard iron can stand in for any other error. If H changed with the
        reference, that would look like a turn of the vessel, and so seem to tell them apart. So the
        hard iron takes up the change of H, to the same end as first-estimate Jacobians."""
        if not self.begun:
            return
        before, after = (
            self._design(
                self._irons(point, self.field),
                self.field,
                self._in_nav(point, self.field),
                (attitude @ self._vessel_from_sensor).T[None],
                len(change),
            )[0]
            for point, attitude in (
                (self.point, nav_from_vessel),
                (self.point + moved, frames.exp(turn) @ nav_from_vessel),
            )
        )
        change[self.at["hard"]] += before - after

    def propagate(self, step: Step, bank: Bank, rows: slice, found: Measurement | None) -> None:
        self.field = self._field_at(step.leg)
        disturbance, now = self.at["disturbance"], step.leg.epochs[-1].stamp
        if found and not self.begun:
            self._begin(step, bank, found)

        # A field that is seen to be off by some amount may well change by as much, in any direction.
        size = float(np.linalg.norm(step.state[disturbance]))
        if found:
            calmer = self._variance * math.exp(-step.seconds / _CALMS_S)
            self._variance = max(
                _QUIET_UT**2, size**2, self._recent_growth * _CORRELATION_S / 2.0, calmer
            )
        growth = 2.0 * self._variance / _CORRELATION_S
        step.wander(disturbance, growth, _CORRELATION_S, rows)
        disturbed_growth = growth - 2.0 * _QUIET_UT**2 / _CORRELATION_S
        step.roughen(self.at["hard"], _HARD_GROWTH + _HARD_SHARE * disturbed_growth, rows)

        needed = self._raise_growth(step, rows, growth) if found and self.begun else 0.0
        self._recent_growth += (needed - self._recent_growth) * -math.expm1(
            -step.seconds / _ROUGHNESS_S
        )
        if found:
            self._note_disturbance(size, now - step.seconds)

    def _begin(self, step: Step, bank: Bank, found: Measurement) -> None:
        """The first readings. If the irons were given, their strength and dip show how disturbed the field is."""
        field, model, hard = self.field, self.at["model"], self.declared["hard"]
        across = field.declination_sigma * field.level
        bank.forget(model, np.array([across, field.level_sigma, field.up_sigma]) ** 2)
        bank.states[:, model] = -self.value("model")
        if hard.given is not None:
            misses = found.innovation - found.design[:, :, self.states] @ (self.means - self.point)
            _, north, up = np.linalg.solve(found.design[0, :, model], misses.mean(0))
            # An error eastwards may be the heading's. The other two each estimate the variance.
            excess = (north**2 + up**2) / 2.0 - np.mean(hard.given**2) - field.up_sigma**2
            self._variance = min(max(excess, _QUIET_UT**2), _BEGINS_UT**2)
        bank.forget(self.at["disturbance"], self._variance)

    def _raise_growth(self, step: Step, rows: slice, growth: float) -> float:
        """Raise the disturbance's growth until this step's readings fit. Returns what it then is, or zero
        if they fit as it was."""
        if any(epoch.doubt is not None for epoch in step.leg.epochs):
            return 0.0  # The IMU may have missed a turn, which is no disturbance of the field.
        freedom, needed = rows.stop - rows.start, growth
        for _ in range(_MOST_RAISES):
            if step.surprise(rows) < freedom + _CHANCE * math.sqrt(2.0 * freedom):
                break
            step.roughen(self.at["disturbance"], (_ROUGHER - 1.0) * needed, rows)
            needed *= _ROUGHER
        return needed if needed > growth else 0.0

    def _note_disturbance(self, size: float, stamp: float) -> None:
        if size < _BEGINS_UT:
            self._quiet_at, self.disturbed = stamp, None
        if size > _DISTURBED_UT and not self.disturbed:
            self.disturbed = max(self._quiet_at, stamp - _LONGEST_ONSET_S), size

    def allow_offset(self, bank: Bank) -> None:
        """A disturbance that lasts is taken for a change of the vessel's own iron."""
        bank.forget(self.at["hard"], np.square(self.declared["hard"].sigma))
        bank.forget(self.at["disturbance"], _QUIET_UT**2)
        self.disturbed, self._trusts_given = None, False

    def shows_north_in_a_turn(self, in_use: bool) -> bool:
        """It is not in use until that turn, so only a poorly known declination can rule it out."""
        return not self.field.remark

    def find_north(self, leg: Leg, assumed: Belief, free: Belief) -> North | None:
        readings = leg.readings(self.name, self.lag)
        if readings is None or len(readings.times) < _FEWEST:
            return None
        read = readings.values * self._microtesla
        if not magnetometer_axes.is_plausible(read):
            return None
        field = self._field_at(leg)
        nav_from_vessel = leg.at(readings.times).nav_from_vessel
        sensor_from_nav = frames.transposed(nav_from_vessel @ self._vessel_from_sensor)
        candidates = [self._candidate(assumed, field, _STILL_HOLDS)]
        if self.declared["hard"].given is not None:
            candidates.append(self._candidate(free, field, 1.0 - _STILL_HOLDS))

        biases = assumed.covariance[GYRO_BIAS, GYRO_BIAS]
        up = leg.nav_from_start[-1, 2].dot(leg.epochs[-1].start_from_imu)  # in the IMU's axes
        drift_variance = float(up @ biases @ up)
        tilt = assumed.covariance.diagonal()[:HEADING].max()
        tilt_sigmas = math.sqrt(tilt), math.sqrt(max(np.trace(biases) - drift_variance, 0.0))
        return swing.search(
            readings.times,
            read,
            sensor_from_nav,
            field,
            candidates,
            tilt_sigmas,
            math.sqrt(drift_variance),
        )

    def remark(self, belief: Belief, overruled: Collection[str]) -> Remark | None:
        if self.field.remark:
            return Remark("declination_unknown", self.field.remark)
        if self._trusts_given and irons.HARD_IRON not in overruled:
            return None
        if (worst := self._worst_heading(belief)) is None:
            return None
        turn = "Turn through a full circle, within about two minutes."
        if self.begun:
            turn = f"Turn to a heading of about {worst:03.0f} degrees; a full circle is best."
        message = f"The vessel's own magnetic field is not known yet, so the heading's sigma allows for it. {turn}"
        return Remark("magnetometer_uncalibrated", message)

    def calibration(self, belief: Belief) -> dict[str, Any]:
        if not self.begun or self._worst_heading(belief) is not None:
            return {}
        irons_known, covariance, _ = self._candidate(belief, self.field, 1.0)
        found = irons_known.as_settings(covariance, self.field.up * self._vessel_from_sensor[2])
        return found | {irons.VERTICAL: round(self.field.up, 2)}

    def _worst_heading(self, belief: Belief) -> float | None:
        """In degrees: the one on which the deviation is least known. None if it is known on all."""
        known, covariance, _ = self._candidate(belief, self.field, 1.0)
        vessel_from_magnetic = frames.exp(np.outer(_HEADINGS - math.pi / 2.0, UP))
        east, north, up = (self._vessel_from_sensor.T @ vessel_from_magnetic).transpose(2, 0, 1)
        design = known.design(north * self.field.level + up * self.field.up)
        across = np.einsum("ni,nij->nj", east, design)
        across -= across.mean(0)  # What is the same on every heading, no turn can show.
        variances = np.einsum("nj,jk,nk->n", across, covariance, across)
        # In a disturbed field no turn would do better than this.
        if variances.max() < (_CALIBRATED * self.field.level) ** 2 + 2.0 * self._variance:
            return None
        return math.degrees(_HEADINGS[variances.argmax()] + self.field.declination) % 360.0

    def _candidate(self, belief: Belief, field: Field, chance: float) -> swing.Candidate:
        own = slice(self.states.start, self.states.start + irons.SIZE)
        known = self._irons(self.point + belief.state[self.states], field)
        return swing.Candidate(known, belief.covariance[own, own], chance)

    def _irons(self, values: Array, field: Field) -> Irons:
        vertical = irons.pivot(self._values, field.up) * self._vessel_from_sensor[2]
        return Irons.of(values, self._given_soft, vertical)

    def _in_nav(self, values: Array, field: Field) -> Array:
        """The Earth's field, by the model and these values of the states."""
        return field.nav_from_magnetic.dot(
            self.value("model", values) + np.array([0.0, field.level, field.up])
        )

    def _field_at(self, leg: Leg) -> Field:
        return self._context.magnetic_field(leg.origin, leg.epochs[0].stamp)
