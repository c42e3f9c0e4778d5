"""What real drivers, receivers and spoofers do wrong, as changes to a simulated block."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from marine_align.inertial import Array, earth, frames
from marine_align.intake.samples import Block
from marine_align.simulation.trial import EPOCH, Trial

_METRES_PER_DEGREE = 111_200.0
_PASCALS_PER_METRE = 1e4


@dataclass
class Scene:
    block: Block  # to be changed in place, or replaced
    trial: Trial
    at: float  # seconds in
    rng: np.random.Generator

    @property
    def row(self) -> int:
        return int(np.searchsorted(self.block.stamps, EPOCH + self.at))

    @property
    def rate(self) -> float:
        return self.trial.scenario.imu.rate_hz

    def since(self, rows: Array) -> Array:
        return rows[:, 0] - EPOCH - self.at

    def direction(self) -> Array:
        angle = self.rng.uniform(0.0, math.tau)
        return np.array([math.cos(angle), math.sin(angle)])

    def move_fixes(self, metres: Array, lasts: float = math.inf) -> None:
        """North and east, from `at` on."""
        fixes, ages = self.block.readings["fixes"], self.since(self.block.readings["fixes"])
        scale = _METRES_PER_DEGREE * np.array([1.0, math.cos(math.radians(fixes[0, 1]))])
        fixes[:, 1:3] += metres / scale * ((ages >= 0.0) & (ages < lasts))[:, None]

    def in_vessel(self, vector: Array) -> Array:
        times = self.block.stamps - EPOCH - 0.5 / self.rate
        return vector @ self.trial.motion.nav_from_vessel(times)


class Fault(NamedTuple):
    inject: Callable[[Scene], object]
    causes: tuple[str, ...] = ()  # the findings that name it; none if it must pass cleanly
    part: str = "stream"  # or imu, fixes or velocity


def scaled(
    sensor: str, factor: Callable[[Scene], float | Array], later: bool = False
) -> Callable[[Scene], None]:
    def inject(scene: Scene) -> None:
        for name in sensor.split():
            getattr(scene.block, name)[scene.row * later :] *= factor(scene)

    return inject


def stamped(stamps: Callable[[Scene, Array], Array | float]) -> Callable[[Scene], None]:
    def inject(scene: Scene) -> None:
        scene.block.stamps = stamps(scene, scene.block.stamps) + 0.0 * scene.block.stamps

    return inject


def kept(rows: Callable[[Scene, Array], Array]) -> Callable[[Scene], None]:
    def inject(scene: Scene) -> None:
        scene.block = scene.block.rows(rows(scene, np.arange(len(scene.block.stamps))))

    return inject


def fixes_hold(columns: slice, value: float, lasts: float) -> Callable[[Scene], None]:
    def inject(scene: Scene) -> None:
        ages = scene.since(scene.block.readings["fixes"])
        scene.block.readings["fixes"][
            (ages >= 0.0) & (ages < lasts) | (lasts == math.inf), columns
        ] = value

    return inject


def frozen(name: str) -> Callable[[Scene], None]:
    def inject(scene: Scene) -> None:
        rows = scene.block.readings[name]
        later = scene.since(rows) >= 0.0
        rows[later, 1:] = rows[~later][-1, 1:]

    return inject


def misclocked(seconds: float, arrivals: bool = True) -> Callable[[Scene], None]:
    def inject(scene: Scene) -> None:
        stamps = scene.block.readings["fixes"][:, 0]
        if arrivals:
            delays = scene.rng.uniform(0.02, 0.08, len(stamps))
            scene.block.heard = {"fixes": np.column_stack([stamps + seconds, stamps + delays])}
        stamps += seconds

    return inject


def walked_off(scene: Scene, speed: float = 1.0) -> None:
    scene.move_fixes(
        np.outer(scene.since(scene.block.readings["fixes"]), speed * scene.direction())
    )


def pulled(scene: Scene, acceleration: float = 0.04) -> None:
    ages = scene.since(scene.block.readings["fixes"])
    scene.move_fixes(np.outer(0.5 * acceleration * ages**2, scene.direction()))


def swapped(scene: Scene) -> None:
    scene.block.readings["fixes"][:, 1:3] = scene.block.readings["fixes"][:, [2, 1]]


def mirrored(scene: Scene) -> None:
    scene.block.readings["fixes"][:, 1] *= -1.0


def two_antennas(scene: Scene) -> None:
    second = scene.since(scene.block.readings["fixes"]) // 20.0 % 2.0
    scene.move_fixes(np.outer(second, 15.0 * scene.direction()))


def circling(scene: Scene) -> None:
    angles = scene.since(scene.block.readings["fixes"]) / 40.0
    circle = 200.0 * np.column_stack([np.cos(angles), np.sin(angles)])
    scene.move_fixes(1000.0 * scene.direction() + circle)


def without_earth_rate(scene: Scene) -> None:
    scene.block.gyro -= scene.in_vessel(earth.rate(math.radians(scene.trial.scenario.latitude_deg)))


def without_gravity(scene: Scene) -> None:
    scene.block.accel -= scene.in_vessel(earth.STANDARD_GRAVITY * frames.UP)


def bias_captured(scene: Scene) -> None:
    scene.block.gyro -= scene.block.gyro[: round(3.0 * scene.rate)].mean(0)


def rounded(scene: Scene) -> None:
    scene.block.gyro = scene.block.gyro.round(3)


def far_worse(scene: Scene) -> None:
    noise = math.radians(0.1 / 60.0) * math.sqrt(scene.rate)
    scene.block.gyro += noise * scene.rng.standard_normal(scene.block.gyro.shape)
    scene.block.gyro += math.radians(2.0 / 3600.0) * scene.rng.standard_normal(3)


def gyro_fails(scene: Scene) -> None:
    size = math.radians(math.exp(scene.rng.uniform(math.log(5.0), math.log(500.0))) / 3600.0)
    scene.block.gyro[scene.row :] += size * frames.unit(scene.rng.standard_normal(3))


def looping(scene: Scene) -> None:
    block = scene.block
    for name, rows in block.readings.items():
        block.readings[name] = np.concatenate([rows[scene.since(rows) < 0.0], rows])
    scene.block = block.rows(np.r_[0 : scene.row, 0 : len(block.stamps) // 2])


def wrapping(scene: Scene) -> None:
    scene.block.stamps[scene.row :] -= 2.0**32 * 1e-6


def repeated_fixes(scene: Scene) -> None:
    scene.block.readings["fixes"] = scene.block.readings["fixes"].repeat(3, axis=0)


def far_side(scene: Scene) -> None:
    longitudes = scene.block.readings["fixes"][:, 2]
    longitudes += 180.0 - longitudes[len(longitudes) // 2]
    longitudes -= 360.0 * (longitudes > 180.0) * scene.rng.integers(2)


def rounded_fixes(scene: Scene) -> None:
    scene.block.readings["fixes"][:, 1:3] = (
        np.round(scene.block.readings["fixes"][:, 1:3] / 3e-5) * 3e-5
    )


def stalling(scene: Scene, stamps: Array) -> Array:
    stalled = stamps.copy()
    for begin in scene.rng.uniform(20.0, stamps[-1] - EPOCH - 5.0, 10):
        rows = (stamps > EPOCH + begin) & (stamps < EPOCH + begin + 0.05)
        stalled[rows] = stamps[rows].max(initial=0.0)
    return stalled


def held_accelerations(scene: Scene) -> None:
    block, count = scene.block, len(scene.block.stamps) // 4 * 4
    scene.block = replace(
        block, accel=block.accel[:count].reshape(-1, 4, 3).mean(1).repeat(4, 0)
    ).rows(slice(count))


def log_jumps(scene: Scene) -> None:
    rows = scene.block.readings["velocity"]
    rows[(scene.since(rows) >= 0.0) & (rows[:, 1] > -30.0), 1] += 1.5


def heading_turned(degrees: float) -> Callable[[Scene], None]:
    def inject(scene: Scene) -> None:
        rows = scene.block.readings["heading"]
        rows[:, 1] = (rows[:, 1] + degrees * (scene.since(rows) >= 0.0)) % 360.0

    return inject


def returns_wrong(
    name: str, silent_s: float, error: float, lasts: float = math.inf
) -> Callable[[Scene], None]:
    """The aid falls silent, and then is wrong by so many degrees, metres or m/s for a while."""

    def inject(scene: Scene) -> None:
        block = scene.block
        ages = scene.since(block.readings[name]) - silent_s
        heard = (ages < -silent_s) | (ages >= 0.0)
        rows, wrong = block.readings[name][heard], ((ages >= 0.0) & (ages < lasts))[heard]
        if name == "heading":
            rows[wrong, 1] = (rows[wrong, 1] + error) % 360.0
        elif name == "velocity":
            rows[wrong & (rows[:, 1] > -30.0), 1] += error
        elif name == "depth":
            rows[wrong, 1:3] += [error, error * _PASCALS_PER_METRE]
        else:
            rows[wrong, 1] += error / _METRES_PER_DEGREE
        block.readings[name] = rows
        if name in block.heard:
            block.heard[name] = block.heard[name][heard]

    return inject


def float_rtk(scene: Scene, stated: float = 2.0) -> None:
    """For a minute the fixes are 0.4 m high, and state so many times their usual sigma."""
    rows = scene.block.readings["fixes"]
    during = (scene.since(rows) >= 0.0) & (scene.since(rows) < 60.0)
    rows[during, 3] += 0.4
    rows[during, 4:] *= stated


def heading_as_yaw(scene: Scene) -> None:
    """What is decoded when a driver puts the clockwise heading into an east-north-up yaw."""
    rows = scene.block.readings["heading"]
    rows[:, 1] = (90.0 - rows[:, 1]) % 360.0


def _in_groups(size: int) -> Callable[[Scene, Array], Array]:
    return lambda _, stamps: stamps[
        np.minimum(np.arange(len(stamps)) // size * size + size - 1, len(stamps) - 1)
    ]


_WORSE = ("sensor_worse_than_declared", "imu_fault")
_FIXES = ("fixes_rejected",)
FAULTS = {
    "acceleration in g": Fault(scaled("accel", lambda _: 1.0 / 9.80665), ("accel_unit",), "imu"),
    "rates in deg/s": Fault(scaled("gyro", lambda _: math.degrees(1.0)), ("gyro_unit",), "imu"),
    "increments for rates": Fault(scaled("gyro", lambda s: 1.0 / s.rate), ("gyro_unit",), "imu"),
    "rates at half scale": Fault(scaled("gyro", lambda _: 0.5), ("gyro_unit",), "imu"),
    "forward-right-down": Fault(
        scaled("gyro accel", lambda _: np.array([1, -1, -1])), ("mount",), "imu"
    ),
    "left-handed": Fault(scaled("gyro accel", lambda _: np.array([1, -1, 1])), ("axes",), "imu"),
    "Earth's rate removed": Fault(without_earth_rate, ("earth_rate_missing",), "imu"),
    "gravity removed": Fault(without_gravity, ("gravity_wrong",), "imu"),
    "bias captured at start-up": Fault(bias_captured, ("earth_rate_missing",), "imu"),
    "rates rounded": Fault(rounded, ("rates_rounded",), "imu"),
    "sensor far worse": Fault(far_worse, _WORSE, "imu"),
    "a gyro fails": Fault(gyro_fails, _WORSE, "imu"),
    "stamps zero": Fault(stamped(lambda *_: 0.0), ("stamps_missing",)),
    "stamps step 1 ns a second": Fault(
        stamped(lambda _, t: 1e-9 * np.floor(t - EPOCH)), ("stamps_missing",)
    ),
    "3 ms of jitter": Fault(stamped(lambda s, t: t + s.rng.normal(0.0, 0.003, len(t)))),
    "bursts": Fault(stamped(_in_groups(5))),
    "pairs": Fault(stamped(_in_groups(2))),
    "a small step back": Fault(stamped(lambda s, t: t - 0.05 * (t > EPOCH + s.at))),
    "50 ms stalls": Fault(stamped(stalling)),
    "a looping bag": Fault(looping, ("time_jump",)),
    "the counter wraps": Fault(wrapping, ("clock_step",)),
    "0.3 % dropped": Fault(kept(lambda s, rows: s.rng.random(len(rows)) > 0.003)),
    "a 5 s gap": Fault(kept(lambda s, rows: abs(rows - s.row) > 2.5 * s.rate), ("imu_gap",)),
    "accelerations held": Fault(held_accelerations),
    "no fix, as NaN": Fault(fixes_hold(slice(1, 4), math.nan, 30.0), part="fixes"),
    "no fix, as zeros": Fault(fixes_hold(slice(1, 4), 0.0, 60.0), part="fixes"),
    "no altitude": Fault(fixes_hold(slice(3, 4), math.nan, math.inf), part="fixes"),
    "covariance unknown": Fault(fixes_hold(slice(4, 6), 0.0, math.inf), part="fixes"),
    "RTK's figures on any fix": Fault(fixes_hold(slice(4, 6), 0.014, math.inf), part="fixes"),
    "coordinates rounded": Fault(rounded_fixes, part="fixes"),
    "each fix three times": Fault(repeated_fixes, part="fixes"),
    "across longitude 180": Fault(far_side, part="fixes"),
    "multipath": Fault(lambda s: s.move_fixes(30.0 * s.direction(), 15.0), part="fixes"),
    "fixes jump 20 km": Fault(lambda s: s.move_fixes(20e3 * s.direction()), _FIXES, "fixes"),
    "fixes walked off": Fault(walked_off, _FIXES, "fixes"),
    "fixes frozen": Fault(frozen("fixes"), _FIXES, "fixes"),
    "fixes circle": Fault(circling, _FIXES, "fixes"),
    "fixes 18 s ahead": Fault(misclocked(18.0), ("fix_clock",), "fixes"),
    "fixes 2 s behind": Fault(misclocked(-2.0), ("fix_clock",), "fixes"),
    "log frozen": Fault(frozen("velocity"), ("velocity_rejected",), "velocity"),
    "log jumps": Fault(log_jumps, ("velocity_rejected",), "velocity"),
}
