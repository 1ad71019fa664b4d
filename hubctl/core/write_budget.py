"""Plan within the writes that a register which wears can take."""

import math
from collections.abc import Iterator

import numpy as np

from hubctl.clock import DAY, HOUR
from hubctl.core.device import Device
from hubctl.core.hub import Hub
from hubctl.core.site import Site
from hubctl.core.wiring import Output, output_keys

PLANNED_AS_WRITTEN = "power_kw"  # other set points are worked out in each cycle, from the plan and the readings


def turn_s(site: Site, output: Output) -> int:
    """How long one write has to last, in whole steps of the plan."""
    step_s = site.plan.step.seconds
    return math.ceil(DAY / output.writes_per_day / step_s) * step_s


def is_planned_in_turns(site: Site, command: str, output: Output) -> bool:
    unit, _, point = output.point.partition(".")
    return command == PLANNED_AS_WRITTEN and unit in site.hardware and site.hardware[unit].points[point].stored


def keep_write_budgets(hub: Hub) -> None:
    """A power that goes to a register which wears stays the same throughout each turn."""
    for device, output in _budgeted(hub.site):
        turn = (hub.grid.clock_hour * HOUR).round() // turn_s(hub.site, output)
        same_turn = np.append(False, (np.diff(turn) == 0) & (np.diff(hub.grid.day) == 0))
        if same_turn.any():
            power = hub.commands[device.name, PLANNED_AS_WRITTEN]
            hub.rule(device, "writes_per_day", (power == power.previous()).where(same_turn))


def _budgeted(site: Site) -> Iterator[tuple[Device, Output]]:
    """Each device with the one of its outputs that has the fewest writes."""
    for device in site.devices.values():
        kind: type = type(device)
        outputs = [
            output
            for spec in output_keys(kind)
            for output in getattr(device, spec.name)
            if is_planned_in_turns(site, spec.metadata["command"], output)
        ]
        if outputs:
            yield device, min(outputs, key=lambda output: output.writes_per_day)
