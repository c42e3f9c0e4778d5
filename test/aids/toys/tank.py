"""A position in a local frame: metres east, north and up from an origin that nobody has surveyed."""

import math

import numpy as np

from marine_align.aids.aid import State
from marine_align.aids.instrument import Gives, Instrument
from marine_align.aids.step import Measurement
from marine_align.formats.aid_formats import AidFormat
from marine_align.formats.tables.columns import Field
from marine_align.inertial import earth
from marine_align.inertial.layout import INERTIAL, POSITION


class Tank(Instrument):
    name, noun, advice = "tank", "tank positions", "Check the cameras."
    size, gives, in_earth_axes = 3, Gives.VELOCITY, True

    def __init__(self, context):
        self.declared = {"origin": State(3, 1e3), "error": State(3, 0.05, memory=60.0)}
        near = context.settings.position
        self._near = earth.Position(math.radians(near.latitude), math.radians(near.longitude), 0.0)

    def first_velocity(self, leg):
        if (readings := leg.readings(self.name)) is None or len(readings.times) < 5:
            return None
        misses = readings.values - leg.at(readings.times).displacements
        return np.polyfit(readings.times, misses, 2)[1]

    def measure(self, step):
        if (readings := step.leg.readings(self.name)) is None:
            return None
        epochs, times, values, _ = readings
        at, design = step.leg.at(times), np.zeros((len(times), 3, len(step.state)))
        design[:, :, INERTIAL] = step.errors_at(at, POSITION)
        design[:, :, self.at["origin"]], design[:, :, self.at["error"]] = -np.eye(3), np.eye(3)
        expected = earth.offsets(self._near, np.array([step.leg.origin])) + at.displacements
        noise = np.tile(np.eye(3) * 0.05**2, (len(times), 1, 1))
        return Measurement(epochs, times, values - expected, design, noise)


KIND = Tank
FORMAT = AidFormat("tank", "a tank's cameras", {axis: Field(axis) for axis in "xyz"})
