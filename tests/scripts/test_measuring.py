import json
import subprocess
import sys
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from benchmarks import days, growth, quality, results
from benchmarks.planning import noted, request_on, watched_plan
from benchmarks.processes import metered

from hubctl.milp.model import Model
from hubctl.site.profile import load_site, site_from_text

BENCH = Path(__file__).parents[2] / "scripts/bench"
FAMILY = """
import os, time
inherited = b"x" * (40 << 20)
ready, tell = os.pipe()
child = os.fork()
own = b"y" * (20 << 20)
if child == 0:
    os.write(tell, b".")
    time.sleep(2)
    os._exit(0)
os.read(ready, 1)
os.wait()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_counts_both_processes_and_what_they_share_once():
    idle = metered([sys.executable, "-S", "-c", "import time; time.sleep(1)"], memory=True)
    family = metered([sys.executable, "-S", "-c", FAMILY], memory=True)
    assert idle["rss_mib"] < 20  # not this much larger test process's
    assert family["pss_mib"] - idle["pss_mib"] == pytest.approx(40 + 20 + 20, abs=4)
    assert family["rss_mib"] - idle["pss_mib"] == pytest.approx(40 + 20, abs=4)


def test_a_command_that_fails_is_never_timed():
    with pytest.raises(SystemExit, match="broken"):
        metered([sys.executable, "-c", "raise SystemExit('broken')"])


def two_of_four(choice, wanted=2):
    """Items cost 100, 200, 300 and 400, and the goal is to take so many."""
    model = Model()
    taken = model.binary("taken", 4)
    miss = model.soften("enough", taken.sum() >= wanted)
    values = np.array([*choice, max(0, wanted - sum(choice))], float)
    return noted(model, [(np.array([100, 200, 300, 400]) * taken).sum()], [miss], values, 0.0)


@pytest.mark.parametrize(
    ("choice", "wanted", "excess"),
    [([1, 1, 0, 0], 2, 0), ([1, 0, 1, 0], 2, 1 / 3), ([1, 1, 1, 1], 5, 0), ([1, 1, 1, 0], 5, 1)],
)
def test_highs_shows_how_much_worse_a_plan_is_at_any_rank(choice, wanted, excess):
    figures = quality.compared([two_of_four(choice, wanted)], 60)
    assert figures["excess"] == pytest.approx(excess, abs=1e-4)
    assert figures["reached"]


def test_the_model_noted_is_the_one_behind_the_plan(tmp_path):
    plan, (model,) = watched_plan(request_on(load_site("fern-farm"), "2026-03-18"), tmp_path)
    cost, offset = model.ranks[-1]
    assert model.problem.admits(model.values)
    assert cost @ model.values + offset == pytest.approx(plan.trace.totals["cost"], rel=1e-3)
    assert abs(quality.compared([model], 60)["excess"]) < 2e-3


def test_days_cover_every_month_and_weekday_without_any_data():
    chosen, changes, label = days.varied("greenhouse", 30, None)
    dates = {date.fromisoformat(day) for day in chosen}
    assert (len(dates), changes, label) == (30, [], "made-up series")
    assert (len({day.month for day in dates}), len({day.weekday() for day in dates})) == (12, 7)


@pytest.mark.parametrize(("example", "made_up"), [("greenhouse", []), ("home", ["carbon", "use"])])
def test_real_days_say_what_is_still_made_up(shared, example, made_up):
    chosen, changes, label = days.varied(example, 30, shared)
    assert len(set(chosen)) == 30
    assert sorted(load_site(example, changes).catalog().made_up) == made_up
    assert sorted(label.partition("; made-up ")[2].replace(",", "").split()) == made_up
    assert ("2023-07-02" in chosen) == (example == "greenhouse")  # -0.50 EUR/kWh


@pytest.mark.parametrize("example", ["fern-farm", "small-greenhouse"])
def test_a_grown_site_has_ten_of_everything(example, tmp_path):
    one, ten = (site_from_text(growth.multiplied(example, n, n), tmp_path / "site.toml") for n in (1, 10))
    assert one.devices.keys() - {"grid"} == {f"{name}_0" for name in load_site(example).devices if name != "grid"}
    assert len(ten.devices) - 1 == 10 * (len(one.devices) - 1)
    assert ten.plan.horizon.seconds == 10 * one.plan.horizon.seconds


def bench(folder, *arguments):
    options = ["--python", sys.executable, "--work", folder, "--profile", "fern-farm", "--repeats", "1"]
    return subprocess.run([sys.executable, BENCH, *arguments, *options], capture_output=True, text=True)


def test_sections_run_apart_add_up_to_one_report(tmp_path, monkeypatch):
    monkeypatch.setenv("HUBCTL_SHARED", str(tmp_path / "absent"))
    first = bench(tmp_path, "plan", "run", "case")
    assert first.returncode == 0, first.stderr
    assert "skipped" in first.stderr
    second = bench(tmp_path, "quality", "--days", "1")
    assert second.returncode == 0, second.stderr
    assert "## A cold `run`" in second.stdout
    assert "| fern-farm | made-up series | 1 of 1 |" in second.stdout
    assert "| met |" not in second.stdout  # one example proves nothing of the others
    assert set(results.load(tmp_path / "results")) == {"plan", "run", "quality"}
    assert json.loads((tmp_path / "results/plan.fern-farm.json").read_text())["integers"] > 0


def test_bad_arguments_are_named(tmp_path, monkeypatch):
    assert "unknown name 'speed'" in bench(tmp_path, "speed").stderr
    assert "no results" in bench(tmp_path, "--report").stderr
    monkeypatch.setenv("CI", "true")
    assert "not for CI" in bench(tmp_path, "--emhass").stderr
