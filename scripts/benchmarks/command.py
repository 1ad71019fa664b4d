"""Measure hubctl, and print all saved results as Markdown, with each target judged.

sections:
  plan      a cold `hubctl plan` of each example, and its build and solve apart
  run       a cold `hubctl run` against the emulator, re-planning and not
  case      the home-battery case beside a bare import; needs the real data
  size      a clean install on disk
  growth    ten times the devices, zones, horizon and log
  quality   plans against HiGHS over varied days; slow, so only if named or with --all

On a Pi that has hubctl installed, with no network:
  scripts/bench plan run --python ~/.local/share/hubctl/current/bin/python
"""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks import environments, report, results
from benchmarks.environments import ROOT

BASIC = ("plan", "run", "case", "size", "growth")
SECTIONS = (*BASIC, "quality")
GROWTH = ("devices", "zones", "horizon", "log")


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def parse(arguments: list[str] | None = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("scripts/bench", None, __doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help="default: all but quality")
    add("--all", action="store_true", help="every section")
    add("--emhass", action="store_true", help="install EMHASS (1 GiB) and run it beside the case")
    add("--profile", action="append", metavar="NAME", help="only this example; repeatable")
    add("--grow", action="append", choices=GROWTH, help="only this kind of growth; repeatable")
    add("--repeats", type=positive, default=7, metavar="N", help="runs behind each median (7)")
    add("--days", type=positive, default=30, metavar="N", help="days for quality (30)")
    add("--highs-seconds", type=positive, default=60, metavar="N", help="HiGHS's limit (60)")
    add("--python", metavar="PATH", help="measure the hubctl that this Python has, not a clean install")
    add("--work", type=Path, default=environments.default_work(), metavar="DIR", help="keeps environments")
    add("--results", type=Path, metavar="DIR", help="keeps results, to combine runs (WORK/results)")
    add("--report", action="store_true", help="measure nothing; print the saved results")
    add("--write-docs", action="store_true", help="also put them in docs/benchmarks.md")
    options = parser.parse_args(arguments)
    examples = sorted(path.stem for path in (ROOT / "profiles").glob("*.toml"))
    for given, known in ((options.sections, SECTIONS), (options.profile or (), examples)):
        if unknown := [name for name in given if name not in known]:
            parser.error(f"unknown name {unknown[0]!r}; choose from {', '.join(known)}")
    if options.python and not shutil.which(options.python):
        parser.error(f"--python {options.python}: no such program")
    if options.emhass and os.environ.get("CI") == "true":
        parser.error("--emhass is not for CI: it installs about 1 GiB")
    options.sections = SECTIONS if options.all else options.sections or BASIC
    options.profile, options.work = options.profile or examples, options.work.absolute()
    options.results = (options.results or options.work / "results").absolute()
    return options


def subjects(section: str, options: argparse.Namespace) -> list[str]:
    if section == "growth":
        return options.grow or list(GROWTH)
    return {"case": ["home-battery"], "size": ["install"]}.get(section, options.profile)


def measure(options: argparse.Namespace) -> list[str]:
    """Each subject has a process of its own, so that one failure costs no other result. Returns those failed."""
    clean = environments.clean(options.work) if "size" in options.sections or not options.python else None
    python = str(Path(shutil.which(options.python) or "").absolute() if options.python else clean)
    paths = [str(ROOT / "scripts")]
    if "quality" in options.sections:
        paths += environments.highs(options.work, python)
    beside = options.emhass and {"case", "size"} & set(options.sections)
    job = results.Job(
        repeats=options.repeats,
        days=options.days,
        highs_seconds=options.highs_seconds,
        folder=str(options.results),
        clean=str(clean or ""),
        emhass=str(environments.emhass(options.work)) if beside else "",
        revision="" if options.python else environments.revision(),
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "OPENBLAS_NUM_THREADS": "1"}
    failed = []
    for section in options.sections:
        for subject in subjects(section, options):
            print(f"{section}: {subject} ...", file=sys.stderr, flush=True)
            worker = [python, "-P", "-m", "benchmarks.worker", section, subject, job.as_text()]
            results.forget(options.results, section, subject)
            if subprocess.run(worker, env=environment).returncode:
                failed.append(f"{section} of {subject}")
    return failed


def main() -> None:
    options = parse()
    try:
        failed = [] if options.report else measure(options)
    except subprocess.CalledProcessError as error:
        sys.exit(f"error: {error.cmd[0]} failed; with no network, name an installed hubctl's Python with --python")
    except KeyboardInterrupt:
        sys.exit("Stopped. --report prints what was finished.")
    if not (saved := results.load(options.results)):
        sys.exit(f"error: no results in {options.results}")
    examples = [path.stem for path in (ROOT / "profiles").glob("*.toml")]
    print(markdown := report.markdown(saved, examples, GROWTH))
    if options.write_docs:
        page = ROOT / "docs/benchmarks.md"
        page.write_text(report.spliced(page.read_text("utf-8"), markdown), "utf-8")
    if failed:
        sys.exit(f"error: could not measure {', '.join(failed)}")
