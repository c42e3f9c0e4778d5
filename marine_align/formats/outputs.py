"""What goes out on our topics, for the fine node and for `replay --bag` alike."""

import math
from typing import Any

import numpy as np

from marine_align.engine import Engine
from marine_align.formats import messages
from marine_align.inertial import frames
from marine_align.intake.epochs import Piece
from marine_align.intake.samples import Block
from marine_align.result import Result

OK, WARN, ERROR = 0, 1, 2


class ImuOutput:
    """Makes the messages of `imu/data`."""

    def __init__(self, engine: Engine) -> None:
        self._engine, settings = engine, engine.settings
        turned = any(settings.imu.mount_rpy_deg) or settings.turntable.joints
        self._frame_id = settings.output.frame_id if turned else None
        self._rate = settings.output.rate_hz
        self._tick = -math.inf

    def __call__(self, block: Block, piece: Piece) -> list[tuple[int, bytes]]:
        """Stamp and CDR bytes for each sample of this piece that is due. Nothing unless aligned."""
        if piece.restarted:
            self._tick = -math.inf
        if not len(piece.stamps) or not self._engine.aligned:
            return []
        due = np.arange(len(piece.stamps))
        if self._rate:
            # Paced by the stamps, so that playback speed does not matter.
            ticks = np.maximum.accumulate(
                np.append(self._tick, np.floor(piece.stamps * self._rate + 1e-3))
            )
            due, self._tick = np.flatnonzero(ticks[1:] > ticks[:-1]), ticks[-1]
        if not len(due) or (motion := self._engine.motion(len(piece.stamps) - 1 - due)) is None:
            return []
        doubles = np.zeros(37)
        doubles[4:13] = motion.covariance.ravel()
        doubles[16:25:4], doubles[28:37:4] = motion.noise
        encoded = []
        for k, row in enumerate(due.tolist()):
            doubles[:4] = frames.to_quaternion(motion.nav_from_vessel[k])
            doubles[13:16], doubles[25:28] = motion.rates[k], motion.forces[k]
            stamp = messages.nanoseconds_of(float(piece.stamps[row]))
            if block.nanoseconds is not None and block.stamps[piece.rows][row] == piece.stamps[row]:
                stamp = int(block.nanoseconds[piece.rows][row])
            encoded.append(
                (stamp, messages.encode_imu(stamp, self._frame_id or block.frame_id, doubles))
            )
        return encoded


def status_fields(result: Result) -> dict[str, Any]:
    """The plain fields of AlignmentStatus; its header, orientation and findings are the caller's."""

    def known(name: str, otherwise: Any) -> Any:
        value = getattr(result, name)
        return otherwise if value is None else value

    return {
        **{
            name: getattr(result, name)
            for name in ("state", "aligned", "coarse_method", "fine_method")
        },
        "has_attitude": result.heading_deg is not None,
        **{
            f"{name}_deg": known(f"{name}_deg", 0.0)
            for name in ("heading", "pitch", "roll", "latitude")
        },
        **{
            f"{name}_sigma_deg": known(f"{name}_sigma_deg", 180.0)
            for name in ("heading", "pitch", "roll")
        },
        **{
            name: np.array(known(name, (0.0,) * 3))
            for name in ("gyro_bias_deg_per_h", "accel_bias_ug")
        },
        "time_to_go_s": known("time_to_go_s", -1.0),
    }


def diagnosis(result: Result) -> tuple[int, str, dict[str, str]]:
    """The level, message and values of a REP 107 status."""
    level = ERROR if result.state == "fault" else OK if result.aligned else WARN
    names = (
        "state",
        "heading_deg",
        "heading_sigma_deg",
        "pitch_sigma_deg",
        "roll_sigma_deg",
        "time_to_go_s",
    )
    values = {
        name: f"{value:.4f}"
        if isinstance(value := getattr(result, name), float)
        else str(value or "")
        for name in names
    }
    values["aids"] = ", ".join(result.aids)
    codes = ", ".join(finding.code for finding in result.findings)
    return (
        level,
        f"{result.state}: {codes}" if codes else result.state,
        values | {f.code: f.message for f in result.findings},
    )
