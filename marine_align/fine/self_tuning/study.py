"""Measures the waves and the noises over the last minutes, for the filter to assume."""

import math
from collections.abc import Sequence

from marine_align.aids.restriction import Restriction, screened
from marine_align.fine.self_tuning import sensor_noise
from marine_align.fine.self_tuning.tracker import Tracker
from marine_align.inertial import Epoch, Leg, Navigator


def measure(tracker: Tracker, navigator: Navigator, epochs: Sequence[Epoch], noises: bool) -> None:
    """The waves; and with `noises`, the instruments' too. `navigator` is where the epochs begin."""
    context = tracker.context
    leg = Leg(navigator, screened(epochs, context.restrictions))
    tracker.berth.estimate_noise(leg)
    if not noises:
        return
    # A gyrocompass that is too noisy is the supervisor's business.
    if not context.sensor.sees_north:
        speed = math.hypot(*tracker.navigator.velocity[:2]) if tracker.berth.under_way else 0.0
        tracker.sensor = sensor_noise.measured(tracker.sensor, leg, context, speed)
    tracker.wild = frozenset(
        (aid.name, epochs[k].stamp) for aid in tracker.instruments for k in aid.wild(leg)
    )
    leg.epochs = screened(leg.epochs, [Restriction(name, at, at) for name, at in tracker.wild])
    for aid in tracker.instruments:
        aid.gyro_noise = tracker.sensor.gyro_noise
        aid.estimate_noise(leg)
        stored = context.prior.usage.get(aid.name, (None,))[0] if context.prior.stored else None
        if aid.noise and stored:
            aid.noise = aid.noise.or_longer(stored)


def hand_back(later: Tracker, earlier: Tracker) -> None:
    """Let a filter that goes over the past again assume what has been measured since."""
    earlier.wild, earlier.berth.waves, earlier.sensor = later.wild, later.berth.waves, later.sensor
    for ours, theirs in zip(earlier.instruments, later.instruments, strict=True):
        ours.assume(theirs.noise)
