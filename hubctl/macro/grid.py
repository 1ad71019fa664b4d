"""A meter whose price and cap an accepted signal can change.

A signal joins the forecast as series of its own. So a new one causes a re-plan like any other new data, and a
logged plan holds all that is needed to solve it again.
"""

from dataclasses import fields
from typing import Any, Self

import numpy as np

from hubctl.core.forecast import Forecast
from hubctl.core.hub import Hub
from hubctl.core.site import Site
from hubctl.core.step import Step
from hubctl.devices.grid import Grid, Limits, grid_of
from hubctl.macro.inbox import Inbox, Terms
from hubctl.series.catalog import Catalog
from hubctl.series.timegrid import Floats
from hubctl.settings import Quantity, settings_class
from hubctl.tariffs.tariff import UNLIMITED_KW

# A profile's own series have no dot in their names.
CAP = "mqtt.import_cap_kw"
PRICE = "mqtt.price"
PRICED = "mqtt.priced"  # the share of each step for which PRICE holds


@settings_class
class SignalledGrid(Grid):
    mqtt: Terms

    @classmethod
    def of(cls, site: Site, mqtt: Terms) -> Self:
        return cls(mqtt=mqtt, **_keys(grid_of(site)))

    def foresee(self, forecast: Forecast, catalog: Catalog) -> None:
        """A step has the lowest cap and the mean price of the stretches that touch it."""
        super().foresee(forecast, catalog)
        grid = forecast.grid
        caps, paid, seconds = np.full(len(grid), UNLIMITED_KW), np.zeros(len(grid)), np.zeros(len(grid))
        for start, end, cap, price in Inbox(self.mqtt, catalog.store).stretches():
            steps = slice(max(grid.index(start), 0), grid.index(end - 1) + 1)
            if cap is not None:
                caps[steps] = np.minimum(caps[steps], cap)
            if price is not None:
                overlap = np.minimum(grid.ends[steps], end) - np.maximum(grid.starts[steps], start)
                paid[steps] += price * overlap
                seconds[steps] += overlap
        priced = seconds / (grid.ends - grid.starts)
        forecast.values |= {CAP: caps, PRICE: paid / np.maximum(seconds, 1), PRICED: priced}

    def uses(self, key: str) -> list[Quantity]:
        capped = key == "import_cap_kw" and key in self.mqtt.accept
        return [*super().uses(key), UNLIMITED_KW] if capped else super().uses(key)

    def by_period(self, forecast: Forecast, key: str) -> Floats:
        own, values = super().by_period(forecast, key), forecast.values
        if key == "import_cap_kw" and CAP in values:
            return np.minimum(own, values[CAP])
        if key == "import_price" and PRICE in values:
            return own + values[PRICED] * (values[PRICE] - own)
        return own

    def formulate(self, hub: Hub) -> None:
        super().formulate(hub)
        hub.command(self, "signal_cap_kw", hub.forecast.values.get(CAP, UNLIMITED_KW))

    def limits(self, step: Step) -> Limits:
        """Nothing is shed for a signal's cap until a plan has found how far crop and comfort allow it."""
        own, planned = Grid(**_keys(self)).limits(step), step.planned.get(self.name, {})
        asked = step.value(CAP) if CAP in step.forecast.values else UNLIMITED_KW
        if (cap := max(asked, planned.get("signal_cap_kw", UNLIMITED_KW))) >= UNLIMITED_KW:
            return own
        return own._replace(import_kw=min(own.import_kw, cap + planned.get("over_cap_kw", 0.0)))


def _keys(grid: Grid) -> dict[str, Any]:
    return {spec.name: getattr(grid, spec.name) for spec in fields(Grid)}
