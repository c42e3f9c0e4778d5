"""Words for what the referee suspects."""

from marine_align.aids import INSTRUMENTS
from marine_align.fine.self_tuning.evidence import Suspicion
from marine_align.fine.self_tuning.probe import IMU
from marine_align.health.findings import Finding

_DEEDS = {
    "jump": "jumped by about {size:.3g} m",
    "drift": "part from the IMU at about {size:.2g} m/s",
    "swerve": "part from the IMU",
    "bend": "bend away from the IMU and the other aid",
    "frozen": "repeat one value",
    "scatter": "scatter far more than they did",
}
_IMU_DEEDS = {
    "kick": "as if its attitude had jumped",
    "gyro": "as if a gyro's bias had changed",
    "accelerometer": "as if an accelerometer's bias had changed",
    "scale": "as if a gyro's scale had changed",
}


def of_instrument(suspicion: Suspicion, alone: bool, began: float) -> Finding:
    """`alone` says that no other instrument is in use; `began` is the attempt's first stamp."""
    aid = INSTRUMENTS[suspicion.culprit]
    deed = _DEEDS[suspicion.kind].format(size=suspicion.size)
    rival = " Or else the IMU is at fault: the data cannot tell yet." * bool(suspicion.rival)
    message = f"{_since(suspicion, began)} the {aid.noun} {deed}, so they are set aside.{rival} {aid.advice}"
    # An instrument that never agreed leaves the speed unknown, and with it the heading. One
    # that has only ever given one position says that the vessel lies there.
    return Finding(
        aid.codes[0],
        message,
        suspicion.stamp,
        forbids=suspicion.untried and alone and suspicion.kind != "frozen",
    )


def of_restart(name: str, still: bool) -> Finding:
    """For an instrument whose readings contradicted their own past. `still` says that the new
    attempt cannot fit them to the IMU either."""
    aid = INSTRUMENTS[name]
    message = f"The {aid.noun} contradicted their own past, so alignment started again."
    more = " They still do not fit the IMU; if they are right, it is worse than declared." * still
    return Finding(aid.codes[0], f"{message}{more} {aid.advice}", None, forbids=still)


def of_imu(suspicion: Suspicion, began: float) -> str:
    assert suspicion.culprit == IMU
    text = f"{_since(suspicion, began)} the IMU parts from its aids, {_IMU_DEEDS[suspicion.kind]}"
    if suspicion.rival:
        text += f"; or else the {INSTRUMENTS[suspicion.rival].noun} are wrong, the data cannot tell"
    return text


def _since(suspicion: Suspicion, began: float) -> str:
    return f"Since stamp {suspicion.stamp:.0f}, {max(suspicion.stamp - began, 0.0):.0f} s in,"
