"""The `odom` frame of `output.continuous`: a pose that neither jumps nor stops.

Between two of the filter's corrections the pose moves exactly as the filter's does. A correction is
not passed on at once. The pose lags behind it and catches up slowly. What is too large to catch up
with, such as north when it is first found, moves or turns the `odom` frame instead. While the filter
has no answer, the pose follows the gyros and keeps the vessel's recent velocity.

With fixes and no north, the filter knows the track and the attitude in different axes. Each then
keeps its own angle to `odom`. If north has never been known, the track is laid ahead of the bow
when the vessel first gathers way. That guess reaches no other output, and the twist's sigma covers it.
"""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from marine_align.inertial import UP, Array, earth, frames
from marine_align.navigation.motion import Motion, Place

# From one message to the next, the pose catches up by at most so much.
_STEP_M = 0.01
_STEP_RAD = math.radians(0.04)
_SLOWEST_IMU_HZ = 20.0  # Those steps must hold even if the IMU is as slow as this.
_CATCH_UP_S = 2.0  # A small correction is spread over so long.
# The pose follows a correction up to this size. The rest of it moves the frame instead.
_LARGEST_OFFSET_M = 2.0
_LARGEST_OFFSET_RAD = math.radians(2.0)
_VELOCITY_S = 0.3  # A step in the velocity is smoothed over so long.
_WAVES_S = 10.0  # A mean over so long leaves the waves out of the velocity.
_LONGEST_SAMPLE_S = 0.2  # After a gap, one sample's rate says nothing of the rest of it.
_NORTH_KNOWN = math.radians(45.0)  # Far above this sigma the filter has no north.
_UNDER_WAY = 0.7  # m/s: faster than most currents and waves move a vessel
_STEP_BACK_S = 1.0  # Time that goes back by more is no jitter.
# While the pose follows the gyros alone, its sigmas allow for these.
_UNSEEN_RATE = math.radians(0.1)  # rad/s
_UNSEEN_ACCELERATION = 0.2  # m/s²


class _Axes(Enum):
    """In which the filter gives its attitude and its track."""

    TRUE = "both in east and north"
    OWN = "both in axes whose north is arbitrary, as with a log and no heading"
    APART = "the track in east and north, and the attitude in arbitrary axes"


class _Pose(NamedTuple):
    """In odom."""

    stamp: float
    attitude: Array
    position: Array
    velocity: Array


class _Offset(NamedTuple):
    """From the filter's pose to ours, at a stamp."""

    stamp: float
    turn: Array = np.zeros(3)
    position: Array = np.zeros(3)
    velocity: Array = np.zeros(3)


