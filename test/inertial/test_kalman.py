"""The bank's step skips the products with zeros. The textbook's equations do not."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from marine_align.inertial.kalman import Bank, Models, mixed

STATES, DIFFERING, KINDS = 12, 6, np.array([2, 0, 3])


def positive(rng, count, size):
    roots = rng.normal(size=(count, size, size))
    return roots @ roots.swapaxes(1, 2) / size + 0.1 * np.eye(size)


def models(rng, readings):
    count = STATES + readings
    own, own_noise = np.tile(np.eye(count, STATES), (4, 1, 1)), np.zeros((4, count, count))
    own[:, :DIFFERING, :DIFFERING] *= rng.uniform(0.5, 1.0, (4, DIFFERING, 1))
    own[3, 4, 1] = 0.7
    own[:, STATES:, :DIFFERING] = rng.normal(size=(4, readings, DIFFERING))
    noisy = np.r_[:DIFFERING, STATES:count]
    own_noise[:, noisy[:, None], noisy] = positive(rng, 4, len(noisy))
    common = np.eye(count, STATES) * rng.uniform(-0.3, 0.0, STATES)
    dense = np.r_[0, 9, STATES:count]
    common[dense] = rng.normal(size=(len(dense), STATES))
    shared = common, positive(rng, 1, count)[0]
    return Models(own, own_noise, mixed(abs(own).max(0)), DIFFERING), shared


@pytest.mark.parametrize("readings", [3, 20, 70])
def test_a_step_of_the_bank_is_the_textbooks_for_each_member(readings):
    rng = np.random.default_rng(readings)
    own, common = models(rng, readings)
    bank = Bank(positive(rng, 3, STATES), np.zeros(3))
    bank.states = rng.normal(size=(3, STATES))
    before, used = bank.copy(), STATES + np.flatnonzero(np.arange(readings) % 5 != 1)
    measured = rng.normal(size=len(used))

    mean, spread, shared = bank.advance(own, KINDS, common, used)
    bank.update(measured - mean, spread, shared, 1.0)

    for k, kind in enumerate(KINDS):
        rows = own.rows[kind] + common[0]
        x = rows @ before.states[k]
        joint = rows @ before.covariances[k] @ rows.T + own.noise[kind] + common[1]
        s, c = joint[np.ix_(used, used)], joint[:STATES, used]
        gain = c @ np.linalg.inv(s)
        assert bank.states[k] == pytest.approx(x[:STATES] + gain @ (measured - x[used]))
        assert bank.covariances[k] == pytest.approx(joint[:STATES, :STATES] - gain @ c.T)
        density = multivariate_normal(x[used], s).logpdf(measured)
        constant = len(used) / 2.0 * np.log(2.0 * np.pi)
        assert bank.log_weights[k] + bank.log_evidence == pytest.approx(density + constant)
