"""`make demo`: the real nodes, over DDS, on a simulated berth."""

import sys
from typing import Any

from marine_align.formats import summary
from marine_align.inertial import frames
from marine_align.ros.harness import Harness
from marine_align.simulation.scenarios import SCENARIOS
from marine_align.simulation.trial import EPOCH, Trial

_SPEED = 15.0


def _stamp(status: Any) -> float:
    return float(status.header.stamp.sec + 1e-9 * status.header.stamp.nanosec)


def main() -> int:
    trial = Trial(SCENARIOS["quay"], seed=0)
    print(
        f"A simulated ship rolls at a quay; its IMU and GNSS play {_SPEED:g} times faster than real time."
    )
    print(f"\n{'time':>8}  {'state':8}{'heading':>9}{'sigma':>10}", flush=True)
    with Harness("demo", ["alignment/status"]) as harness:
        harness.start(trial.scenario.settings())
        shown = EPOCH
        for _ in harness.node.play(trial.blocks(), _SPEED):
            if harness.status.has_attitude and _stamp(harness.status) >= shown + 20.0:
                shown, status = _stamp(harness.status), harness.status
                heading, sigma = (
                    summary.bearing(status.heading_deg),
                    summary.angle(status.heading_sigma_deg),
                )
                print(
                    f"{shown - EPOCH:6.0f} s  {status.state:8}{heading:>9}{sigma:>10}", flush=True
                )
        # The last word before the recording's end, which the node takes for a silent IMU.
        status = [s for s in harness.heard["alignment/status"] if s.state != "fault"][-1]
    truth = trial.truth_deg(_stamp(status))[0]
    error = frames.wrap_deg(status.heading_deg - truth)
    print(
        f"\n{'Aligned' if status.aligned else 'Not aligned'}: heading {summary.bearing(status.heading_deg)}, sigma "
        f"{summary.angle(status.heading_sigma_deg)}. The truth is {summary.bearing(truth)}, so "
        f"the true error is {summary.angle(error)}."
    )
    return 0 if status.aligned else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
