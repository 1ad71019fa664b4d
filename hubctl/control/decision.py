"""This cycle's command for every device, within the connection's limits."""

from dataclasses import dataclass, field

from hubctl.clock import local
from hubctl.control.accounting import live_step
from hubctl.control.memory import Memory
from hubctl.core.device import Command, Commands, Device, State
from hubctl.core.forecast import Forecast
from hubctl.core.step import Step, by_plan
from hubctl.devices.grid import grid_of
from hubctl.site.hardware import Channel, Wiring

LIMIT_PLAY = 0.01  # share of a limit that is put down to the meter's noise
LONGEST_REST_S = 7200


@dataclass(eq=False, repr=False)
class Decision:
    """What each device is to do in this cycle, and why."""

    commands: Commands = field(default_factory=dict)  # a device left out goes to its safe state
    why: dict[str, str] = field(default_factory=dict)
    urgent: set[str] = field(default_factory=set)  # devices that need not wait out a minimum on time
    step: Step | None = None
    flapping: list[str] = field(default_factory=list)  # devices that are shed again as soon as they return
    meter_over: bool = False  # the meter is past a limit now, so no write may be put off
    over_limit: str = ""  # and will stay so


def all_safe(wiring: Wiring, why: str, urgent: bool) -> Decision:
    names = list(wiring.site.devices)
    return Decision(why=dict.fromkeys(names, why), urgent=set(names) if urgent else set())


def decide(
    wiring: Wiring, forecast: Forecast, memory: Memory, planned: Commands, source: str, blind: set[str]
) -> Decision:
    site, now = wiring.site, int(forecast.grid.starts[0])
    holds = memory.active_holds(site, now)
    follow, decision, shed = by_plan(holds), Decision(urgent=set(holds)), _resting(memory, now)

    def policy(device: Device, step: Step, state: State) -> Command:
        name, channels = device.name, wiring.of(device)
        if name not in holds and (lost := blind.intersection(device.relies_on)):
            decision.why[name] = f"no reading from {', '.join(sorted(lost))}'s sensor"
            command = {c.command: c.safe / c.scale for c in channels} | device.blind(step, state)
        else:
            until = name in holds and f"override until {local(holds[name].until, site.zone)}"
            decision.why[name] = until or (source.replace("_", " ") if name in planned else "baseline rule")
            command = follow(device, step, state)
        if name in shed:
            decision.why[name] = "shed to hold the import limit"
            command = command | {channel.command: 0.0 for channel in channels if channel.shed_order}
        return command

    queue = sorted(
        (c for c in wiring.channels.values() if c.shed_order), key=lambda c: (c.device.name in holds, c.shed_order)
    )
    queue = [channel for channel in queue if _may_stop(channel, memory, now)]
    while True:
        step = live_step(site, forecast, 0, memory.states, memory)
        step.planned = {name: command for name, command in planned.items() if name not in shed}
        limits = grid_of(site).limits(step.run(policy))
        running = (
            c.device.name for c in queue if c.device.name not in shed and step.states[c.device.name]["power_kw"] > 0
        )
        if step.net_kw <= limits.import_kw + 1e-6 or (victim := next(running, None)) is None:
            break
        shed.add(victim)
    decision.flapping = _back_off(wiring, memory, shed, now)
    decision.step, decision.commands = step, step.commands
    meter_kw = memory.measured.get("grid", {}).get("power_kw", 0.0)
    decision.meter_over = not -limits.export_kw <= meter_kw / (1 + LIMIT_PLAY) <= limits.import_kw
    for way, flow, limit in (("import", step.net_kw, limits.import_kw), ("export", -step.net_kw, limits.export_kw)):
        if memory.unexplained_kw is not None and flow > limit * (1 + LIMIT_PLAY) + 0.05:
            decision.over_limit = (
                f"{way} is {flow:.3g} kW against a limit of {limit:g} kW, and nothing more can give way"
            )
    return decision


def _resting(memory: Memory, now: int) -> set[str]:
    return {name for name, (until, _) in memory.shed.items() if now < until <= now + LONGEST_REST_S}


def _back_off(wiring: Wiring, memory: Memory, shed: set[str], now: int) -> list[str]:
    """A load that draws more than its profile says seems to fit whenever it is off, so it rests ever longer."""
    cycle_s = wiring.control.every.seconds
    for name in shed - _resting(memory, now):
        was_running = any(memory.outputs[channel.name].value for channel in wiring.of(wiring.site.devices[name]))
        times = memory.shed.get(name, (0, 0))[1] + was_running
        rest_s = min(cycle_s * 2**times, LONGEST_REST_S) if was_running and times > 1 else 0
        memory.shed[name] = now + rest_s, min(times, 10)
    memory.shed = {
        n: rest for n, rest in memory.shed.items() if n in wiring.site.devices and now < rest[0] + 3 * cycle_s
    }
    return [name for name, (_, times) in memory.shed.items() if times > 1]


def _may_stop(channel: Channel, memory: Memory, now: int) -> bool:
    output = memory.outputs[channel.name]
    return not output.value or now + 60 - output.changed_at >= channel.min_on_s
