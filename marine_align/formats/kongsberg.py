"""Kongsberg's binary datagrams for echo sounders: KM Binary and EM Attitude 3000."""

import struct

import numpy as np

from marine_align.formats.messages import nanoseconds_of
from marine_align.formats.snapshot import Snapshot

KMB, EM3000 = struct.Struct("<4s2H3I2d21f2If"), struct.Struct("<2B3hH")
# KMB's status has these bits for what is not valid, and the same 16 places up for what is poor.
_POSITION, _LEVEL, _HEADING, _HEAVE, _ACCELERATION = (1 << bit for bit in range(5))
# We have no delayed heave. Kongsberg's table marks that by bits 5 and 6 since its revision I. Before
# that, bit 5 was for the sigmas: a reader of that age ignores them, which does less harm than a false heave.
_DELAYED_HEAVE = 0b11 << 5
_UNKNOWN_SIGMA = -1.0
# EM3000's second byte, and the values of its first.
_SYNC = 0x90
_FULL = 0x90
_REDUCED = 0x91
_ALIGNING = 0x9A
_FAULT = 0xA0


def _validity(now: Snapshot) -> dict[int, bool]:
    """By its bit in KMB's status."""
    dynamics = now.dynamics
    velocity = dynamics.velocity if dynamics else None
    return {
        _POSITION: now.has_position and velocity is not None,
        _LEVEL: now.has_level,
        _HEADING: now.has_heading,
        _HEAVE: now.has_heave and velocity is not None,
        _ACCELERATION: now.has_heading and dynamics is not None,
    }


def _status(now: Snapshot, valid: dict[int, bool]) -> int:
    poor = {_POSITION: now.is_dead_reckoned, _HEAVE: not now.has_settled_heave}
    # Its time is UTC, and has no bit of its own. With no date, no value can be matched to a sounding.
    status = sum(bit for bit, good in valid.items() if not (good and now.has_date))
    status += sum(bit << 16 for bit, is_poor in poor.items() if is_poor and valid[bit])
    return status | _DELAYED_HEAVE


def kmb(now: Snapshot) -> bytes:
    """North-east-down, with heave down. What is not valid is flagged, and zero."""
    result, dynamics, valid = now.result, now.dynamics, _validity(now)
    velocity = dynamics.velocity if dynamics else None
    nanoseconds = nanoseconds_of(result.stamp or 0.0) if now.has_date else 0

    def given(bit: int, *values: float | None, otherwise: float = 0.0) -> list[float]:
        return [value if valid[bit] and value is not None else otherwise for value in values]

    def sigmas(bit: int, *values: float | None) -> list[float]:
        return given(bit, *values, otherwise=_UNKNOWN_SIGMA)

    east, north, up = np.zeros(3) if velocity is None else velocity
    forward, left, upward = dynamics.rates if dynamics else np.zeros(3)
    to_east, to_north, to_up = dynamics.acceleration if dynamics else np.zeros(3)
    spread = dynamics.position_sigmas if dynamics else None
    return KMB.pack(
        b"#KMB",
        KMB.size,
        1,
        *divmod(nanoseconds, 10**9),
        _status(now, valid),
        *given(_POSITION, result.latitude_deg, result.longitude_deg, result.height_m),
        *given(_LEVEL, result.roll_deg, result.pitch_deg),
        *given(_HEADING, float(np.float32(result.heading_deg or 0.0)) % 360.0),
        *given(_HEAVE, -(result.heave_m or 0.0)),
        *given(_LEVEL, *np.degrees([forward, -left, -upward])),
        *given(_POSITION, north, east),
        *given(_HEAVE, -up),
        *sigmas(
            _POSITION, *((None, None) if spread is None else spread[1::-1]), result.height_sigma_m
        ),
        *sigmas(_LEVEL, result.roll_sigma_deg, result.pitch_sigma_deg),
        *sigmas(_HEADING, result.heading_sigma_deg),
        *sigmas(_HEAVE, result.heave_sigma_m),
        *given(_ACCELERATION, to_north, to_east, -to_up),
        *(0, 0, 0.0),
    )


def em3000(now: Snapshot) -> bytes:
    """Heave is up. One status serves all four values, so it waits for the heading."""
    result = now.result
    if not (now.has_heading and now.has_heave):
        return EM3000.pack(_FAULT if result.state == "fault" else _ALIGNING, _SYNC, 0, 0, 0, 0)
    roll, pitch, heave, heading = (
        round(100.0 * (value or 0.0))
        for value in (result.roll_deg, result.pitch_deg, result.heave_m, result.heading_deg)
    )
    status = _FULL if now.has_settled_heave else _REDUCED
    return EM3000.pack(status, _SYNC, roll, pitch, min(max(heave, -32767), 32767), heading % 36000)
