"""The controller alone, on boards that exist only here, with readings and plans that a test dictates."""

from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace

from firmware_bridge import BridgeError, NotApplied, Reading
from hubctl.control.alarms import update_alarms
from hubctl.control.choice import Planner, discard_plan
from hubctl.control.controller import Controller
from hubctl.control.driving import drive
from hubctl.control.forecasts import Timeline
from hubctl.control.memory import Memory
from hubctl.control.timing import TrialClock, reckon
from hubctl.core.device import Hold
from hubctl.core.forecast import Forecast
from hubctl.devices.battery import Battery
from hubctl.devices.shiftable import Shiftable
from hubctl.settings import settings_class
from hubctl.site.profile import site_from_text
from hubctl.site.wiring import Wiring
from tests.sites import at, toml_value


def _map(**points):
    return f'title = "Bench"\nevidence = "none"\npoints = {toml_value(points)}'


def _number(address, unit, **more):
    return {"address": address, "type": "s16", "scale": 0.1, "unit": unit, "minimum": -900, "maximum": 900} | more


WRITABLE = {"access": "read-write"}
MAPS = {
    "plain.toml": _map(**{f"relay{n}": {"address": n, "switch": True} | WRITABLE for n in range(1, 9)}),
    "probe.toml": _map(
        temp=_number(0, "°C"), temp2=_number(1, "°C"), rh=_number(2, "%"), soc=_number(3, "%"),
        meter=_number(4, "kW"), co2=_number(5, "ppm", scale=1, maximum=9000), contact={"address": 6, "switch": True},
    ),
    "dials.toml": _map(
        power=_number(0, "kW", stored=False, **WRITABLE), flash=_number(1, "kW", stored=True, **WRITABLE),
        level=_number(2, "%", stored=False, **WRITABLE), dimmer=_number(3, "%", stored=True, **WRITABLE),
        setpoint=_number(4, "°C", stored=True, **WRITABLE),
    ),
}  # fmt: skip
MODELS = {"a": "waveshare-relay-8", "b": "waveshare-relay-8", "plain": "plain.toml", "probe": "probe.toml"}
MODELS |= {"dials": "dials.toml", "hybrid": "sungrow-sh", "huawei": "huawei-sun2000", "sunspec": "sunspec"}
MODELS |= {"alfen": "alfen-eve", "keba": "keba-p30", "abb": "abb-terra-ac", "heidelberg": "heidelberg-ec"}
MODELS |= {"solaredge": "solaredge-hybrid", "nibe": "nibe-s", "danfoss": "danfoss-ekc202b"}
HARDWARE = {
    name: {"model": model, "link": "tcp://127.0.0.1:502", "unit_id": number}
    for number, (name, model) in enumerate(MODELS.items(), 1)
} | {"usb": {"model": "lcus", "link": "/dev/null"}}  # no read-back; the bench opens no link
TIMED = ("a", "b", "hybrid")
READINGS = {"probe.temp": 20.0, "probe.temp2": 20.0, "probe.rh": 60.0, "probe.soc": 50.0, "probe.co2": 400.0}


class Obedient:
    """Passes a plan on unchanged, so that only the controller's own rules stand between it and the output."""

    def steer(self, step, state, command):
        return command


@settings_class
class ObedientLoad(Obedient, Shiftable):
    steers_whole_cycles = True  # its physics is on or off, so a share below a half would be shed as drawing nothing
    drift = {}  # noqa: RUF012

    def fallback(self, step, state):
        return {"on": 0.0}


@settings_class
class ObedientBattery(Obedient, Battery):
    drift = {}  # noqa: RUF012


def load(point, power_kw=1, **output):
    return {"kind": "shiftable", "power_kw": power_kw, "hours_per_day": 24, "switch": {"point": point} | output}


class Boards:
    """Values as the points have them. A unit's fault is "silent", "deaf" (to writes), "mute" (on reads) or "lossy"."""

    def __init__(self, clock):
        self.clock, self.values, self.faults, self.timers = clock, dict(READINGS), {}, {}
        self.history = []  # (time, point, value, cause)
        self.sent = []  # (time, point, value) of every write, whatever came of it
        self.calls = []  # (method, point, value, hold_s) of every write and renewal
        self.held = set()  # points that hold a battery idle
        self.on_change = lambda point, value, cause, when: None

    def fault(self, point):
        return self.faults.get(point.partition(".")[0])

    def __getitem__(self, point):
        self.run_timers()
        return self.values.get(point, 0.0)

    def set(self, point, value, cause="hand", when=None):
        if self.values.get(point, 0.0) != value:
            when = self.clock.now if when is None else when
            self.on_change(point, value, cause, when)
            self.history.append((when, point, value, cause))
        self.values[point] = value
        self.held.discard(point)

    def run_timers(self):
        for point, (when, safe) in sorted(self.timers.items(), key=lambda timer: timer[1]):
            if when <= self.clock.now:
                del self.timers[point]
                self.set(point, safe, "timer", when)

    def reboot(self, unit):
        self.run_timers()
        for point in [point for point in self.values if point.startswith(f"{unit}.")]:
            self.timers.pop(point, None)
            self.set(point, 0.0, "reboot")

    def read(self, points):
        unread = ("silent", "mute")
        found = {point: Reading(self[point], idle=point in self.held) for point in points}
        return found | {point: Reading(None, "no reply") for point in points if self.fault(point) in unread}

    def write(self, name, value, *, safe, hold_s):
        self.run_timers()
        self.sent.append((self.clock.now, name, value))
        self.calls.append(("write", name, value, hold_s))
        fault = self.fault(name)
        if fault in (None, "mute", "lossy"):
            self.set(name, round(value, 1), "hubctl")
            self._arm(name, value, safe, hold_s)
        if fault in ("silent", "mute", "lossy"):
            raise BridgeError(f"{name}: no reply")
        if name.startswith(("usb.", "keba.", "abb.")):
            return None
        if self[name] != round(value, 1):
            raise NotApplied(f"{name}: not applied", self[name])
        return self[name]

    def idle(self, name, *, hold_s):
        self.run_timers()
        self.calls.append(("idle", name, 0, hold_s))
        if self.fault(name) in (None, "mute", "lossy"):
            self.set(name, 0.0, "hubctl")
            self.held.add(name)
            self._arm(name, "idle", 0.0, hold_s)
        if self.fault(name) in ("silent", "mute", "lossy"):
            raise BridgeError(f"{name}: no reply")
        if name not in self.held:
            raise NotApplied(f"{name}: not held", self[name])

    def renew(self, name, value, *, safe, hold_s):
        self.calls.append(("renew", name, value, hold_s))
        if self.fault(name) in (None, "lossy"):
            self._arm(name, value, safe, hold_s)
        if self.fault(name) not in (None, "deaf"):
            raise BridgeError(f"{name}: no reply")

    def _arm(self, name, value, safe, hold_s):
        self.timers.pop(name, None)
        if hold_s and value != safe and name.partition(".")[0] in TIMED:
            self.timers[name] = self.clock.now + hold_s, safe


