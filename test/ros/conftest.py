import itertools

import pytest

_numbers = itertools.count()


@pytest.fixture
def make_rig():
    pytest.importorskip("rclpy", reason="the node tests need ROS 2; `make test` sets it up")
    from marine_align.ros.rig import Rig

    return lambda *arguments: Rig(f"ship{next(_numbers)}", *arguments)


@pytest.fixture
def rig(make_rig):
    with make_rig() as rig:
        yield rig
        assert "Traceback" not in rig.log
        assert "after an error" not in rig.log


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    # Two of these at once would starve each other's nodes of time.
    for item in items:
        if "make_rig" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("ros"))
