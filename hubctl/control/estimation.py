"""The state estimate: the model carries it over the time since the last cycle, and the readings then correct it."""

import math
from collections.abc import Mapping
from copy import copy

from hubctl.clock import HOUR
from hubctl.control.forecasts import Forecasts
from hubctl.control.memory import Estimate, Memory, ModelError
from hubctl.control.meter import read_meter
from hubctl.control.outputs import Observed
from hubctl.control.timing import TOLERANCE_S, Timing
from hubctl.control.validation import Sensed
from hubctl.core.device import States
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.core.step import CALENDAR, Step, by_plan, given
from hubctl.planning.running import RunningPlan, commands_at
from hubctl.planning.situation import assumed_states, fitted
from hubctl.site.wiring import Wiring

DRIFT_MEMORY_H = 0.5
USUAL_MEMORY_H = 24.0
LARGEST_SURPRISE_K = 2.0  # beyond this it is an open door, not the model


def estimated_step(wiring: Wiring, forecast: Forecast, index: int, states: States, estimate: Estimate) -> Step:
    """A step that knows the latest readings, and the load that only the meter sees."""
    step = Step(wiring.site, forecast, index, states)
    step.measured, step.on_relays = estimate.measured, wiring.on_relays
    step.draw_unexplained(estimate.unexplained_kw)
    return step


def present_values(memory: Memory) -> dict[str, float | None]:
    """Each output's value, but for those handed back: what these do is up to the equipment's own thermostat."""
    return {name: output.value for name, output in memory.outputs.items() if name not in memory.orders.handed_back}


def predict(
    wiring: Wiring, forecasts: Forecasts, memory: Memory, timing: Timing, observed: Observed, plan: RunningPlan | None
) -> list[Step]:
    """Advance the states by what the outputs really did, and return the steps taken.

    A device without outputs is taken to follow the advice that it was given.
    """
    site, estimate = wiring.site, memory.estimate
    _follow_the_clock(site, estimate, timing, leap_is_open=memory.clock.leap is not None)
    start = timing.now - timing.ran_s if estimate.states else timing.now
    if site.devices.keys() - estimate.states.keys():
        estimate.states = _first_states(wiring, forecasts, memory, start) | estimate.states
    steps = []
    if start < timing.now:
        forecast, indices = forecasts.timeline.steps(start, timing.now, (c.time for c in observed.changes.values()))
        states = estimate.states
        advice = by_plan(memory.active_holds(site, start))
        for index in indices:
            step = estimated_step(wiring, forecast, index, states, estimate)
            step.planned = commands_at(plan, step.start)
            values = present_values(memory)
            values |= {name: change.before for name, change in observed.changes.items() if step.start < change.time}
            commands = wiring.as_wired(memory.orders.commands, values, memory.idle)
            steps.append(step.run(given(commands, advice), settle=False))
            states = step.states
        estimate.states = states
    for name in {wiring.channels[point].device.name for point in observed.surprises}:
        estimate.states[name] = site.devices[name].surprised(estimate.states[name])
    return steps


def _first_states(wiring: Wiring, forecasts: Forecasts, memory: Memory, now: int) -> States:
    """Without a history: the profile's own states, with each load on or off as its relay is."""
    states = assumed_states(wiring.site, forecasts.catalog, now)
    for name, command in wiring.as_wired({}, present_values(memory)).items():
        if "on" in command:
            states[name] = states[name] | {"on": command["on"]}
    return states


def refit(wiring: Wiring, forecasts: Forecasts, estimate: Estimate, timing: Timing) -> None:
    """Give remembered states whatever the devices of an edited profile lack."""
    if estimate.states:
        forecast, index = forecasts.timeline.cycle(timing.now - timing.ran_s)
        filled = fitted(wiring.site, forecast, estimate.states, index)
        estimate.states = {name: state for name, state in filled.items() if name in estimate.states}


def _follow_the_clock(site: Site, estimate: Estimate, timing: Timing, leap_is_open: bool) -> None:
    if timing.skipped_s > TOLERANCE_S:
        estimate.states = estimate.states | _after_waiting(site, estimate.states, timing.skipped_s / HOUR)
    elif timing.skipped_s < -TOLERANCE_S:
        earlier = estimate.before_leap if timing.leap_undone else {}
        estimate.states = back_to_today(site, estimate.states, timing, earlier)
    if not leap_is_open:
        estimate.before_leap = {}
    elif timing.leap_began and not estimate.before_leap:
        estimate.before_leap = estimate.states


