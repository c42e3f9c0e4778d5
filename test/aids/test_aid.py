import numpy as np
import pytest

from marine_align.aids.step import LONG_STEP, Step


def variances_after_a_day(growth, memory):
    size, step = len(growth), object.__new__(Step)
    step.seconds, step.rows, step.noise = LONG_STEP, np.eye(size), np.zeros((size, size))
    step.fade(slice(0, size), np.array(growth), memory)
    covariance = np.eye(size)
    for _ in range(86400 // LONG_STEP):
        covariance = step.rows @ covariance @ step.rows.T + step.noise
    return covariance.diagonal()


def test_a_fading_error_settles_as_a_markov_process_and_never_underflows():
    driven, undriven = variances_after_a_day([1e-6, 0.0], memory=100.0)
    assert driven == pytest.approx(1e-6 * 100.0 / 2.0, rel=0.06)
    assert 1e-100 < undriven < 1e-15
