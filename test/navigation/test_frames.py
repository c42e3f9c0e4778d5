"""`output.continuous` and the map frame, as a listener to the topics would see them."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.catalogue import changed
from marine_align import MarineAlignError, Settings
from marine_align.engine import Engine
from marine_align.formats import streams
from marine_align.formats.bags.types import from_cdr
from marine_align.inertial import earth
from marine_align.navigation.map_frame import MapFrame
from marine_align.simulation.equipment import Log
from marine_align.simulation.scenarios import HOBBY, MEMS, one_antenna
from marine_align.simulation.trial import EPOCH, Trial
from marine_align.topics import Topics
from test.support import scenario, simulated

POINT = (1.0, -0.2, -0.4)
FRAMES = {
    "output.continuous": True,
    "output.publish_tf": True,
    "output.map_frame_id": "map",
    "output.point_m": POINT,
}
RTK = changed(replace(one_antenna(), doppler=None, duration=150.0), gnss={"sigma_m": 0.02})
# No fix for three minutes, which takes a turn and costs the alignment. Later the user starts anew.
TROUBLED = changed(replace(RTK, duration=440.0), gnss={"outages": ((130.0, 310.0),)})
RESTART_S = 350.0  # where one of the simulator's blocks ends


class Poses(NamedTuple):
    times: np.ndarray
    positions: np.ndarray
    attitudes: Rotation


class Heard(NamedTuple):
    odom: Poses
    map: Poses  # from odom to map
    aligned: np.ndarray  # at each of odom's times
    fix_times: np.ndarray
    odometry: list  # the messages, one a second


def poses_of(rows):
    rows = np.array(rows).reshape(-1, 8)
    return Poses(rows[:, 0], rows[:, 1:4], Rotation.from_quat(rows[:, 4:]) if len(rows) else None)


def listen(blocks, settings, restart_s=np.inf):
    engine, topics = Engine(Settings.of(settings)), Topics(Settings.of(settings))
    rows, aligned, fix_times, odometry = {"odom": [], "map": []}, [], [], []
    for block in blocks:
        for piece in engine.feed(block):
            due = topics.pace.due(piece.stamps)
            for topic, stamp, payload in topics.live(engine, block, piece, due):
                time = stamp / 1e9 - EPOCH
                if topic == streams.TF:
                    parent = "map" if b"map\0" in payload[:28] else "odom"
                    rows[parent].append([time, *np.frombuffer(payload[-56:])])
                    aligned += [engine.aligned] * (parent == "odom")
                elif topic == streams.FIX:
                    fix_times.append(time)
                elif topic == streams.ODOMETRY and stamp % 10**9 < 10**7:
                    odometry.append(from_cdr(payload, streams.TYPES[topic]))
        if block.stamps[-1] >= EPOCH + restart_s:
            engine.restart()
            restart_s = np.inf
    found = poses_of(rows["odom"]), poses_of(rows["map"])
    return Heard(*found, np.array(aligned), np.array(fix_times), odometry)


def truth(case, times):
    """In east, north and up at the first of these times, and that place."""
    motion = Trial(case, 0).motion
    places = motion.position(times, np.add(case.imu.arm_m, POINT))
    origin = earth.Position(*places[0])
    attitudes = Rotation.from_matrix(motion.nav_from_vessel(times))
    return Poses(times, earth.offsets(origin, places), attitudes), places


def steps(poses):
    """From each pose to the next, in the vessel's axes."""
    back = poses.attitudes[:-1].inv()
    return back.apply(np.diff(poses.positions, axis=0)), back * poses.attitudes[1:]


@cache
def troubled():
    return listen(Trial(TROUBLED, 0).blocks(), TROUBLED.settings() | FRAMES, RESTART_S)


