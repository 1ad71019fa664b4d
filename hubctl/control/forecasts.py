"""What the controller is told of prices, weather and load."""

from collections.abc import Callable, Iterable
from typing import Protocol

from hubctl.clock import midnight
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.planning.running import RunningPlan
from hubctl.series.catalog import Catalog
from hubctl.series.timegrid import TimeGrid


class Timeline:
    """The series in steps of a cycle at most. Each forecast runs on to midnight, for rules that look at the day.

    One forecast serves all the cycles of a day, unless a step is cut at an odd moment.
    """

    def __init__(self, site: Site, cycle_s: int, sample: Callable[[TimeGrid], Forecast]) -> None:
        self.site, self.cycle_s, self._sample = site, cycle_s, sample
        self._edges: list[int] = []
        self._places: dict[int, int] = {}
        self._forecast: Forecast | None = None

    def steps(self, start: int, end: int, cuts: Iterable[int] = ()) -> tuple[Forecast, range]:
        """A forecast, and those of its steps that lead from `start` to `end` with an edge at each cut."""
        cuts = [cut for cut in cuts if start < cut < end]
        if self._forecast is None or start not in self._places or end > self._edges[-1]:
            self._edges = self._usual_edges(start, end)
            self._places = {edge: place for place, edge in enumerate(self._edges)}
            self._forecast = self._on(self._edges)
        if all(edge in self._places for edge in (*cuts, end)):
            return self._forecast, range(self._places[start], self._places[end])
        edges = sorted({*self._edges[self._places[start] :], *cuts, end})
        return self._on(edges), range(edges.index(end))

    def cycle(self, now: int) -> tuple[Forecast, int]:
        """A forecast, and its step that lasts from now until the next cycle, however many plan steps that is."""
        end = now + self.cycle_s - now % self.cycle_s
        forecast, steps = self.steps(now, end)
        if len(steps) == 1:
            return forecast, steps[0]
        return self._on([now, *forecast.grid.edges[steps.stop :].tolist()]), 0

    def day_end(self, moment: int) -> int:
        return midnight(moment, self.site.zone, 1)

    def _usual_edges(self, start: int, end: int) -> list[int]:
        day_end = self.day_end(end - 1)
        cycles = range(start + -start % self.cycle_s, day_end, self.cycle_s)
        return sorted({*self.site.steps(start, day_end).edges.tolist(), *cycles})

    def _on(self, edges: list[int]) -> Forecast:
        return self._sample(TimeGrid(edges, self.site.zone, self.site.plan.step.seconds))


class Forecasts(Protocol):
    @property
    def timeline(self) -> Timeline:
        """For the present and the past."""

    @property
    def catalog(self) -> Catalog:
        """For what came before the first cycle."""

    def ahead(self, grid: TimeGrid) -> Forecast:
        """What is expected of a plan's steps when the first begins."""

    def news(self, plan: RunningPlan, now: int) -> str:
        """The name of a series that has changed since a plan was made, if one has."""
