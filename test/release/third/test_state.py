"""The states that the third release saved still reach the filter, block by block.

A later release may append states to a block, so only as many numbers are compared as the file holds.
"""

import json

import numpy as np
import pytest

from marine_align import Settings
from marine_align.engine import Engine
from marine_align.formats import state_file
from marine_align.intake import samples
from test.release.second import program as voyage
from test.release.third import program
from test.release.third.program import AIDS, STORED

# The IMU may have been switched off meanwhile, so only this share of its old biases counts.
BIAS_CORRELATION = 0.6
PAUSE_S = 5.0
CASES = {
    "state.json": ("settings.yaml", voyage.imu, AIDS),
    "mems_state.json": ("mems.yaml", program.mems_imu, ("fixes", "heading")),
}


class Restart:
    """The file as plain JSON, and the prior of an engine that has resumed from it."""

    def __init__(self, name):
        settings, imu, self.aids = CASES[name]
        self.file = json.loads((STORED / name).read_text())
        self.means = {block: np.array(mean) for block, mean in self.file["means"]}
        self.engine = Engine(Settings.of(program.settings(settings)))
        state_file.load(STORED / name, self.engine)
        stamps, gyro, accel = imu()
        since = stamps - self.file["stamp"] - PAUSE_S
        rows = (since > 0.0) & (since < 8.0)
        self.engine.take(samples.of_samples(stamps[rows], gyro[rows], accel[rows]))
        self.prior = self.engine.insight.context.prior

    def stored_covariance(self, blocks):
        owners = np.array([block for block, mean in self.means.items() for _ in mean])
        lower = np.zeros((len(owners), len(owners)))
        for k, row in enumerate(self.file["covariance"]):
            lower[k, : k + 1] = row
        index = np.concatenate([np.flatnonzero(owners == block) for block in blocks])
        return (lower + np.tril(lower, -1).T)[np.ix_(index, index)]

    def new_covariance(self, blocks):
        index = np.concatenate([self.prior.index(b)[: len(self.means[b])] for b in blocks])
        return self.prior.covariance[np.ix_(index, index)]

    def new_mean(self, block):
        return self.prior.means[block][: len(self.means[block])]


@pytest.fixture(scope="module", params=CASES)
def restart(request):
    return Restart(request.param)


def test_every_block_but_the_attitude_reaches_the_prior(restart):
    assert restart.engine.findings == ()
    assert set(restart.means) - set(restart.prior.means) == {"attitude"}
    assert (restart.prior.located, restart.prior.under_way) == (True, True)


def test_each_installation_is_kept_as_it_was(restart):
    blocks = [f"{name} installation" for name in ("berth", *restart.aids)]
    assert set(restart.means) == {"attitude", "velocity", "position", "biases", *blocks}
    for block in blocks:
        np.testing.assert_allclose(restart.new_mean(block), restart.means[block], err_msg=block)
    np.testing.assert_allclose(restart.new_covariance(blocks), restart.stored_covariance(blocks))


def test_the_biases_fade(restart):
    kept = BIAS_CORRELATION * restart.means["biases"]
    np.testing.assert_allclose(restart.new_mean("biases"), kept)
    # Fading adds to the variances alone, so the covariances show that the order is kept.
    new, old = restart.new_covariance(["biases"]), restart.stored_covariance(["biases"])
    np.testing.assert_allclose(np.tril(new, -1), BIAS_CORRELATION**2 * np.tril(old, -1))
    assert (new.diagonal() > BIAS_CORRELATION**2 * old.diagonal()).all()


def test_the_position_coasts_on_the_stored_velocity(restart):
    np.testing.assert_allclose(restart.new_mean("velocity"), restart.means["velocity"])
    span = restart.prior.stamp - restart.file["stamp"]
    assert span == pytest.approx(PAUSE_S, abs=1.0)
    latitude, longitude, height = restart.new_mean("position")
    north, east = np.array([latitude, longitude]) - np.radians(restart.means["position"][:2])
    up = height - restart.means["position"][2]
    moved = [6.39e6 * east * np.cos(latitude), 6.38e6 * north, up]
    np.testing.assert_allclose(moved, span * restart.means["velocity"], atol=0.05)
    blocks = ["velocity", "position"]
    grown = restart.new_covariance(blocks) - restart.stored_covariance(blocks)
    assert (grown.diagonal() > 0.0).all()


def test_the_noise_of_each_aid_is_kept(restart):
    stored = {name: parts for name, *parts in restart.file["noises"]}
    assert set(stored) == set(restart.aids)
    for name, parts in stored.items():
        noise = restart.prior.usage[name][0]
        np.testing.assert_allclose(np.hstack(noise[: len(parts)]), np.hstack(parts), err_msg=name)
