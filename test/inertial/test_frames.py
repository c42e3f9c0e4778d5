import numpy as np
import pytest
import transforms3d
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from marine_align.inertial import earth, frames

angles = st.tuples(st.floats(-3.1, 3.1), st.floats(-1.5, 1.5), st.floats(-3.1, 3.1)).map(np.array)


@given(angles)
def test_conventions_are_those_of_tf_and_scipy(rpy):
    matrix, rotation = frames.from_rpy(rpy), Rotation.from_euler("xyz", rpy)
    assert matrix == pytest.approx(transforms3d.euler.euler2mat(*rpy, "sxyz"), abs=1e-12)
    assert matrix == pytest.approx(rotation.as_matrix(), abs=1e-12)
    assert abs(
        frames.to_quaternion(matrix) @ np.roll(transforms3d.euler.euler2quat(*rpy), -1)
    ) == pytest.approx(1)
    assert frames.from_quaternion(3 * rotation.as_quat()) == pytest.approx(matrix, abs=1e-12)
    assert frames.exp(rotation.as_rotvec()) == pytest.approx(matrix, abs=1e-12)
    assert frames.exp(frames.log(matrix)) == pytest.approx(matrix, abs=1e-12)
    assert frames.to_rpy(matrix) == pytest.approx(rpy, abs=1e-9)


@given(angles)
def test_many_rotations_and_a_steady_turn_equal_scipys(rate):
    times = np.array([-2.0, 0.0, 1e-9, 0.7])
    rotations = Rotation.from_rotvec(np.outer(times, rate))
    expected = pytest.approx(rotations.as_matrix(), abs=1e-12)
    assert frames.exp(np.outer(times, rate)) == expected
    assert frames.turned(rate, times) == expected
    assert np.array([frames.turned(rate, time) for time in times.tolist()]) == expected
    assert frames.from_quaternion(rotations.as_quat()) == expected


def test_the_bridges_signs():
    assert frames.to_bridge_deg(frames.from_rpy(np.radians([5, -2, 60]))) == pytest.approx(
        [30, 2, 5]
    )
    assert frames.from_rpy(np.radians([0, -2, 0]))[2, 0] > 0  # the bow is up
    assert frames.from_rpy(np.radians([5, 0, 0]))[2, 1] > 0  # port is up


def test_the_covariance_of_roll_pitch_and_yaw_against_sampling():
    matrix, sigmas = frames.from_rpy(np.array([0.4, 0.7, 2.0])), np.array([1e-4, 3e-4, 2e-4])
    errors = np.random.default_rng(0).normal(0, sigmas, (40_000, 3))
    sampled = np.cov(
        (Rotation.from_rotvec(errors) * Rotation.from_matrix(matrix)).as_euler("xyz").T
    )
    assert frames.rpy_covariance(matrix, np.diag(sigmas**2)) == pytest.approx(sampled, abs=3e-9)


@pytest.mark.parametrize("latitude", [-78.0, 0.0, 45.0])
def test_the_earth_against_python_ins(latitude, pyins):
    angle = np.radians(latitude)
    assert earth.gravity(angle, 100.0) == pytest.approx(
        pyins.earth.gravity(latitude, 100.0), abs=3e-6
    )
    assert earth.radii(angle) == pytest.approx(pyins.earth.principal_radii(latitude, 0.0)[:2])
    assert earth.to_ecef(np.array([angle, 1.0, 50.0])) == pytest.approx(
        pyins.transform.lla_to_ecef([latitude, np.degrees(1.0), 50.0])
    )
    origin, offset = earth.Position(angle, 1.0, 50.0), np.array([40.0, -30.0, 2.0])
    assert earth.offsets(origin, np.array([earth.moved(origin, offset)]))[0] == pytest.approx(
        offset, abs=1e-4
    )
