"""Saved results as Markdown."""

from collections.abc import Iterable, Iterator, Sequence
from statistics import median

from benchmarks.environments import EMHASS
from benchmarks.results import Figures, Saved
from benchmarks.targets import compared, peak_mib, time_ratio, verdicts

BEGIN, END = "<!-- scripts/bench --write-docs replaces from here -->", "<!-- to here -->"
COLD = ("CPU, s", "wall, s", "peak RSS, MiB", "PSS, MiB")
NAMES = {"bare": "`import numpy, swiglpk`", "hubctl": "hubctl", "emhass": f"EMHASS {EMHASS}"}

Subjects = dict[str, Figures]


def markdown(saved: Saved, examples: Sequence[str], kinds: Sequence[str]) -> str:
    parts = ["## Targets", table(("target", "measured", "result"), verdicts(saved, examples, kinds))]
    parts += conditions(saved)
    for section, title, write in (
        ("case", "The home-battery case", case),
        ("size", "Installed size", size),
        ("plan", "A cold `plan`", plan),
        ("run", "A cold `run`", run),
        ("quality", "Plans against HiGHS", quality),
        ("growth", "Ten times the size", growth),
    ):
        if section in saved:
            parts += [f"## {title}", write(saved[section])]
    return "\n\n".join(parts)


def spliced(page: str, figures: str) -> str:
    before, after = page[: page.index(BEGIN)], page[page.index(END) :]
    return f"{before}{BEGIN}\n\n{figures}\n\n{after}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def conditions(saved: Saved) -> Iterator[str]:
    """Results from different machines or revisions are never passed off as one run."""
    groups: dict[tuple[str, str, str], dict[str, float]] = {}
    for section, subjects in saved.items():
        for about in (figures["about"] for figures in subjects.values()):
            loads = groups.setdefault((about["date"], about["revision"], about["machine"]), {})
            loads[section] = max(loads.get(section, 0.0), about["load"])
    for (date, revision, machine), loads in groups.items():
        which = f" ({', '.join(loads)})" if len(groups) > 1 else ""
        at = f" at `{revision}`" if revision else ""
        yield f"Measured{which} on {date}{at}: {machine}; load average up to {max(loads.values()):.1f}."


def cold(figures: Figures) -> list[str]:
    together = f"{figures['pss_mib']:.1f}" if figures["pss_mib"] else "-"
    return [f"{figures['cpu_s']:.3f}", f"{figures['wall_s']:.3f}", f"{figures['rss_mib']:.1f}", together]


def case(subjects: Subjects) -> str:
    (figures,) = subjects.values()
    rows = (
        [name, *cold(figures[who]), ", ".join(f"{cost:.6f}" for cost in figures[who].get("costs", ()))]
        for who, name in NAMES.items()
        if who in figures
    )
    return table((f"median of {figures['hubctl']['runs']}", *COLD, "least cost of two days, EUR"), rows)


def size(subjects: Subjects) -> str:
    (figures,) = subjects.values()
    rows = (
        [name, f"{each['mib']:,.0f}", ", ".join(f"{part} {mib:.0f}" for part, mib in each["largest"].items())]
        for who, name in NAMES.items()
        if (each := figures.get(who))
    )
    return table(("", "MiB", "largest parts, MiB"), rows)


def plan(subjects: Subjects) -> str:
    rows = (
        [
            name,
            *cold(each),
            f"{each['build_ms']:.1f} ({each['first_build_ms']:.1f})"
            + (f"; for one day {each['day_build_ms']:.1f}" if "day_build_ms" in each else ""),
            f"{each['solve_s']:.3f} ({each['models']})",
            f"{each['rows']:,} × {each['columns']:,} ({each['integers']:,})",
            each["status"],
        ]
        for name, each in subjects.items()
    )
    inside = ("build, ms (first)", "solve, s (models)", "rows × columns (integer)", "plan")
    return table(("example", *COLD, *inside), rows)


def run(subjects: Subjects) -> str:
    rows = (
        [
            name,
            *cold(each["replan"]),
            *cold(each["steady"]),
            f"{each['steady']['cpu_s'] / each['replan']['cpu_s']:.2f}",
        ]
        for name, each in subjects.items()
    )
    replan, steady = ((f"{label}: {COLD[0]}", *COLD[1:]) for label in ("re-planning", "not re-planning"))
    return table(("example", *replan, *steady, "ratio of CPU"), rows)


def quality(subjects: Subjects) -> str:
    rows = []
    for name, site in subjects.items():
        days, planned = compared(site), sum(day["status"] != "fallback" for day in site["days"])
        rows.append([name, site["data"], f"{planned} of {len(site['days'])}"])
        if days:
            worst = max(days, key=lambda day: day["excess"])
            excess = (round(100 * share, 2) + 0.0 for share in (median(d["excess"] for d in days), worst["excess"]))
            rows[-1] += [
                "{:.2f}, {:.2f} ({})".format(*excess, worst["day"]),
                sum(day["excess"] > 0.01 for day in days),
                *(
                    f"{median(d[key] for d in days):.3f}, {max(d[key] for d in days):.2f}"
                    for key in ("ours_s", "highs_s")
                ),
                f"{time_ratio(site):.2f}",
                f"{sum(not day['reached'] for day in days)} (in {site['limit_s']} s)",
            ]
    header = (
        "example",
        "data",
        "days with a plan",
        f"above HiGHS {site['highs']}, %: median, worst",
        "days over 1 %",
        "our CPU, s: median, worst",
        "HiGHS to our quality, s: median, worst",
        "median ratio",
        "days HiGHS fell short",
    )
    return table(header, rows)


def growth(subjects: Subjects) -> str:
    rows = []
    for kind, figures in subjects.items():
        for name, sizes in figures["cases"].items():
            small, large = sizes["small"], sizes["large"]
            alone = grown(small["planning_s"], large["planning_s"], 3) if "planning_s" in small else "-"
            gap = f", gap {100 * large['gap']:.1f} %" if large.get("gap") else ""
            times = (grown(small[key], large[key], 2) for key in ("cpu_s", "wall_s"))
            memory = grown(peak_mib(small), peak_mib(large), 0)
            rows.append([kind, name, *times, memory, alone, large.get("status", "-") + gap])
    return table(("ten times the", "case", *COLD[:2], "memory, MiB", "planning alone, CPU s", "large plan"), rows)


def grown(small: float, large: float, digits: int) -> str:
    return f"{small:.{digits}f} to {large:.{digits}f} (×{large / small:.1f})"
