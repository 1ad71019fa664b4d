import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import combinations
from typing import ClassVar

import numpy as np

from hubctl.clock import HOUR, Window, local
from hubctl.core.device import Command, Device, State
from hubctl.core.forecast import Forecast
from hubctl.core.hub import Hub, Rank
from hubctl.core.site import Site
from hubctl.core.step import Step
from hubctl.core.trace import Trace, Violation
from hubctl.core.wiring import Outputs, Range, Sensor, output, sensor
from hubctl.devices.grid import grid_of
from hubctl.milp.expression import Expr, Floats, concatenate
from hubctl.settings import setting, settings_class
from hubctl.tariffs.calendar import Dates, occurrences, overlap

SOC_PLAY_PCT = 0.5
LEAST_AMPS = 6  # that a charger can offer, by IEC 61851
DAYS_AHEAD = 7  # how far past the horizon the next trip is looked for
FULL_KW = 0.01  # a connection with less room than this is full


@settings_class
class Trip(Dates):
    """A time away from the charger. Its start is a deadline for charging."""

    away: Window = setting('From leaving to plugging in again, such as "08:00-17:30".')
    kwh: float = setting("Energy that one vehicle uses on it.", low=0)
    depart_soc_pct: float | None = setting("Instead of the vehicle's.", None, low=0, high=100)


