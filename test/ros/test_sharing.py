"""Outputs that fall due together share a wake-up and a read-out, and say what they would alone."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from marine_align import Settings
from marine_align.aids import INSTRUMENTS
from marine_align.engine import Engine
from marine_align.formats.snapshot import dynamics_of
from marine_align.intake import samples
from marine_align.ros import scheduler
from marine_align.ros.shared_engine import SharedEngine
from test.release.second import program as voyage
from test.release.third import program


def blocks(begin, end, size):
    """The closed-form voyage with a MEMS IMU, from one sample to another."""
    stamps, gyro, accel = program.mems_imu()
    for first in range(begin, end, size):
        rows = slice(first, first + size)
        yield samples.of_samples(stamps[rows], gyro[rows], accel[rows])


def aligned(kind):
    engine = kind(Settings.of(program.settings("mems.yaml") | {"output.point_m": voyage.POINT}))
    fixes = voyage.fixes()
    readings = {
        "fixes": INSTRUMENTS["fixes"].rows(fixes[:, 0], fixes[:, 1:], None),
        "heading": INSTRUMENTS["heading"].rows(*program.headings().T, None),
    }
    engine.take(replace(next(blocks(0, 800, 800)), readings=readings))
    assert engine.aligned
    return engine


def assert_same_answers(shared, plain):
    ours, theirs = shared.result().as_dict(), plain.result().as_dict()
    for name, value in theirs.items():
        if isinstance(value, float | tuple):
            assert ours[name] == pytest.approx(value, abs=1e-9), name
        else:
            assert ours[name] == value, name
    np.testing.assert_allclose(
        np.hstack(dynamics_of(shared)), np.hstack(dynamics_of(plain)), atol=1e-9
    )


def test_a_shared_read_out_gives_the_same_answers_and_never_an_old_one():
    shared, plain = aligned(SharedEngine), aligned(Engine)
    for block in blocks(800, 926, 7):
        for _ in zip(shared.feed(block), plain.feed(block), strict=True):
            assert_same_answers(shared, plain)
            shared.share([1])
            assert_same_answers(shared, plain)
            for back in ([1], [4, 1]):
                ours, theirs = (one.motion(np.array(back), False) for one in (shared, plain))
                assert ours.place is None
                for name in ("nav_from_vessel", "rates", "forces"):
                    np.testing.assert_allclose(
                        getattr(ours, name), getattr(theirs, name), atol=1e-12
                    )
                np.testing.assert_allclose(ours.covariance, theirs.covariance, 1e-2, 1e-8)
        assert_same_answers(shared, plain)
    shared.restart()
    assert shared.result().heading_deg is None


def test_a_topic_a_result_and_the_dynamics_take_one_read_out(monkeypatch):
    engine, asked, read_out = aligned(SharedEngine), [], Engine.motion

    def counted(self, back, placed=True):
        asked.append(back)
        return read_out(self, back, placed)

    monkeypatch.setattr(Engine, "motion", counted)
    engine.share([1])
    assert engine.motion(np.array([1]), placed=False) is not None
    engine.share()
    assert engine.result().heave_m is not None
    assert dynamics_of(engine).velocity is not None
    assert len(asked) == 1


def test_jobs_that_began_apart_share_their_wake_ups_and_keep_their_rates(monkeypatch):
    clock = SimpleNamespace(now=1000.003)

    def sleep(seconds):
        clock.now += seconds + 1e-4

    monkeypatch.setattr(
        scheduler, "time", SimpleNamespace(monotonic=lambda: clock.now, sleep=sleep)
    )
    jobs, called = scheduler.Scheduler(), []

    def add(name, period):
        def call():
            called.append(name)
            clock.now += 0.002

        jobs.every(period, call)
        clock.now += 0.007

    add("drain", 0.02)
    add("fast", 0.02)
    add("slow", 0.1)
    for _ in range(50):
        jobs.run_next()
    assert called == (["drain", "fast"] * 5 + ["slow"]) * 10
    assert clock.now == pytest.approx(1001.0, abs=0.01)
