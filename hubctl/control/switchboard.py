"""The only place that writes to hardware. Minimum times and interlocks are judged on read-back alone."""

from collections.abc import Callable, Iterator, Mapping

from firmware_bridge import Bridge, BridgeError, NotApplied
from hubctl.clock import iso
from hubctl.control.memory import Memory
from hubctl.control.outputs import same, shown
from hubctl.control.targets import Target, rationed
from hubctl.control.timing import Timing
from hubctl.log.book import Row
from hubctl.site.hardware import Channel, Wiring

LONGEST_WAIT_S = 45  # a minimum time that has only this long to run is waited out, not left to the next cycle


class Switchboard:
    def __init__(
        self,
        wiring: Wiring,
        bridge: Bridge | None,
        memory: Memory,
        timing: Timing,
        watched: Mapping[str, float | None],
        before_switching: Callable[[], None],
    ) -> None:
        """`watched` has this cycle's readings. Without a bridge it is a dry run."""
        self.wiring, self.bridge, self.outputs, self.timing = wiring, bridge, memory.outputs, timing
        self.before_switching = before_switching
        self.rows: list[Row] = []
        self.problems: dict[str, str] = {}
        self.waiting: dict[str, str] = {}  # why an output is not at its target
        self.known = dict(watched)  # each point's value, or None where it cannot be vouched for
        for name, channel in wiring.channels.items():
            is_known = watched.get(name) is not None or not channel.point.readable
            self.known[name] = self.outputs[name].value if is_known else None
        self._last_start: float | None = None

    def drive(self, targets: dict[str, Target]) -> None:
        """Stops go first; a write that an interlock blocks is tried again after each write that lands."""
        self._clear_the_way(targets)
        self._yield_to_interlocks(targets)
        channels = self.wiring.channels
        due = {name: write for name in targets if (write := self._due(channels[name], targets[name]))}
        targets |= due
        pending = sorted(due, key=lambda name: targets[name].value != 0)
        for name in [name for name in targets if name not in pending]:
            self._renew(channels[name])
        while ready := next((n for n in pending if not self._obstacle(channels[n], targets[n])), None):
            pending.remove(ready)
            self._write(channels[ready], targets[ready])
        for name in pending:
            self.waiting[name] = self._obstacle(channels[name], targets[name])
            self._renew(channels[name])
        cycle_s = self.wiring.control.every.seconds
        for name, target in targets.items():
            output, bound_s = self.outputs[name], channels[name].min_on_s + channels[name].min_off_s + cycle_s
            owed_s = 0.0 if target.duty is None else output.owed_s + (target.duty - (output.value or 0)) * cycle_s
            output.owed_s = min(max(owed_s, -bound_s), bound_s)

    def _due(self, channel: Channel, target: Target) -> Target | None:
        if self.known[channel.name] is None or not channel.point.readable:
            return target  # a board without read-back may have restarted, so it is told again
        return rationed(channel, self.outputs[channel.name], target, self.timing.exact())

    def _clear_the_way(self, targets: dict[str, Target]) -> None:
        """What a guard or an override turns on starts its partners and stops its rivals, unless they are forced too."""
        forced = [name for name, target in targets.items() if target.urgent and target.value]
        for name in forced:  # it grows as partners bring partners of their own
            channel = self.wiring.channels[name]
            for other in (*channel.output.only_with, *self.wiring.rivals(channel)):
                wanted = other in channel.output.only_with
                if other in targets and not targets[other].urgent and bool(targets[other].value) != wanted:
                    targets[other] = Target(self.wiring.channels[other].high * wanted, f"for {name}", wanted, True)
                    forced += [other] * wanted

    def _yield_to_interlocks(self, targets: dict[str, Target]) -> None:
        """Turn off whatever would run without its partner or beside its rival."""
        settled = False
        while not settled:
            settled = True
            for name, channel in reversed(self.wiring.channels.items()):
                for why, urgent in self._conflicts(channel, targets):
                    target = targets[name]
                    if target.value or (urgent and not target.urgent):
                        targets[name], settled = Target(0.0, why, urgent, exempt=True), False

    def _conflicts(self, channel: Channel, targets: Mapping[str, Target]) -> Iterator[tuple[str, bool]]:
        running = bool(self.known[channel.name])
        for name in channel.output.only_with:
            partner = targets.get(name)
            if running and not self.known[name]:
                yield f"interlock: {name} is not known to be on", True
            elif partner and not partner.value:
                yield f"interlock: {name} is to be off", partner.urgent
        for name in self.wiring.rivals(channel):
            rival_stays = name not in targets or targets[name].value
            if running and self.known[name] and (rival_stays or not targets[channel.name].value):
                yield f"interlock: {name} is on", True

    def _wait_s(self, channel: Channel, target: Target) -> float:
        """What is left of a minimum time. Safety may cut a run short; nothing cuts a pause short."""
        output = self.outputs[channel.name]
        if output.value is None or bool(output.value) == bool(target.value) or (output.value and target.urgent):
            return 0.0
        least_s = channel.min_on_s if output.value else channel.min_off_s
        if output.value and output.unplanned and channel.output.min_on is None:
            return 0.0  # the device's minimum is about planned runs; only the relay's own protects equipment
        return min(least_s, output.changed_at + least_s - self.timing.exact())

    def _obstacle(self, channel: Channel, target: Target) -> str:
        name, known = channel.name, self.known
        if (
            channel.point.is_switch
            and channel.point.readable
            and known[name] is None
            and (target.value or not target.urgent)
        ):
            return "its state cannot be read"
        if (wait_s := self._wait_s(channel, target)) > LONGEST_WAIT_S:
            return f"its minimum {'off' if target.value else 'on'} time has {wait_s / 60:.0f} min to run"
        if target.value and not known[name]:
            blockers = [f"{other} is not on" for other in channel.output.only_with if not known[other]]
            blockers += [f"{other} is not off" for other in self.wiring.rivals(channel) if known[other] != 0]
        elif not target.value and known[name] != 0:
            dependants = (n for n, other in self.wiring.channels.items() if name in other.output.only_with)
            blockers = [f"{other} still needs it" for other in dependants if known[other] != 0]
        else:
            blockers = []
        return f"interlock: {blockers[0]}" if blockers else ""

    def _lease(self, channel: Channel) -> dict[str, float]:
        lease_s = self.wiring.control.lease_s
        return {"safe": channel.wire(channel.safe), "hold_s": lease_s} if lease_s else {}

    def _renew(self, channel: Channel) -> None:
        output, value = self.outputs[channel.name], self.known[channel.name]
        if self.bridge and value is not None and channel.low <= value <= channel.high and self._lease(channel):
            try:
                self.bridge.renew(channel.name, channel.wire(value), **self._lease(channel))
                output.renewed_at = self.timing.exact()
            except BridgeError as error:
                self.problems[channel.name] = str(error).removeprefix(f"{channel.name}: ")

    def _pause(self, channel: Channel, target: Target) -> None:
        wait_s = self._wait_s(channel, target)
        if channel.point.is_switch and target.value and not self.known[channel.name]:
            if self._last_start is not None:
                wait_s = max(wait_s, self._last_start + self.wiring.control.stagger.seconds - self.timing.exact())
            self._last_start = self.timing.exact() + max(wait_s, 0)
        if wait_s > 0 and self.bridge:
            self.timing.clock.sleep(wait_s)

    def _write(self, channel: Channel, target: Target) -> None:
        name, output = channel.name, self.outputs[channel.name]
        self._pause(channel, target)
        changes = output.value is None or not same(channel, output.value, target.value)
        row = {"time": iso(self.timing.exact()), "device": channel.device.name, "point": name, "value": target.value}
        row |= {"read_back": None, "ok": None, "reason": target.why}
        self.known[name] = target.value
        if self.bridge:
            if changes:
                output.attempt, output.unplanned = (target.value, self.timing.exact()), target.urgent
                self.before_switching()
            row |= self._send(self.bridge, channel, target.value)
        if changes or not row["ok"]:
            self.rows.append(row)

    def _send(self, bridge: Bridge, channel: Channel, value: float) -> Row:
        name, output = channel.name, self.outputs[channel.name]
        if channel.point.stored:
            output.writes.append(self.timing.exact())
        try:
            read_back, ok = bridge.write(name, channel.wire(value), **self._lease(channel)), True
        except NotApplied as error:
            read_back, ok = error.read_back, False
            self.problems[name] = f"was told {shown(channel, value)}, acknowledged it, and did not follow"
        except BridgeError as error:
            self.problems[name], self.known[name] = str(error).removeprefix(f"{name}: "), None
            if output.attempt:
                output.attempt = value, self.timing.exact()
            return {"ok": 0}
        found = (value if ok else output.value) if read_back is None else channel.wire(read_back)
        if bool(found) != bool(output.value):
            output.changed_at = self.timing.exact()
        output.value, output.attempt, output.asked = found, None, value if ok else None
        output.renewed_at, self.known[name] = self.timing.exact(), found
        return {"ok": int(ok), "read_back": None if read_back is None else found}
