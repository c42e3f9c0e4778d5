"""Aligned or not; and if not, how long until, or why never."""

import math
from collections.abc import Sequence

import numpy as np

from marine_align import fine
from marine_align.aids import INSTRUMENTS, Role, of_motion
from marine_align.aids.instrument import Remark
from marine_align.fine.self_tuning.evidence import Evidence
from marine_align.health.findings import Finding, Findings
from marine_align.inertial import Array, Epoch, Estimate, frames
from marine_align.inertial.sensor import DEG_PER_H, Sensor
from marine_align.settings import Settings

# Hysteresis: aligned ends at the limit, and begins well below it or after a while just below.
# A restart of the program does not count as an end.
_WELL_BELOW = 0.9  # of the limit
_A_WHILE_S = 30.0
_UNDER_WAY = 0.5  # m/s: No ship surges this fast on its lines.
_HEADED_S = 20.0  # that a heading from outside usually takes
_SHOWN = math.radians(10.0)  # With a heading sigma below this, the motion has shown north.
_BEST_BY_MOTION = math.radians(0.3)  # A good MEMS IMU on RTK reaches this only just after a turn.
_BY_MOTION = (
    "So north has to come from the vessel's motion, which does not show it now. Make a brisk turn, or "
    "change speed. RTK, the receiver's own velocity, a velocity log or a second antenna would help too."
)
_BY_AN_AID = (
    "So north cannot be found with the aids in use. It takes satellite fixes and a turn, a sound "
    "heading as from two antennas, a magnetometer, a local frame whose yaw is set, or a fibre-optic IMU."
)


