"""An aid that the product does not know, through a live node."""

import sys

import pytest

from test.aids.toys import radar, register, voyage
from test.ros.helpers import diagnosed, play_through
from test.support import ROOT, result_of, simulated

NODE = f"""
import sys
sys.path.append({str(ROOT)!r})
import pytest
from test.aids.toys import radar, register
register(radar, pytest.MonkeyPatch())
from marine_align.ros.main import main
sys.exit(main(sys.argv[1]))
"""


@pytest.mark.long
def test_the_nodes_use_it_and_name_its_fault(make_harness, monkeypatch):
    register(radar, monkeypatch)
    block, names = simulated(voyage.CASE), ("coarse_alignment", "fine_alignment")
    block.readings["radar"] = voyage.readings("radar", fault=1.0)
    with make_harness() as harness:
        words = ["--ros-args", "-r", f"__ns:=/{harness.namespace}"]
        words += [
            word for pair in voyage.SETTINGS.items() for word in ("-p", "{}:={}".format(*pair))
        ]
        for name in names:
            harness.spawn(name, [sys.executable, "-c", NODE, name, *words])
        output = harness.node.outputs["radar"]
        harness.wait_until(lambda: output.get_subscription_count() == len(names), 60.0)
        harness.node.wait_for_listeners(names, lambda: False)
        status = play_through(harness, block)
        harness.wait_until(lambda: diagnosed(harness, "aid.radar") == "excluded")
        assert diagnosed(harness, "aid.fixes") == "unheard"
    assert status.aligned
    assert [finding.code for finding in status.findings] == ["radar_rejected"]
    assert status.heading_deg == pytest.approx(
        result_of(block, voyage.SETTINGS).heading_deg, abs=0.01
    )
