"""Runs simulated trials through the product and scores them against the truth."""

import math
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from marine_align import Result, Settings
from marine_align.engine import Engine
from marine_align.inertial import frames
from marine_align.inertial.frames import Array
from marine_align.intake.samples import Block
from marine_align.simulation.scenario import Scenario
from marine_align.simulation.trial import EPOCH, Trial

T = TypeVar("T")
FIRST_SEED = int(os.environ.get("FIRST_SEED", 40_000))  # development stays below this
WRONG_ARCMIN = 75.0  # five times the default limit on the sigma


def count(full: int) -> int:
    """How many runs to make. The variable SHARE cuts them down, and each table says how many it had."""
    return max(2, round(full * float(os.environ.get("SHARE", 1.0))))


@dataclass
class Outcome:
    result: Result
    errors: Array  # heading, pitch and roll at the end, in arcminutes
    series: Array  # each second: time, heading error, its sigma, whether aligned
    standing: list[Result]  # each second's whole answer

    @property
    def sigma(self) -> float:
        return 60.0 * (self.result.heading_sigma_deg or math.nan)


def errors_of(result: Result, trial: Trial, stamp: float | None = None) -> Array:
    """`stamp` is when the last sample was truly taken, if its own is spoilt."""
    if result.heading_deg is None or result.stamp is None:
        return np.full(3, np.nan)
    found = np.array([result.heading_deg, result.pitch_deg, result.roll_deg])
    return 60.0 * frames.wrap_deg(found - trial.truth_deg(stamp or result.stamp))


def run(
    scenario: Scenario,
    seed: int,
    settings: dict[str, Any] | None = None,
    watch: bool = False,
    blocks: Iterable[Block] | None = None,
    by_arrival: bool = False,
    brief: bool = False,
) -> Outcome:
    """One trial. With `watch`, the answer is also scored at every second.
    `by_arrival` says that the arrival times are the true ones.
    `brief` saves time by scoring no heading that is not aligned."""
    trial = Trial(scenario, seed)
    compass = Engine(Settings.of(scenario.settings() | (settings or {})))
    series, standing, stamp = [], [], None
    for block in trial.blocks() if blocks is None else blocks:
        for piece in compass.feed(block):
            if by_arrival and block.arrivals is not None and len(piece.stamps):
                stamp = block.arrivals[piece.rows][-1]
            if watch and (piece.epochs or piece.restarted):
                if brief and not compass.aligned and stamp is not None:
                    standing.append(compass.verdict())
                    series.append([stamp - EPOCH, math.nan, math.nan, False])
                elif (now := compass.result(placed=False)).stamp is not None:
                    error, sigma = (
                        errors_of(now, trial, stamp)[0],
                        now.heading_sigma_deg or math.nan,
                    )
                    standing.append(now)
                    series.append([(stamp or now.stamp) - EPOCH, error, 60.0 * sigma, now.aligned])
    result = compass.result()
    return Outcome(
        result, errors_of(result, trial, stamp), np.array(series).reshape(-1, 4), standing
    )


def floor(scenario: Scenario) -> float:
    """In arcminutes."""
    sensor = Trial(scenario, 0).sensor
    return 60.0 * math.degrees(
        sensor.heading_floor(math.radians(scenario.latitude_deg), scenario.duration)
    )


def rms(values: Iterable[float]) -> float:
    return math.sqrt(np.mean(np.square(list(values))))


def in_parallel(function: Callable[..., T], cases: Iterable[tuple[Any, ...]]) -> list[T]:
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(function, *zip(*cases, strict=True)))
