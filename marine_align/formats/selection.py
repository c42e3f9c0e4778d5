"""Which part of a recording to use."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from marine_align.settings import Settings


@dataclass(frozen=True)
class Selection:
    imu_topic: str | None = None
    files: Mapping[str, Path] = field(default_factory=dict)  # by aid
    topics: Mapping[str, str] = field(default_factory=dict)  # by aid; "none" leaves it out
    reference_topic: str | None = None
    start: float = 0.0
    duration: float = math.inf
    joints: bool = False
    reference: bool = False
    transforms: bool = False
    columns: Sequence[str] = ()  # the lists given as --columns
    units: Mapping[str, str] = field(default_factory=dict)  # given settings that a file may state
    settings: Settings = field(default_factory=Settings)  # by which messages are decoded
    without: Sequence[str] = ()  # the aids to leave out
    instances: Mapping[str, int] = field(default_factory=dict)  # by aid, or `imu`
    gps_week: int | None = None
