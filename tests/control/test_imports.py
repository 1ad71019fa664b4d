"""A cold start is mostly imports, so each path is held to those that it needs."""

import json
import subprocess
import sys

import pytest

from hubctl.clock import iso
from hubctl.site.document import examples
from tests.control.rig import Rig

SOLVER = {"swiglpk", "hubctl.planning.planner", "hubctl.milp.model", "hubctl.milp.solve", "hubctl.milp.packing"}
SOLVER |= {"hubctl.climate.balances"}
UNUSED = {"pymodbus", "asyncio", "ssl", "subprocess", "numpy.ma", "numpy.random", "hubctl.simulation"}
SCRIPT = """
import sys
import numpy
if "run" in sys.argv:
    import sqlite_utils  # with pandas, wherever that is installed
before = set(sys.modules)  # NumPy 1 loads all its parts
from hubctl.cli import main
try:
    main()
finally:
    print(*set(sys.modules) - before)
"""


def cold(*arguments):
    """A command's JSON, and the modules that it loaded."""
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, *map(str, arguments), "--json"], capture_output=True, text=True
    )
    assert done.returncode in (0, 3), done.stderr
    output, modules = done.stdout.splitlines()
    return json.loads(output), set(modules.split())


def cold_cycle(rig):
    plans = rig.rows("SELECT count(*) FROM plans")
    changes = (f"--set={change}" for change in rig.changes)
    outcome, modules = cold("run", rig.path, *changes, "--db", rig.db, "--now", iso(rig.clock.now))
    assert outcome["source"] == "plan"
    return rig.rows("SELECT count(*) FROM plans") != plans, modules


@pytest.mark.parametrize("example", examples())
def test_a_cycle_that_follows_its_plan_loads_no_solver(tmp_path, example):
    with Rig(example, "2026-03-18", ["plan.time_limit=5s"], tmp_path / "log.db") as rig:
        rig.cycle()
        rig.skip_to("2026-03-18T00:01")
        replanned, modules = cold_cycle(rig)
    uses_http = any(unit.model.protocol == "http" for unit in rig.emulated.site.hardware.values())
    needed = {"ssl", "hashlib"} if uses_http else set()
    assert not replanned and modules & (SOLVER | UNUSED) <= needed


def test_a_cycle_that_re_plans_adds_only_the_solver(tmp_path):
    with Rig("fern-farm", "2026-03-18", ["plan.replan_every=5min"], tmp_path / "log.db") as rig:
        rig.cycle()
        replanned, modules = cold_cycle(rig)
    assert replanned and "swiglpk" in modules and modules & UNUSED == set()


def test_a_plan_loads_neither_the_log_nor_control():
    plan, modules = cold("plan", "fern-farm", "--start", "2026-03-18")
    assert (
        plan["status"] == "optimal"
        and modules & (UNUSED | {"sqlite3", "hashlib", "logging", "socket", "hubctl.control"}) == set()
    )


def test_a_solver_that_will_not_load_leaves_the_last_plan_in_control(tmp_path, monkeypatch):
    with Rig("fern-farm", "2026-03-18", ["plan.replan_every=5min"], tmp_path / "log.db") as rig:
        rig.cycle()
        monkeypatch.setitem(sys.modules, "hubctl.planning.planner", None)
        assert rig.cycle().source == "last_plan" and "plan:last_plan" in rig.outcome.alarms
