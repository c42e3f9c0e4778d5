"""The real MEMS recordings, with `imu.grade: mems` and no data-sheet figure.

None has an independent truth: attitude is compared with the maker's own filter, or with gravity.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from benchmarks.runs import rms
from benchmarks.under_way import RECORDINGS, rows_of
from marine_align import Result, Settings
from marine_align.engine import Engine
from marine_align.inertial import Array, frames
from marine_align.intake.samples import Block
from marine_align.simulation.scenarios import LESSER_LIMITS

QUANTITIES = ("heading_deg", "pitch_deg", "roll_deg", "heave_m")
# Findings that advise another unit, axes or topic.
WRONG_ADVICE = {"gyro_unit", "accel_unit", "axes", "mount", "gravity_wrong", "earth_rate_missing"}
_FILES = {"velocity": "dvl.csv", "magnetometer": "magnetometer.csv.gz"}
_RIG_STEADY_S, _RIG_STILL_S, _RIG_HZ = 67.0, 75.0, 0.2  # until when it is the one, and from when
_rows_of = cache(rows_of)


class Track(NamedTuple):
    """A filter's answers, in columns of `QUANTITIES`."""

    times: Array  # from the first sample
    values: Array
    sigmas: Array
    aligned: Array = np.zeros(0, bool)


class Figure(NamedTuple):
    name: str
    value: float
    most: float = math.inf
    least: float = 0.0

    def __str__(self) -> str:
        return f"{self.name} {self.value:.3g}"

    @property
    def beside_target(self) -> str:
        target = f"{self.least:g} to " * bool(self.least) + f"{self.most:.3g}"
        return str(self) + f" ({target})" * (self.most < math.inf)


class Real(NamedTuple):
    folder: str
    judge: Callable[["Real", Track], list[Figure]]
    since: float
    peer: str  # as published for smsfusion tuned by hand, or for the maker's own filter
    aids: tuple[str, ...] = ()
    settings: tuple[tuple[str, Any], ...] = ()
    level_deg: float = math.inf
    step_s: float = 0.2
    never_aligned: bool = False  # its data are faulty
    imu: str = "imu"  # the name of the IMU's file

    def has(self, name: str) -> bool:
        return (RECORDINGS / "mems" / self.folder / name).exists()

    def rows(self, name: str) -> Array:
        return _rows_of(f"mems/{self.folder}/{name}").copy()


def block_of(real: Real) -> Block:
    imu, readings = real.rows(f"{real.imu}.csv.gz"), {}
    for aid in real.aids:
        if aid == "heading" and not real.has("heading.csv"):
            rows = real.rows("reference.csv")[:, :2]
        else:
            rows = real.rows(_FILES.get(aid, f"{aid}.csv"))
        if aid == "fixes" and rows.shape[1] == 5:
            # Only the level sigma is stated, and a receiver's vertical one is about twice that.
            readings[aid] = np.column_stack([rows, 2.0 * rows[:, 4]])
            continue
        # No sigma is stated, and a depth is no pressure.
        absent = {"fixes": [0.0, 0.0], "depth": [math.nan, 0.0], "gnss_velocity": [0.0]}.get(
            aid, []
        )
        if aid == "heading" and rows.shape[1] == 2:
            absent = [0.0]
        readings[aid] = np.hstack([rows, np.tile(absent, (len(rows), 1))])
    return Block(imu[:, 0], imu[:, 1:4], imu[:, 4:], readings=readings)


def settings_of(real: Real) -> dict[str, Any]:
    return {"imu.grade": "mems"} | dict(LESSER_LIMITS) | dict(real.settings)


def played(real: Real, until: float = math.inf) -> tuple[Track, list[Result]]:
    block, engine, results = block_of(real), Engine(Settings.of(settings_of(real))), []
    first = block.stamps[0]
    edges = np.arange(first, min(block.stamps[-1], first + until), real.step_s) + real.step_s
    samples = np.split(np.arange(len(block.stamps)), block.stamps.searchsorted(edges))
    parts = {name: np.split(r, r[:, 0].searchsorted(edges)) for name, r in block.readings.items()}
    for k in range(len(edges)):
        part = block.rows(samples[k])
        part.readings = {name: rows[k] for name, rows in parts.items()}
        engine.take(part)
        if (now := engine.result()).stamp is not None:
            results.append(now)
    sigmas = (name.replace("_", "_sigma_") for name in QUANTITIES)
    names = ("stamp", *QUANTITIES, *sigmas)
    table = np.array([[getattr(result, name) for name in names] for result in results], float)
    aligned = np.array([result.aligned for result in results])
    return Track(table[:, 0] - first, table[:, 1:5], table[:, 5:], aligned), results


def _at(real: Real, name: str, times: Array, angles: int = 0) -> Array:
    rows = real.rows(name)
    rows[:, 1 : 1 + angles] = np.unwrap(rows[:, 1 : 1 + angles], period=360.0, axis=0)
    stamps = times + real.rows("imu.csv.gz")[0, 0]
    # A buoy rocks too fast for straight lines between its samples.
    return np.asarray(CubicSpline(rows[:, 0], rows[:, 1:])(np.clip(stamps, *rows[[0, -1], 0])))