class Bench:
    """`told` is the plan: a command for each device. `solve` can be replaced by a real planner."""

    may_fail = False  # whether the controller is expected to have a fault of its own

    def __init__(self, devices, start="00:00", obedient=True, **tables):
        tables["site"] = {"timezone": "UTC"} | tables.get("site", {})
        tables["grid"] = {"import_price": 0.2} | tables.get("grid", {})
        tables["control"] = {"stagger": "0s"} | tables.get("control", {})
        text = "".join(f"{key} = {toml_value(value)}\n" for key, value in tables.items())
        text += f"devices = {toml_value(devices)}\n"
        text += f"hardware = {toml_value({name: unit for name, unit in HARDWARE.items() if f'{name}.' in text})}"
        site = site_from_text(text, Path("bench.toml"), maps=MAPS)
        if obedient:
            site = replace(site, devices={name: _obedient(device) for name, device in site.devices.items()})
        self.site, self.wiring, self.memory = site, Wiring(site), Memory()
        self.clock = TrialClock(at(start, str(site.zone)))
        self.boards, self.every = Boards(self.clock), self.wiring.cycle_s
        self.told, self.held_safe, self.history_lost, self.events, self.remember = {}, False, False, [], lambda: None
        self.catalog, self.new_data = site.catalog(), ""
        self.ahead = partial(Forecast.sample, site, self.catalog)
        self.timeline = Timeline(site, self.every, self.ahead)
        self.controller = Controller(self.wiring, self.memory, self, Planner(lambda request: self.solve(request)))

    def news(self, plan, now):
        return self.new_data

    def solve(self, request):
        commands = [dict(self.told)] * len(request.forecast.grid)
        return SimpleNamespace(
            request=request, status="optimal", commands=commands, trace=SimpleNamespace(violations=[])
        )

    def tell(self, **commands):
        """A bare number is a load's share. Returns the outputs after the next cycle."""
        self.plan(**commands)
        self.cycle()
        return self.outputs

    def plan(self, **commands):
        self.told |= {name: told if isinstance(told, dict) else {"on": told} for name, told in commands.items()}
        discard_plan(self.memory.plan, "the test says so")

    def override(self, device, value, seconds=86400):
        self.memory.holds[device] = Hold(value, int(self.clock.now + seconds))

    def cycle(self):
        """One cycle now, after which the clock stands at the next."""
        timing = reckon(self.memory.clock, self.clock, self.every)
        readings = self.boards.read(self.wiring.points)
        self.last = self.controller.step(readings, timing, self.held_safe, self.history_lost)
        drive(self.last.board, self.boards, self.clock, timing, self.remember)
        self.controller.conclude(self.last)
        assert self.held_safe or self.may_fail or "safe" not in self.alarms, self.alarms
        reasons = [wish.why for wish in self.last.board.wishes.values()] + list(self.memory.orders.why.values())
        reasons += [*self.last.waiting.values(), *self.alarms.values(), *(w.wish.why for w in self.last.board.written)]
        assert all(reasons), "whatever is done or left undone has its reason"
        self.events += update_alarms(self.memory.alarms, self.last.alarms, timing.now)
        self.outputs = [channel.wire(self.boards[name]) for name, channel in self.wiring.channels.items()]
        self.clock.now += self.every - self.clock.now % self.every
        return self.last

    def run(self, cycles):
        """The outputs after each."""
        return [self.cycle() and self.outputs for _ in range(cycles)]

    def reading(self, point, *values):
        """The outputs after a cycle with each of some readings."""
        return [self.boards.set(point, value) or (self.cycle() and self.outputs) for value in values]

    @property
    def alarms(self):
        return {topic: alarm.message for topic, alarm in self.last.alarms.items()}

    def changes(self, point):
        """(minutes since midnight, value) of each."""
        return [(when % 86400 / 60, value) for when, name, value, _ in self.boards.history if name == point]


def _obedient(device):
    kind = {Shiftable: ObedientLoad, Battery: ObedientBattery}.get(type(device))
    return kind(**{spec.name: getattr(device, spec.name) for spec in fields(device)}) if kind else device
