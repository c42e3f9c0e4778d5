"""Real sensors, against the answers of other software."""

import json

import pytest

from benchmarks import under_way
from benchmarks.runs import rms
from marine_align.inertial.sensor import GRADES
from test.support import PSINS, codes, needs_recordings, recording, recording_path, result_of


@pytest.mark.parametrize("method", ["self_tuning", "kf"])
@pytest.mark.parametrize(
    ("seconds", "answer", "within"),
    [(300, (90.585, 0.8035, 0.3106), 0.05), (1800, (90.603, 1.002, 0.400), 0.02)],
)
@pytest.mark.long_but("300-answer0-0.05-kf", "300-answer0-0.05-self_tuning")
def test_psins(cli, method, seconds, answer, within):
    sets = [f"--set={name}={value}" for name, value in (PSINS | {"fine.method": method}).items()]
    status, out, _ = cli(
        "replay", recording_path("psins_lasergyro"), "--duration", seconds, "--json", *sets
    )
    result = json.loads(out)
    assert (status, result["aligned"], result["findings"], result["stamp"]) == (
        0,
        True,
        [],
        seconds,
    )
    assert result["heading_deg"] == pytest.approx(answer[0], abs=within)
    assert (result["pitch_deg"], result["roll_deg"]) == pytest.approx(answer[1:], abs=0.02)


@pytest.mark.parametrize(
    "choice",
    [
        {"coarse.method": name}
        for name in ("least_squares", "velocity", "position", "horizontal", "circle")
    ]
    + [{"fine.method": name} for name in ("vckf", "nakf", "akf", "sage_husa", "ghf")],
    ids=str,
)
@pytest.mark.long_but(
    "{'fine.method': 'ghf'}", "{'coarse.method': 'horizontal'}", "{'coarse.method': 'circle'}"
)
def test_every_method_on_psins(choice):
    result = result_of(recording("psins_lasergyro", 600), PSINS | {"fine.method": "none"} | choice)
    assert result.heading_deg == pytest.approx(90.610, abs=0.15)
    assert not result.findings


def test_psins_with_no_position():
    result = result_of(recording("psins_lasergyro", 300), {})
    assert result.aligned
    assert result.coarse_method == "circle"
    assert (result.latitude_deg, result.heading_deg) == (
        pytest.approx(34.25, abs=0.3),
        pytest.approx(90.585, abs=0.05),
    )


def test_averaging_fails_on_a_vehicle_that_rocks():
    settings = {
        "position.latitude": 51.212454,
        "coarse.method": "static",
        "coarse.duration_s": 70,
        "fine.method": "none",
    }
    result = result_of(recording("calgary_van"), settings)
    assert abs(result.heading_deg - 42.3) > 3
    assert not result.aligned


def test_calgary():
    result = result_of(
        recording("calgary_van"), {"position.latitude": 51.212454, "position.height": 1077}
    )
    # Other software gives 42.06 to 42.47 by method: 70 s tell no more.
    assert 42.06 - result.heading_sigma_deg < result.heading_deg < 42.47 + result.heading_sigma_deg
    assert (result.pitch_deg, result.roll_deg) == pytest.approx((2.763, 4.400), abs=0.01)
    assert not result.findings


def test_ln100_is_worse_than_navigation_grade():
    result = result_of(
        recording("ln100_x_up"), {"position.latitude": 51.0447, "position.height": 1100}
    )
    assert "sensor_worse_than_declared" in codes(result)
    assert result.heading_sigma_deg > 0.5
    assert not result.aligned
    assert result.heading_deg == pytest.approx(7.288, abs=0.1)
    assert (result.pitch_deg, result.roll_deg) == pytest.approx((-0.034, 0.331), abs=0.01)


@pytest.mark.parametrize(("aid", "target"), [("velocity", 10), ("fixes", 25)])
@pytest.mark.long_but("velocity-10")
def test_the_auv(aid, target):
    needs_recordings()
    results, errors, found = zip(
        *(under_way.snapir(leg, aid) for leg in under_way.LEGS), strict=True
    )
    assert rms(errors) < target
    assert rms(e / (60 * r.heading_sigma_deg) for e, r in zip(errors, results, strict=True)) < 1.5
    assert not any(found)
    assert all(r.aids == (aid,) and (r.aligned or aid == "fixes") for r in results)


@pytest.mark.parametrize("leg", [*under_way.LEGS, "09"])
@pytest.mark.long_but("10")
def test_the_auv_with_the_noise_of_its_grade(leg):
    needs_recordings()
    declared = {"imu.gyro_noise_deg_per_sqrt_h": GRADES["navigation"][1]}
    result, error, found = under_way.snapir(leg, "velocity", declared)
    assert found == {"rates_rounded"}
    assert abs(error) < 4 * 60 * result.heading_sigma_deg


def test_the_auv_from_the_command_line(cli):
    imu = recording_path("snapir/leg07_imu")
    sets = [f"--set={name}={value}" for name, value in under_way.SNAPIR.items()]
    status, out, _ = cli("replay", imu, "--velocity", imu.with_name("leg07_dvl.csv"), *sets)
    assert status == 0
    assert "aids     velocity" in out


@pytest.mark.parametrize(
    "settings",
    [{}, {"coarse.duration_s": 130}, {"coarse.duration_s": 130, "fine.method": "none"}],
    ids=str,
)
def test_the_car_that_drives_off(settings):
    needs_recordings()
    result, error = under_way.car(settings)
    assert max(abs(error), result.heading_sigma_deg) < (0.6 if "fine.method" in settings else 0.4)
    assert not result.findings


@pytest.mark.parametrize("method", ["kf", "vckf", "nakf", "akf", "sage_husa", "ghf"])
def test_every_other_method_on_the_car_is_honest_or_asks_for_a_berth(method):
    needs_recordings()
    result, error = under_way.car({"fine.method": method})
    refused = "method_needs_berth" in codes(result) and not result.aligned
    assert refused or abs(error) < 4 * result.heading_sigma_deg
