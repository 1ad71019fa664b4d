"""This cycle's command for every device: the plan or a fallback, fitted to the estimate and the connection."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from hubctl.clock import local
from hubctl.control.duty import Duty
from hubctl.control.estimation import estimated_step
from hubctl.control.memory import Memory, Orders
from hubctl.control.meter import presumed_load_kw
from hubctl.control.outputs import LONGEST_WAIT_S, run_left_s
from hubctl.control.shedding import Shedding
from hubctl.control.trust import untrusted
from hubctl.control.wishes import Rank, Wish
from hubctl.core.device import Command, Commands, Device, State
from hubctl.core.forecast import Forecast
from hubctl.core.step import Step, by_plan
from hubctl.devices.grid import Limits, grid_of
from hubctl.site.wiring import Channel, Wiring

METER_NOISE = 0.01  # share of a limit
METER_NOISE_KW = 0.05


@dataclass(eq=False, repr=False)
class Tracked:
    orders: Orders
    wishes: dict[str, list[Wish]]  # by point
    step: Step | None = None  # the site as the commands should leave it
    flapping: list[str] = field(default_factory=list)  # devices that are shed again as soon as they return
    cannot_wait: bool = False  # the site is past a limit, or would be, if any write were put off
    over_limit: str = ""  # it stays past one even so


def all_safe(wiring: Wiring, rank: Rank, why: str) -> Tracked:
    wishes = {name: [Wish(channel.safe, rank, why)] for name, channel in wiring.channels.items()}
    return Tracked(Orders(why=dict.fromkeys(wiring.site.devices, why)), wishes)


class Tracker:
    """For one cycle."""

    def __init__(
        self,
        wiring: Wiring,
        memory: Memory,
        present: tuple[Forecast, int],
        blind: set[str],
        forced: Mapping[str, Wish],
        duty: Duty,
    ) -> None:
        """`forced` has the outputs that guards and interlocks have settled. The rest of the site works around them."""
        self.wiring, self.memory, self.present = wiring, memory, present
        self.blind, self.duty = blind, duty
        forecast, index = present
        now = int(forecast.grid.starts[index])
        self.holds = memory.active_holds(wiring.site, now)
        self.fixed = self._bound_to_run(now) | {name: wish.value for name, wish in forced.items()}
        self.shedding = Shedding(wiring, memory, self.holds, self.fixed, now)
        self._settled: dict[str, float] = {}  # `fixed` and the overrides' partners, which shedding can change
        self._follow = by_plan(self.holds)
        self._wanted: Commands = {}  # of the devices whose outputs do something else

    def track(self, planned: Commands, source: str) -> Tracked:
        estimate, grid = self.memory.estimate, grid_of(self.wiring.site)
        planned = self._in_whole_cycles(planned)
        while True:
            self._settled = self._needed_by_overrides() | self.fixed
            step = estimated_step(self.wiring, *self.present, estimate.states, estimate)
            step.draw(presumed_load_kw(self.wiring, self.memory))
            step.planned = {name: command for name, command in planned.items() if name not in self.shedding.shed}
            limits = grid.limits(step.run(self._command))
            if not (self.shedding.turn_down_another(step, limits) or self.shedding.shed_another(step, limits)):
                break
        orders = Orders(
            step.commands | self._wanted, {name: self._why(name, planned, source) for name in step.commands}
        )
        orders.handed_back = self._handed_back(step)
        tracked = Tracked(orders, self._wishes(orders, Rank.PLAN if planned else Rank.BASELINE), step)
        tracked.flapping = self.shedding.remember()
        unyielded_kw = self._unyielded_kw(step)
        tracked.cannot_wait = unyielded_kw > 0 and step.net_kw + unyielded_kw > limits.import_kw + METER_NOISE_KW
        if estimate.unexplained_kw is not None:
            meter_kw = estimate.measured.get("grid", {}).get("power_kw", 0.0)
            tracked.cannot_wait |= not -limits.export_kw <= meter_kw / (1 + METER_NOISE) <= limits.import_kw
            tracked.over_limit = _over_limit(step.net_kw, limits)
        return tracked

    def _unyielded_kw(self, step: Step) -> float:
        """What the site would draw beyond the step, if the registers that wear were not turned down."""
        total_kw = 0.0
        for name, channel in self.wiring.channels.items():
            standing, told = self.memory.outputs[name].value, step.commands[channel.device.name].get(channel.command)
            if not channel.point.stored or channel.point.is_switch or standing is None or told is None:
                continue
            excess = max(standing / channel.scale - told, 0.0)
            if channel.command == "power_kw":
                total_kw += excess
            elif channel.is_share and told:  # a stop is never put off
                total_kw += excess / told * step.states[channel.device.name]["power_kw"]
        return total_kw

    def _bound_to_run(self, now: int) -> dict[str, float]:
        """The outputs that wait out min_on, and their partners. Only an override to stop can end that."""
        bound = {}
        for relay in self.wiring.relays:
            hold = self.holds.get(relay.device.name)
            if run_left_s(relay, self.memory.outputs[relay.name], now) > LONGEST_WAIT_S and (not hold or hold.value):
                for name in (relay.name, *self.wiring.all_partners[relay.name]):
                    if name in self.wiring.channels and self.wiring.channels[name].point.is_switch:
                        bound[name] = 1.0
        return bound

    def _needed_by_overrides(self) -> dict[str, float]:
        """The partners that an override brings on, whose power counts too."""
        shed, needed = self.shedding.shed, {}
        for device in self.holds.keys() - shed.keys():
            for channel in self.wiring.of(device) if self.holds[device].value else ():
                for name in self.wiring.all_partners[channel.name]:
                    partner = self.wiring.channels.get(name)
                    if partner and partner.device.name not in shed:
                        needed[name] = partner.high
        return needed

    def _in_whole_cycles(self, planned: Commands) -> Commands:
        """Equipment that looks at the air before it switches must know whether its relay is due on or off."""
        planned = dict(planned)
        for relay in self.wiring.relays:
            name = relay.device.name
            if relay.device.steers_whole_cycles and relay.command in planned.get(name, {}):
                state = self.duty.state_for(relay.name, planned[name][relay.command])
                planned[name] = planned[name] | {relay.command: state}
        return planned

    def _command(self, device: Device, step: Step, state: State) -> Command:
        """What the device will do, which the devices after it then see."""
        name, channels = device.name, self.wiring.of(device.name)
        if name in self.holds:
            command = device.within_the_fuse(step, self._follow(device, step, state))
        elif self.blind.isdisjoint(device.relies_on):
            command = self._follow(device, step, state)
        else:
            command = {channel.command: channel.safe / channel.scale for channel in channels}
            command |= device.blind(step, state)
        if name in self.shedding.shed:
            command = command | {channel.command: 0.0 for channel in channels if channel.shed_order}
        for channel in channels:
            if channel.name in self.shedding.turned_down:
                command = command | {channel.command: self.shedding.turned_down[channel.name][0] / channel.scale}
        fixed = {channel.name: self._settled[channel.name] for channel in channels if channel.name in self._settled}
        if not fixed:
            return command
        self._wanted[name] = command
        values = {each.name: command[each.command] * each.scale for each in channels if each.command in command}
        return self.wiring.as_wired({name: command}, values | fixed)[name]

    def _why(self, name: str, planned: Commands, source: str) -> str:
        if name in self.shedding.shed:
            return f"shed to hold the import {'limit' if self.shedding.shed[name] is Rank.FUSE else 'cap'}"
        if any(channel.name in self.shedding.turned_down for channel in self.wiring.of(name)):
            return "turned down to the room that the meter shows"
        if name in self.holds:
            return f"override until {local(self.holds[name].until, self.wiring.site.zone)}"
        if lost := self.blind.intersection(self.wiring.site.devices[name].relies_on):
            return f"no reading from {', '.join(sorted(lost))}'s sensor"
        return source.replace("_", " ") if name in planned else "baseline rule"

    def _handed_back(self, step: Step) -> list[str]:
        """Once the model is past trust, an output goes to the safe state that the profile states for it.

        Where none is stated, off may be the worst guess of all, so the model stays in control.
        """
        past_trust = untrusted(step, self.memory.estimate, self.blind)
        return [
            name
            for name, channel in self.wiring.channels.items()
            if channel.is_share
            and channel.output.safe is not None
            and channel.device.name not in self.holds
            and not past_trust.isdisjoint(channel.device.relies_on)
        ]

    def _wishes(self, orders: Orders, rank: Rank) -> dict[str, list[Wish]]:
        wishes: dict[str, list[Wish]] = defaultdict(list)
        for name, channel in self.wiring.channels.items():
            device = channel.device.name
            if name in orders.handed_back:
                wishes[name].append(Wish(channel.safe, rank, f"safe state: {orders.why[device]}"))
            else:
                value = self._value(channel, orders.commands[device])
                wishes[name].append(Wish(value, Rank.OVERRIDE if device in self.holds else rank, orders.why[device]))
            if channel.shed_order and device in self.shedding.shed:
                wishes[name].append(Wish(channel.limited(0.0), self.shedding.shed[device], orders.why[device]))
            if name in self.shedding.turned_down:
                wishes[name].append(Wish(*self.shedding.turned_down[name], orders.why[device]))
        return wishes

    def _value(self, channel: Channel, command: Command) -> float:
        value = command.get(channel.command, math.nan) * channel.scale
        if not math.isfinite(value):
            return channel.safe
        if channel.point.is_switch:
            value = self.duty.state_for(channel.name, value)
        return channel.limited(value)


def _over_limit(net_kw: float, limits: Limits) -> str:
    for way, flow_kw, limit_kw in (("import", net_kw, limits.import_kw), ("export", -net_kw, limits.export_kw)):
        if flow_kw > limit_kw * (1 + METER_NOISE) + METER_NOISE_KW:
            return f"{way} is {flow_kw:.3g} kW against a limit of {limit_kw:g} kW, and nothing more can give way"
    return ""
