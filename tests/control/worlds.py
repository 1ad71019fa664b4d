"""Random sites, and the random things that happen to them. A seed fixes both."""

import json
import math
import random
from collections import Counter

from hubctl.control.storage import from_data, to_data
from hubctl.errors import InputError
from tests.control.bench import Bench
from tests.control.invariants import Judge, Relay
from tests.sites import battery

BOARDS = ("a", "b", "plain")
SENSORS = ("probe.temp", "probe.temp2")
CONTACT = "probe.contact"
FAULTS = ("silent", "deaf", "mute", "lossy")
CHANCES = {"nothing": 130, "plan": 6, "weather": 6, "fault": 5, "repair": 12, "hand": 2, "reboot": 1, "override": 3}
CHANCES |= {"auto": 4, "safe": 1, "load": 3, "contact": 2, "outage": 1, "kill": 2}
ROOM_LEAST_C, SETPOINT_LIMITS = 10, (-3, 2)


class Killed(Exception):
    """The process dies in the middle of its writes."""


def random_relays(draw):
    points = draw.sample([f"{board}.relay{n}" for board in BOARDS for n in range(1, 9)], draw.randint(2, 7))
    relays = []
    for number, point in enumerate(points):
        relay = Relay(f"load{number}", point, power_kw=draw.choice([1, 2, 3]), shed_order=draw.choice([0, 1, 1, 2]))
        relay.safe, relay.invert = int(draw.random() < 0.2), draw.random() < 0.1
        relay.min_on, relay.min_off = (draw.choice([0, 0, 330, 600, 1500]) for _ in range(2))
        for other in [*points[:number], CONTACT]:
            chance = draw.random() * (3 if other == CONTACT else max(number, 2) / 2)
            if chance < 0.35:
                (relay.only_with if chance < 0.2 else relay.never_with).append(other)
        if draw.random() < 0.35:
            limits = draw.choice(
                [{"on_below": 5}, {"off_above": 30}, {"on_below": 5, "off_above": 30}, {"on_above": 30, "off_below": 5}]
            )
            relay.guard = {"sensor": draw.choice(SENSORS), "hysteresis": draw.choice([0.5, 2])} | limits
        relays.append(relay)
    draw.shuffle(relays)
    return relays


def device_of(relay, hours_per_day):
    switch = {key: getattr(relay, key) for key in ("point", "safe", "invert", "only_with", "never_with", "shed_order")}
    switch |= {"min_on": f"{relay.min_on}s", "min_off": f"{relay.min_off}s"} | (
        {"guard": relay.guard} if relay.guard else {}
    )
    return {"kind": "shiftable", "power_kw": relay.power_kw, "hours_per_day": hours_per_day, "switch": switch}


