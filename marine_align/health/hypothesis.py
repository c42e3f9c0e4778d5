"""What a detector reports to the policy, and the scales of evidence and of time that both use.

docs/architecture.md explains the words, such as epoch, berth and member. A log is a velocity sensor.
"""

import math
from typing import Literal, NamedTuple

from marine_align.health.findings import Finding
from marine_align.inertial.sensor import Sensor

IMU = "imu"

# Natural logarithms of odds:
CLEAR = 3.0  # 20 to 1
DECISIVE = 10.0  # 20,000 to 1, which a test that runs every few seconds passes by chance once a day

AGREEMENT_S = 20.0  # An aid that fits for so long, over several waves, is taken to agree.
BRIEF_S = 3.0 * AGREEMENT_S  # Multipath passes within this, and so does a boat's turn.
# A gyrocompass has found north by then. Earlier, a wrong heading explains anything.
SETTLING_S = 160.0
LONGEST_S = 600.0  # The epochs are kept for so long, so no test can wait for more.

NEAR_M = 100.0  # A sound receiver can jump this far, as its satellites change.
FAR_M = 50e3  # Half a degree of latitude. Beyond it, north itself was sought at the wrong place.

Fault = Literal[
    # Of the driver or the settings:
    "driver",  # a wrong unit or axis, or processed data
    "mended",  # that has ended
    "mount",  # the vessel seems to lie on its side
    "axes",  # the axes may be left-handed
    "hemisphere",  # the latitude may have the wrong sign
    "garbled",  # the fixes' latitude is wrong
    "position",  # the latitude in the settings is wrong
    "processed",  # the driver has taken the Earth's rate out of the samples
    "unfelt",  # the gyros miss the turns that a compass shows
    # Of the IMU, with no onset:
    "samples",  # its samples alone show it to be worse than assumed
    "misfit",  # so does the filter; of an aid, that it fits neither the IMU nor another aid
    "doubt",  # the first sign of such a misfit
    "sound",  # after such a verdict, it is as good as declared again
    "range",  # the filter's arithmetic has failed
    # Of the IMU, from some onset on. There is a step in:
    "kick",  # the attitude
    "gyro",  # a gyro's bias
    "accelerometer",  # an accelerometer's bias
    "scale",  # a gyro's scale
    # Of an aid, seen in its readings alone or beside the gyros:
    "clock",  # its stamps are off by `size` seconds
    "frozen",  # it repeats one value
    "unit",  # it is in another unit
    "disturbed",  # the field around a magnetometer is not the Earth's
    "misread",  # a compass is mirrored, or turned far from the bow
    "parted",  # a compass has a steady offset, which is estimated or only reported
    "overruled",  # the data refute one of its settings
    "unchecked",  # no manoeuvre has borne a compass out yet
    # Of an aid, from some onset on:
    "outlier",  # one wild reading
    "jump",  # a step
    "drift",  # a step in the rate
    "swerve",  # a step, followed by a drift that changes
    "bend",  # a steady acceleration
    "current",  # a log reads through the water
    "scatter",  # it fits badly, in no such shape
    "erred",  # it has lately had such a fault, too small to act on
    "false past",  # its later readings are believed, and not its first
    # Of either:
    "unsteady",  # unless it is wrong, the vessel keeps gathering speed
]
OF_AN_AID: tuple[Fault, ...] = ("jump", "drift", "swerve", "bend")
OF_THE_IMU: tuple[Fault, ...] = ("kick", "gyro", "accelerometer", "scale")
PLAIN: tuple[Fault, ...] = ("frozen", "unit")  # Its readings leave no doubt of these.


class Hypothesis(NamedTuple):
    suspect: str  # an aid's name, or IMU
    fault: Fault
    log_odds: float = math.inf  # against no fault
    onset: float = -math.inf  # a stamp
    size: float = 0.0  # in SI units: of a jump, of a drift's rate, or of a gyro's bias
    finding: Finding | None = None
    sensor: Sensor | None = None  # the one to assume if it is true
