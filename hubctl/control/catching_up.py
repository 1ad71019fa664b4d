"""Bring the remembered states to the present: by the model first, then by whatever was measured."""

from functools import partial

from hubctl.control.accounting import account, as_wired, unexplained_kw
from hubctl.control.memory import Memory, fitted
from hubctl.control.outputs import Observed
from hubctl.control.sensing import Sensed
from hubctl.control.timing import Timing
from hubctl.core.device import Commands
from hubctl.core.forecast import Forecast
from hubctl.log.book import Row
from hubctl.log.records import StoredPlan, commands_at
from hubctl.planning.situation import assumed_states
from hubctl.series.catalog import Catalog
from hubctl.site.hardware import Wiring


def catch_up(
    wiring: Wiring, catalog: Catalog, memory: Memory, timing: Timing, observed: Observed, followed: StoredPlan | None
) -> list[Row]:
    """Advance the states over the time since the last cycle, and return the ledger's rows for it."""
    site, now = wiring.site, timing.now
    ran_s, rows = timing.ran_s if memory.states else 0, []
    if new := site.devices.keys() - memory.states.keys():
        assumed = assumed_states(site, catalog, now - ran_s)
        for name, command in as_wired(wiring, {}, lambda name: memory.outputs[name].value).items():
            assumed[name] |= {"on": command["on"]} if "on" in command and name in new else {}
        memory.states = assumed | memory.states
    if ran_s:
        rows = account(wiring, catalog, memory, (now - ran_s, now), observed.changes, partial(commands_at, followed))
    for device in {wiring.channels[name].device.name for name in observed.surprises}:
        memory.states[device] = site.devices[device].surprised(memory.states[device])
    return rows


def correct(wiring: Wiring, forecast: Forecast, memory: Memory, sensed: Sensed, planned: Commands) -> None:
    """Let the readings overrule the model. `planned` is what the plan said of the moment just gone."""
    states = fitted(wiring.site, forecast, memory.states)
    memory.states = {name: state | sensed.measured.get(name, {}) for name, state in states.items()}
    memory.baseline_states, memory.measured = memory.baseline_states or memory.states, sensed.measured
    memory.unexplained_kw = unexplained_kw(wiring, forecast, memory, planned)
