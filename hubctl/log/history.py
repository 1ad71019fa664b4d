"""Forecasts from the site's own past, for series whose feed or file has run out."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hubctl.clock import DAY, HOUR, from_iso, iso
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.core.step import CALENDAR
from hubctl.devices.fixed_load import FixedLoad
from hubctl.log.book import Log, LogError
from hubctl.series.catalog import Catalog, SeriesUnavailable
from hubctl.series.curve import Curve
from hubctl.series.estimate import estimate
from hubctl.series.timegrid import Floats, Ints, Mask, TimeGrid

if TYPE_CHECKING:
    from hubctl.devices.solar import Solar

LOOK_BACK = 14 * DAY
LEAST_HOURS = 24  # of measurements, before they say more than a series' own past
BRIGHTEST_W_M2 = 1200.0


class Remembering(Catalog):
    """A catalog whose estimates come from the log, wherever that has measured the same thing.

    A fixed load is what the meter saw less every other device, and sun is what the panels gave. A price
    repeats its last known week however old that is, since its daily shape outlasts its level.
    """

    def __init__(self, catalog: Catalog, site: Site, log: Log | None, now: int) -> None:
        vars(self).update(vars(catalog))
        self._site, self._log = site, log
        self._until = now - now % HOUR  # so that estimates, and with them the plan, hold for the hour

    def sample(self, name: str, edges: Ints) -> tuple[Floats, Mask]:
        edges = np.asarray(edges, np.int64)
        try:
            values, estimated = super().sample(name, edges)
        except SeriesUnavailable:
            if (learned := self._learned(name, edges)) is None and (learned := self._old_price(name, edges)) is None:
                raise
            return learned, np.ones(len(learned), bool)
        if estimated.any() and (learned := self._learned(name, edges)) is not None:
            values = np.where(estimated, learned, values)
        return values, estimated

    def _old_price(self, name: str, edges: Ints) -> Floats | None:
        if self._site.series_units.get(name) != "price":
            return None
        return self._estimated(self.series(name).curve(), edges, weekly=True)

    def _learned(self, name: str, edges: Ints) -> Floats | None:
        from hubctl.devices.solar import Solar

        for device in self._site.devices.values():
            if isinstance(device, FixedLoad) and device.power_kw == name:
                load = self._estimated(self._load_curve(device), edges, weekly=True)
                return None if load is None else np.maximum(load, 0)
            if isinstance(device, Solar) and device.power_sensor and name in (device.output_kw, device.irradiance_w_m2):
                output = self._estimated(self._hourly("hours", {(device.name, "supplied_kwh"): 1}), edges, weekly=False)
                return output if output is None or device.output_kw else self._irradiance(device, name, edges, output)
        return None

    def _estimated(self, history: Curve | None, edges: Ints, weekly: bool) -> Floats | None:
        if history is None:
            return None
        values = estimate(history, edges[:-1], edges[1:], self._site.zone, weekly=weekly)
        return values if np.isfinite(values).all() else None

    def _load_curve(self, load: FixedLoad) -> Curve | None:
        """What the meter alone sees is put down to the first load that is a series."""
        loads = (each for each in self._site.devices.values() if isinstance(each, FixedLoad))
        if load is not next(each for each in loads if isinstance(each.power_kw, str)):
            return None
        signs = {(CALENDAR, "import_kwh"): 1, (CALENDAR, "export_kwh"): -1}
        for name in self._site.devices.keys() - {load.name}:
            signs |= {(name, "drawn_kwh"): -1, (name, "supplied_kwh"): 1}
        return self._hourly("metered_h", signs)

    def _hourly(self, covered: str, signs: dict[tuple[str, str], int]) -> Curve | None:
        """The mean power of each logged hour in which `covered` is all of the time logged."""
        starts, powers = [], []
        for hour, sums in self._ledger.items():
            hours = sums.get((CALENDAR, "hours"), 0.0)
            if hours >= 0.5 and sums.get((CALENDAR, covered), 0.0) > 0.99 * hours:
                starts.append(from_iso(hour))
                powers.append(sum(sign * sums.get(key, 0.0) for key, sign in signs.items()) / hours)
        if len(starts) < LEAST_HOURS:
            return None
        edges = np.array(sorted({*starts, *(start + HOUR for start in starts)}))
        values = np.full(len(edges) - 1, np.nan)
        values[np.searchsorted(edges, starts)] = powers
        return Curve(edges, values)

    @cached_property
    def _ledger(self) -> dict[str, dict[tuple[str, str], float]]:
        query = "SELECT * FROM ledger WHERE hour >= ? AND hour <= ? AND scenario = 'actual' ORDER BY hour"
        try:
            rows = self._log.rows(query, iso(self._until - LOOK_BACK), iso(self._until - HOUR)) if self._log else []
        except LogError:  # control goes on without a log, and says so elsewhere
            rows = []
        hours: dict[str, dict[tuple[str, str], float]] = {}
        for row in rows:
            hours.setdefault(row["hour"], {})[row["device"], row["quantity"]] = row["amount"]
        return hours

    def _irradiance(self, panels: "Solar", name: str, edges: Ints, output_kw: Floats) -> Floats:
        """The least sun at which the panels give that output, by bisection."""
        grid = TimeGrid(edges, self._site.zone, self._site.plan.step.seconds)
        low, reach = np.zeros(len(grid)), BRIGHTEST_W_M2
        most_kw = panels.available_kw(self._site, Forecast(grid, {name: low + reach}))
        while (reach := reach / 2) > 0.1:
            given_kw = panels.available_kw(self._site, Forecast(grid, {name: low + reach}))
            low += reach * (given_kw < np.minimum(output_kw, most_kw))
        return low
