"""Data that many tests start from."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from benchmarks import runs
from benchmarks.methods import whole
from marine_align import Settings
from marine_align.engine import Engine, new_intake
from marine_align.intake.samples import Block
from marine_align.simulation.scenarios import SCENARIOS
from marine_align.simulation.trial import Trial

ROOT = Path(__file__).resolve().parents[1]
PSINS = {"position.latitude": 34.246048, "position.height": 380.0}


def recording_path(name):
    path = ROOT.parent / "shared" / "recordings" / f"{name}.csv.gz"
    if not path.exists():
        pytest.skip(f"the real recordings are other people's data, and {path} is absent")
    return path


def epochs_of(block, settings=None):
    pieces = new_intake(Settings.of(settings or {})).feed_at_once(block)
    return [epoch for piece in pieces for epoch in piece.epochs]


def needs_recordings():
    recording_path("car/imu")


@cache
def _recording(name):
    return np.loadtxt(recording_path(name), delimiter=",", skiprows=1)


def recording(name, seconds=np.inf):
    rows = _recording(name)
    rows = rows[rows[:, 0] <= seconds + 1e-6]
    return Block(rows[:, 0], rows[:, 1:4], rows[:, 4:])


def scenario(name, duration, **changes):
    return replace(SCENARIOS[name], duration=float(duration), **changes)


@cache
def _simulated(case, seed):
    return whole(Trial(case, seed))


def simulated(case, seed=0):
    """A whole trial as one block, which the caller may spoil."""
    block = _simulated(case, seed)
    return replace(
        block,
        readings={name: rows.copy() for name, rows in block.readings.items()},
        **{name: getattr(block, name).copy() for name in ("stamps", "gyro", "accel", "arrivals")},
    )


def compass_after(block, settings):
    compass = Engine(Settings.of(settings))
    compass.take(block)
    return compass


def result_of(block, settings):
    return compass_after(block, settings).result()


def outcome_of(case, block, settings=None, seed=0, watch=False):
    return runs.run(case, seed, settings, watch, [block])


def codes(result):
    return {finding.code for finding in result.findings}


def message(result, code):
    return next(finding.message for finding in result.findings if finding.code == code)
