"""Figures for docs/climate.md, on real Dutch weather and prices: bench_climate.py [speed] [replay] [months] [charged]

Times are CPU seconds, the solver's process included.
"""

import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from statistics import median

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))

from hubctl.clock import parse_instant  # noqa: E402
from hubctl.core.site import Site  # noqa: E402
from hubctl.core.trace import Trace  # noqa: E402
from hubctl.planning.planner import Plan, make_plan  # noqa: E402
from hubctl.review.backtest import backtest  # noqa: E402
from tests.climate.real import PROFILES, finely, on_real_data, request_on, unreported_misses  # noqa: E402

SHARED = Path(os.environ.get("HUBCTL_SHARED", ROOT.parent / "shared"))
SEASONS = ("2023-07-10", "2023-10-16", "2024-01-15", "2024-04-15")
MONTHS = {"July 2023": ("2023-07-01", "2023-08-01"), "January 2024": ("2024-01-01", "2024-02-01")}
PATIENT = "plan.time_limit=10min"  # so that a busy machine does not change the plans


def timed_plan(site: Site, day: str) -> tuple[Plan, float]:
    request, began = request_on(site, day), sum(os.times()[:4])
    return make_plan(request), sum(os.times()[:4]) - began


def with_zones(site: Site, count: int) -> Site:
    """Copies of the site's zone with its equipment, each a little larger, on one meter and one set of plant."""
    devices = {}
    for name, device in site.devices.items():
        for number in range(count) if hasattr(device, "zone") or hasattr(device, "crop") else ():
            if hasattr(device, "zone"):
                changes = {"zone": f"{device.zone}{number}"}
            else:
                changes = {"envelope_kw_per_k": device.envelope_kw_per_k * (1 + number / 50)}
            devices[f"{name}{number}"] = replace(device, name=f"{name}{number}", **changes)
        if f"{name}0" not in devices:
            sizes = {key: count * getattr(device, key) for key in ("power_kw", "capacity_kwh") if hasattr(device, key)}
            devices[name] = replace(device, **sizes)
    return replace(site, devices=devices)


def speed() -> None:
    for profile in PROFILES:
        plans = [timed_plan(on_real_data(profile, SHARED, PATIENT), day) for day in SEASONS]
        gaps = ", ".join("none" if plan.gap is None else f"{plan.gap:.1%}" for plan, _ in plans)
        print(f"{profile:18} {', '.join(f'{seconds:.2f}' for _, seconds in plans)} s; gaps {gaps}")
    site = on_real_data("greenhouse", SHARED, PATIENT)
    for day in SEASONS:
        one, ten = (timed_plan(with_zones(site, count), day)[1] for count in (1, 10))
        print(f"greenhouse {day}: one zone {one:.2f} s, ten {ten:.2f} s, {ten / one:.1f} times")


def replay() -> None:
    for profile in PROFILES:
        site, worst, errors, short = on_real_data(profile, SHARED, PATIENT), [0.0] * 3, [], 0
        days = range(0, 364, 28 if profile == "potato-store" else 7)
        for day in days:
            plan = make_plan(request_on(site, str(date(2023, 5, 3) + timedelta(day))))
            fine, parent = finely(plan)
            worst = list(map(max, worst, unreported_misses(plan, fine, parent)))
            errors.append(abs(fine.totals["cost"] / plan.trace.totals["cost"] - 1))
            short += bool(plan.trace.violations)
        print(
            f"{profile:18} {len(days)} plans, {short} report a shortfall; elsewhere at worst {worst[0]:.2f} K, "
            f"{worst[1]:.1f} points, {worst[2]:.0f} ppm; median difference in cost {median(errors):.1%}"
        )


def months(profiles: Sequence[str] = PROFILES, *changes: str) -> None:
    """The last column bills the same schedules as if no price were below 0."""
    for profile in profiles:
        site = on_real_data(profile, SHARED, PATIENT, *changes)
        for label, days in MONTHS.items():
            start, end = (parse_instant(day, site.zone, "day") for day in days)
            result = backtest(site, site.catalog(), start, end)
            old, new = (result.scenarios[name] for name in ("baseline", "optimized"))
            cells = [
                f"{old.totals[key]:,.{digits}f} → {new.totals[key]:,.{digits}f}"
                for key, digits in (("cost", 0), ("peak_kw", 1), ("out_of_band_h", 0))
            ]
            cells += [f"{1 - bill(new) / bill(old):.1%}" for bill in (lambda run: run.totals["cost"], floored_cost)]
            print(" | ".join([profile, *changes, label, *cells]), result.statuses.count("fallback"), "fallbacks")


def charged() -> None:
    months(("greenhouse",), "grid.demand_charge_per_kw=8")


def floored_cost(trace: Trace) -> float:
    return trace.totals["cost"] - float(trace.column("grid", "import_price").clip(max=0) @ trace.share("import_kwh"))


PARTS: dict[str, Callable[[], None]] = {
    "speed": speed,
    "replay": replay,
    "months": months,
    "charged": charged,
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
