"""The libraries that only some files need, so that a vehicle can run without them."""

import importlib
from types import ModuleType

from marine_align.errors import MarineAlignError


def library(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise MarineAlignError(
            f"this file needs the module {name}; install rosbags with the README's rosdep line, "
            "or marine_align with pipx"
        ) from None


def for_autopilots(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise MarineAlignError(
            f"an autopilot's log needs the module {name.partition('.')[0]}; install marine_align with its "
            "extra, as in pip install 'marine_align[autopilot]', or pip install pymavlink pyulog"
        ) from None
