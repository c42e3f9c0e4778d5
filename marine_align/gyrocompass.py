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

    def add_depth(
        self,
        stamps: ArrayLike,
        depths_m: ArrayLike | None = None,
        *,
        pressures: ArrayLike | None = None,
    ) -> None:
        """A gauge's depths, downwards; or else its `pressures`, in `depth.pressure_unit`."""
        self._engine.take(
            Block(readings={"depth": samples.depth_rows(stamps, depths_m, pressures)})
        )

    def add_acoustic(
        self, stamps: ArrayLike, positions: ArrayLike, sigma_m: ArrayLike | None = None
    ) -> None:
        """As `add_fixes`, from a USBL or the like. A height may be NaN."""
        self._engine.take(
            Block(readings={"acoustic": samples.fix_rows(stamps, positions, sigma_m)})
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
    depth: ArrayLike | None = None,
    acoustic: ArrayLike | None = None,
) -> Result:
    """Align a whole recording. `fixes` has rows of stamp, latitude, longitude and height, and
    `velocity` rows of stamp and a log's three axes, with NaN for those that it lacks.
    `heading` has rows of stamp and degrees, and may have their sigma as a third column. `depth` has
    rows of stamp and metres, and `acoustic` is as `fixes`. Either kind of fix may end in its `sigma_m`."""
    compass = Gyrocompass(settings)
    for name, given, add in (
        ("fixes", fixes, compass.add_fixes),
        ("acoustic", acoustic, compass.add_acoustic),
    ):
        if given is not None:
            rows = samples.table(name, given, 4, more=1)
            add(rows[:, 0], rows[:, 1:4], *rows.T[4:])
    if depth is not None:
        compass.add_depth(*samples.table("depth", depth, 2).T)
    if velocity is not None:
        rows = samples.table("velocity", velocity, 4)
        compass.add_velocity(rows[:, 0], rows[:, 1:])
    if heading is not None:
        rows = samples.table("heading", heading, 2, more=1)
        compass.add_heading(*rows.T)
    compass.add_imu(stamps, gyro, accel)
    return compass.result()
