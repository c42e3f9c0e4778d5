"""What is known of the vessel's motion from outside the IMU. Each aid is one file.

`INSTRUMENTS` is the registry. Other code finds an aid by what it gives or by its role, never by its name.
"""

from collections.abc import Collection, Sequence

from marine_align.aids.acoustic import Acoustic
from marine_align.aids.compass import Compass
from marine_align.aids.depth import Depth
from marine_align.aids.fixes import Fixes
from marine_align.aids.gnss_velocity import GnssVelocity
from marine_align.aids.heading import Heading
from marine_align.aids.instrument import Gives, Instrument, Role
from marine_align.aids.local_position import LocalPosition
from marine_align.aids.magnetometer import Magnetometer
from marine_align.aids.velocity import Velocity

# The aids that send readings, the most trusted first. The berth needs none.
INSTRUMENTS: dict[str, type[Instrument]] = {
    kind.name: kind
    for kind in (
        Fixes,
        GnssVelocity,
        Acoustic,
        LocalPosition,
        Velocity,
        Depth,
        Heading,
        Magnetometer,
    )
}


def giving(what: Gives) -> tuple[str, ...]:
    return tuple(name for name, kind in INSTRUMENTS.items() if what in kind.gives)


def with_role(role: Role) -> tuple[str, ...]:
    return tuple(name for name, kind in INSTRUMENTS.items() if kind.role is role)


def compasses() -> list[type[Compass]]:
    return [kind for kind in INSTRUMENTS.values() if issubclass(kind, Compass)]


def has_role(names: Collection[str], role: Role) -> bool:
    """Whether one of these aids has it."""
    return any(name in names for name in with_role(role))


def following(name: str) -> tuple[str, ...]:
    """Those that go wrong together with this one."""
    role = INSTRUMENTS[name].role
    return tuple(n for n, kind in INSTRUMENTS.items() if role and kind.shares_errors_with is role)


def independent(names: Sequence[str]) -> tuple[str, ...]:
    """Without those that go wrong together with another of them."""
    followers = {other for name in names for other in following(name)}
    return tuple(name for name in names if name not in followers)


def of_motion() -> frozenset[str]:
    """Those that can tell a vessel under way from one at a berth, which a heading or a height cannot."""
    return frozenset(giving(Gives.VELOCITY))


__all__ = [
    "INSTRUMENTS",
    "Gives",
    "Role",
    "compasses",
    "following",
    "giving",
    "has_role",
    "independent",
    "of_motion",
    "with_role",
]
