"""The files for survey software and charts, from the trajectories of some replays."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from marine_align.errors import MarineAlignError
from marine_align.formats import dates, geojson, sbet, trajectory
from marine_align.formats.trajectory import Gap
from marine_align.inertial import Array

Tracks = Sequence[tuple[str, Array]]  # each with its input's name
_NO_POSITION = "has no position; give it fixes, or position.latitude and position.longitude"


class NeverAlignedError(MarineAlignError):
    """The input is usable, but gave nothing that is fit to be written."""


class Form(NamedTuple):
    rate_hz: float
    sbet_time: str = "gps"


def write_sbet(target: Path, tracks: Tracks, form: Form) -> list[Gap]:
    """Each of these returns the gaps in what it wrote, if its format does not show them."""
    return _write(target, sbet.navigation, tracks, form)


def write_smrmsg(target: Path, tracks: Tracks, form: Form) -> list[Gap]:
    return _write(target, sbet.sigmas, tracks, form)


def write_geojson(target: Path, tracks: Tracks, _: Form) -> list[Gap]:
    features = []
    for name, track in tracks:
        rows = np.flatnonzero(np.isfinite(track["position"][:, 1]))
        feature = geojson.feature(name, track[rows[trajectory.thinned(track["stamp"][rows], 1.0)]])
        if feature is None:
            raise _no_position(name, track)
        features.append(feature)
    geojson.write(target, features)
    return []


WRITERS = {"sbet": write_sbet, "smrmsg": write_smrmsg, "geojson": write_geojson}


def _write(
    target: Path, columns: Callable[[Array], Array], tracks: Tracks, form: Form
) -> list[Gap]:
    """The format cannot mark a record as void, so it gets only the aligned ones."""
    parts = [(name, track, _fit_rows(name, track, form.rate_hz)) for name, track in tracks]
    parts = [part for part in parts if len(part[2])]
    if not parts:
        names = " and ".join(name for name, _ in tracks)
        raise NeverAlignedError(
            f"{names} never aligned, or a fault voided the time that did, and the format takes "
            "only aligned time"
        )
    parts.sort(key=lambda part: part[1]["stamp"][part[2][0]])
    for (one, track, rows), (other, later, later_rows) in pairwise(parts):
        if later["stamp"][later_rows[0]] <= track["stamp"][rows[-1]]:
            raise MarineAlignError(f"{one} and {other} overlap in time; replay each by itself")
    sbet.write(target, columns, [part[1:] for part in parts], form.sbet_time)
    return trajectory.gaps(np.concatenate([track["stamp"][rows] for _, track, rows in parts]))


def is_fit(track: Array) -> Array:
    """A mask of the records that an SBET can take, if they have dates."""
    return np.asarray(track["aligned"] & np.isfinite(track["position"]).all(1))


def _fit_rows(name: str, track: Array, rate: float) -> Array:
    # A computer's clock may be set only some time after it starts.
    dated = dates.are_dated(track["stamp"])
    if len(track) and not dated.any():
        raise MarineAlignError(
            f"{name} has no calendar time, from which to tell GPS time: its stamps begin at "
            f"{track['stamp'][0]:.0f} s. Stamp it in seconds since 1970, UTC; or, if those are "
            "GPS seconds of the week, give --gps-week"
        )
    if not np.isfinite(track["velocity"]).any():  # it never came to fine alignment
        return np.zeros(0, int)
    known = np.isfinite(track["position"])
    if not known[:, 1].any():
        raise _no_position(name, track)
    if not known[:, 2].any():
        raise MarineAlignError(f"{name} has no height; give it in the fixes or as position.height")
    rows = np.flatnonzero(is_fit(track) & dated)
    stamps = track["stamp"][rows]
    if len(back := np.flatnonzero(np.diff(stamps) < 0.0)):
        raise MarineAlignError(
            f"the clock of {name} steps back after {dates.utc(stamps[back[0]])}; replay the part "
            "before or after that by itself"
        )
    return rows[trajectory.thinned(stamps, rate)]


def _no_position(name: str, track: Array) -> MarineAlignError:
    if not np.isfinite(track["velocity"]).any():
        return NeverAlignedError(f"{name} never came to fine alignment, which gives the position")
    return MarineAlignError(f"{name} {_NO_POSITION}")
