"""What the meter shows beyond the model, and whether it can be believed at all."""

import math

import numpy as np

from hubctl.clock import HOUR
from hubctl.control.memory import Memory, MeterMemory
from hubctl.core.device import Commands
from hubctl.core.forecast import UNFORECAST, Forecast
from hubctl.core.step import Step, by_plan, given
from hubctl.devices.grid import grid_of
from hubctl.site.wiring import Wiring

STANDING_AFTER_H = 0.5
STANDING_FOR_H = 6.0  # a plan expects it to fade over this long
LEAST_STANDING_KW = 0.05
PRESUMED_FOR_H = 2.0
LEAST_SWITCHED_KW = 0.3  # a smaller change of our own tells nothing about the meter
VOTES = 2  # switchings in a row that condemn a meter, or clear it
FAULTS = {
    "reversed": "falls when a load starts: its clamp is probably reversed; turn it, or give it scale = -1",
    "in watts": "moves a thousand times as far as the loads: it probably reads W; give it scale = 0.001",
}


def read_meter(wiring: Wiring, step: Step, memory: Memory, outputs: Commands, hours: float) -> float | None:
    """The meter's reading, less what the model says that the site draws with its outputs as they stand.

    `step` is the present, not yet run. The result is None while the meter is condemned.
    """
    meter, meter_kw = memory.meter, step.measured["grid"]["power_kw"]
    for command in outputs.values():
        if "power_kw" in command:  # a battery that holds the meter at a set point hides its own power
            command.pop("grid_kw", None)
    step.run(given(outputs, by_plan(memory.active_holds(wiring.site, step.start))), settle=False)
    least_kw = most_kw = meter_kw - step.net_kw
    switched_kw = 0.0
    for name, state in step.states.items():
        if name == "grid" or "power_kw" not in state:
            continue
        modelled_kw = state["power_kw"]
        if "power_kw" in step.measured.get(name, {}):
            possible_kw = [step.measured[name]["power_kw"]]
        else:  # near full or empty, a battery without a power sensor may or may not still follow its set point
            possible_kw = [modelled_kw, outputs.get(name, {}).get("power_kw", modelled_kw)]
        least_kw += modelled_kw - max(possible_kw)
        most_kw += modelled_kw - min(possible_kw)
        if name in outputs:
            switched_kw += possible_kw[0]
    _judge(meter, meter_kw, switched_kw)
    if meter.fault:
        meter.standing_kw = meter.others_kw = 0.0
        return None
    unexplained_kw = round(min(max(memory.estimate.unexplained_kw or 0.0, least_kw), most_kw), 6)
    steady_kw = _in_common(unexplained_kw, memory.estimate.unexplained_kw or 0.0)  # a single reading has not stood
    meter.standing_kw += (steady_kw - meter.standing_kw) * -math.expm1(-hours / STANDING_AFTER_H)
    meter.others_kw, meter.silent_h = max(unexplained_kw, 0.0), 0.0
    return unexplained_kw


def presumed_load_kw(wiring: Wiring, memory: Memory) -> float:
    """A meter that falls silent is no sign that the other loads have stopped, so what was shed stays shed a while."""
    grid, meter = grid_of(wiring.site), memory.meter
    is_limited = grid.import_limit_kw is not None or grid.import_cap_kw is not None
    is_silent = memory.estimate.unexplained_kw is None
    return meter.others_kw if is_limited and is_silent and meter.silent_h < PRESUMED_FOR_H else 0.0


def _judge(meter: MeterMemory, meter_kw: float, switched_kw: float) -> None:
    """Set the meter's change against that of the loads which we switch ourselves."""
    if meter.last_kw is not None and abs(switched_kw - meter.switched_kw) >= LEAST_SWITCHED_KW:
        ratio = (meter_kw - meter.last_kw) / (switched_kw - meter.switched_kw)
        verdict = None
        if -1.2 < ratio < -0.8:
            verdict = "reversed"
        elif 500 < abs(ratio) < 2000:
            verdict = "in watts"
        elif 0.7 < ratio < 1.3:
            verdict = ""
        meter.verdicts = [*meter.verdicts, verdict][-VOTES:]
        if verdict is not None and meter.verdicts == [verdict] * VOTES:
            meter.fault = verdict
    meter.last_kw, meter.switched_kw = meter_kw, switched_kw


def _in_common(one_kw: float, other_kw: float) -> float:
    return min(one_kw, other_kw, key=abs) if one_kw * other_kw > 0 else 0.0


def standing_load_is_gone(planned: Commands, memory: Memory) -> bool:
    """Whether the plan has put loads off for one that the meter no longer shows."""
    expected_kw, now_kw = planned.get("grid", {}).get("unforecast_kw", 0.0), memory.estimate.unexplained_kw
    return now_kw is not None and expected_kw > LEAST_SWITCHED_KW and now_kw < expected_kw / 4


def with_standing_load(forecast: Forecast, memory: Memory) -> Forecast:
    """Add the load that the meter has shown for a while and still shows, though no forecast has it."""
    standing_kw = _in_common(memory.meter.standing_kw, memory.estimate.unexplained_kw or 0.0)
    if abs(standing_kw) < LEAST_STANDING_KW:
        return forecast
    ahead_h = (forecast.grid.starts - forecast.grid.starts[0]) / HOUR
    forecast.values[UNFORECAST] = np.round(standing_kw * np.exp(-ahead_h / STANDING_FOR_H), 6)
    return forecast
