"""Clipping is seen, and what it lost is estimated within the stated sigma."""

import numpy as np
import pytest

from marine_align.engine import new_intake
from marine_align.settings import Settings
from test.intake.boat import Boat, G, fed, taken
from test.support import recording

RAIL = np.radians(125.0)


def spin(rate, lasts=2.7, peak=148.0, shape="bell"):
    return Boat(rate, 26).pulse(2, 14.3, lasts, np.radians(peak), shape).samples()


def clipped(values, channel, low, high):
    values = values.copy()
    values[:, channel] = values[:, channel].clip(low, high)
    return values


def loss(found, channel):
    """What is left of it, and its sigma."""
    return found.errors[:, channel].sum(), np.sqrt(found.variances[:, channel].sum())


@pytest.mark.parametrize(
    ("rate", "lasts", "peak", "shape"),
    [
        (25, 2.7, 148, "bell"),
        (10, 2.0, -148, "sine"),
        (400, 1.1, 148, "table"),
        (50, 8.0, 135, "sine"),
    ],
)
@pytest.mark.parametrize("noise", [0.0, 0.002])
def test_a_spin_that_clips_is_named_and_covered(rate, lasts, peak, shape, noise):
    truth = spin(rate, lasts, peak, shape)
    spoilt = clipped(truth, 2, -RAIL, RAIL)
    spoilt += (spoilt != truth) * np.random.default_rng(0).normal(0.0, noise, truth.shape)
    found, lost = taken(spoilt, truth, rate), abs((spoilt - truth).sum()) / rate
    error, sigma = loss(found, 2)
    assert set(found.findings) == {"imu_saturated"}
    assert "z gyro at 125 deg/s" in found.findings["imu_saturated"]
    assert abs(error) < 2.0 * sigma
    # Nothing outside a clip shows that its top was flat.
    assert abs(error) < lost or shape == "table"
    assert sigma < 2.0 * lost
    assert not np.delete(found.variances, 2, 1).any()


@pytest.mark.parametrize("shape", ["sine", "table"])
@pytest.mark.parametrize("rate", [25, 200])
def test_a_spin_within_the_range_is_left_alone(rate, shape):
    truth = spin(rate, 4.0, shape=shape).round(3)
    found = taken(truth, truth, rate)
    assert not found.findings
    assert not found.errors.any()


@pytest.mark.parametrize(("rate", "step"), [(25, 0.1), (50, 0.05), (200, 0.02)])
def test_rounding_does_not_make_a_rail_of_a_steep_waves_crest(rate, step):
    truth = Boat(rate, 60).samples()
    times = np.arange(len(truth)) / rate
    truth[:, 5] += 5.0 * np.sin(2.6 * times) + 2.0 * np.sin(2.9 * times)
    truth[:, 3:] = step * (truth[:, 3:] / step).round()
    assert not taken(truth, truth, rate).findings


@pytest.mark.parametrize("rate", [25, 50, 400])
@pytest.mark.parametrize("shape", ["sine", "bell"])
def test_clipped_slams_are_covered_each_and_together(rate, shape):
    truth = Boat(rate, 60).slam(shape).samples()
    spoilt = clipped(truth, 5, -3.0 * G, 3.0 * G)
    found = taken(spoilt, truth, rate)
    assert "z accelerometer at 3.0 g" in found.findings["imu_saturated"]
    errors, variances = (one[5 * rate : 56 * rate, 5].reshape(17, -1).sum(1) for one in found[:2])
    assert (abs(errors) <= 3.0 * np.sqrt(variances)).all()
    error, sigma = loss(found, 5)
    assert abs(error) < min(3.0 * sigma, 0.5 * (truth - spoilt).sum() / rate)


def test_one_clipped_sample_is_seen_if_the_range_is_declared():
    truth = Boat(50, 20).pulse(5, 10.0, 0.06, 2.4 * G).samples()
    spoilt = clipped(truth, 5, -np.inf, 2.97 * G)
    assert np.count_nonzero(spoilt != truth) == 1
    assert not taken(spoilt, truth, 50).findings
    found = taken(spoilt, truth, 50, {"imu.accel_range_g": 3.0})
    error, sigma = loss(found, 5)
    assert "imu_saturated" in found.findings
    assert abs(error) < 2.0 * sigma


def test_a_range_declared_too_narrow_clips_nothing():
    truth = spin(50)
    assert not taken(truth, truth, 50, {"imu.gyro_range_deg_per_s": 100.0}).findings


def test_each_sign_has_its_own_rail():
    boat = Boat(25, 30).pulse(0, 8.0, 2.0, 2.6).pulse(0, 20.0, 2.0, -2.6)
    truth = boat.samples()
    found = taken(clipped(truth, 0, -0.96 * RAIL, 1.04 * RAIL), truth, 25)
    for half in (slice(0, 375), slice(375, None)):
        assert 0.0 < abs(found.errors[half, 0].sum()) < np.sqrt(found.variances[half, 0].sum())


def test_a_narrow_range_is_not_taken_for_a_stuck_gyro():
    truth = spin(100, 4.0, 34.0, "sine")
    found = taken(clipped(truth, 2, -1.0, np.radians(30.0)), truth, 100)
    assert set(found.findings) == {"imu_saturated"}


def test_pending_samples_are_covered_while_the_clip_lasts():
    truth = spin(25)
    spoilt = clipped(truth, 2, -RAIL, RAIL)
    for end in np.flatnonzero((spoilt != truth).any(1))[3::4]:
        values, _, doubt = fed(spoilt[:end], 25).run.pending()
        assert abs((values - truth[end - len(values) : end])[:, 2].sum()) / 25 < 3 * doubt[2] ** 0.5


def test_a_clip_that_loses_the_attitude_starts_again():
    truth = spin(25, 3.0, 300.0, "table")
    found = taken(clipped(truth, 2, -RAIL, RAIL), truth, 25)
    assert set(found.findings) == {"imu_saturated"}
    assert len(found.errors) < 25 * 18  # of 26 s


def test_held_accelerations_are_no_rail():
    truth = Boat(200, 40).slam().samples()
    truth[:, 3:] = truth[::4, 3:].repeat(4, 0)
    assert not taken(truth, truth, 200).findings


@pytest.mark.parametrize(
    "name",
    [
        "snapir/leg10_imu",
        "car/imu",
        "psins_lasergyro",
        "mems/buoy_23/imu",
        "mems/heave_rig/imu",
        "mems/blueye_dive/imu",
    ],
)
def test_real_samples_that_are_rounded_or_lively_pass_untouched(name):
    pieces = new_intake(Settings()).feed_at_once(recording(name, np.inf).rows(slice(40_000)))
    epochs = [epoch for piece in pieces for epoch in piece.epochs]
    assert len(epochs) > 100
    assert all(epoch.doubt is None for epoch in epochs)
    assert not any(text for piece in pieces for _, text, _ in piece.reports)


@pytest.mark.parametrize("rate", [25, 50])
def test_a_first_clip_of_one_sample_is_covered_though_no_rail_is_known(rate):
    truth = Boat(rate, 26).pulse(5, 14.3, 0.08, 2.5 * G, "bell").samples()
    second_highest = np.sort(truth[:, 5])[-2]
    rail = (second_highest + truth[:, 5].max()) / 2.0
    found = taken(clipped(truth, 5, -rail, rail), truth, rate)
    error, sigma = loss(found, 5)
    assert not found.findings
    assert 0.0 < abs(error) < 2.0 * sigma
