import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from hubctl.planning import planner

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """Real data that has no open licence, and so lives outside the repository."""
    folder = Path(os.environ.get("HUBCTL_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        reason = f"no real data at {folder}; set HUBCTL_SHARED"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    return folder


@pytest.fixture(autouse=True)
def private_folders(tmp_path_factory, monkeypatch):
    """No test touches the user's own log or cache."""
    home = tmp_path_factory.mktemp("xdg")
    for name in ("XDG_STATE_HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "TMPDIR"):
        monkeypatch.setenv(name, str(home))


def _in_this_process(work, seconds):
    reports = [None]
    try:
        work(reports.append)
    except Exception as error:
        return reports[-1], f"the solver failed: {type(error).__name__}: {error}"
    return reports[-1], ""


@pytest.fixture(autouse=True)
def solver_without_a_fork(monkeypatch):
    """Forking a test process takes longer than most plans. Tests that kill the solver use `break_solver`."""
    monkeypatch.setattr(planner, "isolated", _in_this_process)
