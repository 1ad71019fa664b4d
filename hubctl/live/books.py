"""What a cycle adds to the log: its writes, its events, each device's readings, and the ledger."""

from collections.abc import Iterator

from hubctl.clock import iso, local
from hubctl.control.alarms import event
from hubctl.control.controller import Cycle
from hubctl.control.estimation import back_to_today, estimated_step, present_values
from hubctl.control.memory import Memory
from hubctl.control.switchboard import Written
from hubctl.core.device import Device, State
from hubctl.core.step import SHARES, Step, by_baseline, by_plan, given, is_flow
from hubctl.log.book import Row
from hubctl.log.records import ledger_rows
from hubctl.planning.situation import fitted
from hubctl.site.wiring import Channel, Wiring

LATE_CYCLES = 3


def command_row(time: float, channel: Channel, value: float, ok: bool | None, reason: str) -> Row:
    row = {"time": iso(time), "device": channel.device.name, "point": channel.name, "value": value}
    return row | {"read_back": None, "ok": None if ok is None else int(ok), "reason": reason}


def written_row(written: Written, dry_run: bool) -> Row:
    ok = None if dry_run else written.ok
    row = command_row(written.time, written.channel, written.wish.value, ok, written.wish.why)
    return row | {"read_back": written.read_back}


def late_rows(wiring: Wiring, cycle: Cycle) -> Iterator[Row]:
    for name, value in cycle.observed.completed.items():
        yield command_row(cycle.timing.now, wiring.channels[name], value, True, "an earlier write, confirmed only now")


def event_rows(wiring: Wiring, cycle: Cycle, last_cycle: int | None) -> Iterator[Row]:
    timing = cycle.timing
    if timing.jumped:
        yield event(timing.now, "note", f"the clock jumped by {timing.skipped_s / 60:+.0f} minutes")
    elif last_cycle is not None and timing.now - last_cycle > LATE_CYCLES * wiring.cycle_s:
        since = local(last_cycle, wiring.site.zone)
        yield event(timing.now, "note", f"no cycle is on record since {since}: hubctl was down, or its rows were lost")
    for name, message in cycle.observed.surprises.items():
        yield event(timing.now, "changed", f"{name} {message}", wiring.channels[name].device.name)
    for name, value in cycle.sensed.doubted.items():
        yield event(timing.now, "note", f"{name} leapt to {value:g}, which waits for a second reading")


def ledger(wiring: Wiring, memory: Memory, cycle: Cycle) -> list[Row]:
    """The time since the last cycle, as it went and as the baseline would have run it."""
    site, actual = wiring.site, cycle.accounted
    if cycle.timing.jumped and cycle.timing.skipped_s < 0:
        memory.baseline = back_to_today(site, memory.baseline, cycle.timing, {})
    if not actual:
        memory.baseline = memory.baseline or memory.estimate.states
        return []
    states = fitted(site, actual[0].forecast, memory.baseline or actual[0].before, actual[0].index)
    baseline = []
    for real in actual:
        step = Step(site, real.forecast, real.index, states)
        step.measured, step.on_relays = real.measured, real.on_relays
        step.draw_unexplained(real.unexplained_kw)
        baseline.append(step.run(by_baseline))
        states = step.states
    estimate, predicted = memory.estimate, actual[-1].states
    states = dict(states)
    for name, measured in estimate.measured.items():
        device = site.devices[name]
        states[name] = device.alike_for_baseline(states[name], predicted[name], estimate.states[name])
        if cycle.timing.ran_s <= 2 * wiring.cycle_s:  # hours out of band go by the sensors
            swing = {key: measured[key] - estimate.states[name][key] + states[name].get(key, 0.0) for key in measured}
            _recount(actual, device, predicted[name] | measured)
            _recount(baseline, device, states[name] | swing)
    memory.baseline = states
    metered = actual[0].unexplained_kw is not None
    return ledger_rows(actual, "actual", metered) + ledger_rows(baseline, "baseline", metered)


def _recount(steps: list[Step], device: Device, seen: State) -> None:
    """Count a cycle as out of band by what was seen at its end, in place of what the model said of each step."""
    for step in steps:
        if change := device.out_of_band(seen) - device.out_of_band(step.states[device.name]):
            step.totals["out_of_band_h"] += change * step.hours


def reading_rows(wiring: Wiring, memory: Memory, cycle: Cycle) -> Iterator[Row]:
    """States as they are now; shares and modelled powers from now on, with the outputs as read back."""
    if cycle.tracked.step is None:
        return
    estimate, commands = memory.estimate, memory.orders.commands
    step = estimated_step(wiring, cycle.tracked.step.forecast, cycle.tracked.step.index, estimate.states, estimate)
    step.run(given(commands | wiring.as_wired(commands, present_values(memory), memory.idle), by_plan()), settle=False)
    read_back = {
        channel.device.name
        for name, channel in wiring.channels.items()
        if channel.command in SHARES and channel.point.readable and cycle.board.known[name] is not None
    }
    for name, device in wiring.site.devices.items():
        measured = estimate.measured.get(name, {})
        for key in dict.fromkeys(("power_kw", *device.shown, *measured)):
            from_now_on = is_flow(key) or key not in step.before[name]
            modelled = step.states[name] if from_now_on else step.before[name]
            if (value := measured.get(key, modelled.get(key))) is not None:
                is_measured = key in measured or (key in SHARES and name in read_back)
                row = {"time": iso(step.start), "device": name, "name": key, "value": round(value, 4)}
                yield row | {"measured": int(is_measured)}
