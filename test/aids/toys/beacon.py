"""The range to a beacon at a known place."""

import math

import numpy as np

from marine_align.aids.aid import State
from marine_align.aids.instrument import Instrument
from marine_align.aids.step import Measurement
from marine_align.formats.aid_formats import AidFormat
from marine_align.formats.tables.columns import Field
from marine_align.inertial import earth
from marine_align.inertial.layout import INERTIAL, POSITION

PLACE = earth.Position(math.radians(45.02), math.radians(10.0), -30.0)


class Beacon(Instrument):
    name, noun, advice = "beacon", "ranges", "Check the speed of sound."
    size, in_earth_axes = 1, True

    def __init__(self, context):
        self.declared = {"error": State(1, 0.3, memory=200.0)}

    def measure(self, step):
        if (readings := step.leg.readings(self.name)) is None:
            return None
        epochs, times, values, _ = readings
        at, design = step.leg.at(times), np.zeros((len(times), 1, len(step.state)))
        away = at.displacements - earth.way(step.leg.origin, PLACE)
        ranges = np.linalg.norm(away, axis=1, keepdims=True)
        design[:, :, INERTIAL] = (away / ranges)[:, None] @ step.errors_at(at, POSITION)
        design[:, :, self.at["error"]] = 1.0
        return Measurement(
            epochs, times, values - ranges, design, np.full((len(times), 1, 1), 0.04)
        )


KIND = Beacon
FORMAT = AidFormat("beacon", "a beacon", {"range": Field("range")})
