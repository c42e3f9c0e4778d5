"""A velocity east, north and up, as from a radar that tracks the shore."""

import numpy as np

from marine_align.aids.aid import State
from marine_align.aids.instrument import FAULTS_OF_A_VELOCITY, Gives, Instrument
from marine_align.aids.step import Measurement
from marine_align.formats import aid_messages
from marine_align.formats.aid_formats import AidFormat
from marine_align.formats.tables.columns import Field
from marine_align.inertial.layout import INERTIAL, VELOCITY


class Radar(Instrument):
    name, noun, advice = "radar", "radar velocities", "Check the radar."
    size, gives, in_earth_axes = 3, Gives.VELOCITY, True
    unit, faults = ("m/s", 1.0), FAULTS_OF_A_VELOCITY

    def __init__(self, context):
        self.declared = {"error": State(3, 0.005, memory=100.0)}

    def first_velocity(self, leg):
        if (readings := leg.readings(self.name)) is None:
            return None
        return readings.values[0] - leg.at(readings.times).velocities[0]

    def measure(self, step):
        if (readings := step.leg.readings(self.name)) is None:
            return None
        epochs, times, values, _ = readings
        at, design = step.leg.at(times), np.zeros((len(times), 3, len(step.state)))
        design[:, :, INERTIAL] = step.errors_at(at, VELOCITY)
        design[:, :, self.at["error"]] = np.eye(3)
        noise = np.tile(np.eye(3) * 0.02**2, (len(times), 1, 1))
        return Measurement(epochs, times, values - at.velocities, design, noise)


KIND = Radar
FORMAT = AidFormat(
    "radar",
    "a radar",
    {axis: Field(axis) for axis in ("east", "north", "up")},
    topic="alignment/radar",
    option="radar_topic",
    kinds=(aid_messages.TWIST,),
    decode=aid_messages.velocity,
    encode=aid_messages.velocity_message,
)
