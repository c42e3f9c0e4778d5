"""Spikes are repaired and slams are not, judged by the integrals of closed-form motion."""

import numpy as np
import pytest

from marine_align.engine import new_intake
from marine_align.settings import Settings
from test.intake.boat import NOISE, Boat, block_of, fed, flipped, taken


def by_second(values, rate):
    return values.reshape(-1, rate, 6).sum(1)


def assert_covered(found, rate):
    """Each second's error lies within 3.5 sigma, beside three times the sensor's own noise."""
    sigmas = np.sqrt(by_second(found.variances, rate) + (3.0 * NOISE) ** 2)
    assert (abs(by_second(found.errors, rate)) / sigmas).max() < 3.5


@pytest.mark.parametrize(
    ("rate", "each_second", "in_a_row"),
    [(10, 1, 1), (25, 5, 1), (25, 1, 2), (50, 1, 1), (1000, 3, 2)],
)
def test_a_flipped_top_bit_costs_about_as_much_as_noise(rate, each_second, in_a_row):
    truth = Boat(rate, 20).samples()
    spoilt = flipped(truth, np.random.default_rng(0), 20 * each_second, in_a_row=in_a_row)
    spoilt[0, 1] += 36.0
    found = taken(spoilt, truth, rate)
    assert (abs(found.errors) < 6.0 * NOISE).all()
    assert (np.sqrt(found.variances) < 6.0 * NOISE).all()
    untouched = (spoilt == truth)[: len(found.errors)]
    assert not found.errors[untouched].any()
    assert not found.variances[untouched].any()


@pytest.mark.parametrize("rate", [25, 50, 200])
def test_lower_bits_are_repaired_or_covered(rate):
    truth = Boat(rate, 40).samples()
    spoilt = flipped(truth, np.random.default_rng(0), 80, bits=range(7, 16))
    found = taken(spoilt, truth, rate)
    assert_covered(found, rate)
    assert np.degrees(abs(found.errors[:, :3].sum(0))).max() < 0.02


@pytest.mark.parametrize("rate", [10, 25, 50, 200])
@pytest.mark.parametrize("shape", ["sine", "blow"])
def test_a_slam_is_left_whole(rate, shape):
    truth = Boat(rate, 60).slam(shape).samples()
    found = taken(truth, truth, rate)
    assert not found.errors.any()
    assert not found.findings
    # Only a blow that is the hardest yet may have been clipped, unless the range is known.
    doubted = truth[: len(found.variances)][found.variances.any(1), 5]
    assert (doubted >= 0.98 * np.maximum.accumulate(doubted)).all()
    assert not taken(truth, truth, rate, {"imu.accel_range_g": 16.0}).variances.any()


def test_slams_survive_the_repair_of_spikes_among_them():
    truth = Boat(50, 60).slam().samples()
    found = taken(flipped(truth, np.random.default_rng(0), 120), truth, 50)
    assert_covered(found, 50)
    assert abs(found.errors[:, 5].sum()) < 0.3


@pytest.mark.parametrize(("channel", "kept"), [(5, True), (4, False)])
def test_what_may_be_a_spike_or_a_blow_is_covered_either_way(channel, kept):
    calm = Boat(25, 20).samples()
    jolted = calm.copy()
    jolted[300, channel] += 20.0
    assert_covered(taken(jolted, calm, 25), 25)
    assert_covered(found := taken(jolted, jolted, 25), 25)
    assert found.errors.any() != kept


@pytest.mark.parametrize("rate", [10, 50])
def test_a_spike_in_the_newest_sample_is_never_published(rate):
    truth = Boat(rate, 20).samples()
    for channel, size in ((2, 36.0), (0, -2.25), (5, 328.0)):
        spoilt = truth.copy()
        spoilt[-1, channel] += size
        values, _, doubt = fed(spoilt, rate).run.pending()
        assert abs(values[-1] - truth[-1])[channel] < 1e-3 * abs(size) + 0.01
        assert np.flatnonzero(doubt).tolist() == [channel]


def test_a_stuck_channel_is_found_at_any_rate():
    for rate in (8, 25, 400):
        truth = Boat(rate, 25).samples()
        spoilt = truth.copy()
        spoilt[18 * rate : 20 * rate, 2] = spoilt[18 * rate, 2]
        assert "stuck" in taken(spoilt, truth, rate).findings["imu_gap"]


def test_no_cut_into_blocks_changes_a_repair():
    rng = np.random.default_rng(0)
    truth = Boat(25, 30).slam().pulse(2, 20.3, 2.7, 2.6, "bell").samples()
    limits = np.repeat([2.2, 29.4], 3)
    spoilt = flipped(truth.clip(-limits, limits), rng, 40, bits=range(16))
    whole, intake, pieces = taken(spoilt, truth, 25), new_intake(Settings()), []
    for rows in np.split(np.arange(len(spoilt)), np.unique(rng.integers(1, len(spoilt), 200))):
        pieces += intake.feed(block_of(spoilt[rows], 25, rows[0]))
        intake.pending(np.zeros(1, int), False, None)
    values = np.concatenate([epoch.values for piece in pieces for epoch in piece.epochs])
    assert "imu_saturated" in whole.findings
    assert np.array_equal((values - truth[: len(values)]) / 25, whole.errors)
    for ours, theirs in zip(intake.run.pending(), fed(spoilt, 25).run.pending(), strict=True):
        assert np.array_equal(ours, theirs)
