"""Gather a simulation's cycles into the steps of its plans, so that a year fits in memory."""

from collections import defaultdict
from collections.abc import Iterable

from hubctl.clock import HOUR
from hubctl.core.device import States
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.core.step import Step, is_flow
from hubctl.core.trace import Trace


class Recording:
    """Totals and the peak count every cycle. States are those at each step's end, and powers and shares are means."""

    def __init__(self, site: Site, forecast: Forecast) -> None:
        self.trace = Trace(site, forecast)
        self._ends: list[int] = forecast.grid.ends.tolist()
        self._parts: list[Step] = []

    def add(self, part: Step) -> None:
        trace = self.trace
        self._parts.append(part)
        trace.peak_kw = max(trace.peak_kw, part.states["grid"]["import_kw"])
        if part.start + round(part.hours * HOUR) < self._ends[len(trace.after)]:
            return
        totals: dict[str, float] = defaultdict(float)
        for each in self._parts:
            for name, amount in each.totals.items():
                totals[name] += amount
        trace.before.append(self._parts[0].before)
        trace.commands.append(self._parts[0].commands)
        trace.after.append(_with_mean_flows(self._parts))
        trace.shares.append(totals)
        self._parts = []

    def of(self, parts: Iterable[Step]) -> Trace:
        for part in parts:
            self.add(part)
        return self.trace


def _with_mean_flows(parts: list[Step]) -> States:
    if len(parts) == 1:
        return parts[0].states
    hours = sum(part.hours for part in parts)
    states = {}
    for name, last in parts[-1].states.items():
        flows = [key for key in last if is_flow(key)]
        means = {key: sum(part.states[name].get(key, 0.0) * part.hours for part in parts) / hours for key in flows}
        states[name] = last | means
    return states
