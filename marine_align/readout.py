"""Carries the aligner's estimate, which is a second or more old, forward to the newest samples."""

import math
from dataclasses import replace

import numpy as np

from marine_align.aids.context import Context
from marine_align.aligner import Aligner
from marine_align.inertial import Array, Estimate, frames
from marine_align.inertial.sensor import DEG_PER_H, MICRO_G
from marine_align.intake.epochs import Intake
from marine_align.navigation.motion import Motion
from marine_align.navigation.reckoner import Reckoner, Turning
from marine_align.result import Result, updated


def motion_at(
    back: Array, aligner: Aligner, intake: Intake, reckoner: Reckoner | None
) -> Motion | None:
    """At the samples that lie `back` places before the newest; with a reckoner, also their place."""
    if not aligner.history:
        return None
    try:
        with np.errstate(all="ignore"):
            estimate = aligner.estimate
    except np.linalg.LinAlgError:
        return None
    if (pending := intake.pending(back, reckoner is not None, estimate.calibration)) is None:
        return None
    predictor, (imu_from_vessel, table_rates) = aligner.predictor, intake.mounting(pending.stamps)
    nav_from_start = predictor.nav_from_start_at(pending.times)
    attitudes = nav_from_start @ pending.start_from_imu @ imu_from_vessel
    lost_angle, lost_velocity = predictor.lost_motion(pending, nav_from_start[-1])
    drift = predictor.drift_covariance(pending, nav_from_start[-1]) + lost_angle
    drift += aligner.grade_variance * frames.IDENTITY
    covariance = frames.rpy_covariance(attitudes[-1], estimate.covariance + drift)
    if not all(map(math.isfinite, covariance.flat)) or not math.isfinite(attitudes.sum()):
        return None
    sensed = _less_errors(pending.values, estimate)
    sensed[:, 0] -= table_rates
    rates, forces = (sensed @ imu_from_vessel).swapaxes(0, 1)
    noise = aligner.context.sensor.sample_variances(pending.period)
    place = None
    if reckoner and aligner.filters:
        with np.errstate(all="ignore"):
            now = rates + frames.apply(frames.transposed(imu_from_vessel), pending.catch_up)
            turning = Turning(attitudes, now, drift, lost_velocity)
            place = reckoner.at(aligner.history, pending, turning, aligner.context)
    return Motion(attitudes, covariance, rates, forces, noise, estimate.latitude, place)


def _less_errors(values: Array, estimate: Estimate) -> Array:
    """(n, 2, 3): each raw sample's rate and specific force, less the errors that are known."""
    unbiased = values.reshape(-1, 2, 3) - (estimate.gyro_bias, estimate.accel_bias)
    if estimate.calibration is not None:
        unbiased *= 1.0 - estimate.calibration[6:].reshape(2, 3)
    return np.asarray(unbiased)


def as_stored(result: Result, context: Context, stamp: float) -> Result:
    """Until a filter has the position, the stored one coasts on."""
    if not (context.prior.stored and "position" in context.prior):
        return result
    now = context.prior.only("velocity", "position").coasted(stamp)
    (latitude, longitude, height), (_, east, up) = now.means["position"].tolist(), context.known
    sigmas = np.sqrt(now.only("position").covariance.diagonal())
    sigmas = np.hypot(sigmas, math.hypot(*context.settings.output.point_m)).tolist()
    result = replace(result, latitude_deg=math.degrees(latitude))
    if east:
        longitude = math.degrees(math.remainder(longitude, math.tau))
        result = replace(result, longitude_deg=longitude, position_sigma_m=max(sigmas[:2]))
    return replace(result, height_m=height, height_sigma_m=sigmas[2]) if up else result


def completed(result: Result, motion: Motion, aligner: Aligner) -> Result:
    estimate, sensor = aligner.estimate, aligner.context.sensor
    elapsed = aligner.history[-1].time
    to_go = (
        None if result.state == "fault" else aligner.verdict.time_to_go(estimate, sensor, elapsed)
    )
    if to_go is not None and not aligner.filters:
        to_go = max(to_go, aligner.seeding.duration - elapsed)
    result = updated(result, motion)
    if not sensor.sees_north and aligner.context.latitude is None:  # nor can it find the latitude
        result = replace(result, latitude_deg=None)
    return replace(
        result,
        time_to_go_s=to_go,
        heading_floor_deg=min(
            math.degrees(sensor.heading_floor(estimate.latitude, elapsed)), 180.0
        ),
        gyro_bias_deg_per_h=tuple((estimate.gyro_bias / DEG_PER_H).tolist()),
        accel_bias_ug=tuple((estimate.accel_bias / MICRO_G).tolist()),
    )
