"""Minimum on and off times, as turn-on and turn-off inequalities and as a state that outlives a plan."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from hubctl.clock import HOUR
from hubctl.core.device import Device, State
from hubctl.core.hub import Hub
from hubctl.core.step import MOMENT_H
from hubctl.milp.expression import Expr, Floats, Operand

LONG_AGO_H = 1e4
RESTING: State = {"on": 0.0, "held_h": LONG_AGO_H}


def with_relay_times(device: Any) -> Device:
    """With its relay's minimum times, where longer. Not for several relays, which would inherit each other's."""
    if len(device.switch) == 1:
        own = {key: getattr(device.switch[0], key) for key in ("min_on", "min_off")}
        device = replace(device, **{key: max(time, getattr(device, key)) for key, time in own.items() if time})
    return cast(Device, device)


def elapsed_h(hub: Hub) -> Floats:
    """Hours from the start of the plan to the start of each step."""
    elapsed: Floats = (hub.grid.starts - hub.grid.starts[0]) / HOUR
    return elapsed


def recent(hub: Hub, events: Expr, hours: float) -> Expr:
    """For each step, the sum of the events at its start and less than `hours` before."""
    elapsed = elapsed_h(hub)
    first = np.searchsorted(elapsed, elapsed - hours + MOMENT_H)
    return events.sum_between(np.minimum(first, np.arange(hub.steps)), np.arange(hub.steps) + 1)


def starts_of(hub: Hub, device: Device, name: str, on: Expr, was_on: Operand) -> Expr:
    """A block that is at least 1 wherever `on` turns on."""
    starts = hub.variable(device, f"{name}_starts", upper=1)
    hub.require(device, f"{name}_turns_on", starts >= on - on.previous(was_on))
    return starts


def keep_minimum_times(hub: Hub, device: Device, on: Expr, min_on_h: float, min_off_h: float) -> Expr:
    """Hold a block to its minimum times, the spell now running included. Returns its starts.

    starts within min_on before t <= on[t];  stops within min_off before t <= 1 - on[t]
    """
    was_on, held_h = hub.state(device)["on"], hub.state(device)["held_h"]
    bound = elapsed_h(hub) < (min_on_h if was_on else min_off_h) - held_h - MOMENT_H
    hub.confine(device, "running_spell", on[bound], was_on, was_on)
    starts = starts_of(hub, device, "on", on, was_on)
    planned = hub.grid.starts >= (hub.holds[device.name].until if device.name in hub.holds else 0)
    hub.rule(device, "min_on", recent(hub, starts * planned, min_on_h) <= on)
    hub.rule(device, "min_off", recent(hub, starts - on + on.previous(was_on), min_off_h) <= 1 - on)
    return starts


def allowed(state: State, wanted: float, min_on_h: float, min_off_h: float) -> float:
    """The wanted state, or the present one while its minimum time runs."""
    return state["on"] if state["held_h"] < (min_on_h if state["on"] else min_off_h) - MOMENT_H else wanted


def switched(state: State, on: float, hours: float) -> State:
    """`on` and `held_h` after a step."""
    return {"on": on, "held_h": min(hours + (state["held_h"] if on == state["on"] else 0.0), LONG_AGO_H)}
