"""True north and level from an IMU, with GNSS if there is one.

The names below and those of `marine_align.analysis` are the public interface. Every other
module is private and may change in any release.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from marine_align.errors import MarineAlignError
    from marine_align.gyrocompass import Gyrocompass, align
    from marine_align.health.findings import Finding
    from marine_align.result import Result
    from marine_align.settings import Settings

__version__ = "0.3.0"
__all__ = ["Finding", "Gyrocompass", "MarineAlignError", "Result", "Settings", "align"]
_HOMES = {
    "Finding": "health.findings",
    "Gyrocompass": "gyrocompass",
    "MarineAlignError": "errors",
    "Result": "result",
    "Settings": "settings",
    "align": "gyrocompass",
}


def __getattr__(name: str) -> object:
    """Imports on first use, so that the command can set up numpy before that is loaded."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