@settings_class
class Vehicle(Device):
    """An electric vehicle, or a fleet of like ones with the same trips. It charges in steps spent wholly at home."""

    shown = ("soc_pct",)
    drift: ClassVar[Mapping[str, float]] = {"soc_pct": 5.0, "plugged": 0.5}
    ramps = ("soc_pct",)

    capacity_kwh: float = setting("One vehicle's battery.", above=0)
    charge_kw: float = setting("Most power drawn by one vehicle.", above=0)
    min_charge_kw: float = setting("The least that the charger can give; 6 A on one phase is 1.4.", 0.0, low=0)
    efficiency: float = setting("Share of the power drawn that is stored.", 0.9, low=0.1, high=1)
    count: int = setting("Vehicles in the fleet.", 1, low=1, high=10_000)
    trips: tuple[Trip, ...] = setting('Such as { days = "weekdays", away = "08:00-17:30", kwh = 12 }.')
    min_soc_pct: float = setting("Charge to be left after a trip.", 20.0, low=0, high=100)
    max_soc_pct: float = setting("Highest charge.", 90.0, low=0, high=100)
    depart_soc_pct: float = setting("Leave with at least this, even if the trip needs less.", 0.0, low=0, high=100)
    initial_soc_pct: float = setting("The charge where there is no reading or history.", 50.0, low=0, high=100)
    setpoint: Outputs = output(
        "The charger's limit: in kW for the whole fleet, or in amps.", "power_kw", "kW", shed_order=1, or_amps=True
    )
    switch: Outputs = output("Or a relay that lets it charge at full power.", "on", shed_order=1)
    soc_sensor: Sensor | None = sensor("The state of charge.", "soc_pct", "%")
    plugged_sensor: Sensor | None = sensor("1 while it is plugged in.", "plugged", "")

    def problems(self) -> Iterable[tuple[str, str]]:
        if self.max_soc_pct <= max(self.min_soc_pct, 1):
            yield "max_soc_pct", f"must be a percentage above min_soc_pct ({self.min_soc_pct:g})"
        if self.count > 1 and any(bound.phases for bound in self.setpoint):
            yield "setpoint", "in amps serves one vehicle; give each its own table"
        if self.min_charge_kw > self.charge_kw:
            yield "min_charge_kw", f"must not be above charge_kw ({self.charge_kw:g})"
        if self._most_asked_kw <= 0 or self._most_asked_kw < self._least_kw - 1e-9:
            yield "setpoint", "has a max below the least that the charger can give; raise it"
        if self.setpoint and self.switch:
            yield "switch", "cannot go with setpoint; keep one"
        for number, trip in enumerate(self.trips, 1):
            if (needed := self._needed_pct(trip)) > self.max_soc_pct:
                yield (
                    f"trips[{number}]",
                    f"needs {needed:.3g} % at departure, more than max_soc_pct; raise that",
                )
        for first, second in combinations(self.trips, 2):
            same_days = (first.days, first.since, first.until) == (second.days, second.since, second.until)
            if same_days and overlap(first.away, second.away):
                yield "trips", f"{first.away} and {second.away} overlap; join them, or describe two vehicles"

    def parts(self) -> Iterable[Device]:
        """The plan counts on no more power than the set point may ask for."""
        most_kw = min(self.charge_kw, self._most_asked_kw / self.count)
        return (replace(self, charge_kw=most_kw, min_charge_kw=self._least_kw),)

    @property
    def _least_kw(self) -> float:
        """Behind a limit in amps, it is rounded up to a tenth of one."""
        steps = [bound.kw_per_unit / 10 for bound in self.setpoint if bound.phases]
        least = (kw * max(10 * LEAST_AMPS, float(np.ceil(self.min_charge_kw / kw - 1e-6))) for kw in steps)
        return max(least, default=self.min_charge_kw)

    @property
    def _most_asked_kw(self) -> float:
        limits = (np.inf if bound.max is None else bound.max * bound.kw_per_unit for bound in self.setpoint)
        return max(limits, default=np.inf)

    def _needed_pct(self, trip: Trip) -> float:
        wished = self.depart_soc_pct if trip.depart_soc_pct is None else trip.depart_soc_pct
        return max(wished, self.min_soc_pct + 100 * trip.kwh / self.capacity_kwh)

    @property
    def _full_kw(self) -> float:
        return self.count * self.charge_kw

    @property
    def _pct_per_kwh(self) -> float:
        """Of energy drawn."""
        return 100 * self.efficiency / (self.count * self.capacity_kwh)

    def range(self, command: str) -> Range:
        """Its safe state is to charge, within what a charger's own settings allow."""
        return Range(0.0, self._full_kw, self._full_kw) if command == "power_kw" else Range(safe=1.0)

    @property
    def main_command(self) -> str:  # type: ignore[override]
        return "on" if self.switch else "power_kw"

    def least_running(self, command: str) -> float:
        return self.min_charge_kw

    def holding(self, value: float) -> Command:
        return {"on": float(value > 0)} if self.switch else {"power_kw": value}

    def initial(self, step: Step) -> State:
        return {"soc_pct": self.initial_soc_pct}

    def _journeys(self, site: Site, forecast: Forecast) -> Floats:
        """Rows of leaving, return, % used and % needed, in order of leaving."""

        def compute(forecast: Forecast) -> Floats:
            rows = [
                (*span, 100 * trip.kwh / self.capacity_kwh, self._needed_pct(trip))
                for trip in self.trips
                for span in occurrences(forecast.grid, trip.away, trip, grid_of(site).holidays, DAYS_AHEAD)
            ]
            return np.reshape(sorted(rows), (-1, 4))

        return forecast.derived((self.name, "journeys"), compute)

    def _journeys_from(self, site: Site, forecast: Forecast, state: State, now: int) -> Floats:
        """The same, where a sensor has the last word: a trip that should be under way is over if it is plugged in."""
        journeys = self._journeys(site, forecast)
        if self.plugged_sensor is None or state.get("plugged", 0.0) < 0.5:
            return journeys
        under_way = (journeys[:, 0] < now) & (now < journeys[:, 1])
        return journeys[~under_way] if under_way.any() else journeys

    def _driving(self, forecast: Forecast, journeys: Floats) -> Floats:
        """Two rows: whether each step is spent wholly at home, and the % used in it."""

        def compute(forecast: Forecast) -> Floats:
            edges, driven = forecast.grid.edges, np.zeros((2, len(forecast.grid)))
            for leaves, returns, used, _ in journeys:
                away = np.diff(np.clip(edges, leaves, returns))
                driven[0] += away
                driven[1] += used * away / max(returns - leaves, 1)
            return np.array([driven[0] == 0, driven[1]])

        return forecast.derived((self.name, "driven", journeys.tobytes()), compute)

    def formulate(self, hub: Hub) -> None:
        """soc[t] = soc[t-1] + hours * efficiency * charge[t] / capacity - driven[t]"""
        state = hub.state(self)
        journeys = self._journeys_from(hub.site, hub.forecast, state, int(hub.grid.starts[0]))
        home, used = self._driving(hub.forecast, journeys)
        most = self._full_kw * home
        most[0] *= not self._missing(state)
        charge = hub.variable(self, "charge_kw", upper=most)
        soc = hub.variable(self, "soc_pct", -np.inf, max(self.max_soc_pct, state["soc_pct"]))
        gain = self._pct_per_kwh * hub.hours * charge
        hub.require(self, "storage", soc == soc.previous(state["soc_pct"]) + gain - used)
        if self.min_charge_kw:
            on = hub.variable(self, "charging", upper=most > 0, integer=True)
            hub.require(self, "charger_on", charge <= most * on)
            # The step that fills the battery may end early, and so average less than the least power.
            full = hub.variable(self, "filled", upper=most > 0, integer=True)
            hub.require(self, "least_power", charge >= self.min_charge_kw * (on - full))
            lowest = min(0.0, state["soc_pct"] - used.sum())
            hub.require(self, "filled", soc >= lowest + (self.max_soc_pct - lowest) * full)
        self._meet_deadlines(hub, journeys, concatenate([state["soc_pct"], soc]), state["soc_pct"])
        if self.setpoint or self.switch:
            hub.prefer_early(charge)
        hub.command(self, "power_kw", charge)
        if self.switch:
            hub.command(self, "on", charge / self._full_kw)
        hub.electricity.draw(self, charge)

    def couple(self, hub: Hub) -> None:
        grid = grid_of(hub.site)
        if grid.meter and (grid.import_limit_kw is not None or grid.uses("import_cap_kw")):
            hub.command(self, "headroom_kw", grid.import_ceiling(hub.forecast) - hub.electricity.net())

    def _meet_deadlines(self, hub: Hub, journeys: Floats, soc_at_edges: Expr, start_pct: float) -> None:
        edges, kwh_per_pct = hub.grid.edges, self.count * self.capacity_kwh / 100
        leaves, returns, used, needed = journeys.T
        inside, begun = (leaves >= edges[0]) & (leaves < edges[-1]), leaves < edges[-1]
        at = np.searchsorted(edges, leaves[inside], "right") - 1
        hub.goal(self, "departure", soc_at_edges[at] >= needed[inside], weight=kwh_per_pct)
        if begun.all():
            return
        end, following, back = edges[-1], int(begun.sum()), returns[begun].max(initial=edges[0])
        undriven = (used * np.maximum(returns - end, 0) / np.maximum(returns - leaves, 1))[begun].sum()
        by_then = needed[following] + undriven - self._gain_pct(hub, max(back, end), leaves[following])
        hub.goal(self, "next_departure", soc_at_edges[-1] >= by_then, weight=kwh_per_pct)
        if edges[0] < back <= end:
            # Ending emptier than it began would look like a saving. Only the last stay makes up for that, so that
            # a rolling plan never acts on it.
            lacking = min(start_pct, needed[following]) - (needed - used)[following - 1]
            gained = soc_at_edges[-1] - soc_at_edges[np.searchsorted(edges, back)]
            hub.goal(self, "final_soc", gained >= min(lacking, self._gain_pct(hub, back, end)), Rank.RESERVE)

    def _gain_pct(self, hub: Hub, since: float, until: float) -> float:
        """What full power adds in the whole steps between two instants."""
        origin, step = int(hub.grid.ends[-1]), hub.grid.step
        steps = max(0, (until - origin) // step + (origin - since) // step)
        return float(steps * step / HOUR * self._full_kw * self._pct_per_kwh)

    def _missing(self, state: State) -> bool:
        """Whether a sensor says that it is not where its trips would have it."""
        return self.plugged_sensor is not None and state.get("plugged", 1.0) < 0.5

    def advance(self, step: Step, state: State, command: Command) -> State:
        journeys = self._journeys_from(step.site, step.forecast, state, step.start)
        home, used = self._driving(step.forecast, journeys)[:, step.index].tolist()
        wanted = self._full_kw * command["on"] if "on" in command else command.get("power_kw", 0.0)
        if not home or self._missing(state) or (wanted < self.min_charge_kw - 1e-6 and "on" not in command):
            wanted = 0.0
        room = max(0.0, self.max_soc_pct - state["soc_pct"]) / self._pct_per_kwh / step.hours
        step.draw(power := min(max(wanted, 0.0), self._full_kw, room))
        end = step.start + round(step.hours * HOUR)
        leaves, returns, _, _ = journeys.T
        return {
            "power_kw": power,
            "soc_pct": max(0.0, state["soc_pct"] + self._pct_per_kwh * power * step.hours - used),
            "plugged": float(not ((leaves < end) & (returns > end)).any()),
        }

    def baseline(self, step: Step, state: State) -> Command:
        """Charge on arrival, as fast as the import limit allows."""
        grid = grid_of(step.site)
        room_kw = np.inf if grid.import_limit_kw is None else step.value(grid.import_limit_kw) - step.net_kw
        return {"power_kw": max(0.0, min(self._full_kw, room_kw))}

    def steer(self, step: Step, state: State, command: Command) -> Command:
        power = command["power_kw"]
        if power > 1e-6 and command.get("headroom_kw", math.inf) < FULL_KW:  # the connection held the plan back
            power = min(power + max(0.0, -step.surprise_kw), self._full_kw)
        if state["soc_pct"] >= self.max_soc_pct:
            power = 0.0
        if self.switch:
            return {"on": power / self._full_kw}
        return {"power_kw": max(power, self.min_charge_kw) if power > 1e-6 else 0.0}

    def review(self, trace: Trace) -> Iterable[Violation]:
        grid, home = trace.grid, self._driving(trace.forecast, self._journeys(trace.site, trace.forecast))[0]
        for leaves, _, _, needed in self._journeys(trace.site, trace.forecast):
            if grid.edges[0] <= leaves < grid.edges[-1]:
                soc = trace.before[index := grid.index(leaves)][self.name]["soc_pct"]
                if (short := float(needed - soc)) > SOC_PLAY_PCT:
                    spare = (self._full_kw - trace.column(self.name, "power_kw")) * home
                    idle = (spare > 1e-3) & (np.arange(len(grid)) < index)
                    cause = trace.obstacle(self, idle, float(spare[idle].max(initial=0)))
                    message = f"leaves at {local(leaves, grid.zone)} with {soc:.3g} %, {short:.3g} points short: "
                    message += cause or "that is all that charge_kw gives in its time at home"
                    yield Violation(self.name, int(leaves), "trips", short, "%", message)

    def reason(self, trace: Trace, index: int) -> str:
        journeys = self._journeys(trace.site, trace.forecast)
        ahead = journeys[journeys[:, 0] >= trace.grid.starts[index]]
        need = f"; needs {ahead[0, 3]:.0f} % by {local(ahead[0, 0], trace.grid.zone, '%a %H:%M')}" if len(ahead) else ""
        return f"{trace.before[index][self.name]['soc_pct']:.0f} % charged{need}"
