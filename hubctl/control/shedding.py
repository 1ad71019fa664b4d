"""Which loads are turned down or stopped to keep the site under its import limit or a cap, and when they return."""

import math
from collections.abc import Container

from hubctl.control.memory import Memory, Rest
from hubctl.control.wishes import Rank
from hubctl.core.step import Step
from hubctl.devices.grid import Limits
from hubctl.site.wiring import Channel, Wiring

LONGEST_REST_S = 7200
CYCLES_REMEMBERED = 3  # a load that is shed again within these has not really returned
MOST_TIMES = 10


class Shedding:
    """For one cycle."""

    def __init__(self, wiring: Wiring, memory: Memory, held: Container[str], fixed: Container[str], now: int) -> None:
        """`held` has the devices under an override, and `fixed` the outputs that cannot change in this cycle."""
        self.wiring, self.memory, self.held, self.fixed, self.now = wiring, memory, held, fixed, now
        self.shed: dict[str, Rank] = {}  # by device
        for name, rest in memory.shed.items():
            if now < rest.until <= now + LONGEST_REST_S and (rest.for_fuse or name not in held):
                self.shed[name] = Rank.FUSE if rest.for_fuse else Rank.CAP
        self._resting = set(self.shed)
        self.turned_down: dict[str, tuple[float, Rank]] = {}  # by point: the most that it may have

    def turn_down_another(self, step: Step, limits: Limits) -> bool:
        """Turn the next adjustable load down to the room that is left, under the month's peak too."""
        most_kw = min(limits.import_kw, step.planned.get("grid", {}).get("peak_kw", math.inf))
        rank = Rank.FUSE if step.net_kw > limits.fuse_kw + 1e-6 else Rank.CAP
        if step.net_kw <= most_kw + 1e-6:
            return False
        queue = self._queue(step, rank)
        if any(channel.device.name not in self.held for channel in queue if channel.name not in self.turned_down):
            queue = [channel for channel in queue if channel.device.name not in self.held]  # an override goes last
        adjustable = [channel for channel in queue if not channel.point.is_switch]
        first = next((channel for channel in adjustable if channel.name not in self.turned_down), None)
        if first is None:
            return False
        device = first.device
        excess_kw = step.net_kw - (limits.fuse_kw if device.name in self.held else most_kw)
        power_kw, told = step.states[device.name]["power_kw"], step.commands[device.name].get(first.command, 0.0)
        fitting = told * (1 - excess_kw / power_kw) if first.is_share else power_kw - excess_kw
        least = device.least_running(first.command)
        for channel in self.wiring.of(device.name):
            if channel.command == first.command:
                self.turned_down[channel.name] = channel.limited(min(max(fitting, least), told) * channel.scale), rank
        return True

    def shed_another(self, step: Step, limits: Limits) -> bool:
        """Shed the next load if the step takes too much. An override gives way last, and only to the fuse."""
        if step.net_kw <= limits.import_kw + 1e-6:
            return False
        rank = Rank.FUSE if step.net_kw > limits.fuse_kw + 1e-6 else Rank.CAP
        queue = self._queue(step, rank)
        if not queue:
            return False
        self.shed[queue[0].device.name] = rank
        self.turned_down.clear()  # there may be room for them again
        return True

    def _queue(self, step: Step, rank: Rank) -> list[Channel]:
        queue = [channel for channel in self.wiring.channels.values() if self._can_go(channel, step, rank)]
        return sorted(queue, key=lambda channel: (channel.device.name in self.held, channel.shed_order))

    def _can_go(self, channel: Channel, step: Step, rank: Rank) -> bool:
        name = channel.device.name
        if not channel.shed_order or name in self.shed or step.states[name]["power_kw"] <= 0:
            return False
        return channel.name not in self.fixed and (name not in self.held or rank is Rank.FUSE)

    def remember(self) -> list[str]:
        """Returns the loads that are shed again as soon as they return.

        One that draws more than its profile says seems to fit whenever it is off, so it rests ever longer.
        """
        rests, cycle_s = self.memory.shed, self.wiring.cycle_s
        for name, rank in self.shed.items():
            if name in self._resting:
                continue
            was_running = any(self.memory.outputs[channel.name].value for channel in self.wiring.of(name))
            times = rests[name].times if name in rests else 0
            rest_s = 0
            if was_running:
                times = min(times + 1, MOST_TIMES)
                rest_s = min(cycle_s * 2**times, LONGEST_REST_S) if times > 1 else 0
            rests[name] = Rest(self.now + rest_s, times, for_fuse=rank is Rank.FUSE)
        for name, rest in list(rests.items()):
            if name not in self.wiring.site.devices or self.now >= rest.until + CYCLES_REMEMBERED * cycle_s:
                del rests[name]
        return [name for name, rest in rests.items() if rest.times > 1]
