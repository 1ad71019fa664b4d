"""Bring the states up to now from what the outputs really did, not from what was planned."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from hubctl.clock import midnight
from hubctl.control.memory import Memory, fitted
from hubctl.core.device import Command, Commands, Device, State, States
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.core.step import Policy, Step, by_baseline, by_plan
from hubctl.log.book import Row
from hubctl.log.records import ledger_rows
from hubctl.series.catalog import Catalog
from hubctl.series.timegrid import TimeGrid
from hubctl.site.hardware import Wiring


class Change(NamedTuple):
    """An output was `before` until `time`, and has had its present value since."""

    before: float
    time: int


def as_wired(wiring: Wiring, commands: Commands, value_of: Callable[[str], float | None]) -> Commands:
    """Commands with each key that an output carries replaced by that output's value."""
    values: dict[tuple[str, str], list[float]] = defaultdict(list)
    for name, channel in wiring.channels.items():
        if (value := value_of(name)) is not None:
            values[channel.device.name, channel.command].append(value / channel.scale)
    wired = {device: dict(commands.get(device, {})) for device, _ in values}
    for (device, key), found in values.items():
        wired[device][key] = sum(found) / len(found)
    return wired


def given(commands: Commands, otherwise: Policy) -> Policy:
    def policy(device: Device, step: Step, state: State) -> Command:
        return commands[device.name] if device.name in commands else otherwise(device, step, state)

    return policy


def live_forecast(site: Site, catalog: Catalog, memory: Memory, start: int, cuts: list[int]) -> Forecast:
    """The plan's steps, cut at some more instants. It runs on to midnight for rules that look at the day.

    A series that has gone altogether repeats what it last said of each hour: a frost must not read as 0 °C.
    """
    edges = {*site.steps(start, midnight(max(cuts) - 1, site.zone, 1)).edges.tolist(), *cuts}
    grid = TimeGrid(sorted(edges), site.zone, site.plan.step.seconds)
    forecast = Forecast.sample(site, catalog, grid, lenient=True)
    hours = [str(int(hour)) for hour in grid.clock_hour]
    memory.usual = {name: memory.usual.get(name, {}) for name in site.series_units}
    for name, usual in memory.usual.items():
        if name not in forecast.unavailable:
            usual |= zip(hours, forecast.values[name].round(4).tolist(), strict=True)
        elif usual:
            known = np.array(list(map(int, usual))) + 0.5
            forecast.values[name] = np.interp(grid.clock_hour // 1 + 0.5, known, list(usual.values()), period=24)
            forecast.estimated[name] = np.ones(len(grid), bool)
            del forecast.unavailable[name]
    return forecast


def live_step(site: Site, forecast: Forecast, index: int, states: States, memory: Memory) -> Step:
    """A step that knows the latest readings, and the load that only the meter sees."""
    step = Step(site, forecast, index, states)
    step.measured = memory.measured
    step.draw(memory.unexplained_kw or 0.0)
    return step


def account(
    wiring: Wiring,
    catalog: Catalog,
    memory: Memory,
    span: tuple[int, int],
    changes: Mapping[str, Change],
    planned: Callable[[int], Commands],
) -> list[Row]:
    """Advance the memory's states over a span, and return the ledger's rows for it.

    A device without outputs is taken to follow the advice that it was given.
    """
    site, (start, end) = wiring.site, span
    moments = [change.time for change in changes.values() if start < change.time < end]
    forecast = live_forecast(site, catalog, memory, start, [*moments, end])
    states = fitted(site, forecast, memory.states)
    shadow = fitted(site, forecast, memory.baseline_states or memory.states)
    advice = by_plan(memory.active_holds(site, start))
    actual, baseline = [], []
    for index, moment in enumerate(forecast.grid.starts[forecast.grid.starts < end].tolist()):

        def value_of(name: str, moment: int = moment) -> float | None:
            if name in changes and moment < changes[name].time:
                return changes[name].before
            return memory.outputs[name].value if name in memory.outputs else None

        step = live_step(site, forecast, index, states, memory)
        step.planned = planned(moment)
        actual.append(step.run(given(as_wired(wiring, memory.commands, value_of), advice), settle=False))
        baseline.append(live_step(site, forecast, index, shadow, memory).run(by_baseline))
        states, shadow = actual[-1].states, baseline[-1].states
    memory.states, memory.baseline_states = states, shadow
    metered = memory.unexplained_kw is not None
    return ledger_rows(actual, "actual", metered) + ledger_rows(baseline, "baseline", metered)


def unexplained_kw(wiring: Wiring, forecast: Forecast, memory: Memory, planned: Commands) -> float | None:
    """The meter's reading, less what the model says that the site draws with its outputs as they stand."""
    site, meter = wiring.site, memory.measured.get("grid", {}).get("power_kw")
    if meter is None:
        return None
    commands = as_wired(wiring, memory.commands, lambda name: memory.outputs[name].value)
    step = Step(site, forecast, 0, memory.states)
    step.measured, step.planned = memory.measured, planned
    # A battery that holds the meter at a set point hides its own power, so go by what it was meant to do.
    commands = {n: {k: v for k, v in c.items() if k != "grid_kw" or "power_kw" not in c} for n, c in commands.items()}
    step.run(given(commands, by_plan(memory.active_holds(site, step.start))), settle=False)
    least = most = meter - step.net_kw
    for name, state in step.states.items():
        if name != "grid" and (modelled := state.get("power_kw")) is not None:
            measured = memory.measured.get(name, {}).get("power_kw")
            # Near full or empty, a battery without a power sensor may or may not still follow its set point.
            told = commands.get(name, {}).get("power_kw", modelled)
            powers = (modelled, told) if measured is None else (measured,)
            least, most = least + modelled - max(powers), most + modelled - min(powers)
    return round(min(max(memory.unexplained_kw or 0.0, least), most), 6)
