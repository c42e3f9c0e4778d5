"""The public object: arrays in, a `Result` out."""

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from marine_align.aids import INSTRUMENTS
from marine_align.aids.instrument import Instrument
from marine_align.engine import Engine
from marine_align.inertial import Array
from marine_align.intake import samples
from marine_align.intake.samples import Block
from marine_align.result import Result
from marine_align.settings import Settings


class Gyrocompass:
    """Takes samples as they come and gives the attitude so far.

    How the samples are cut into calls never changes the answer, as long as each fix, velocity
    and joint angle is added no later than the IMU samples one second after it. A fix or a
    velocity may come up to 30 s later than that, and then goes in at its stamp.

    Each aid has a method `add_NAME`, such as `add_fixes`.
    """

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Callable[..., None]: ...

    def __init__(self, settings: Settings | None = None) -> None:
        self.settings = settings or Settings()
        self._engine = Engine(self.settings)

    def add_imu(self, stamps: ArrayLike, gyro: ArrayLike, accel: ArrayLike) -> None:
        """Stamps in seconds; a row of three rates and of three accelerations for each."""
        self._engine.take(samples.of_samples(stamps, gyro, accel))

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


def add_method(kind: type[Instrument]) -> Callable[..., None]:
    """`Gyrocompass.add_NAME` for this aid, with the arguments that the aid declares."""

    def plain_rows(stamps: ArrayLike, values: ArrayLike) -> Array:
        """Stamps in seconds, and a row of values in SI units for each."""
        times = samples.table("stamps", stamps, 1)
        return np.hstack([times, samples.table("values", values, kind.size, len(times))])

    rows = kind.rows or plain_rows

    def add(self: Gyrocompass, *arguments: Any, **named: Any) -> None:
        self._engine.take(Block(readings={kind.name: rows(*arguments, **named)}))

    own = inspect.Parameter("self", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    parameters = [own, *inspect.signature(rows).parameters.values()]
    add.__name__, add.__qualname__ = f"add_{kind.name}", f"Gyrocompass.add_{kind.name}"
    add.__doc__ = rows.__doc__
    add.__signature__ = inspect.Signature(parameters, return_annotation=None)  # type: ignore[attr-defined]
    return add


def align(
    stamps: ArrayLike,
    gyro: ArrayLike,
    accel: ArrayLike,
    settings: Settings | None = None,
    **aids: ArrayLike | None,
) -> Result:
    """Align a whole recording. Each aid is given under its name, as rows that begin with a stamp.

    Those of `fixes` and `acoustic` go on with latitude, longitude and height, and may end in `sigma_m`.
    `velocity` has a log's three axes, with NaN for those that it lacks. `heading` has degrees, and may
    end in their sigma. `depth` has metres. `gnss_velocity` has east and north in m/s, and may go on with
    up and a sigma. `magnetometer` has three fields in `magnetometer.unit`. `local_position` has x and y in
    metres, and may go on with z and a sigma."""
    engine = Engine(settings or Settings())
    for name, table in aids.items():
        if name not in INSTRUMENTS:
            raise TypeError(f"align() knows no aid {name!r}; there are {', '.join(INSTRUMENTS)}")
        if table is not None:
            engine.take(Block(readings={name: INSTRUMENTS[name].rows_of_table(table)}))
    engine.take(samples.of_samples(stamps, gyro, accel))
    return engine.result()


def _name_the_aids() -> None:
    """Give `Gyrocompass` a method for each, and show each as a keyword in the signature of `align`."""
    signature = inspect.signature(align)
    *parameters, aids = signature.parameters.values()
    for name, kind in INSTRUMENTS.items():
        setattr(Gyrocompass, f"add_{name}", add_method(kind))
        parameters.append(aids.replace(name=name, kind=aids.KEYWORD_ONLY, default=None))
    align.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]


_name_the_aids()