class World:
    """One in five has no solver, and runs on its baseline rules. The others get plans that heed no rule at all."""

    def __init__(self, seed):
        self.draw = draw = random.Random(seed)
        self.has_no_solver, self.offset_k = seed % 5 == 4, draw.choice([0, -6, 6])
        self.fuse_kw, cycle_min = draw.choice([0, 6, 9]), draw.choice([5, 5, 10])
        while not self._build(cycle_min):
            continue
        self.boards, self.counts = self.bench.boards, Counter()
        self.judge = Judge(
            self.relays, self.boards, self.bench.every, self.bench.wiring.lease_s, self.fuse_kw, SETPOINT_LIMITS
        )
        self.judge.readings = {sensor: [20.0] * 3 for sensor in SENSORS}
        self.aims, self.temps = dict.fromkeys(SENSORS, 20.0), dict.fromkeys(SENSORS, 20.0)
        self.extra_kw, self.room_c, self.saved, self.kill_after = 0.0, [], None, math.inf
        self.bench.remember = self._remember
        if self.has_no_solver:
            self.bench.solve = lambda request: 1 / 0
        else:
            self.new_plan()

    def _build(self, cycle_min):
        draw, self.relays = self.draw, random_relays(self.draw)
        devices = {relay.device: device_of(relay, draw.choice([4, 12, 24])) for relay in self.relays}
        setpoint = {"point": "dials.power", "min": SETPOINT_LIMITS[0], "max": SETPOINT_LIMITS[1]}
        if not self.fuse_kw:
            devices["store"] = battery(setpoint=setpoint, soc_sensor="probe.soc", capacity_kwh=1000)
        room = {"kind": "zone", "temp_min_c": ROOM_LEAST_C, "temp_max_c": 60, "outdoor_temp_c": 20}
        room |= {"heat_capacity_kwh_per_k": 50, "envelope_kw_per_k": 0.1}
        devices["room"] = room | {"temp_sensor": {"point": SENSORS[0], "offset": self.offset_k, "frozen_after": "0s"}}
        grid = {"import_limit_kw": self.fuse_kw, "meter": "probe.meter"} if self.fuse_kw else {}
        grid["periods"] = [{"hours": "02:00-09:00", "import_price": 0.1}]
        control = {"every": f"{cycle_min}min", "stagger": draw.choice(["0s", "2s"])}
        try:
            self.bench = Bench(
                devices,
                obedient=not self.has_no_solver,
                grid=grid,
                control=control,
                plan={"gap": 0.1, "replan_every": "6h"},
            )
        except InputError:  # its safe states break its interlocks
            return False
        return True

    def new_plan(self):
        draw = self.draw
        shares = {relay.device: draw.choice([0, 0, 1, 1, 1, 0.4]) for relay in self.relays}
        if draw.random() < 0.4:  # one load, with all that it needs
            wanted = self.judge.needs[draw.choice(self.relays).point]
            shares = {relay.device: int(relay.point in wanted) for relay in self.relays}
        self.judge.plan = shares
        store = {"store": {"power_kw": draw.uniform(-9, 9)}} if "store" in self.bench.site.devices else {}
        self.bench.plan(**shares, **store)

    def upset(self):
        """At most one thing in a cycle, and most often nothing."""
        draw, bench, relay = self.draw, self.bench, self.draw.choice(self.relays)
        chances = CHANCES | ({"safe": 9} if bench.held_safe else {})
        (what,) = draw.choices(list(chances), list(chances.values()))
        self.counts[what] += 1
        if what == "plan" and not self.has_no_solver:
            self.new_plan()
        elif what == "weather":
            self.aims[draw.choice(SENSORS)] = draw.choice([-2.0, 20.0, 20.0, 20.0, 38.0])
        elif what == "fault":
            self.boards.faults[draw.choice([*BOARDS, *BOARDS, "probe"])] = draw.choice(FAULTS)
        elif what == "repair":
            self.boards.faults.clear()
        elif what == "hand" and self._would_be_seen(relay.point):
            self.boards.set(relay.point, 1.0 - self.boards[relay.point])
        elif what == "reboot" and self._would_be_seen(relay.point):
            self.boards.reboot(relay.point.partition(".")[0])
        elif what == "override":
            name, value = draw.choice([(relay.device, 0.0), (relay.device, 1.0), (relay.device, 1.0), ("room", 15.0)])
            bench.override(name, value, draw.choice([1800, 20_000]))
        elif what == "auto":
            bench.memory.holds.clear()
        elif what == "safe":
            bench.held_safe = not bench.held_safe
        elif what == "load":
            self.extra_kw = draw.choice([0, 0, 3, 8])
        elif what == "contact":
            self.boards.set(CONTACT, 1.0 - self.boards[CONTACT])
        elif what == "outage":
            bench.clock.now += draw.randint(1, 8) * bench.every
            self.judge.forget_patience()
        elif what == "kill":
            self.kill_after = draw.randint(1, 3)

    def _would_be_seen(self, point):
        """No controller can time a change that is undone again before its board can next be read."""
        return self.boards.fault(point) is None

    def _remember(self):
        if self.kill_after < math.inf:
            self.saved, self.kill_after = json.dumps(to_data(self.bench.memory), default=vars), self.kill_after - 1
            if not self.kill_after:
                raise Killed

    def _sense(self):
        for sensor in SENSORS:
            self.temps[sensor] += min(max(self.aims[sensor] - self.temps[sensor], -3), 3)
            wild = self.draw.random() < 0.005 and self.boards[sensor] != 85
            self.boards.values[sensor] = 85.0 if wild else self.temps[sensor]
            reading = None if self.boards.fault(sensor) in ("silent", "mute") else self.boards[sensor]
            self.judge.readings[sensor] = [reading, *self.judge.readings[sensor][:2]]
        reading = self.judge.readings[SENSORS[0]][0]
        self.room_c.append(None if reading in (None, 85) else reading + self.offset_k)
        self.boards.values["probe.meter"] = self.judge.meter_kw = self._load_kw()

    def _load_kw(self):
        return self.extra_kw + sum(relay.power_kw for relay in self.relays if self.judge.is_on(relay.point))

    def cycle(self):
        bench, judge = self.bench, self.judge
        self.upset()
        judge.before_cycle()
        self._sense()
        holds = {name: hold.value for name, hold in bench.memory.holds.items() if hold.until > bench.clock.now}
        judge.held_safe, judge.overrides = bench.held_safe, holds
        self.counts["cycles"] += 1
        began = bench.clock.now
        try:
            bench.cycle()
        except Killed:
            vars(bench.memory).update(vars(from_data(json.loads(self.saved))[0]))
            bench.clock.now = began + bench.every
            judge.forget_patience()
        else:
            next_cycle, bench.clock.now = (
                bench.clock.now,
                max(began, *(when for when, *_ in self.boards.sent[-1:] or [[0]])),
            )
            judge.meter_kw = min(judge.meter_kw, self._load_kw())
            judge.after_cycle(bench.alarms)
            judge.judge_room(self.room_c, ROOM_LEAST_C, holds.get("room", math.inf), bench.alarms)
            bench.clock.now = next_cycle
        self.kill_after = math.inf


def live(seed, cycles):
    world = World(seed)
    for _ in range(cycles):
        world.cycle()
    return world
