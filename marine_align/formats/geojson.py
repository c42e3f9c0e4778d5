"""Tracks as GeoJSON (RFC 7946), for a chart or a GIS."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from marine_align.formats import atomic, dates
from marine_align.inertial import Array

_LONGEST_STEP_S = 5.0


def feature(name: str, track: Array) -> dict[str, Any] | None:
    """Of records with a position. The line is cut at a gap, and at the 180th meridian as the
    standard asks; None if no line is left."""
    points = track["position"][:, [1, 0, 2]]
    points = np.column_stack([points[:, :2].round(8), points[:, 2].round(3)])
    points = points[:, :2] if np.isnan(points).any() else points
    cuts = (abs(np.diff(track["stamp"])) > _LONGEST_STEP_S) | (abs(np.diff(points[:, 0])) > 180.0)
    lines = [line.tolist() for line in np.split(points, 1 + np.flatnonzero(cuts)) if len(line) > 1]
    if not lines:
        return None
    return {
        "type": "Feature",
        "properties": {
            "input": name,
            "start_utc": dates.utc(track["stamp"][0]) or None,
            "end_utc": dates.utc(track["stamp"][-1]) or None,
            "aligned_share": round(float(track["aligned"].mean()), 3),
            "worst_position_sigma_m": round(float(np.nanmax(track["position_sigma"][:, :2])), 3),
        },
        "geometry": {"type": "LineString", "coordinates": lines[0]}
        if len(lines) == 1
        else {"type": "MultiLineString", "coordinates": lines},
    }


def write(target: Path, features: Sequence[dict[str, Any]]) -> None:
    collection = {"type": "FeatureCollection", "features": features}
    atomic.write_text(target, json.dumps(collection, allow_nan=False) + "\n")
