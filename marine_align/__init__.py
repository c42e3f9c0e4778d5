"""True north and level from an IMU, with GNSS if there is one.

The names below and those of `marine_align.analysis` are the public interface. Every other
module is private and may change in any release.
"""

from marine_align.errors import MarineAlignError
from marine_align.gyrocompass import Gyrocompass, align
from marine_align.health.findings import Finding
from marine_align.result import Result
from marine_align.settings import Settings

__version__ = "0.1.0"
__all__ = ["Finding", "Gyrocompass", "MarineAlignError", "Result", "Settings", "align"]
