"""Writing one unit's outputs: enable sequences, timers and read-back. Every write to any device passes here."""

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from firmware_bridge.drivers import COIL_ON, Driver
from firmware_bridge.errors import BridgeError, LinkDown, NoReply, NotApplied
from firmware_bridge.point import (
    AMOUNT,
    SECONDS,
    Countdown,
    Point,
    Pulse,
    Words,
    command_for,
    decode,
    encode,
)
from firmware_bridge.reader import Reader, words_in
from firmware_bridge.unit import Unit

SETTLE_POLL_S = 0.1


class Order(NamedTuple):
    """What an output is to do now, and after `hold_s` without a renewal."""

    value: float
    safe: float | None = None
    hold_s: float | None = None
    idle: bool = False  # hold the value 0, which would otherwise hand control back to the device

    @property
    def is_safe(self) -> bool:
        return self.value == self.safe and not self.idle


class Device:
    def __init__(self, unit: Unit, driver: Driver) -> None:
        self._points, self._driver = unit.all_points, driver
        self.reader = Reader(unit.all_points, driver)
        self._settle_s = unit.model.settle_s

    def start_round(self) -> None:
        self._driver.start_round()

    def close(self) -> None:
        self._driver.close()

    def write(self, point: Point, order: Order) -> float | None:
        expected = self._send(point, order)
        if not point.readable:
            return None
        if point.can_idle and order.value == 0:
            return self._confirm(point, expected, idle=order.idle or point.stay_enabled)
        return self._confirm(point, expected)

    def renew(self, point: Point, order: Order) -> None:
        if _lease_s(point, order) is None and not point.keep_alive:
            return
        if point.pulse and order.is_safe:
            return
        if point.commands and order.value == 0 and SECONDS not in point.commands["zero"].values():
            return  # the device is under its own control, and nothing is running out
        self._send(point, order)

    def _send(self, point: Point, order: Order) -> float:
        """Arm the timer, then set the output. Returns the value as the device will round it."""
        lease_s = _lease_s(point, order)
        if point.commands:
            return self._run_command(point, order, lease_s)
        if point.countdown:
            return self._put_with_countdown(point, point.countdown, order, lease_s)
        if not (point.pulse and lease_s):
            return self._put(point, order.value, order.idle)
        if order.is_safe:
            self._put(point, order.value)
        else:
            self._pulse(point, point.pulse, order.value, lease_s)
        if point.pulse.shown_by:
            self._check_timer(point, point.pulse.shown_by, order)
        return order.value

    def _put(self, point: Point, value: float, idle: bool = False) -> float:
        gate = self._points.get(point.enabled_by)
        if gate and value == point.when_disabled and not (point.stay_enabled or idle):
            self._put(gate, 0)
            return value
        self._ensure(point.before)
        looks_first = point.readable and (point.stored or (point.bits and point.write_on is None))
        fetched = self.reader.fetch([point.name] if looks_first else point.needs)
        scale = self.reader.scale(point, fetched)
        if point.percent_of and abs(value) > (most := self.reader.value(self._points[point.percent_of], fetched)):
            raise BridgeError(f"{value:g} is beyond the device's {point.percent_of} of {most:g} {point.unit}")
        current = words_in(point, fetched) if looks_first else ()
        words = encode(point, value, scale, current)
        if not (point.stored and words == current):
            address = point.address if point.write_address is None else point.write_address
            self._driver.store(point, address, _on_the_wire(point, value, words))
        if gate:
            self._put(gate, 1)
        return decode(point, words, scale)

    def _run_command(self, point: Point, order: Order, lease_s: float | None) -> float:
        is_switching_off = point.is_switch and order.value == 0
        if is_switching_off and point.readable and self.reader.value(point, self.reader.fetch([point.name])) == 0:
            return 0.0  # another switch may be using the same register
        try:
            return self._run_steps(point, order, lease_s)
        except BridgeError:
            if order.value != 0 or order.idle:  # half a command could be the old mode at the new power
                with suppress(BridgeError):
                    self._run_command(point, Order(0), lease_s)
            raise

    def _run_steps(self, point: Point, order: Order, lease_s: float | None) -> float:
        """Write each step in order, and stop at the first that does not land."""
        expected = order.value
        for name, step in point.commands[command_for(order.value, order.idle)].items():
            helper = self._points[name]
            if step == AMOUNT:
                expected = math.copysign(self._set(helper, abs(order.value)), order.value)
            elif step == SECONDS:
                assert point.countdown
                self._set(helper, _rounded_up(lease_s, helper) if lease_s else point.countdown.disarm[name])
            else:
                self._set(helper, float(step))
        return expected

    def _ensure(self, settings: Mapping[str, float]) -> None:
        """Write, in order, those helper points that are not known to have their value."""
        for name, value in settings.items():
            helper = self._points[name]
            if helper.readable:
                fetched = self.reader.fetch([name])
                words_in(helper, fetched)  # a helper that cannot be reached stops the sequence
                if self.reader.lacks(helper, fetched):
                    if helper.optional:
                        continue
                    raise BridgeError(f"the device lacks {helper.help or name.lstrip('_')}")
                if self.reader.reading(helper, fetched).value == value:
                    continue
            self._set(helper, value)

    def _set(self, helper: Point, value: float) -> float:
        expected = self._put(helper, value)
        try:
            return self._confirm(helper, expected) if helper.readable else expected
        except NotApplied:
            raise BridgeError(f"the device did not take {helper.name.lstrip('_')} = {value:g}") from None

    def _confirm(self, point: Point, expected: float, idle: bool | None = None) -> float:
        """Wait for the read-back. At 0, `idle` says whether the device should be held or under its own control."""
        deadline = time.monotonic() + self._settle_s
        while True:
            fetched = self.reader.fetch([point.name])
            found = self.reader.value(point, fetched)
            if not math.isclose(found, expected, rel_tol=1e-9):
                failure = f"the device acknowledged {expected:g} but reads back {found:g}"
            elif idle is not None and idle != self.reader.is_idle(point, fetched):
                failure = "the device acknowledged it, but is " + ("not held idle" if idle else "still held idle")
            else:
                return found
            if time.monotonic() >= deadline:
                raise NotApplied(failure, found)
            time.sleep(SETTLE_POLL_S)

    def _pulse(self, point: Point, pulse: Pulse, value: float, hold_s: float) -> None:
        if pulse.cancel_first:
            self._put(point, value)
        else:
            self._ensure(point.before)
        self._driver.pulse(point, pulse, bool(value), _steps(hold_s, pulse.step_s))

    def _check_timer(self, point: Point, shown_by: str, order: Order) -> None:
        """Where the device shows whether its timer runs, it must run unless the output is already safe."""
        is_running = self.reader.value(self._points[shown_by], self.reader.fetch([shown_by])) != 0
        if order.is_safe and is_running:
            raise BridgeError("written, but a timer on the device will undo that; turn its own auto-on or auto-off off")
        if not order.is_safe and not is_running:
            assert order.safe is not None
            self._put(point, order.safe)
            raise BridgeError("set back to its safe value, because the device did not start its timer; check its model")

    def _put_with_countdown(self, point: Point, timer: Countdown, order: Order, lease_s: float | None) -> float:
        settings = {timer.safe: order.safe} if timer.safe and order.safe is not None else {}
        if lease_s is None:
            settings |= timer.disarm  # or an earlier timer would undo this write
        else:
            settings |= {timer.seconds: _rounded_up(lease_s, self._points[timer.seconds]), **timer.arm}
        try:
            self._ensure(settings)
        except (NoReply, LinkDown):
            raise
        except BridgeError as error:
            # A broken timer must not block the way to safety, nor a write that was never promised one.
            if lease_s is not None and point.timer_is_certain and not order.is_safe:
                raise BridgeError(f"not written, because its timer could not be armed: {error}") from None
            if timer.safe:
                self._put(point, order.value, order.idle)
                raise BridgeError(f"written, but its timer may undo that: {error}") from None
        return self._put(point, order.value, order.idle)


def _lease_s(point: Point, order: Order) -> float | None:
    """How long the point's timer is to run; None if it has none that can do what the order asks."""
    if order.safe is None or order.hold_s is None or not point.timer_fits(order.safe, order.hold_s):
        return None
    return order.hold_s


def _on_the_wire(point: Point, value: float, words: Words) -> Words:
    if point.write_on is not None and point.write_off is not None:
        return (point.write_on if value else point.write_off,)
    return (COIL_ON * words[0],) if point.table == "coil" else words


def _rounded_up(seconds: float, timer: Point) -> float:
    return round(_steps(seconds, timer.resolution) * timer.resolution, 6)


def _steps(seconds: float, step_s: float) -> int:
    """Rounded up, so that a timer never fires early; 0 would mean no timer at all."""
    return max(1, math.ceil(round(seconds / step_s, 6)))
