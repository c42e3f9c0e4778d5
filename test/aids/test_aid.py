import numpy as np
import pytest

from marine_align.aids import INSTRUMENTS
from marine_align.aids.context import Context
from marine_align.aids.step import LONG_STEP, Step
from marine_align.settings import Settings
from marine_align.settings.schema import SPECS, sigma_of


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


@pytest.mark.parametrize("kind", INSTRUMENTS.values(), ids=INSTRUMENTS)
def test_the_reference_states_the_sigma_of_an_arm_or_a_lag_that_is_not_given(kind):
    settings = Settings.of({"position.latitude": 45.0, "position.longitude": 10.0})
    declared = kind(Context.of(settings)).declared
    stated = [one for name, one in declared.items() if name in ("arm", "lag") and one.setting]
    assert stated
    for state in stated:
        assert SPECS[sigma_of(state.setting)].help.endswith(f"and else {state.sigma:g}.")
