"""The simulator against python-ins, so that it and the estimator cannot share a mistake."""

import numpy as np
import pytest

from benchmarks import runs
from marine_align import Gyrocompass
from marine_align.inertial import earth, frames
from marine_align.simulation.equipment import Imu
from marine_align.simulation.scenarios import SCENARIOS
from marine_align.simulation.trial import Trial
from test.support import scenario, simulated


@pytest.mark.parametrize(("name", "latitude"), [("anchor", 45.0), ("underway", -54.8)])
def test_python_ins_navigates_our_samples_to_our_truth(name, latitude, pyins):
    from benchmarks import peer

    case = scenario(name, 120, imu=Imu((0.0, 0.0, 0.0, 0.0), rate_hz=200.0), latitude_deg=latitude)
    trial, data = Trial(case, 0), simulated(case)
    end = (
        pyins.strapdown.Integrator(peer.true_start(trial)).integrate(peer.increments(data)).iloc[-1]
    )
    assert frames.wrap_deg(
        end[["heading", "pitch", "roll"]].to_numpy() - trial.truth_deg(data.stamps[-1])
    ) == pytest.approx(0, abs=2e-5)
    truth = earth.Position(*trial.motion.position(np.array([120.0]), np.array(case.imu.arm_m))[0])
    assert (
        abs(earth.offsets(truth, np.array([[*np.radians([end.lat, end.lon]), end.alt]]))).max()
        < 0.1
    )


def test_we_align_on_the_samples_of_python_ins(pyins):
    from benchmarks import peer

    t = np.arange(0, 200.001, 0.01)
    rph = np.column_stack([5 * np.sin(t / 1.4), 2 * np.sin(t + 1), 213 + np.sin(t / 2.2)])
    lla = np.column_stack(
        [-33 + 2e-5 * t + 1e-6 * np.sin(0.8 * t), 151 + 3e-5 * t, 0.2 * np.sin(0.7 * t)]
    )
    imu = pyins.sim.generate_imu(t, lla, rph, sensor_type="increment")[1].to_numpy()[1:] / 0.01
    flip = peer.TO_FORWARD_RIGHT_DOWN
    compass = Gyrocompass()
    compass.add_fixes(t[::100], lla[::100], sigma_m=0.02)
    compass.add_imu(t[1:], imu[:, :3] * flip, imu[:, 3:] * flip)
    result = compass.result()
    assert result.aligned
    assert [result.roll_deg, result.pitch_deg, result.heading_deg] == pytest.approx(
        rph[-1], abs=0.03
    )


def test_the_harbours_floor_and_sensor_errors():
    assert runs.floor(SCENARIOS["harbour"]) == pytest.approx(3.45, abs=0.01)
    noise = (
        simulated(scenario("quay", 100)).gyro
        - simulated(scenario("quay", 100, imu=Imu((0.0,) * 4))).gyro
    )
    assert np.degrees(noise.std(0)) * 0.1 * 60 == pytest.approx(0.001, rel=0.05)
