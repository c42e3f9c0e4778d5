"""The player passes on a recording's arrival times."""

import json
import re
import time
from dataclasses import replace

import numpy as np
import pytest

from marine_align import Settings
from marine_align.formats import aid_messages, messages, sensors, settings_file
from marine_align.formats.bags import writer
from marine_align.intake.samples import Block
from test.ros.helpers import SETTINGS, ever_found, part, stamp_of

# isort: split
from rclpy.parameter import Parameter

from marine_align.ros import inbox
from marine_align.ros.timetable import Timetable


@pytest.mark.parametrize(
    ("ahead", "late"), [(18.0, 0.0), (0.0, 29.0)], ids=["stamped ahead", "late"]
)
@pytest.mark.long_but("stamped ahead")
def test_live_equals_replay_for_fixes_off_the_imus_time(harness, cli, tmp_path, ahead, late):
    block, bag, config = part(0, 100), tmp_path / "bag", tmp_path / "settings.yaml"
    stamps = block.readings["fixes"][:, 0]
    delays = np.random.default_rng(0).uniform(0.02, 0.08, len(stamps))
    delays[::10] += late
    block.heard = {"fixes": np.column_stack([stamps + ahead, stamps + delays])}
    block.readings["fixes"][:, 0] += ahead
    with writer.bag_at(bag) as out:
        out.write_sensors(block)
    config.write_text(settings_file.dump(SETTINGS))
    offline = json.loads(cli("replay", bag, "--config", config, "--json")[1])

    harness.start(SETTINGS | {"output.rate_hz": 1})
    harness.start({}, ["play_recording"], ["-p", f"bag:={bag}", "-p", "rate:=0"], wait=False)
    harness.wait_until(lambda: abs(stamp_of(harness.status) - block.stamps[-1]) < 1e-4, 60.0)
    for name in ("heading_deg", "heading_sigma_deg"):
        assert getattr(harness.status, name) == pytest.approx(offline[name], abs=1e-5)
    found = {f.code: f.message for f in harness.status.findings if f.code != "imu_silent"}
    assert found == {finding["code"]: finding["message"] for finding in offline["findings"]}
    if ahead:
        named = re.search(r"stamped (\S+) s", found["fix_clock"])[1]
        assert float(named) == pytest.approx(ahead, abs=0.3)


def delivered(harness, sent, paced=True):
    """What an inbox makes of a block, as blocks."""
    box, blocks = inbox.Inbox(harness.node, Settings()), []
    publishers = list(harness.node.outputs.values())[:3]
    harness.wait_until(
        lambda: box.is_connected and all(p.get_subscription_count() for p in publishers)
    )
    harness.play([sent], 0.0)

    def all_there():
        blocks.extend(delivery.block for delivery in [box.take(paced)] if delivery)
        return sum(len(block.stamps) for block in blocks) == len(sent.stamps) and all(
            sum(len(block.readings.get(name, ())) for block in blocks) == len(rows)
            for name, rows in sent.readings.items()
        )

    harness.wait_until(all_there)
    return blocks


def out_of_order():
    """Its second fix comes last, and each aid is once heard with no reading."""
    block, start = part(0, 5), part(0, 5).stamps[0] + 0.98
    block.arrivals = block.stamps + np.random.default_rng(0).uniform(7.0, 7.01, len(block.stamps))
    block.readings["fixes"] = block.readings["fixes"][[0, 2, 3, 1]]
    block.readings["velocity"] = np.array([[start, 1.0, 2.0, 3.0], [start + 2.0, 4.0, 5.0, 6.0]])
    stamps = np.insert(block.readings["fixes"][:, 0], 1, start + 0.5)
    block.heard = {
        "fixes": np.column_stack([stamps, start + np.array([7.1, 7.6, 9.1, 10.1, 10.5])]),
        "velocity": start + np.array([[0.0, 7.2], [1.0, 8.2], [2.0, 9.2]]),
    }
    return block


@pytest.mark.parametrize("timely", [True, False])
def test_the_inbox_gives_the_recordings_times_and_others_read_the_messages(make_harness, timely):
    sent, heard = replace(out_of_order(), timely=timely), {}
    with make_harness([]) as harness:
        for topic, (kind, *_) in list(sensors.inputs().values())[:3]:
            harness.node.create_subscription(
                inbox.type_of(kind), topic, heard.setdefault(kind, []).append, 1000
            )
        blocks = delivered(harness, sent)
        harness.wait_until(lambda: list(map(len, heard.values())) == [250, 5, 3])
    assert np.array_equal(np.concatenate([block.arrivals for block in blocks]), sent.arrivals)
    assert {block.timely for block in blocks if len(block.stamps)} == {timely}
    for name, rows in sent.heard.items():
        got = np.concatenate([block.heard[name] for block in blocks if name in block.heard])
        assert got == pytest.approx(rows, rel=0.0, abs=1e-6)
        readings = np.concatenate([b.readings[name] for b in blocks if name in b.readings])
        assert readings == pytest.approx(sent.readings[name], rel=0.0, abs=1e-6)
    assert [m.angular_velocity.z for m in heard[messages.IMU]] == sent.gyro[:, 2].tolist()
    assert [m.status.status for m in heard[messages.FIX]] == [0, -1, 0, 0, 0]
    assert heard[messages.FIX][-1].latitude == sent.readings["fixes"][-1, 1]
    assert heard[aid_messages.TWIST][-1].twist.twist.linear.z == 6.0


def test_a_recording_with_no_arrival_times_gives_the_nodes_none(make_harness):
    with make_harness([]) as harness:
        blocks = delivered(harness, replace(part(0, 3), arrivals=None), paced=False)
    assert all(block.arrivals is None for block in blocks if len(block.stamps))
    assert not any(block.heard for block in blocks)


@pytest.mark.parametrize("simulated_time", [True, False])
def test_another_publishers_arrival_times_count_only_in_real_time(make_harness, simulated_time):
    with make_harness([]) as harness:
        harness.node.stop_following()
        harness.node.set_parameters([Parameter("use_sim_time", value=simulated_time)])
        blocks = delivered(harness, part(0, 3), paced=False)
    assert {block.timely for block in blocks if len(block.stamps)} == {not simulated_time}
    arrivals = [block.heard["fixes"][-1, 1] for block in blocks if block.heard]
    assert not arrivals if simulated_time else abs(arrivals[-1] - time.time()) < 60.0


def test_zero_stamps_go_by_the_recordings_arrival_times(harness):
    harness.start(SETTINGS, ["fine_alignment"])
    block = replace(part(0, 7), readings={})
    harness.play([replace(block, stamps=0 * block.stamps)], 0.0)
    harness.wait_until(lambda: abs(stamp_of(harness.status) - block.arrivals[-1]) < 1e-4)
    assert "stamps_missing" in ever_found(harness)


def test_a_late_reading_is_due_by_its_stamp_and_takes_earlier_arrivals_along():
    def block(*rows):
        heard = np.array(rows)
        return Block(
            readings={"fixes": np.pad(heard[:, :1], [(0, 0), (0, 5)])}, heard={"fixes": heard}
        )

    def taken(now):
        return [aid.stamp for _, aid in timetable.take(now, 0.0)]

    timetable = Timetable()
    timetable.add(block((10.0, 10.1), (30.0, 30.1)))
    timetable.add(block((12.0, 40.0), (41.0, 41.1), (60.0, 42.0)))
    assert [taken(now) for now in (9.9, 10.0, 11.9, 12.0, 40.9, 41.0, 42.0)] == [
        *([], [10.0]),
        *([], [30.0, 12.0]),
        *([], [41.0], [60.0]),
    ]
