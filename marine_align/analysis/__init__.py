"""The papers' two yardsticks, and the arithmetic of calibration."""

from marine_align.analysis.drift import free_inertial_drift
from marine_align.analysis.observability import Observability, observability

__all__ = ["Observability", "free_inertial_drift", "observability"]
