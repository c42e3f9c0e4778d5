"""Real sensors, against the answers of the PSINS toolbox."""

import json

import pytest

from test.support import PSINS, codes, recording, recording_path, result_of


@pytest.mark.parametrize("method", ["self_tuning", "kf"])
@pytest.mark.parametrize(
    ("seconds", "answer", "within"),
    [(300, (90.585, 0.8035, 0.3106), 0.05), (1800, (90.603, 1.002, 0.400), 0.02)],
)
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
