"""Cold processes, measured."""

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from statistics import median

from benchmarks.results import Figures

HUBCTL = (sys.executable, "-P", "-m", "hubctl")
MEMORY_RUNS = 2


def metered(command: Sequence[object], memory: bool = False) -> Figures:
    """Watching memory disturbs the clock, so a run gives either times or PSS."""
    meter = [sys.executable, "-I", "-S", Path(__file__).with_name("meter.py"), "memory" if memory else "time"]
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run([*meter, *map(str, command)], capture_output=True, text=True, env=environment)
    output, _, last = done.stdout.rstrip().rpartition("\n")
    if done.returncode or (sample := json.loads(last))["status"] not in (0, 3):
        sys.exit(f"error: {' '.join(map(str, command))}\n{done.stderr}")
    return sample | {"output": output, "timed": not memory}


def schedule(repeats: int) -> list[bool]:
    """For each run, whether it watches memory. Those come first, and fill the disk cache for the timed ones."""
    return [True] * min(MEMORY_RUNS, repeats) + [False] * repeats


def summary(samples: Sequence[Figures]) -> Figures:
    timed = [sample for sample in samples if sample["timed"]]
    return {
        "runs": len(timed),
        "cpu_s": median(sample["cpu_s"] for sample in timed),
        "wall_s": median(sample["wall_s"] for sample in timed),
        "rss_mib": median(sample["rss_mib"] for sample in timed),
        "pss_mib": max((sample["pss_mib"] for sample in samples if sample["pss_mib"]), default=None),
    }


def in_turn(commands: dict[str, Sequence[object]], repeats: int) -> dict[str, tuple[Figures, str]]:
    """Each command's medians and last output. They take turns, so that a busy spell slows them alike."""
    rounds = [{name: metered(words, memory) for name, words in commands.items()} for memory in schedule(repeats)]
    return {name: (summary([each[name] for each in rounds]), rounds[-1][name]["output"]) for name in commands}


def setting(changes: Sequence[str]) -> list[str]:
    return [word for change in changes for word in ("--set", change)]