def test_odom_neither_jumps_nor_stops_through_an_outage_lost_alignment_and_a_new_start():
    odom, _, aligned, _, _ = troubled()
    assert odom.times[0] < 25.0
    assert odom.times[-1] > TROUBLED.duration - 0.1
    assert np.diff(odom.times).max() < 0.05
    assert odom.positions[0] == pytest.approx(np.zeros(3), abs=0.1)
    at = odom.times.searchsorted
    assert aligned[at([20.0, 125.0, 300.0, RESTART_S - 1, RESTART_S + 3])].tolist() == [
        *(False, True, False, True, False)
    ]
    (moves, turns), (true_moves, true_turns) = steps(odom), steps(truth(TROUBLED, odom.times)[0])
    assert np.degrees((turns * true_turns.inv()).magnitude()).max() < 0.1
    assert np.linalg.norm(np.diff(odom.positions, 2, axis=0), axis=1).max() < 0.05
    assert np.linalg.norm(moves - true_moves, axis=1).max() < 0.05


def test_odom_stays_level_and_its_twist_is_within_its_sigma():
    odom, *_, messages = troubled()
    true = truth(TROUBLED, odom.times)[0]
    ups = [one.attitudes.inv().apply([0.0, 0.0, 1.0]) for one in (odom, true)]
    assert np.degrees(np.linalg.norm(ups[0] - ups[1], axis=1))[odom.times > 40.0].max() < 1.5
    motion, arm = Trial(TROUBLED, 0).motion, np.add(TROUBLED.imu.arm_m, POINT)
    ratios = []
    for message in messages:
        at, v = np.array([message.header.stamp.sec - EPOCH]), message.twist.twist.linear
        miss = [v.x, v.y, v.z] - motion.velocity(at, arm)[0] @ motion.nav_from_vessel(at)[0]
        ratios.append(abs(miss) / np.sqrt(message.twist.covariance[0:15:7]))
    assert len(ratios) > 400
    assert np.quantile(ratios, 0.95, axis=0).max() < 3.5
    assert np.max(ratios) < 6.0


def test_map_to_base_link_is_the_truth_while_aligned_and_is_held_while_not():
    odom, held, aligned, _, _ = troubled()
    since = odom.times.searchsorted(held.times[0])
    assert since == aligned.argmax()
    assert (held.times == odom.times[since:]).all()
    aligned, (true, places) = aligned[since:], truth(TROUBLED, held.times)
    assert not np.diff(held.positions, axis=0)[~aligned[1:]].any()

    first_fix = simulated(TROUBLED).readings["fixes"][0, 1:4]
    datum = earth.Position(*np.radians(first_fix[:2]), first_fix[2])
    misses = held.attitudes.apply(odom.positions[since:]) + held.positions
    misses -= earth.offsets(datum, places)
    turns = (held.attitudes * odom.attitudes[since:] * true.attitudes.inv()).magnitude()
    with_fixes = aligned & ((held.times < 130.0) | (held.times > 340.0))
    assert with_fixes.sum() > 1000
    assert np.median(np.linalg.norm(misses[with_fixes], axis=1)) < 0.3
    assert np.degrees(turns[aligned]).max() < 8.0


def test_the_fix_flows_before_north_is_found():
    odom, _, aligned, fix_times, _ = troubled()
    assert fix_times[0] <= odom.times[0] < odom.times[aligned.argmax()] - 10.0


def test_the_pose_does_not_depend_on_how_the_samples_are_batched():
    case = replace(RTK, duration=70.0)
    whole, settings = simulated(case), case.settings() | FRAMES
    parts = [replace(whole.rows(slice(k, k + 7)), readings={}) for k in range(0, 3500, 7)]
    parts[0].readings = whole.readings
    once, in_parts = listen([whole], settings), listen(parts, settings)
    assert in_parts.odom.positions == pytest.approx(once.odom.positions, abs=1e-6)
    assert (in_parts.odom.attitudes * once.odom.attitudes.inv()).magnitude().max() < 1e-7


