"""A validated profile."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar
from zoneinfo import ZoneInfo

from hubctl.clock import DAY, HOUR, Duration
from hubctl.errors import nearest
from hubctl.series.catalog import Catalog, Store
from hubctl.series.fitting import Limits
from hubctl.series.source import SeriesSource
from hubctl.series.timegrid import TimeGrid
from hubctl.settings import Settings, setting, settings_class

if TYPE_CHECKING:
    from hubctl.core.device import Device

S = TypeVar("S", bound=Settings)

MOST_STEPS = 4032
OBJECTIVES = {
    "cost": "the bill",
    "export": "kWh sent to the grid",
    "import": "kWh taken from the grid",
    "energy": "kWh used on the site, storage losses and fuel included",
    "peak": "the highest import, kW",
    "carbon": "kg of CO2",
    "comfort": "distance from set points and preferred times",
}


@settings_class
class PlanSettings(Settings):
    """How far ahead and how finely to plan, and what for."""

    step: Duration = setting("Length of a step: a whole number of minutes that divides an hour.", Duration(HOUR))
    horizon: Duration = setting(
        'How far ahead to plan. "1d" is a local day. It runs on to the end of any day with a quota.',
        Duration(DAY, True),
    )
    replan_every: Duration = setting(
        "How often to plan afresh, counted from local midnight. Drift and new data cause a re-plan too.",
        Duration(HOUR),
    )
    minimize: tuple[str | dict[str, float], ...] = setting(
        "Objectives in order of priority; a table such as { cost = 1, carbon = 0.1 } weighs several at one "
        f"rank. Cost breaks ties if it is not listed. Choose from {', '.join(OBJECTIVES)}.",
        ("cost",),
        low=0,
    )
    scale_weights: bool = setting(
        "Make the objectives of a table comparable first: each is scaled so that its own best value equals "
        "that of the first.",
        False,
    )
    carbon_price_per_t: float = setting(
        "What a tonne of CO2 is worth avoiding. It counts wherever cost does, but is not on the bill.",
        0.0,
        low=0,
    )
    gap: float = setting("A plan this close to the proven best counts as optimal.", 0.001, low=0, high=0.5)
    time_limit: Duration = setting("After this long the best plan so far is used.", Duration(20))
    keep_within_pct: float = setting(
        "The running schedule stays unless a new one is better by more than this.", 0.5, low=0, high=100
    )

    @property
    def ranks(self) -> list[dict[str, float]]:
        ranks = [{rank: 1.0} if isinstance(rank, str) else rank for rank in self.minimize]
        return ranks if any(rank.get("cost") for rank in ranks) else [*ranks, {"cost": 1.0}]

    def minimizes(self, objective: str) -> bool:
        return any(rank.get(objective) for rank in self.ranks)

    def problems(self) -> Iterable[tuple[str, str]]:
        step = self.step.seconds
        if step < 60 or step % 60 or HOUR % step:
            yield "step", f'{self.step} does not divide an hour into whole minutes; try "15min" or "1h"'
        elif not step <= self.horizon.seconds <= MOST_STEPS * step:
            yield "horizon", f"must be from 1 to {MOST_STEPS} steps of {self.step}, not {self.horizon}"
        if self.replan_every.seconds < 60:
            yield "replan_every", 'must be at least "1min"'
        if not 1 <= self.time_limit.seconds <= HOUR:
            yield "time_limit", 'must be from "1s" to "1h"'
        for name in (name for rank in self.ranks for name in rank if name not in OBJECTIVES):
            yield "minimize", f"unknown objective {name!r}; {nearest(name, OBJECTIVES)}"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Site:
    """All that a profile says, checked."""

    name: str
    zone: ZoneInfo
    currency: str
    location: tuple[float, float] | None  # latitude, longitude
    plan: PlanSettings
    series: Mapping[str, SeriesSource]
    series_units: Mapping[str, str]  # of the series in use, each in the unit that its key asks for
    devices: Mapping[str, "Device"]  # in the order they are advanced; the meters come last
    sections: Mapping[type, Settings]  # optional tables that are not devices
    hardware: Mapping[str, Any]  # name -> firmware_bridge.Unit
    path: Path
    text: str
    changes: tuple[str, ...] = ()  # as given to --set
    series_limits: Mapping[str, Limits] = field(default_factory=dict)

    def section(self, kind: type[S]) -> S | None:
        found = self.sections.get(kind)
        return found if isinstance(found, kind) else None

    def catalog(self, store: Store | None = None) -> Catalog:
        return Catalog(
            self.series,
            folder=self.path.parent,
            zone=self.zone,
            currency=self.currency,
            location=self.location,
            wanted_units=self.series_units,
            store=store,
            limits=self.series_limits,
        )

    def steps(self, start: int, end: int) -> TimeGrid:
        return TimeGrid.between(start, end, self.zone, self.plan.step.seconds)