def _after_waiting(site: Site, states: States, hours: float) -> States:
    """Time that the clock skipped counts only as time for which something has waited, such as dry roots."""
    return {
        name: states[name] | {key: states[name].get(key, 0.0) + hours for key in device.waits}
        for name, device in site.devices.items()
        if name in states
    }


def back_to_today(site: Site, states: States, timing: Timing, before_leap: States) -> States:
    """The clock went back. Keep today's counters; add those from before a false leap, if that was today too."""
    today = int(site.steps(timing.now, timing.now + 1).day[0])
    counted_day = states.get(CALENDAR, {}).get("day", today)
    states = dict(states)
    if before_leap.get(CALENDAR, {}).get("day") == today < counted_day:
        for name in site.devices.keys() & before_leap.keys() & states.keys():
            sums = {key: states[name].get(key, 0) + before_leap[name].get(key, 0) for key in site.devices[name].daily}
            states[name] = states[name] | sums
    # A day never starts twice, so a clock put back just across midnight stays with the later day.
    if counted_day > (today if timing.leap_undone else today + 1):
        states[CALENDAR] = {"day": today}
    return states


def correct(
    wiring: Wiring,
    forecasts: Forecasts,
    memory: Memory,
    sensed: Sensed,
    timing: Timing,
    plan: RunningPlan | None,
    accounted: list[Step],
) -> None:
    """Let the readings overrule the model, and note how wrong it was."""
    estimate = memory.estimate
    for gauge in wiring.gauges:
        if gauge.reads == "temp_c":
            name = gauge.device.name
            error = estimate.errors.setdefault(name, ModelError())
            state, hours = estimate.states[name], timing.ran_s / HOUR
            unaided_c = state["temp_c"] - gauge.device.correction_k_h(state) * hours
            _learn(error, unaided_c, sensed.measured.get(name, {}), hours)
    forecast, index = forecasts.timeline.cycle(timing.now)
    states = Step(wiring.site, forecast, index, estimate.states).before
    last = None
    if accounted and wiring.cycle_s / 2 <= timing.ran_s <= 2 * wiring.cycle_s:  # else a surprise says little
        last = copy(accounted[-1])
        last.hours = timing.ran_s / HOUR
    estimate.states = dict(states)
    for name, measured in sensed.measured.items():
        device = wiring.site.devices[name]
        estimate.states[name] = device.corrected(states[name], measured, last) if last else states[name] | measured
    estimate.measured = sensed.measured
    if "power_kw" in sensed.measured.get("grid", {}):
        step = Step(wiring.site, forecast, index, estimate.states)
        step.measured, step.on_relays = estimate.measured, wiring.on_relays
        step.planned = commands_at(plan, timing.now - 1)
        outputs = wiring.as_wired(memory.orders.commands, present_values(memory), memory.idle)
        estimate.unexplained_kw = read_meter(wiring, step, memory, outputs, timing.ran_s / HOUR)
    elif "power_kw" not in sensed.latest.get("grid", {}):  # a reading in doubt changes nothing
        estimate.unexplained_kw = None
        memory.meter.silent_h += timing.ran_s / HOUR


def _learn(error: ModelError, modelled_c: float, measured: Mapping[str, float], hours: float) -> None:
    if not hours:
        return
    kept = math.exp(-hours / DRIFT_MEMORY_H)
    if "temp_c" not in measured:
        error.drift_k_h *= kept
        error.blind_h += hours
        return
    surprise_k = min(max(measured["temp_c"] - modelled_c, -LARGEST_SURPRISE_K), LARGEST_SURPRISE_K)
    error.drift_k_h = kept * error.drift_k_h + (1 - kept) * surprise_k / (hours + error.blind_h)
    error.evidence_h = min(error.evidence_h + hours, USUAL_MEMORY_H)
    weight = min(hours / error.evidence_h, 1.0)
    error.usual_k_h = math.sqrt((1 - weight) * error.usual_k_h**2 + weight * error.drift_k_h**2)
    error.blind_h = 0.0
