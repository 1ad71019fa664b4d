"""What a report shows, in one shape whether it comes from the log, a plan or a back-test."""

from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from hubctl.clock import midnight
from hubctl.core.site import Site
from hubctl.core.step import CALENDAR
from hubctl.core.trace import Trace
from hubctl.series.timegrid import Floats, Ints, TimeGrid

DETAIL_DAYS = 7
MOST_DETAIL_STEPS = 700
WITH_EXTREMES = ("temp_c", "light_mol_m2")
Key = tuple[str, str]  # a device and one of its state keys


class Incident(NamedTuple):
    start: int
    end: int | None  # None while it stands
    kind: str  # alarm, goal, gap, fallback, or the kind of an event
    message: str


@dataclass
class Detail:
    """The states over the last days of the period. NaN is unknown."""

    grid: TimeGrid
    values: dict[Key, Floats]
    measured: set[Key] = field(default_factory=set)
    planned: dict[Key, Floats] = field(default_factory=dict)
    baseline: dict[Key, Floats] = field(default_factory=dict)


@dataclass
class History:
    origin: Literal["log", "plan", "back-test"]
    name: str
    currency: str
    grid: TimeGrid
    ledger: dict[tuple[str, str, str], Floats]  # by scenario, device and quantity, as in the log
    detail: Detail
    sites: list[tuple[int, Site]]  # each profile that can still be read, and since when it held
    incidents: list[Incident]
    extremes: dict[Key, tuple[Floats, Floats]]  # each step's lowest and highest, of WITH_EXTREMES
    notes: list[str] = field(default_factory=list)
    made_up: list[str] = field(default_factory=list)
    emulated: bool = False

    def amounts(self, quantity: str, device: str = CALENDAR, scenario: str = "actual") -> Floats:
        return self.ledger.get((scenario, device, quantity), np.zeros(len(self.grid)))

    def total(self, quantity: str, device: str = CALENDAR, scenario: str = "actual") -> float:
        amounts = self.amounts(quantity, device, scenario)
        return float(amounts.max() if quantity == "peak_kw" else amounts.sum())

    def daily(self, amounts: Floats) -> Floats:
        return np.bincount(self.grid.day_index, amounts).astype(float)

    @cached_property
    def day_firsts(self) -> Ints:
        """The first step of each day."""
        return np.flatnonzero(np.diff(self.grid.day_index, prepend=-1))

    @cached_property
    def days(self) -> list[date]:
        return [date.fromordinal(day) for day in np.unique(self.grid.day).tolist()]

    @cached_property
    def devices(self) -> list[str]:
        """Those that drew or supplied anything, the largest first."""
        names = sorted({device for _, device, _ in self.ledger} - {CALENDAR})
        energy = {name: self.total("drawn_kwh", name) + self.total("supplied_kwh", name) for name in names}
        return sorted((name for name in names if energy[name] > 1e-9), key=lambda name: -energy[name])


def history_of(origin: Literal["plan", "back-test"], trace: Trace, baseline: Trace) -> History:
    site, grid = trace.site, trace.grid
    states = {
        (name, key): _column(trace, name, key)
        for name, device in site.devices.items()
        for key in ("power_kw", *device.shown)
    }
    ledger: dict[tuple[str, str, str], Floats] = {}
    for scenario, run in (("actual", trace), ("baseline", baseline)):
        sums = {quantity: run.share(quantity) for quantity in run.totals}
        sums |= {"hours": grid.hours, "peak_kw": run.column("grid", "import_kw")}
        ledger |= {(scenario, CALENDAR, quantity): amounts for quantity, amounts in sums.items()}
    for name in site.devices.keys() - {"grid"}:
        energy = trace.column(name, "power_kw") * grid.hours
        ledger["actual", name, "drawn_kwh"] = np.maximum(energy, 0)
        ledger["actual", name, "supplied_kwh"] = np.maximum(-energy, 0)
        ledger["actual", name, "on_h"] = trace.column(name, "on") * grid.hours
    first = grid.index(midnight(int(grid.ends[-1]) - 1, site.zone, 1 - DETAIL_DAYS))
    first = 0 if origin == "plan" else max(0, first, len(grid) - MOST_DETAIL_STEPS)
    detail = Detail(
        TimeGrid(grid.edges[first:], site.zone, grid.step),
        {key: values[first:] for key, values in states.items()},
        baseline={key: _column(baseline, *key)[first:] for key in states},
    )
    missed = [Incident(v.time, v.time, "goal", f"{v.device} {v.message}") for v in trace.violations]
    extremes = {key: (values, values) for key, values in states.items() if key[1] in WITH_EXTREMES}
    return History(
        origin, site.name, site.currency, grid, ledger, detail, [(0, site)], missed, extremes,
        notes=_unlike_ends(trace, baseline),
        made_up=site.catalog().made_up,
    )  # fmt: skip


def _column(trace: Trace, device: str, key: str) -> Floats:
    return np.array([states[device].get(key, np.nan) for states in trace.after], dtype=float)


def _unlike_ends(trace: Trace, baseline: Trace) -> list[str]:
    """What makes the two bills less than comparable."""
    notes = [
        f"{name} ends at {state['soc_pct']:.0f} %, and at {theirs:.0f} % in the baseline."
        for name, state in trace.after[-1].items()
        if abs(state.get("soc_pct", 0) - (theirs := baseline.after[-1][name].get("soc_pct", 0))) >= 1
    ]
    if baseline.violations:
        notes.append(f"Goals that the baseline misses: {len(baseline.violations)}.")
    return notes
