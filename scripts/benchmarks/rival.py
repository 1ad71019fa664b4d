"""The home-battery case and the installed size, beside EMHASS if it was asked for."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.cold import plan_command
from benchmarks.environments import shared
from benchmarks.processes import in_turn, metered
from benchmarks.results import Figures, Job

DAYS = ("2026-06-01", "2026-06-02")  # the first is timed; the second has negative prices


def case(name: str, job: Job, scratch: Path) -> Iterator[Figures]:
    if not (data := shared()):
        print("skipped: the case is part of the real data; set HUBCTL_SHARED", file=sys.stderr)
        return
    folder = data / "cases" / name

    def planners(day: str) -> dict[str, list[object]]:
        theirs = [job.emhass, "-P", Path(__file__).with_name("emhass_day.py"), folder, day]
        ours = [*plan_command(folder / "site.toml", day=day), "--json"]
        return {"hubctl": ours} | ({"emhass": theirs} if job.emhass else {})

    bare = [sys.executable, "-P", "-c", "import numpy, swiglpk"]
    measured = in_turn({"bare": bare} | planners(DAYS[0]), job.repeats)
    figures = {who: medians for who, (medians, _) in measured.items()}
    for who, command in planners(DAYS[1]).items():
        outputs = measured[who][1], metered(command)["output"]
        figures[who]["costs"] = [json.loads(output)["totals"]["cost"] for output in outputs]
    yield figures


def size(_: str, job: Job, scratch: Path) -> Iterator[Figures]:
    pythons = {"hubctl": job.clean, "emhass": job.emhass}
    yield {who: installed(Path(python).parents[1]) for who, python in pythons.items() if python}


def installed(environment: Path) -> Figures:
    """Disk blocks of all that is in site-packages, with compiled files, pip and setuptools."""
    parts: dict[str, float] = {}
    for entry in environment.glob("lib/*/site-packages/*"):
        name = entry.name.partition(".")[0].partition("-")[0]
        blocks = sum(path.lstat().st_blocks for path in (entry, *entry.rglob("*")))
        parts[name] = parts.get(name, 0.0) + blocks / 2048
    largest = sorted(parts.items(), key=lambda part: -part[1])[:5]
    return {"mib": sum(parts.values()), "largest": dict(largest)}
