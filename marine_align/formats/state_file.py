"""The state that one run keeps for the next: JSON, with a version and a checksum.

The means are in SI units and radians, but for the latitude and longitude. The covariance is the lower
triangle of their errors', in the same order, with the position's in metres east, north and up.
"""

import json
import math
import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from marine_align.aids import INSTRUMENTS
from marine_align.aids.disturbance import Noise
from marine_align.aids.prior import Prior
from marine_align.engine import Engine
from marine_align.errors import MarineAlignError
from marine_align.fine.self_tuning.stored import Saved
from marine_align.formats import atomic
from marine_align.inertial import Array
from marine_align.settings import Settings

_FORMAT, _VERSION = "marine_align state", 1
_LONGEST = 2_000_000  # bytes
_DEGREES = np.array([math.degrees(1.0), math.degrees(1.0), 1.0])
_COORDINATES = ("latitude", "longitude", "height")
_LARGEST = {"position": (90.0, 1e3, 5e4), "velocity": (200.0,), "way": (200.0,), "biases": (10.0,)}


def text(state: Saved) -> str:
    prior = state.prior
    content = {
        "format": _FORMAT,
        "version": _VERSION,
        "stamp": prior.stamp,
        "settings": dict(state.settings),
        "known": [name for name, known in zip(_COORDINATES, state.known, strict=True) if known],
        "from_fixes": bool(prior.located),
        "under_way": bool(prior.under_way),
        "climb": float(prior.climb),
        "means": [
            [name, (mean * (_DEGREES if name == "position" else 1.0)).tolist()]
            for name, mean in prior.means.items()
        ],
        "noises": [
            [name, *(np.asarray(part).tolist() for part in noise)]
            for name, (noise, _) in prior.usage.items()
            if noise and all(np.isfinite(part).all() for part in noise)
        ],
        "covariance": [row[: k + 1] for k, row in enumerate(prior.covariance.tolist())],
    }

    def shown(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], list):
            return "[\n  " + ",\n  ".join(map(json.dumps, value)) + "\n ]"
        return json.dumps(value)

    if state.calibration:
        content["calibration"] = dict(state.calibration)
    content["crc32"] = _checksum(content)
    return (
        "{\n" + ",\n".join(f' "{key}": {shown(value)}' for key, value in content.items()) + "\n}\n"
    )


def parsed(data: bytes) -> Saved:
    """Raises `MarineAlignError` to say what is wrong with it."""
    try:
        content = json.loads(data)
        if not isinstance(content, dict) or content.get("format") != _FORMAT:
            raise MarineAlignError("is not a state of this program")
        if content["version"] != _VERSION:
            raise MarineAlignError(f"has version {content['version']!r:.20}, not {_VERSION}")
        if content.pop("crc32") != _checksum(content):
            raise MarineAlignError("is damaged: its checksum is wrong")
        with np.errstate(all="raise", under="ignore"):
            return _state(content)
    except MarineAlignError:
        raise
    except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError):
        raise MarineAlignError("is damaged, or is not a state of this program") from None


def save(path: Path, state: Saved) -> None:
    """Whole or not at all, even if the power fails."""
    with atomic.writing(path) as draft, draft.open("w", encoding="utf-8") as file:
        file.write(text(state))
        file.flush()
        os.fsync(file.fileno())


def keep_other_file(path: Path) -> Path | None:
    """A mistyped name must not destroy the file that it hits. Returns its new name, if it holds no state."""
    if not path.exists():
        return None
    if not path.is_file():
        raise MarineAlignError("it is no ordinary file")
    with path.open("rb") as file:
        data = file.read(_LONGEST)
    try:
        parsed(data)
    except MarineAlignError:
        target = path.resolve()
        return target.replace(target.with_name(f"{target.name}.ignored"))
    return None


def load(path: Path, engine: Engine) -> None:
    """Before the first block. A file of no use becomes a finding; an absent one is a first start."""
    try:
        if not path.exists():
            return
        if not path.is_file() or path.stat().st_size > _LONGEST:
            raise MarineAlignError("is not a state of this program")
        engine.resume(parsed(path.read_bytes()))
    except OSError as error:
        engine.ignore_state(f"in {path} cannot be read ({error.strerror})")
    except MarineAlignError as error:
        engine.ignore_state(f"in {path} {error}")


def _checksum(content: dict[str, Any]) -> int:
    """Of what it says, however it is laid out."""
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())


def _state(content: dict[str, Any]) -> Saved:
    means = {str(name): _numbers(mean, _LARGEST.get(name, 1e5)) for name, mean in content["means"]}
    if "position" in means:
        means["position"] = means["position"].reshape(3) / _DEGREES
    covariance = np.zeros((size := sum(map(len, means.values())), size))
    for k, row in zip(range(size), content["covariance"], strict=True):
        covariance[k, : k + 1] = covariance[: k + 1, k] = _numbers(row, 1e14).reshape(k + 1)
    sigmas = np.sqrt(covariance.diagonal()) + 1e-30
    if np.linalg.eigvalsh(covariance / np.outer(sigmas, sigmas)).min(initial=0.0) < -1e-6:
        raise ValueError
    usage = {}
    for name, *parts, span in content["noises"]:
        if name in INSTRUMENTS:
            white, walk, most = (
                abs(_numbers(p, 1e9)).reshape(INSTRUMENTS[name].size) for p in parts
            )
            usage[name] = Noise(white, walk, most, abs(_numbers([span], 1e6).item())), 0.0
    stamp, climb = _numbers([content["stamp"], content["climb"]], 1e11).tolist()
    flags = {"under_way": bool(content["under_way"]), "located": bool(content["from_fixes"])}
    prior = Prior(stamp, means, covariance, climb=abs(climb), usage=usage, **flags)
    north, east, up = (name in content["known"] for name in _COORDINATES)
    settings = {str(name): value for name, value in dict(content["settings"]).items()}
    calibration = dict(content.get("calibration", {}))
    try:
        checked = Settings.of(calibration).as_dict()
    except MarineAlignError:
        raise ValueError from None
    return Saved(prior, (north, east, up), settings, {name: checked[name] for name in calibration})


def _numbers(values: Any, largest: float | tuple[float, ...]) -> Array:
    numbers = np.array(values, float)
    if numbers.ndim != 1 or len(numbers) > 300 or not (abs(numbers) < largest).all():
        raise ValueError
    return numbers
