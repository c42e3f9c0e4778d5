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