class OdomFrame:
    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = min(rate_hz or math.inf, _SLOWEST_IMU_HZ)
        self._pose: _Pose | None = None  # the newest
        self._followed: tuple[float, Motion] | None = None  # the last answer that the filter had
        self._offset = _Offset(0.0)
        # Where the filter's frame lies in odom, and how far its corrections have moved that.
        self._yaw, self._origin, self._moved = 0.0, np.zeros(3), np.zeros(3)
        self._track_yaw: float | None = None  # the same angle for positions and velocities
        self._is_laid = False  # whether that angle serves for a track in east and north
        self._usual_velocity = np.zeros(3)  # forward, to port and up, in level axes

    def is_past(self, stamp: float) -> bool:
        """Whether time has run backwards, so that a new frame has to begin."""
        return self._pose is not None and stamp < self._pose.stamp - _STEP_BACK_S

    def follow(self, stamps: Array, motion: Motion, corrected: bool, has_log: bool) -> Motion:
        """The filter's motion, in odom. `corrected` says that it may have jumped since the last call.
        If it `has_log`, its velocity is known in the vessel's axes, whatever is known of north."""
        assert motion.place is not None
        place = motion.place if has_log else _with_any_course(motion.place, motion.covariance[2, 2])
        axes = _Axes.OWN if has_log else _Axes.APART
        if motion.covariance[2, 2] < _NORTH_KNOWN**2:
            axes = _Axes.TRUE
        # As late in an outage, the velocity may be known no better than a slow vessel's whole speed.
        is_vague = motion.place.velocity_covariance.diagonal()[:2].max() > _UNDER_WAY**2
        if self._pose is None or self._followed is None:
            self._begin(float(stamps[0]), motion.nav_from_vessel[0], place, axes)
        elif corrected or self._followed[0] != self._pose.stamp:
            ours = self._carried(self._pose, float(stamps[0]), motion.rates[0])
            self._rejoin(ours, motion.nav_from_vessel[0], place, axes)
            if not is_vague:
                self._note_velocity(ours, ours.velocity - self._offset.velocity)
        found = self._in_odom(stamps, motion, place)
        if is_vague and self._pose is not None:
            found = self._keeping_way(self._pose, stamps, found)
        assert found.place is not None
        last = found.nav_from_vessel[-1], found.place.odometry[-1], found.place.velocities[-1]
        self._pose = _Pose(float(stamps[-1]), *last)
        self._followed = self._pose.stamp, found
        return found

    def coast(self, stamps: Array, rates: Array) -> Motion | None:
        """On the gyros' `rates` alone. None if the filter has never had an answer."""
        if self._pose is None or self._followed is None:
            return None
        poses = []
        for stamp, rate in zip(stamps.tolist(), rates, strict=True):
            self._pose = self._carried(self._pose, stamp, rate)
            poses.append(self._pose)
        _, attitudes, positions, velocities = map(np.array, zip(*poses, strict=True))
        since, last = self._followed
        assert last.place is not None
        age = self._pose.stamp - since
        speed_variance = frames.IDENTITY * (_UNSEEN_ACCELERATION * age) ** 2
        unknown = np.full((len(stamps), 3), np.nan)
        place = Place(
            positions=unknown,
            odometry=positions,
            velocities=velocities,
            heave=unknown[:, 0],
            position_covariance=last.place.position_covariance,
            odometry_covariance=last.place.odometry_covariance + speed_variance * age**2 / 4.0,
            velocity_covariance=last.place.velocity_covariance + speed_variance,
            heave_sigma=math.inf,
            depths=unknown[:, 0],
        )
        covariance = last.covariance + frames.IDENTITY * (_UNSEEN_RATE * age) ** 2
        return Motion(attitudes, covariance, rates, unknown, last.noise, last.latitude, place)

    def _carried(self, pose: _Pose, stamp: float, rate: Array) -> _Pose:
        seconds = max(stamp - pose.stamp, 0.0)
        attitude = pose.attitude @ frames.exp(rate * min(seconds, _LONGEST_SAMPLE_S))
        usual = _level_axes(attitude) @ self._usual_velocity
        velocity = usual + (pose.velocity - usual) * math.exp(-seconds / _CATCH_UP_S)
        return _Pose(stamp, attitude, pose.position + velocity * seconds, velocity)

    def _begin(self, stamp: float, attitude: Array, place: Place, axes: _Axes) -> None:
        odom_from_track = self._lay_track(attitude, place.velocities[0], axes)
        self._origin, self._offset = -odom_from_track @ place.odometry[0], _Offset(stamp)
        self._usual_velocity = odom_from_track @ place.velocities[0] @ _level_axes(attitude)

    def _rejoin(self, ours: _Pose, attitude: Array, place: Place, axes: _Axes) -> None:
        """Find the offset anew, so that the filter's attitude and its first place come out as our pose."""
        position = place.odometry[0]
        offset = ours.position - self._origin - self._odom_from_track @ position
        kept = offset * _LARGEST_OFFSET_M / max(float(np.linalg.norm(offset)), _LARGEST_OFFSET_M)
        self._moved = self._moved + offset - kept
        yaw = _yaw_of(ours.attitude @ (frames.exp(self._yaw * UP) @ attitude).T)
        self._yaw += yaw - min(max(yaw, -_LARGEST_OFFSET_RAD), _LARGEST_OFFSET_RAD)
        turn = frames.log(ours.attitude @ (frames.exp(self._yaw * UP) @ attitude).T)

        odom_from_track = self._lay_track(ours.attitude, place.velocities[0], axes)
        self._origin = ours.position - kept - odom_from_track @ position
        velocity = odom_from_track @ place.velocities[0]
        self._offset = _Offset(ours.stamp, turn, kept, ours.velocity - velocity)

    def _note_velocity(self, ours: _Pose, velocity: Array) -> None:
        """About once a second."""
        change = velocity @ _level_axes(ours.attitude) - self._usual_velocity
        self._usual_velocity = self._usual_velocity + change / _WAVES_S

    def _keeping_way(self, last: _Pose, stamps: Array, found: Motion) -> Motion:
        """Long after the last aid the filter hardly knows the level velocity, and may miss a whole turn.
        A vessel that keeps its way along its hull is then the better guess."""
        assert found.place is not None
        place, axes = found.place, np.array([_level_axes(one) for one in found.nav_from_vessel])
        velocities = np.where(UP, place.velocities, axes @ self._usual_velocity)
        steps = velocities * np.diff(stamps, prepend=last.stamp)[:, None]
        odometry = np.where(UP, place.odometry, last.position + steps.cumsum(0))
        apart = (velocities - place.velocities)[-1]
        spread = place.velocity_covariance + np.outer(apart, apart)
        place = place._replace(odometry=odometry, velocities=velocities, velocity_covariance=spread)
        return found._replace(place=place)

    def _lay_track(self, attitude: Array, velocity: Array, axes: _Axes) -> Array:
        """Choose the turn from the filter's track to odom. `attitude` is ours, `velocity` the filter's."""
        east, north, _ = velocity.tolist()
        if axes is not _Axes.APART:
            self._track_yaw, self._is_laid = self._yaw, axes is _Axes.TRUE
        elif not self._is_laid and math.hypot(east, north) > _UNDER_WAY:
            # If a log has just fallen silent, it has told which way the vessel moves on its hull.
            forward, to_port, _ = self._usual_velocity.tolist()
            leeway = 0.0 if self._track_yaw is None else math.atan2(to_port, forward)
            self._track_yaw = _yaw_of(attitude) + leeway - math.atan2(north, east)
            self._is_laid = True
        return self._odom_from_track

    @property
    def _odom_from_track(self) -> Array:
        return frames.exp((self._track_yaw or 0.0) * UP)

    def _in_odom(self, stamps: Array, motion: Motion, place: Place) -> Motion:
        offset, odom_from_track = self._offset, self._odom_from_track
        ages = np.maximum(stamps - offset.stamp, 0.0)[:, None]
        turns = _shrunk(offset.turn, ages, _STEP_RAD * self._rate_hz)
        fading = np.exp(-ages / _VELOCITY_S)
        behind = _shrunk(offset.position, ages, _STEP_M * self._rate_hz)
        behind = behind + offset.velocity * _VELOCITY_S * (1.0 - fading)
        attitudes = frames.exp(turns) @ frames.exp(self._yaw * UP) @ motion.nav_from_vessel

        def covariance(own: Array, shift: Array) -> Array:
            return np.asarray(odom_from_track @ own @ odom_from_track.T + np.outer(shift, shift))

        place = place._replace(
            odometry=self._origin + place.odometry @ odom_from_track.T + behind,
            velocities=place.velocities @ odom_from_track.T + offset.velocity * fading,
            odometry_covariance=covariance(place.odometry_covariance, self._moved + behind[-1]),
            velocity_covariance=covariance(place.velocity_covariance, offset.velocity * fading[-1]),
        )
        # The twist leaves out the Earth's rate, which it finds by the attitude that it is given.
        rates = motion.rates + earth.rate(motion.latitude) @ (attitudes - motion.nav_from_vessel)
        spread = motion.covariance + frames.IDENTITY * turns[-1].dot(turns[-1])
        return motion._replace(
            nav_from_vessel=attitudes, covariance=spread, rates=rates, place=place
        )


def _with_any_course(place: Place, heading_variance: float) -> Place:
    """The twist is in the vessel's axes, so the heading's error turns it."""
    level = place.velocities[-1, :2]
    variance = level.dot(level) * min(heading_variance, 2.0)  # as for a direction that is unknown
    return place._replace(
        velocity_covariance=place.velocity_covariance + np.diag(1.0 - UP) * variance
    )


def _shrunk(offset: Array, ages: Array, fastest: float) -> Array:
    """What is left of it at each age, if it shrinks steadily and by at most `fastest` a second."""
    seconds = max(float(np.linalg.norm(offset)) / fastest, _CATCH_UP_S)
    return np.asarray(offset * np.maximum(1.0 - ages / seconds, 0.0))


def _yaw_of(matrix: Array) -> float:
    """The angle of the nearest turn about the vertical."""
    return math.atan2(matrix[1, 0] - matrix[0, 1], matrix[0, 0] + matrix[1, 1])


def _level_axes(attitude: Array) -> Array:
    """As columns: forward, to port and up, as if the vessel were level."""
    return frames.exp(_yaw_of(attitude) * UP)
