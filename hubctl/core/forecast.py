"""A site's series on one time grid."""

from collections.abc import Callable, Hashable
from typing import Protocol, Self, runtime_checkable

import numpy as np

from hubctl.core.site import Site
from hubctl.errors import InputError
from hubctl.series.catalog import Catalog
from hubctl.series.timegrid import Floats, Mask, TimeGrid
from hubctl.settings import Quantity

UNFORECAST = "grid.unforecast_kw"  # a series of a plan's forecast: load that only the meter has shown


@runtime_checkable
class Foreseeing(Protocol):
    """A device that learns something from more of a series than the steps at hand."""

    def foresee(self, forecast: "Forecast", catalog: Catalog) -> None: ...


class Forecast:
    def __init__(self, grid: TimeGrid, values: dict[str, Floats], estimated: dict[str, Mask] | None = None):
        self.grid = grid
        self.values = values
        self.estimated = estimated or {}  # per series, the steps that its data does not cover
        self.unavailable: dict[str, str] = {}
        self._derived: dict[Hashable, Floats] = {}

    @classmethod
    def sample(cls, site: Site, catalog: Catalog, grid: TimeGrid, lenient: bool = False) -> Self:
        """With `lenient`, a series that cannot be had is 0 and is listed in `unavailable`."""
        forecast = cls(grid, {})
        for name in site.series_units:
            try:
                forecast.values[name], forecast.estimated[name] = catalog.sample(name, grid.edges)
            except InputError as error:
                forecast.values[name], forecast.unavailable[name] = np.zeros(len(grid)), str(error)
        if forecast.unavailable and not lenient:
            raise InputError(*dict.fromkeys(forecast.unavailable.values()))
        for device in site.devices.values():
            if isinstance(device, Foreseeing):
                device.foresee(forecast, catalog)
        return forecast

    def with_values(self, values: dict[str, Floats]) -> Self:
        """The same steps with some series changed."""
        changed = type(self)(self.grid, self.values | values, self.estimated)
        changed.unavailable = self.unavailable
        return changed

    def __getitem__(self, quantity: Quantity) -> Floats:
        return self.values[quantity] if isinstance(quantity, str) else np.full(len(self.grid), float(quantity))

    def derived(self, key: Hashable, compute: Callable[["Forecast"], Floats]) -> Floats:
        """An array that follows from the series and the clock alone, computed once."""
        if key not in self._derived:
            self._derived[key] = compute(self)
        return self._derived[key]
