import os

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, Phase, settings

from marine_align.cli import main

settings.register_profile(
    "quick",
    derandomize=True,
    phases=[Phase.explicit, Phase.generate],
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture
def cli(capsys):
    """Runs the command line; gives its exit status, standard output and standard error."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def pyins():
    return pytest.importorskip(
        "pyins", reason="python-ins needs a newer numpy, and has no rosdep key"
    )


@pytest.fixture(scope="session")
def rtk_bag(tmp_path_factory):
    path = tmp_path_factory.mktemp("bags") / "rtk"
    assert main(["simulate", "harbour_rtk", str(path), "--seed", "3", "--duration", "90"]) == 0
    return path


@pytest.hookimpl(wrapper=True)
def pytest_pycollect_makeitem():
    """`long_but(*ids)` leaves a test's other cases to `make test-long`.

    This hook sees all the cases of a test, even when the command line picks one of them.
    """
    made = yield
    cases = made if isinstance(made, list) else []
    if cases and (mark := cases[0].get_closest_marker("long_but")):
        ids = [case.callspec.id for case in cases]
        if stale := [name for name in mark.args if name not in ids]:
            pytest.fail(f"{cases[0].originalname}: long_but names {stale}, not in {ids}", False)
        for case in cases:
            if case.callspec.id not in mark.args:
                case.add_marker(pytest.mark.long)
    return made
