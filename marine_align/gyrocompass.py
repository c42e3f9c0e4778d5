"""The public object: arrays in, a `Result` out."""

from numpy.typing import ArrayLike

from marine_align.engine import Engine
from marine_align.intake import samples
from marine_align.intake.samples import Block
from marine_align.result import Result
from marine_align.settings import Settings


class Gyrocompass:
    """Takes samples as they come and gives the attitude so far.

    How the samples are cut into calls never changes the answer, as long as each fix, velocity
    and joint angle is added no later than the IMU samples one second after it. A fix or a
    velocity may come up to 30 s later than that, and then goes in at its stamp.
    """

    def __init__(self, settings: Settings | None = None) -> None:
        self.settings = settings or Settings()
        self._engine = Engine(self.settings)

    def add_imu(self, stamps: ArrayLike, gyro: ArrayLike, accel: ArrayLike) -> None:
        """Stamps in seconds; a row of three rates and of three accelerations for each."""
        self._engine.take(samples.of_samples(stamps, gyro, accel))

    def add_fixes(
        self, stamps: ArrayLike, positions: ArrayLike, sigma_m: ArrayLike | None = None
    ) -> None:
        """Rows of latitude and longitude in degrees and height in metres; `sigma_m` is per level axis."""
        self._engine.take(Block(readings={"fixes": samples.fix_rows(stamps, positions, sigma_m)}))

    def add_velocity(self, stamps: ArrayLike, velocities: ArrayLike) -> None:
        """A log's readings in m/s: rows along its own three axes, or one forward speed a stamp."""
        self._engine.take(Block(readings={"velocity": samples.velocity_rows(stamps, velocities)}))

    def add_heading(
        self, stamps: ArrayLike, headings_deg: ArrayLike, sigma_deg: ArrayLike | None = None
    ) -> None:
        """True headings, clockwise from north, as from two antennas or another gyrocompass."""
        self._engine.take(
            Block(readings={"heading": samples.heading_rows(stamps, headings_deg, sigma_deg)})
        )

    def add_joint(self, name: str, stamps: ArrayLike, angles: ArrayLike) -> None:
        """Angles of one turntable joint, in radians; they may wrap."""
        self._engine.take(Block(joints={name: samples.joint_rows(stamps, angles)}))

    def restart(self) -> None:
        """Forget the samples and the findings so far, and align anew. A vessel under way stays so."""
        self._engine.restart()

    @property
    def aligned(self) -> bool:
        return self._engine.aligned

    def result(self) -> Result:
        """The answer at the newest sample."""
        return self._engine.result()


def align(
    stamps: ArrayLike,
    gyro: ArrayLike,
    accel: ArrayLike,
    settings: Settings | None = None,
    *,
    fixes: ArrayLike | None = None,
    velocity: ArrayLike | None = None,
    heading: ArrayLike | None = None,
) -> Result:
    """Align a whole recording. `fixes` has rows of stamp, latitude, longitude and height, and
    `velocity` rows of stamp and a log's three axes, with NaN for those that it lacks.
    `heading` has rows of stamp and degrees, and may have their sigma as a third column."""
    compass = Gyrocompass(settings)
    if fixes is not None:
        rows = samples.table("fixes", fixes, 4)
        compass.add_fixes(rows[:, 0], rows[:, 1:])
    if velocity is not None:
        rows = samples.table("velocity", velocity, 4)
        compass.add_velocity(rows[:, 0], rows[:, 1:])
    if heading is not None:
        rows = samples.table("heading", heading, 2, more=1)
        compass.add_heading(*rows.T)
    compass.add_imu(stamps, gyro, accel)
    return compass.result()
