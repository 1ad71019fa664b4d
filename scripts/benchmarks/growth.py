"""One size against ten times that size."""

import json
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bench_log import START, lay_out

from benchmarks.cold import DAY, cycles, plan_command
from benchmarks.planning import cpu_so_far, request_on
from benchmarks.processes import HUBCTL, in_turn, metered, schedule, summary
from benchmarks.results import Figures, Job
from hubctl.clock import midnight, parse_instant
from hubctl.planning.planner import make_plan
from hubctl.site.document import locate
from hubctl.site.profile import load_site

FACTOR = 10
LOG_DAYS = 30
MOST_REPEATS = 3
EXAMPLES = {
    "devices": ["fern-farm"],
    "zones": ["small-greenhouse"],
    "horizon": ["fern-farm", "small-greenhouse"],
}


def growth(kind: str, job: Job, scratch: Path) -> Iterator[Figures]:
    repeats = min(job.repeats, MOST_REPEATS)
    if kind == "log":
        yield {"cases": {"fern-farm, `run`": longer_log(scratch, repeats)}}
        return
    cases = {}
    for example in EXAMPLES[kind]:
        paths = {"small": scratch / "small.toml", "large": scratch / "large.toml"}
        for path, times in zip(paths.values(), (1, FACTOR), strict=True):
            copies, days = (1, times) if kind == "horizon" else (times, 1)
            path.write_text(multiplied(example, copies, days), "utf-8")
        measured = in_turn({size: plan_command(path) for size, path in paths.items()}, repeats)
        cases[f"{example}, `plan`"] = {size: measured[size][0] | planned(path) for size, path in paths.items()}
    yield {"cases": cases}


def planned(profile: Path) -> Figures:
    """Without the start-up, which flatters any ratio."""
    request, began = request_on(load_site(profile), DAY), cpu_so_far()
    plan = make_plan(request)
    return {"planning_s": cpu_so_far() - began, "status": plan.status, "gap": plan.gap}


def longer_log(scratch: Path, repeats: int) -> Figures:
    day, zone = scratch / "day.db", load_site("fern-farm").zone
    metered([*HUBCTL, "demo", "--days", 1, "--start", START, "--db", day])
    end, figures = midnight(parse_instant(START, zone, "day"), zone, 1), {}
    for size, days in (("small", LOG_DAYS), ("large", FACTOR * LOG_DAYS)):
        lay_out(day, log := scratch / f"{size}.db", days, end)
        with cycles("fern-farm", log, end, replanning=True) as cycle:
            figures[size] = summary([cycle(memory) for memory in schedule(repeats)])
    return figures


def multiplied(example: str, copies: int, days: int) -> str:
    """An unwired example, its devices repeated behind one meter. Each copy's power differs, as real ones do."""
    document = tomllib.loads(locate(example).read_text("utf-8"))
    units = tuple(f"{name}." for name in document.pop("hardware"))

    def unwired(table: dict[str, Any]) -> dict[str, Any]:
        points = {key: value.get("point") if isinstance(value, dict) else value for key, value in table.items()}
        return {key: table[key] for key, point in points.items() if not str(point).startswith(units)}

    devices = {}
    for copy in range(copies):
        for name, table in document["devices"].items():
            devices[f"{name}_{copy}"] = device = unwired(table)
            if "zone" in device:
                device["zone"] += f"_{copy}"
            if "power_kw" in device:
                device["power_kw"] *= 1 + 0.03 * copy
    grid = {k: v * copies if k.endswith("_limit_kw") else v for k, v in unwired(document["grid"]).items()}
    plan = document["plan"] | {"horizon": f"{days}d", "time_limit": "1h"}  # a limit would cap the ratio
    document |= {"devices": devices, "grid": grid, "plan": plan}
    return "".join(f"{key} = {inline(value)}\n" for key, value in document.items())


def inline(value: Any) -> str:
    """As TOML, whose plain values are spelt like JSON's."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {inline(item)}" for key, item in value.items()) + "}"
    return f"[{', '.join(map(inline, value))}]" if isinstance(value, list) else json.dumps(value)
