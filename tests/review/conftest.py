import os
import shutil

import pytest

from tests.control.rig import Rig
from tests.review.browser import Browser
from tests.review.farm import DEVICES, MARKUP, PRICES
from tests.sites import hubctl


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("no chromium on PATH")
    started = Browser(program, tmp_path_factory.mktemp("chromium"))
    yield started
    started.close()


@pytest.fixture(scope="session")
def farm_log(tmp_path_factory):
    """Two days of real cycles, copied away from their profile. On the second, an override spoils the light."""
    folder, copy = tmp_path_factory.mktemp("farm"), tmp_path_factory.mktemp("copy") / "farm.db"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TMPDIR", str(folder))
        tables = {"site": {"name": MARKUP}, "grid": {"meter": "meter.power", "carbon_kg_per_kwh": 0.5}}
        with Rig.small(folder, DEVICES, {"price": PRICES * 4}, plan={"replan_every": "1d"}, **tables) as rig:
            rig.until("2026-01-06T00:00")
            changes = [word for change in rig.changes for word in ("--set", change)]
            held = hubctl(
                "override",
                rig.path,
                MARKUP,
                "off",
                "--for",
                "22h",
                "--now",
                "2026-01-06",
                "--db",
                rig.db,
                *changes,
            )
            assert held.exit_code in (0, 3), held.output
            rig.until("2026-01-07T00:01")
    shutil.copy(rig.db, copy)
    shutil.rmtree(folder)
    return copy
