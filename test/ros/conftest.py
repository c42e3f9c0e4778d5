import itertools

import pytest

_numbers = itertools.count()


@pytest.fixture
def make_harness():
    pytest.importorskip("rclpy", reason="the node tests need ROS 2; `make test` sets it up")
    from marine_align.ros.harness import Harness

    return lambda *arguments: Harness(f"ship{next(_numbers)}", *arguments)


@pytest.fixture
def harness(make_harness):
    with make_harness() as harness:
        yield harness
        assert "Traceback" not in harness.log
        assert "after an error" not in harness.log


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    # Two of these at once would starve each other's nodes of time.
    for item in items:
        if "make_harness" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("ros"))
