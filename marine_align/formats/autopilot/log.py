"""An autopilot's log as a recording: which of its sensors are used, and their readings in blocks."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np

from marine_align.aids import magnetometer_axes, pressure
from marine_align.errors import MarineAlignError
from marine_align.formats.autopilot import ardupilot, px4
from marine_align.formats.autopilot.clock import Clock
from marine_align.formats.autopilot.streams import SUBMERGED_PA, Streams
from marine_align.formats.selection import Selection
from marine_align.health.findings import Finding
from marine_align.inertial import Array
from marine_align.intake.imu_run import RATE_RANGE
from marine_align.intake.samples import Block

_READERS = {ardupilot.MAGIC: ardupilot.read, px4.MAGIC: px4.read}
_OF_A_RECEIVER = ("fixes", "gnss_velocity", "heading")
_BLOCK = 2000  # samples
_LEAD_S = 2.0  # by which the aids are handed out ahead of the IMU
_MICROTESLA_PER_TESLA = 1e6


def is_log(path: Path) -> bool:
    return path.is_file() and _reader(path) is not None


def attitude(path: Path) -> tuple[Array, list[str]]:
    """The autopilot's own, as rows of stamp, heading, pitch and roll; and what is wrong with the file."""
    streams = _read(path)
    rows = streams.attitude
    rows[:, 0] = _clock(streams).stamps(rows[:, 0])
    return rows, streams.damage


class AutopilotLog:
    reference_topic: str | None = None
    remarks: Sequence[Finding] = ()
    unused_topics: Mapping[str, Sequence[str]] = {}

    def __init__(self, path: Path, selection: Selection) -> None:
        streams, self._path = _read(path, selection.instances.get("imu")), path
        self.damage, self.progress = streams.damage, 0.0
        stated = {"imu.grade": "mems", "imu.sampling": streams.sampling}
        self.units = {name: value for name, value in stated.items() if name not in selection.units}

        self.left_out = [
            name
            for name in selection.without
            if any(map(len, streams.sensors.get(name, {}).values()))
        ]
        chosen = self._chosen(streams, selection)
        self.heights_above_sea = chosen.get("fixes") in streams.above_sea
        self.taken: dict[str, str] = {}  # by sensor, in words
        self._rows, clock = dict[str, Array](), _clock(streams)
        for name, number in chosen.items():
            rows = streams.sensors[name][number]
            self.taken[name] = _described(name, number, streams)
            if name in _OF_A_RECEIVER:
                rows[:, 0] = clock.of_receiver(rows[:, 0], streams.receiver_times[number])
            else:
                rows[:, 0] = clock.stamps(rows[:, 0])
            self._rows[name] = _in_set_units(name, rows, selection)
        self._imu = self._rows.pop("imu")
        if round(rate := _rate(self._imu)) < RATE_RANGE[0]:
            raise MarineAlignError(
                f"{path} holds its IMU at {rate:.2g} Hz, and {RATE_RANGE[0]:g} Hz is the least that can be "
                f"used. {streams.rate_advice}, and record again"
            )

    def blocks(self) -> Iterator[Block]:
        done = dict.fromkeys(self._rows, 0)
        # A damaged stamp must hold up none of the readings after it.
        times = {
            name: np.minimum.accumulate(rows[::-1, 0])[::-1] for name, rows in self._rows.items()
        }
        for first in range(0, len(self._imu), _BLOCK):
            imu = self._imu[first : first + _BLOCK]
            block, until = (
                Block(imu[:, 0], imu[:, 1:4], imu[:, 4:]),
                np.median(imu[-5:, 0]) + _LEAD_S,
            )
            for name, rows in self._rows.items():
                end = max(int(times[name].searchsorted(until)), done[name])
                block.readings[name], done[name] = rows[done[name] : end], end
            self.progress = (first + len(imu)) / len(self._imu)
            yield block

    def _chosen(self, streams: Streams, selection: Selection) -> dict[str, int]:
        """The instance of each sensor that is used: the one asked for, or else the first with readings."""
        asked, chosen = dict(selection.instances), {}
        if "fixes" in asked:
            asked.setdefault("gnss_velocity", asked["fixes"])
        for name, instances in streams.sensors.items():
            if name in selection.files or selection.topics.get(name) == "none":
                continue
            numbers = sorted(number for number, rows in instances.items() if len(rows))
            if name in asked and asked[name] not in numbers:
                held = f"choose one of {', '.join(map(str, numbers))}" if numbers else "it has none"
                raise MarineAlignError(
                    f"{self._path} has no readings of {name} {asked[name]}; {held}"
                )
            if name == "depth":
                numbers = [n for n in numbers if n in streams.gauges or _is_submerged(instances[n])]
            if name in asked or numbers:
                chosen[name] = asked[name] if name in asked else numbers[0]
        if "imu" not in chosen:
            raise MarineAlignError(
                f"{self._path} holds no IMU samples. {streams.rate_advice}, and record again"
            )
        return chosen


def _reader(path: Path) -> Callable[[Path, int | None], Streams] | None:
    with path.open("rb") as file:
        head = file.read(max(map(len, _READERS)))
    return next((read for magic, read in _READERS.items() if head.startswith(magic)), None)


def _read(path: Path, imu: int | None = None) -> Streams:
    read = _reader(path)
    assert read is not None
    try:
        # Both libraries print what they skip, which would spoil our own output.
        with (
            Path(os.devnull).open("w") as nowhere,
            redirect_stdout(nowhere),
            redirect_stderr(nowhere),
            np.errstate(all="ignore"),
        ):
            return read(path, imu)
    except MarineAlignError:
        raise
    except Exception as error:  # Each library has its own ways of failing on damaged bytes.
        raise MarineAlignError(
            f"{path} begins as an autopilot's log, but cannot be read ({error!r:.80}); copy it again"
        ) from None


def _clock(streams: Streams) -> Clock:
    """By the receiver that has most times, whichever is used, so that the stamps are always the same."""
    return Clock.of(max(streams.receiver_times.values(), key=len, default=np.empty((0, 2))))


def _rate(rows: Array) -> float:
    steps = np.diff(rows[:, 0])
    return float(1.0 / np.median(steps[steps > 0.0])) if (steps > 0.0).any() else 0.0


def _is_submerged(rows: Array) -> bool:
    return bool(np.quantile(np.nan_to_num(rows[:, 2]), 0.99) > SUBMERGED_PA)


def _in_set_units(name: str, rows: Array, selection: Selection) -> Array:
    if name == "magnetometer":
        rows[:, 1:] *= _MICROTESLA_PER_TESLA / magnetometer_axes.microtesla(selection.settings)
    if name == "depth":
        rows[:, 2] /= pressure.PASCALS[selection.settings.depth.pressure_unit]
    return rows


def _described(name: str, number: int, streams: Streams) -> str:
    instances = streams.sensors[name]
    words = f"{_rate(instances[number]):.3g} Hz"
    if len(instances) > 1:
        words += f", instance {number} of {', '.join(map(str, sorted(instances)))}"
    if name == "fixes" and number in streams.above_sea:
        words += "; its heights are above sea level, and so are ours"
    return words
