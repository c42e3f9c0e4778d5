"""A whole aid: an altimeter that reads the height above a sea bed of unknown depth."""

import numpy as np

from marine_align.aids.aid import State
from marine_align.aids.instrument import Instrument
from marine_align.aids.step import Measurement
from marine_align.formats.aid_formats import AidFormat
from marine_align.formats.tables.columns import Field
from marine_align.inertial.layout import HEIGHT, INERTIAL
from marine_align.inertial.path import readings_of


class Altimeter(Instrument):
    name, noun = "altimeter", "altitudes"
    size = 1
    advice = "Check the altimeter."

    def __init__(self, context):
        self.declared = {"bed": State(1, 100.0), "ripple": State(1, 0.01, memory=30.0)}

    def measure(self, step):
        if (readings := readings_of(self.name, step.leg.epochs)) is None:
            return None
        epochs, times, values = readings
        at, design = step.leg.at(times), np.zeros((len(times), 1, len(step.state)))
        design[:, :, INERTIAL] = step.errors_at(at, HEIGHT)
        design[:, :, self.at["bed"]], design[:, :, self.at["ripple"]] = -1.0, 1.0
        innovation = values - step.leg.origin.height - at.displacements[:, 2:]
        return Measurement(epochs, times, innovation, design, np.full((len(times), 1, 1), 0.02**2))


KIND = Altimeter
FORMAT = AidFormat("altimeter", "an altimeter", {"range": Field("range")})
