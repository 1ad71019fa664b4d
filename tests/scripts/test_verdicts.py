from pathlib import Path

import pytest
from benchmarks import report
from benchmarks.targets import verdicts


def process(cpu_s, mib, **more):
    return {"cpu_s": cpu_s, "wall_s": cpu_s, "rss_mib": mib - 5, "pss_mib": mib, "runs": 1} | more


def passing():
    day = {
        "day": "2023-07-02",
        "status": "optimal",
        "excess": 0.009,
        "ours_s": 1,
        "highs_s": 2,
        "reached": True,
    }
    case = {
        "bare": process(0.1, 26),
        "hubctl": process(0.24, 41, costs=[1.0]),
        "emhass": process(2, 210, costs=[1.0]),
    }
    return {
        "case": {"home-battery": case},
        "size": {"install": {"hubctl": {"mib": 120}, "emhass": {"mib": 1000}}},
        "plan": {"farm": {"build_ms": 9}},
        "run": {"farm": {"replan": process(1, 79), "steady": process(0.5, 50)}},
        "quality": {"farm": {"data": "real", "limit_s": 60, "days": [dict(day) for _ in range(30)]}},
        "growth": {"zones": {"cases": {"farm": {"small": process(1, 40), "large": process(19, 390)}}}},
    }


def results_of(saved, examples=("farm",)):
    return {verdict.target: verdict.result for verdict in verdicts(saved, examples, ["zones"])}


def test_figures_within_every_target_meet_them_and_no_figures_meet_none():
    assert set(results_of(passing()).values()) == {"met"}
    assert set(results_of({}).values()) == {"not measured"}


@pytest.mark.parametrize(
    ("place", "value", "target"),
    [
        ("case home-battery emhass cpu_s", 1.9, "EMHASS's time"),
        ("case home-battery emhass costs", [0.99], "EMHASS's time"),
        ("case home-battery bare cpu_s", 0.09, "bare import"),
        ("case home-battery emhass pss_mib", 200, None),
        ("size install hubctl mib", 126, "installed size"),
        ("plan farm build_ms", 10.1, "matrices"),
        ("plan farm day_build_ms", 10.1, "matrices"),
        ("run farm replan pss_mib", 81, "80 MiB"),
        ("run farm steady cpu_s", 0.51, "half the time"),
        ("quality farm days 7 excess", 0.011, "within 1 %"),
        ("quality farm days 7 status", "fallback", "never without"),
        ("quality farm days 7 ours_s", 99, None),
        ("growth zones cases farm large cpu_s", 21, "20 times"),
        ("growth zones cases farm large status", "fallback", "20 times"),
        ("growth zones cases farm large pss_mib", 401, "10 times the memory"),
    ],
)
def test_one_figure_past_its_limit_misses_that_target_alone(place, value, target):
    table = saved = passing()
    *path, key = place.split()
    for step in path:
        table = table[int(step) if step.isdigit() else step]
    table[key] = value
    missed = [name for name, result in results_of(saved).items() if result == "**missed**"]
    assert [target in name for name in missed] == ([True] if target else [])


@pytest.mark.parametrize("change", [{"limit_s": 10}, {"data": "made-up series"}, {"days": None}])
def test_a_shortened_run_never_claims_the_full_target(change):
    saved = passing()
    site = saved["quality"]["farm"]
    site |= {key: value or site[key][:29] for key, value in change.items()}
    assert list(results_of(saved).values()).count("met in part") == 3


def test_an_example_left_out_leaves_its_targets_open():
    assert list(results_of(passing(), ["farm", "home"]).values()).count("met in part") == 6


def test_new_figures_replace_the_old_and_keep_the_method():
    page = (Path(__file__).parents[2] / "docs/benchmarks.md").read_text()
    twice = report.spliced(report.spliced(page, "first figures"), "second figures")
    assert "first figures" not in twice
    assert "second figures" in twice
    assert twice.endswith(page[page.index("## Method") :])