def test_an_auv_with_a_mems_imu_and_a_dvl_gets_odometry_with_no_north():
    case = replace(one_antenna(MEMS), gnss=None, doppler=None, log=Log(), told=(), duration=150.0)
    odom, held, aligned, _, _ = listen([simulated(case)], case.settings() | FRAMES)
    assert odom.times[0] < 25.0
    assert not aligned.any()
    assert not len(held.times)
    true = truth(case, odom.times)[0]
    # Little shows the vertical gyro's bias, so that bends the track. All else is right.
    offsets = true.attitudes * odom.attitudes.inv()
    drift = (offsets[-1] * offsets[0].inv()).magnitude() / np.ptp(odom.times)
    assert np.degrees(drift) < 0.2  # twice the bias of the data sheet
    unbent = offsets[1:].apply(np.diff(odom.positions, axis=0)).sum(0)
    assert np.linalg.norm(unbent - true.positions[-1]) < 5.0
    assert np.linalg.norm(steps(odom)[0] - steps(true)[0], axis=1).max() < 0.05


def test_a_gap_is_crossed_and_only_time_that_runs_backwards_starts_odom_anew():
    case = changed(replace(RTK, imu=replace(HOBBY, rate_hz=50.0)), imu={"gaps": ((90.0, 94.0),)})
    again = simulated(replace(case, duration=40.0))
    odom = listen([*Trial(case, 0).blocks(), again], case.settings() | FRAMES).odom
    gap, back = np.diff(odom.times).argmax(), np.diff(odom.times).argmin()
    assert np.diff(odom.times[: back + 1])[gap] < 4.2
    true = truth(case, odom.times[: back + 1])[0]
    run = [np.linalg.norm(one.positions[gap + 1] - one.positions[gap]) for one in (odom, true)]
    assert run[0] == pytest.approx(run[1], abs=2.0)
    assert np.sort(np.diff(odom.times[: back + 1]))[-2] < 0.2
    assert odom.positions[back + 1] == pytest.approx(np.zeros(3), abs=0.1)


def test_by_default_odom_is_silent_until_aligned_and_starts_at_base_link():
    """On a ship whose antenna is 9 m above the IMU."""
    case = scenario("anchor", 90)
    settings = case.settings() | FRAMES | {"output.continuous": False, "coarse.duration_s": 30.0}
    odom, held, aligned, _, _ = listen([simulated(case)], settings)
    assert aligned.all()
    assert abs(odom.positions[:, 2].mean()) < 1.0
    assert np.degrees(held.attitudes.magnitude()).max() < 0.001


@pytest.mark.parametrize("datum", [(54.3, 10.1, 41.0), (-33.9, 179.99, -20.0), (89.0, -60.0, 0.0)])
def test_a_place_in_the_map_is_where_pyproj_puts_it(datum):
    pyproj = pytest.importorskip("pyproj")
    topocentric = pyproj.Transformer.from_pipeline(
        "+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84 "
        "+lat_0={} +lon_0={} +h_0={}".format(*datum)
    )
    for north, east, up in np.random.default_rng(0).uniform(-0.3, 0.3, (20, 3)):
        latitude, longitude, height = np.add(datum, [north, east, 100.0 * up])
        assert MapFrame(datum).point_of(latitude, longitude, height) == pytest.approx(
            topocentric.transform(longitude, latitude, height), abs=1e-4
        )
    assert np.isnan(MapFrame(datum).point_of(100.0, 0.0, 0.0)).all()
    assert np.isnan(MapFrame(None).point_of(*datum)).all()


@pytest.mark.parametrize(
    ("values", "advice"),
    [
        ({"output.map_frame_id": "map"}, "set output.publish_tf"),
        ({"output.datum": [54.3, 10.1, 0.0]}, "set output.map_frame_id"),
        (FRAMES | {"output.datum": [151.2, -33.9, 0.0]}, "latitude first"),
        (FRAMES | {"output.map_frame_id": "odom"}, "another of our frames"),
    ],
)
def test_a_map_that_cannot_be_published_is_refused(values, advice):
    with pytest.raises(MarineAlignError, match=advice):
        Settings.of(values)
