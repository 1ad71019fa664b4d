"""Measure one subject of one section, in the environment of the hubctl under test."""

import json
import os
import platform
import sys
import tempfile
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from benchmarks import results

Section = Callable[[str, results.Job, Path], Iterator[results.Figures]]
MODULES = {"plan": "cold", "run": "cold", "case": "rival", "size": "rival"}


def machine() -> str:
    """A Pi names its board under "Model", a PC its processor under "model name"."""
    info = Path("/proc/cpuinfo")
    lines = (line.partition(":") for line in (info.read_text().splitlines() if info.exists() else ()))
    facts = {key.strip(): value.strip() for key, _, value in lines}
    name = facts.get("Model") or facts.get("model name") or platform.processor()
    return (
        f"{name}, {os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, "
        f"NumPy {version('numpy')}, swiglpk {version('swiglpk')}"
    )


def main() -> None:
    name, subject, text = sys.argv[1:]
    job = results.Job(*json.loads(text))
    section: Section = getattr(import_module(f"benchmarks.{MODULES.get(name, name)}"), name)
    about = {"machine": machine(), "revision": job.revision, "date": f"{datetime.now(UTC):%Y-%m-%d}"}
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["XDG_STATE_HOME"] = scratch  # so that no log of the user's is read or written
        for figures in section(subject, job, Path(scratch)):  # a slow section yields what it has so far
            about["load"] = max(about.get("load", 0.0), os.getloadavg()[0])
            results.save(Path(job.folder), name, subject, figures | {"about": about})


if __name__ == "__main__":
    main()
