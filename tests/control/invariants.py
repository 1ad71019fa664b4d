"""The safety rules, stated once and apart from the controller, and judged from the plant's side.

The judge knows what the profile says, what the boards really did, and what was done to the site. It knows nothing
that the controller thinks, except for the alarms that it raises.
"""

import math
from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Relay:
    """A load as its profile states it. Times are seconds."""

    device: str
    point: str
    power_kw: float = 1.0
    safe: int = 0
    invert: bool = False
    min_on: int = 0
    min_off: int = 0
    only_with: list = field(default_factory=list)
    never_with: list = field(default_factory=list)
    guard: dict | None = None
    shed_order: int = 0


class Judge:
    def __init__(self, relays, boards, cycle_s, lease_s, fuse_kw, setpoint_limits):
        self.relays, self.boards = {relay.point: relay for relay in relays}, boards
        self.cycle_s, self.lease_s, self.fuse_kw, self.setpoint_limits = cycle_s, lease_s, fuse_kw, setpoint_limits
        self.breaches, self.counts = [], Counter()
        self.changed_at, self.started_by = dict.fromkeys(self.relays, -math.inf), {}
        self.rivals = {
            point: {*relay.never_with, *(other.point for other in relays if point in other.never_with)}
            for point, relay in self.relays.items()
        }
        self.tied = {point: self._closure(point, self._neighbours) for point in self.relays}
        self.needs = {point: self._closure(point, self._partners) for point in self.relays}
        self._since = {}
        # What is done to the site; the world keeps these up to date.
        self.held_safe, self.overrides, self.plan, self.meter_kw = False, {}, None, 0.0
        self.readings = {}  # each sensor's last three, the latest first; None where there was none
        boards.on_change = self.judge_change

    def _partners(self, point):
        return self.relays[point].only_with if point in self.relays else []

    def _neighbours(self, point):
        dependants = [other for other, relay in self.relays.items() if point in relay.only_with]
        return [*self._partners(point), *dependants, *self.rivals.get(point, ())] if point in self.relays else []

    @staticmethod
    def _closure(point, onward):
        found = [point]
        for each in found:
            found += [other for other in onward(each) if other not in found]
        return found

    def is_on(self, point):
        inverted = point in self.relays and self.relays[point].invert
        return bool(self.boards.values.get(point, 0)) != inverted

    def is_well(self, point):
        return self.boards.fault(point) is None

    def require(self, rule, holds, point):
        self.counts[rule] += 1
        if not holds:
            self.breaches.append(f"{point} at {self.boards.clock.now}: not true that {rule}")

    def lasted(self, key, condition):
        """For how long a condition has held, in every cycle; -1 if it does not."""
        if not condition:
            self._since.pop(key, None)
            return -1
        return self.boards.clock.now - self._since.setdefault(key, self.boards.clock.now)

    def forget_patience(self):
        """No cycle ran for a while, so every wait begins again."""
        self._since.clear()

    # Guards

    def guard_demands(self, point):
        """The state that a guard must have its way with: its last three readings all ask for it."""
        relay = self.relays[point]
        if not relay.guard or self.held_safe:
            return None
        readings = self.readings[relay.guard["sensor"]]
        if readings[0] is None:
            return relay.safe
        for state, word in ((0, "off"), (1, "on")):
            if all(reading is not None and self._beyond(relay.guard, word, reading, 0) for reading in readings):
                return state
        return None

    def guard_may_act(self, point):
        guard = point in self.relays and self.relays[point].guard
        if not guard:
            return False
        readings = self.readings[guard["sensor"]]
        if None in readings or max(readings) - min(readings) > 4:  # it may be going by an older one
            return True
        return any(self._beyond(guard, word, each, guard["hysteresis"]) for word in ("on", "off") for each in readings)

    @staticmethod
    def _beyond(guard, word, reading, slack):
        return (
            reading < guard.get(f"{word}_below", -math.inf) + slack
            or reading > guard.get(f"{word}_above", math.inf) - slack
        )

    # Safety: judged at each change, just before it takes effect

    def judge_change(self, point, value, cause, when):
        if point == "dials.power" and cause == "hubctl":
            self.require(
                "a set point stays within its limits",
                self.setpoint_limits[0] <= value <= self.setpoint_limits[1],
                point,
            )
        if point not in self.relays:
            return
        starts, spell_s = not self.is_on(point), when - self.changed_at[point]
        if cause == "hubctl":
            (self._judge_start if starts else self._judge_stop)(self.relays[point], spell_s)
        self.changed_at[point], self.started_by[point] = when, cause

    def _judge_start(self, relay, pause_s):
        point = relay.point
        self.require("nothing cuts a pause short", pause_s >= relay.min_off, point)
        self.require("a partner starts first", all(map(self.is_on, relay.only_with)), point)
        self.require("nothing starts beside a rival", not any(map(self.is_on, self.rivals[point])), point)
        if self.held_safe:
            is_needed = any(other.safe and point in self.needs[other.point] for other in self.relays.values())
            self.require("only what is safe when on starts while held safe", is_needed, point)
        self.require("nothing starts against its guard", self.guard_demands(point) != 0, point)

    def _judge_stop(self, relay, run_s):
        point, tied = relay.point, self.tied[relay.point]
        for other in self.relays.values():
            if point in other.only_with and self.is_well(other.point):
                self.require("a partner stops last", not self.is_on(other.point), point)
        broken = any(not self.is_well(each) or self._interlock_is_broken(each) for each in tied) or self._was_broken(
            tied
        )
        by_person = self.held_safe or any(
            self.relays[each].device in self.overrides for each in tied if each in self.relays
        )
        if not (broken or by_person or any(map(self.guard_may_act, tied))):
            self.require("only safety cuts a run short", run_s >= relay.min_on, point)

    def _interlock_is_broken(self, point):
        if point not in self.relays or not self.is_on(point):
            return False
        return not all(map(self.is_on, self._partners(point))) or any(map(self.is_on, self.rivals[point]))

    def _was_broken(self, tied):
        return any(each in self._broken_at_start for each in tied)

    def before_cycle(self):
        self.boards.run_timers()
        self._broken_at_start = {point for point in self.relays if self._interlock_is_broken(point)}

    # Liveness: judged after each cycle

    def after_cycle(self, alarms):
        for point, relay in self.relays.items():
            if self.boards.fault(point) in ("silent", "mute"):
                self.require("a dead board is an alarm", f"hardware:{point.partition('.')[0]}" in alarms, point)
            self._judge_stopping(relay)
            self._judge_running(relay, alarms)
        self._judge_fuse()

    def _takes_writes(self, point):
        return self.boards.fault(point) in (None, "mute", "lossy")

    def _pulled_on(self, point, by):
        """Whether something that needs this output may be wanted on by a rule."""
        return any(point in self.needs[other] and by(other) for other in self.relays)

    def _judge_stopping(self, relay):
        """Whatever should stop does stop, whatever has become of any other board."""
        point, off = relay.point, not self.is_on(relay.point)
        can = self._takes_writes(point)
        if can and self.held_safe and not self._pulled_on(point, lambda other: self.relays[other].safe):
            self.require("safe stops a load at once", off, point)
        if can and self.guard_demands(point) == 0:
            self.require("a guard stops its load at once", off, point)
        unforced = not self.held_safe and not self._pulled_on(point, self.guard_may_act)
        if can and unforced and self.overrides.get(relay.device) == 0 and not self._may_be_shed(point):
            self.require("an override stops its load at once", off, point)
        if self.is_well(point) and not off:
            self.require("nothing runs on without its partner", all(map(self.is_on, relay.only_with)), point)
            seen = [rival for rival in self.rivals[point] if self.boards.fault(rival) in (None, "deaf")]
            self.require("nothing runs on beside a rival", not any(map(self.is_on, seen)), point)

        planned_off = self.plan is not None and self.plan[relay.device] == 0
        overridden = self._pulled_on(point, lambda other: self.overrides.get(self.relays[other].device))
        unwanted = (
            can and unforced and planned_off and not overridden and self.started_by.get(point) in (None, "hubctl")
        )
        dependants = [other for other in self.relays.values() if point in self.needs[other.point]]
        patience_s = sum(other.min_on + self.lease_s + self.cycle_s for other in dependants)
        undisturbed_s = min(self.boards.clock.now - self.changed_at[other.point] for other in dependants)
        if self.lasted(("unwanted", point), unwanted) >= patience_s and (off or undisturbed_s >= patience_s):
            self.require("a load that nothing wants stops in bounded time", off, point)

    def _may_be_shed(self, point):
        """Shedding outranks an override, and waits out min_on."""
        return self.fuse_kw and any(self.relays[each].shed_order for each in self.needs[point] if each in self.relays)

    def _judge_running(self, relay, alarms):
        """What outranks all else around it gets its way, once every pause has run."""
        point, tied = relay.point, self.tied[relay.point]
        ours = [each for each in tied if each in self.relays]
        others = [each for each in ours if each != point]
        rivals = {rival for each in self.needs[point] for rival in self.rivals.get(each, ())}
        outside_allows = all(self.is_on(each) for each in self.needs[point] if each not in self.relays)
        outside_allows &= not any(self.is_on(each) for each in rivals if each not in self.relays)
        possible = outside_allows and rivals.isdisjoint(self.needs[point]) and all(map(self.is_well, tied))
        possible &= not self._broken_at_start.intersection(tied)
        possible &= all(
            self.started_by.get(each) in (None, "hubctl")
            or self.boards.clock.now - self.changed_at[each] > self.cycle_s
            for each in ours
        )

        unguarded = not self.held_safe and not any(map(self.guard_may_act, ours))
        free = unguarded and not self._may_be_shed(point)
        held = [each for each in ours if self.relays[each].device in self.overrides]
        claims = {
            "safe starts what is safe when on": self.held_safe
            and all(self.relays[each].safe for each in self.needs[point] if each in self.relays)
            and not any(self.relays[each].safe for each in rivals if each in self.relays),
            "a guard starts its load in bounded time": self.guard_demands(point) == 1
            and not any(map(self.guard_may_act, others)),
            "an override starts its load in bounded time": free and held == [point] and self.overrides[relay.device],
            "the plan starts its load in bounded time": free
            and not held
            and self.plan is not None
            and all(self.plan[self.relays[each].device] == (each in self.needs[point]) for each in ours),
        }
        patience_s = sum(self.relays[each].min_on + self.relays[each].min_off for each in ours) + 2 * self.cycle_s
        for rule, claim in claims.items():
            if self.lasted((rule, point), possible and claim) >= patience_s:
                self.require(rule, self.is_on(point), point)
        has_reading = relay.guard and self.readings[relay.guard["sensor"]][0] is not None
        if has_reading and self.guard_demands(point) == 1 and not self.is_on(point):
            self.require("a guard that cannot get its way is an alarm", f"guard:{point}" in alarms, point)

    def _judge_fuse(self):
        all_well = not self.boards.faults and not self.held_safe
        over_s = self.lasted("fuse", self.fuse_kw and all_well and self.meter_kw > 1.02 * self.fuse_kw)
        for point, relay in self.relays.items():
            tied = [self.relays[each] for each in self.tied[point] if each in self.relays]
            sheddable = relay.shed_order and not any(self.guard_may_act(each.point) for each in tied)
            patience_s = sum(each.min_on for each in tied) + 2 * self.cycle_s
            running_s = self.lasted(("over", point), over_s >= 0 and sheddable and self.is_on(point))
            if over_s >= patience_s and sheddable:
                self.require("an overload sheds all that it can in bounded time", running_s < patience_s, point)

    def judge_room(self, temps_c, least_c, held_c, alarms):
        """`temps_c` are the true temperatures of the cycles so far, or None where the sensor gave none."""
        recent = temps_c[-(3 + 600 // self.cycle_s) :]
        if len(recent) == len(temps_c) or None in recent:
            return
        if max(recent) < min(least_c, held_c) - 1:
            self.require("a room that is too cold is an alarm", "reading:room:temp_c" in alarms, "room")
        if least_c < min(recent) and max(recent) < 30:
            self.require("a room in its band is no alarm", "reading:room:temp_c" not in alarms, "room")
