"""The figures of docs/homes.md, docs/tariffs.md and docs/uncertainty.md.

    python scripts/bench_home.py cases
    python scripts/bench_home.py search [--highs 60] [summer winter ...]
    python scripts/bench_home.py carbon FOLDER

Times are CPU seconds. FOLDER holds ontario_demand_generation_2022.csv.
"""

import argparse
import os
import resource
import time
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from hubctl.cli.common import table
from hubctl.clock import DAY, parse_instant
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.devices.grid import grid_of
from hubctl.milp.highs import Highs
from hubctl.planning.objectives import ranked_objectives
from hubctl.planning.planner import Request, make_plan
from hubctl.planning.situation import assumed_states, horizon
from hubctl.site.profile import load_site, site_from_text

TIME_OF_USE = (
    'grid.periods=[{days="weekdays",hours="07:00-22:00",import_price=0.076},'
    '{days="weekdays",hours="11:00-17:00",import_price=0.091}]'
)
DAILY_SHARE = ("grid.initial_peak_kw=0", "grid.demand_charge_per_kw=0.27", TIME_OF_USE)
NO_SOLAR = ("roof", "battery")
SEARCHES = {  # day, changes, devices left out
    "summer": ("2026-07-14", (), ()),
    "winter": ("2026-01-14", (), ()),
    "no-solar": ("2026-07-14", (), NO_SOLAR),
    "daily-share": ("2026-07-20", DAILY_SHARE, ()),
    "daily-share-no-solar": ("2026-10-21", DAILY_SHARE, NO_SOLAR),
    "peak-paid": ("2026-08-04", ("grid.initial_peak_kw=9",), ()),
}
CASES = {
    "comfort": ("plan.minimize=['comfort']", "grid.initial_peak_kw=99"),
    "cost and peak": ("grid.initial_peak_kw=0",),
    "cost, energy and carbon": (
        "plan.minimize=[{cost=1,energy=1,carbon=1}]",
        "plan.scale_weights=true",
        "grid.initial_peak_kw=99",
    ),
}
ONTARIO = """
[site]
timezone = "Etc/GMT+5"
[series]
demand = { file = "ontario_demand_generation_2022.csv", column = "demand_mw" }
gas = { file = "ontario_demand_generation_2022.csv", column = "gas_mw" }
[grid]
import_price = 0
carbon_mix = { demand = "demand", sources = [{ output = "gas", kg_per_kwh = 0.5148 }] }
"""


def home(day: str, changes: tuple[str, ...], without: tuple[str, ...]) -> Request:
    site = load_site("home", changes)
    site = replace(site, devices={name: device for name, device in site.devices.items() if name not in without})
    start, catalog = parse_instant(day, site.zone, "day"), site.catalog()
    return Request(site, Forecast.sample(site, catalog, horizon(site, start)), assumed_states(site, catalog, start))


def cpu_seconds() -> float:
    return sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))


def highs_best(request: Request, seconds: float) -> tuple[float, float]:
    """Its best objective and its bound with every goal kept. Its own time limit counts wall time, so is not used."""
    import highspy

    hub = request.hub()
    objective = ranked_objectives(hub)[-1]
    for goal in hub.goals().values():
        hub.model.forbid(goal)
    solver, deadline = highspy.Highs(), time.process_time() + seconds
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("threads", 1)
    solver.passModel(Highs()._as_lp(hub.model.compile(objective)))
    solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(time.process_time() > deadline))
    solver.run()
    return solver.getInfo().objective_function_value, solver.getInfo().mip_dual_bound


def search(names: list[str], highs_s: float) -> str:
    rows = []
    for name in names or SEARCHES:
        request, began = home(*SEARCHES[name]), cpu_seconds()
        plan = make_plan(request)
        figures = [
            plan.trace.totals["cost"],
            cpu_seconds() - began,
            *(highs_best(request, highs_s) if highs_s else ()),
        ]
        rows.append([name, len(plan.trace.violations), *(f"{figure:.3f}" for figure in figures)])
    return table(["", "missed goals", "cost", "CPU s", *(["HiGHS best", "HiGHS bound"] if highs_s else [])], rows)


def cases() -> str:
    """Without the roof and its battery, which the thesis meters apart."""
    keys, rows = ("cost", "import_kwh", "gas_kwh", "co2_kg", "peak_kw"), []
    for name, changes in CASES.items():
        trace = make_plan(home("2026-07-14", changes, NO_SOLAR)).trace
        totals = trace.totals | {"cost": trace.totals["cost"] - trace.totals["demand_charge"]}
        rows.append([name, *(f"{totals[key]:.2f}" for key in keys), len(trace.violations)])
    return table(["", "energy cost", *keys[1:], "missed goals"], rows)


def carbon(folder: Path) -> str:
    site = site_from_text(ONTARIO, folder / "ontario.toml")
    catalog, errors, truths = site.catalog(), [], []

    def intensity(site: Site, start: int, hidden: tuple[str, ...] = ()) -> np.ndarray:
        view = catalog.known_until(dict.fromkeys(hidden, start))
        return 1000 * grid_of(site).carbon_intensity(Forecast.sample(site, view, site.steps(start, start + DAY)))

    first, last = (parse_instant(day, site.zone, "day") for day in ("2022-01-15", "2023-01-01"))
    for now in range(first, last, DAY):
        truths.append(intensity(site, now))
        guesses = (
            intensity(site, now, ("gas",)),
            intensity(site, now, ("gas", "demand")),
            intensity(site, now - DAY),
        )
        errors.append(np.array(guesses) - truths[-1])
    names = ("forecast, demand known", "forecast, demand estimated", "same as yesterday")
    figures = zip(names, np.abs(errors).mean(axis=(0, 2)), np.sqrt(np.square(errors).mean(axis=(0, 2))), strict=True)
    rows = [[name, f"{mean:.1f}", f"{root:.1f}"] for name, mean, root in figures]
    return f"{len(errors)} days, mean {np.mean(truths):.1f} g/kWh\n" + table(["", "mean error", "RMS error"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    commands = parser.add_subparsers(required=True)
    commands.add_parser("cases").set_defaults(run=lambda _: cases())
    searching = commands.add_parser("search")
    searching.add_argument("names", nargs="*", help=", ".join(SEARCHES))
    searching.add_argument("--highs", type=float, default=0, metavar="SECONDS")
    searching.set_defaults(run=lambda options: search(options.names, options.highs))
    forecasting = commands.add_parser("carbon")
    forecasting.add_argument("folder", type=Path)
    forecasting.set_defaults(run=lambda options: carbon(options.folder))
    options = parser.parse_args()
    print(options.run(options))


if __name__ == "__main__":
    main()
