"""When to look for a driver's mistake, and how long a symptom waits for that.

Wrong units or axes make a good sensor and a good aid look bad, so they are named first. And an
early pass of the filter, far from the true heading, can feign any symptom: until PATIENCE runs out,
only those are named that the review bears out.
"""

from collections.abc import Sequence

from marine_align.aids.context import Context
from marine_align.health import gyros
from marine_align.health.findings import Finding
from marine_align.inertial import Epoch
from marine_align.settings import Settings

PATIENCE = 160  # epochs from the start, after which no symptom waits for more data
ROUTINE = (40, 120)  # epoch counts at which the driver is always reviewed
_WHILE_BLAMED = range(60, 301, 30)
_WAITING_EPOCHS = 30  # between reviews, while a symptom waits


class Inquest:
    def __init__(self, settings: Settings) -> None:
        self.mistake: Finding | None = None
        self.in_doubt = False  # whether a mistake is likely, and more data must tell
        self._borne_out = False
        self._imu = settings.imu
        self._review: gyros.Review | None = None
        self._count = self._due = self._again = 0

    def step(self, count: int, history: Sequence[Epoch], context: Context, blamed: bool) -> bool:
        """Call once an epoch; `blamed` says that a verdict on the sensor stands. True if this
        has just cleared the driver."""
        # A review is long, so it begins an epoch before its answer is taken.
        review, self._review, self._count = self._review, None, count
        cleared = review is not None and self._close(review)
        due = count in (*ROUTINE, self._again) or (blamed and count in _WHILE_BLAMED)
        if self.mistake is None and due:
            self._open(history, context, blamed)
        return cleared

    def work_ahead(self) -> bool:
        return self._review is not None and self._review.work_ahead()

    def clears(self, history: Sequence[Epoch], context: Context) -> bool:
        """Whether the driver has lately been cleared. It is reviewed again, if that is due."""
        if self._count >= self._due:
            self._open(history, context, suspected=True)
        return self._count < self._due

    @property
    def is_premature(self) -> bool:
        return self._count < PATIENCE and not self._borne_out

    def _open(self, history: Sequence[Epoch], context: Context, suspected: bool) -> None:
        unit, bias = self._imu.gyro_unit, self._imu.sensor.gyro_bias
        self._review = gyros.Review(history, unit, context.latitude, bias, suspected)

    def _close(self, review: gyros.Review) -> bool:
        self.mistake, self.in_doubt = review.finding(), review.seems_mirrored
        if self.in_doubt or (review.may_be_mirrored and self._count < gyros.LONGEST):
            self._again = self._count + _WAITING_EPOCHS
        if self.mistake or not review.suspected:
            return False
        self._borne_out = review.shows_trouble
        if self.is_premature:
            self._due = min(self._count + _WAITING_EPOCHS, PATIENCE)
        else:
            self._due = self._count + self._count // 2
        return True