class Verdict:
    def __init__(self, settings: Settings) -> None:
        self.findings = Findings()
        self.within_limits = self.levelled = self._hopeless = self._headed = False
        limits = settings.aligned
        self._limits = np.radians(
            [limits.level_sigma_deg, limits.level_sigma_deg, limits.heading_sigma_deg]
        )
        self.resumes = False  # whether an earlier run was aligned, and this one has yet to be
        self._below_since: float | None = None
        self._judged: Estimate | None = None
        self._room = np.zeros(3)  # the variance that the attitude may gain within the limits
        self._method, self._sailed = settings.fine.method, False
        self._remarks: Sequence[Remark] = ()

    def update(
        self,
        epoch: Epoch,
        estimate: Estimate,
        default: Estimate,
        sensor: Sensor,
        headed: bool,
        tracked: bool,
    ) -> None:
        """`default` is the self-tuning filter's estimate, which is the check on any other method's.
        `headed` says that a heading from outside is in use, and `tracked` that there is an aid
        by which a manoeuvre would show north."""
        if estimate is self._judged:
            return
        self._judged = estimate
        nav_from_start = estimate.nav_from_start_at(epoch.time)
        covariance = frames.rpy_covariance(
            nav_from_start @ epoch.start_from_vessel, estimate.covariance
        )
        *level, heading = (np.sqrt(covariance.diagonal()) / self._limits).tolist()
        share = float(np.max([*level, heading]))
        self._room = self._limits**2 - covariance.diagonal()
        self.levelled = max(level) < (1.0 if self.levelled else _WELL_BELOW)
        disagreement = None
        if estimate is not default and share < 1.0:
            apart = abs(frames.log(nav_from_start @ default.nav_from_start_at(epoch.time).T))
            sigmas = np.sqrt(default.covariance.diagonal())
            # The method may be as far off as it is from the default, and the default's error besides.
            share = max(share, float(np.max((apart + 3.0 * sigmas) / (4.0 * self._limits))))
            if (apart > 3.0 * (sigmas + self._limits)).any():
                disagreement = (
                    f"This method is {math.degrees(apart.max()):.1f} degrees from the self_tuning filter, "
                    "so its model does not fit this motion. Set fine.method to self_tuning."
                )
        self.findings.set("method_disagrees", disagreement, epoch.stamp)

        if not share < 1.0:
            self.within_limits, self._below_since = False, None
        else:
            self._below_since = self._below_since or epoch.time
            self.within_limits |= self.resumes or (
                share < _WELL_BELOW or epoch.time - self._below_since >= _A_WHILE_S
            )
            self.resumes = False
        self._headed = headed
        self._review_north(sensor, default.heading_sigma, tracked, epoch.stamp)
        self._review_limits(sensor, estimate.latitude, epoch.stamp)

    def note_remarks(self, remarks: Sequence[Remark], stamp: float) -> None:
        """What the aids still lack. Each stands as a finding until it is withdrawn."""
        texts = dict.fromkeys((one.code for one in self._remarks), None) | dict(remarks)
        for code, text in texts.items():
            self.findings.set(code, text, stamp)
        self._remarks = remarks

    def bears(self, lost: Array) -> tuple[bool, bool]:
        """Whether the level, and whether the heading, would stay within its limit with these further
        variances about east, north and up."""
        level = lost[:2].max() < self._room[:2].min()
        return bool(level), bool(lost[2] < self._room[2])

    def suspend(self) -> None:
        self.within_limits, self.levelled, self._below_since = False, False, None

    def review_method(self, epoch: Epoch, evidence: Evidence) -> None:
        """Say so if the chosen method cannot use the instruments that tell the motion."""
        takes, needs = fine.takes(self._method), None
        if of_motion() & set(evidence.instruments) and set(takes).isdisjoint(evidence.instruments):
            # What the way has taught the method stays in it, even after the vessel stops.
            self._sailed |= evidence.speed > _UNDER_WAY
        if self._sailed:
            needs = (
                f"{self._method} needs a berth, or {INSTRUMENTS[takes[0]].noun}, and the vessel "
                "is or was under way. Set fine.method to self_tuning."
            )
        unused = [INSTRUMENTS[name] for name in evidence.instruments if name not in takes]
        # Every method takes its latitude from satellite fixes, and a log has a finding of its own.
        nouns = (kind.noun for kind in unused if kind.role not in (Role.SATELLITE_FIX, Role.LOG))
        others, has_log = " and the ".join(nouns), any(kind.role is Role.LOG for kind in unused)
        advice = "Set fine.method to self_tuning to use"
        log = f"{self._method} measures position, and does not use the velocity log. {advice} it."
        other = f"{self._method} does not use the {others}. {advice} them."
        self.findings.set("aid_unused", other if others else None, epoch.stamp)
        self.findings.set("method_needs_berth", needs, epoch.stamp)
        self.findings.set("velocity_unused", log if has_log else None, epoch.stamp)

    def withdraw(self) -> None:
        self.findings = Findings()
        self.suspend()

    def _review_north(self, sensor: Sensor, sigma: float, tracked: bool, stamp: float) -> None:
        """For gyros that cannot see north. A vessel that only waits for a manoeuvre has no fault."""
        is_shown = sigma < self._limits[2] or (tracked and sigma < _SHOWN)
        if sensor.sees_north or self._headed or is_shown:
            self.findings.set("cannot_find_north", None, stamp)
            return
        remedy = _BY_MOTION if tracked else _BY_AN_AID
        message = (
            f"Gyro errors of about {sensor.gyro_bias / DEG_PER_H:.0f} deg/h, as in a MEMS IMU, hide the "
            f"Earth's 15 deg/h. {remedy}"
        )
        self.findings.add(Finding("cannot_find_north", message, forbids=not tracked), stamp)

    def _review_limits(self, sensor: Sensor, latitude: float, stamp: float) -> None:
        unreachable, floor = None, sensor.heading_floor(latitude)
        if self.within_limits or "cannot_find_north" in self.findings:
            pass
        elif floor > self._limits[2] and sensor.sees_north and not self._headed:
            unreachable = (
                f"At latitude {math.degrees(latitude):.0f} this sensor gives a heading sigma "
                f"of {math.degrees(floor):.2g} "
                "degrees at best. Set aligned.heading_sigma_deg above that, or use a better IMU."
            )
        elif sensor.level_floor > self._limits[0]:
            unreachable = (
                f"This sensor gives a level sigma of {math.degrees(sensor.level_floor):.2g} degrees at best. "
                "Set aligned.level_sigma_deg above that, or use a better IMU."
            )
        elif (
            sensor.coasts_badly
            and not (sensor.sees_north or self._headed)
            and self._limits[2] < _BEST_BY_MOTION
        ):
            unreachable = (
                "With such gyros the motion alone shows north only to a degree or so. Set "
                "aligned.heading_sigma_deg to 3, or as marine-align check proposes."
            )
        self.findings.set("limit_unreachable", unreachable, stamp)
        self._hopeless = unreachable is not None

    def time_to_go(self, estimate: Estimate, sensor: Sensor, elapsed: float) -> float | None:
        """Seconds until aligned, or None for never. What the ship's motion adds to the sensor's
        floor falls about as the 2.5th power of time, heading being a cubic term in position."""
        if self.within_limits:
            return 0.0
        if self._hopeless or any(finding.blocks for finding in self.findings):
            return None
        if self._headed:
            return _HEADED_S - elapsed if elapsed < _HEADED_S else None
        if not sensor.sees_north:  # It depends on how the vessel will move.
            return None
        excess = max(
            estimate.heading_sigma**2 - sensor.heading_floor(estimate.latitude, elapsed) ** 2, 0.0
        )
        for time in elapsed * 1.03 ** np.arange(1, 250):
            sigma = math.sqrt(
                sensor.heading_floor(estimate.latitude, time) ** 2 + excess * (elapsed / time) ** 5
            )
            if sigma < _WELL_BELOW * self._limits[2] or (
                sigma < self._limits[2] and time > 2.0 * elapsed
            ):
                return float(time - elapsed)
        return None