def reference_at(real: Real, times: Array) -> Array:
    """In columns of `QUANTITIES`; NaN where there is nothing to compare with."""
    truth = np.full((len(times), len(QUANTITIES)), np.nan)
    if real.has("reference.csv"):
        maker = _at(real, "reference.csv", times, 3)
        truth[:, : maker.shape[1]] = maker
    else:
        forward, left, up = real.rows("imu.csv.gz")[:, 4:].mean(0)
        level = [math.atan2(forward, math.hypot(left, up)), math.atan2(left, up)]
        truth[:, 1:3] = np.degrees(level)
    if real.has("gps_heave.csv"):
        truth[:, 3] = _at(real, "gps_heave.csv", times)[:, 0]
    return truth


def errors_of(real: Real, track: Track) -> Array:
    """Only the boat's maker has a true heading."""
    errors = track.values - reference_at(real, track.times)
    errors[:, :3] = frames.wrap_deg(errors[:, :3])
    return errors


def _level(real: Real, track: Track) -> list[Figure]:
    later = track.times >= real.since
    errors, sigmas = errors_of(real, track)[later], track.sigmas[later]
    return [
        Figure("pitch °", rms(errors[:, 1]), real.level_deg),
        Figure("roll °", rms(errors[:, 2]), real.level_deg),
        Figure("level / sigma", rms((errors / sigmas)[:, 1:3].ravel())),
    ]


def _boat(real: Real, track: Track) -> list[Figure]:
    heading = rms(errors_of(real, track)[track.times >= real.since, 0])
    return [Figure("heading °", heading, real.level_deg), *_level(real, track)]


def _buoy(real: Real, track: Track) -> list[Figure]:
    later = track.times >= real.since
    errors, times = errors_of(real, track)[later, 3], track.times[later]
    maker = rms(_at(real, "reference.csv", times)[:, 3] - _at(real, "gps_heave.csv", times)[:, 0])
    return [
        Figure("heave m", rms(errors), 1.05 * maker),
        Figure("heave / sigma", rms(errors / track.sigmas[later, 3]), 2.5),
        *_level(real, track),
    ]


def _rig(real: Real, track: Track) -> list[Figure]:
    """The rest is what a sinusoid leaves while the rig runs, and all the heave once it has stopped."""
    times, heave = track.times, track.values[:, 3]
    runs = (times >= real.since) & (times <= _RIG_STEADY_S)
    phases = math.tau * _RIG_HZ * times[runs]
    shapes = np.column_stack([np.sin(phases), np.cos(phases), np.ones(len(phases))])
    sizes = np.linalg.pinv(shapes)[:2] @ heave[runs]
    rest = [*(heave[runs] - shapes[:, :2] @ sizes), *heave[times >= _RIG_STILL_S]]
    return [Figure("amplitude m", math.hypot(*sizes), 0.1, 0.08), Figure("rest m", rms(rest), 0.05)]


def judged(real: Real, track: Track, results: list[Result]) -> tuple[list[Figure], set[str]]:
    """And every finding that stood on the way."""
    codes = {finding.code for result in results for finding in result.findings}
    figures = real.judge(real, track)
    if real.never_aligned:
        aligned_s = real.step_s * sum(result.aligned for result in results)
        return [*figures, Figure("aligned s", aligned_s, 0.0)], codes
    if "heading" in real.aids:
        aligned = track.aligned[track.times >= 30.0]
        figures += [Figure("aligned", aligned.mean(), 1.0, 0.99), Figure("findings", len(codes), 0)]
    return [*figures, Figure("wrong advice", len(codes & WRONG_ADVICE), 0)], codes


def misses(figures: list[Figure]) -> list[str]:
    return [f.name for f in figures if f.most < math.inf and not f.least <= f.value <= f.most]


def scored(name: str) -> tuple[list[Figure], set[str]]:
    return judged(REAL[name], *played(REAL[name]))


_INSTALLED = (("gnss.antenna_arm_m", (-0.482, -0.017, 1.563)), ("heading.offset_deg", 0.5))
REAL = {
    **{
        name: Real(name, _boat, 20.0, "0.01° to 0.05°", ("fixes", "heading"), _INSTALLED, 0.12)
        for name in ("boat_a", "boat_d")
    },
    **{
        name: Real(name, _buoy, 120.0, f"the maker's {peer} m; 1.5°", ("fixes",), level_deg=2.0)
        for name, peer in (("buoy_22", 0.44), ("buoy_23", 0.36))
    },
    "heave_rig": Real("heave_rig", _rig, 60.0, "-", settings=(("position.latitude", 40.0),)),
    "ictineu": Real("ictineu", _level, 60.0, "0.5°", ("fixes",), level_deg=1.0, step_s=1.0),
    "ictineu, every aid": Real(
        "ictineu", _level, 60.0, "0.5°", ("fixes", "velocity", "depth"), level_deg=1.0, step_s=1.0
    ),
    "adis16405": Real(
        "adis16405", _level, 60.0, "0.3°", (), (("position.latitude", 51.08),), 0.5, 10.0
    ),
}
