"""Each target, judged on saved results. One that was measured only in part can be missed, but never met."""

from collections.abc import Iterable, Iterator, Sequence
from statistics import median
from typing import NamedTuple

from benchmarks.results import Figures, Saved

FULL_DAYS, FULL_SECONDS = 30, 60


class Verdict(NamedTuple):
    target: str
    measured: str
    result: str


def peak_mib(figures: Figures) -> float:
    return max(figures["rss_mib"], figures["pss_mib"] or 0.0)


def same_optimum(case: Figures) -> bool:
    """Within the gap that both planners stop at."""
    pairs = zip(case["hubctl"]["costs"], case["emhass"]["costs"], strict=True)
    return all(abs(ours - theirs) <= 1e-3 * abs(theirs) for ours, theirs in pairs)


def compared(figures: Figures) -> list[Figures]:
    return [day for day in figures["days"] if "excess" in day]


def time_ratio(figures: Figures) -> float:
    """Ours over HiGHS's time to the same quality, on the median day."""
    return median(day["ours_s"] / max(day["highs_s"], 1e-6) for day in compared(figures))


def at_most(target: str, values: dict[str, float], limit: float, style: str, complete: bool = True) -> Verdict:
    """Shows every subject that misses, or else the worst."""
    if not values:
        return Verdict(target, "", "not measured")
    ranked = sorted(values, key=values.__getitem__, reverse=True)
    missing = [name for name in ranked if values[name] > limit]
    shown = (style.format(values[name]) + (f" ({name})" if name else "") for name in missing or ranked[:1])
    return Verdict(target, ", ".join(shown), "**missed**" if missing else "met" if complete else "met in part")


def verdicts(saved: Saved, examples: Sequence[str], kinds: Sequence[str]) -> Iterator[Verdict]:
    def whole(section: str, subjects: Iterable[str] = examples) -> bool:
        return set(subjects) <= set(saved.get(section, ()))

    yield from of_the_case(saved.get("case", {}).get("home-battery", {}), saved.get("size", {}).get("install", {}))
    runs, plans = saved.get("run", {}), saved.get("plan", {})
    memory = {name: peak_mib(run["replan"]) for name, run in runs.items()}
    yield at_most("a `run` that re-plans: 80 MiB in all", memory, 80, "{:.1f} MiB", whole("run"))
    shares = {name: run["steady"]["cpu_s"] / run["replan"]["cpu_s"] for name, run in runs.items()}
    yield at_most("one that does not: half the time", shares, 0.5, "{:.2f}", whole("run"))
    builds = {name: plan.get("day_build_ms", plan["build_ms"]) for name, plan in plans.items()}
    yield at_most("building a day's matrices: 10 ms", builds, 10, "{:.1f} ms", whole("plan"))
    yield from of_quality(saved.get("quality", {}), whole("quality"))
    yield from of_growth(saved.get("growth", {}), whole("growth", kinds))


def of_the_case(case: Figures, size: Figures) -> Iterator[Verdict]:
    def share(figures: Figures, other: str, key: str) -> dict[str, float]:
        return {"": figures["hubctl"][key] / figures[other][key]} if other in figures else {}

    speed = at_most("home-battery: an eighth (0.125) of EMHASS's time", share(case, "emhass", "cpu_s"), 1 / 8, "{:.3f}")
    if "emhass" in case and not same_optimum(case):
        speed = Verdict(speed.target, f"{speed.measured}, but the optima differ", "**missed**")
    yield speed
    yield at_most("and 2.5 times a bare import's", share(case, "bare", "cpu_s"), 2.5, "{:.2f}")
    yield at_most("its peak memory: 42 MiB", {"": peak_mib(case["hubctl"])} if case else {}, 42, "{:.1f} MiB")
    memory = {"": peak_mib(case["hubctl"]) / peak_mib(case["emhass"])} if "emhass" in case else {}
    yield at_most("and a fifth of EMHASS's", memory, 1 / 5, "{:.3f}")
    yield at_most("installed size: an eighth of EMHASS's", share(size, "emhass", "mib"), 1 / 8, "{:.3f}")


def of_quality(sites: dict[str, Figures], complete: bool) -> Iterator[Verdict]:
    complete = complete and all(
        len(compared(site)) >= FULL_DAYS and site["limit_s"] >= FULL_SECONDS and site["data"] != "made-up series"
        for site in sites.values()
    )
    raced = {name: site for name, site in sites.items() if compared(site)}
    excess = {name: 100 * max(0.0, *(day["excess"] for day in compared(site))) for name, site in raced.items()}
    yield at_most("30 real days: within 1 % of HiGHS's best in 60 s", excess, 1, "{:.2f} %", complete)
    planless = {name: sum(day["status"] == "fallback" for day in site["days"]) for name, site in sites.items()}
    if planless and not any(planless.values()):
        planless = {"": 0}
    yield at_most("never without a plan", planless, 0, "{} days", complete)
    ratios = {name: time_ratio(site) for name, site in raced.items()}
    yield at_most("median day: less than HiGHS's time to the same quality", ratios, 1, "{:.2f}", complete)


def of_growth(kinds: dict[str, Figures], complete: bool) -> Iterator[Verdict]:
    cases = {f"{kind}: {name}": case for kind, figures in kinds.items() for name, case in figures["cases"].items()}
    times = {name: case["large"]["cpu_s"] / case["small"]["cpu_s"] for name, case in cases.items()}
    verdict = at_most("ten times the size: 20 times the time", times, 20, "{:.1f}", complete)
    if planless := [name for name, case in cases.items() if case["large"].get("status") == "fallback"]:
        verdict = Verdict(verdict.target, f"{verdict.measured}; no plan for {', '.join(planless)}", "**missed**")
    yield verdict
    memory = {name: peak_mib(case["large"]) / peak_mib(case["small"]) for name, case in cases.items()}
    yield at_most("and 10 times the memory", memory, 10, "{:.1f}", complete)
