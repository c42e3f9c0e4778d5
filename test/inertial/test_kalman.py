"""The bank's arithmetic, beside the textbook's equations for one filter at a time."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from marine_align.inertial.kalman import Bank

STATES = 12


def positive(rng, count, size):
    roots = rng.normal(size=(count, size, size))
    return roots @ roots.swapaxes(1, 2) / size + 0.1 * np.eye(size)


@pytest.mark.parametrize("readings", [3, 20, 70])
def test_a_step_of_the_bank_is_the_textbooks_for_each_member(readings):
    rng = np.random.default_rng(readings)
    rows = rng.normal(size=(3, STATES + readings, STATES)) / 3.0
    noises, bank = positive(rng, 3, STATES + readings), Bank(positive(rng, 3, STATES), np.zeros(3))
    bank.states = rng.normal(size=(3, STATES))
    before, mask, measured = bank.copy(), np.arange(readings) % 5 != 1, rng.normal(size=readings)

    bank.update(bank.predict(rows, noises), measured, mask, 1.0)

    used = STATES + np.flatnonzero(mask)
    for k in range(3):
        x, joint = (
            rows[k] @ before.states[k],
            rows[k] @ before.covariances[k] @ rows[k].T + noises[k],
        )
        s, c = joint[np.ix_(used, used)], joint[:STATES, used]
        gain = c @ np.linalg.inv(s)
        assert bank.states[k] == pytest.approx(x[:STATES] + gain @ (measured[mask] - x[used]))
        assert bank.covariances[k] == pytest.approx(joint[:STATES, :STATES] - gain @ c.T)
        density = multivariate_normal(x[used], s).logpdf(measured[mask])
        constant = len(used) / 2.0 * np.log(2.0 * np.pi)
        assert bank.log_weights[k] + bank.log_evidence == pytest.approx(density + constant)


@pytest.mark.parametrize("truth", [0.05, 2.0], ids=["as the narrow prior says", "beyond it"])
def test_a_narrower_prior_gives_the_mixture_of_two_filters_that_began_with_each(truth):
    rng, chance = np.random.default_rng(0), 0.8
    design, wide, narrow = rng.normal(size=(3, 4)), np.full(2, 4.0), np.full(2, 0.04)
    measured = design @ [0.3, truth, -truth, 0.5]

    def filtered(variances):
        prior = np.diag([1.0, *variances, 1.0])
        spread = design @ prior @ design.T + 0.1 * np.eye(3)
        gain = prior @ design.T @ np.linalg.inv(spread)
        likelihood = multivariate_normal(np.zeros(3), spread).pdf(measured)
        return gain @ measured, prior - gain @ design @ prior, likelihood

    (x0, p0, l0), (x1, p1, l1) = filtered(wide), filtered(narrow)
    share = chance * l1 / (chance * l1 + (1.0 - chance) * l0)
    mean = share * x1 + (1.0 - share) * x0
    covariance = share * p1 + (1 - share) * p0 + share * (1 - share) * np.outer(x1 - x0, x1 - x0)

    bank = Bank(p0[None], np.zeros(1))
    bank.states = x0[None]
    mixed = bank.with_narrower_prior(np.array([1, 2]), np.zeros(2), wide, narrow, chance)
    assert (share > chance) == (truth < 1.0)
    assert mixed.states[0] == pytest.approx(mean)
    assert mixed.covariances[0] == pytest.approx(covariance)
