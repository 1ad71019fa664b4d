"""The Bridge reaches every unit of a site by "unit.point" names, with one connection per bus."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import TYPE_CHECKING, Self

from firmware_bridge.device import Device, Order
from firmware_bridge.drivers import Driver
from firmware_bridge.errors import BridgeError, LinkDown, MapError, NoReply, NotApplied, nearest
from firmware_bridge.point import Point
from firmware_bridge.reader import Reading
from firmware_bridge.unit import REACHED_BY, SerialFormat, Unit, check_units, link_settings, parse_link

if TYPE_CHECKING:
    from firmware_bridge.drivers.gpio import Lines
    from firmware_bridge.drivers.modbus import Bus, Client
    from firmware_bridge.drivers.streams import Stream

SCAN_PROBES = (("holding", 0), ("input", 1))  # cheap sensors ignore a request for a table they lack
SCAN_BOOT_S = 2.5  # in case the port belongs to an Arduino, which its first opening resets


class Bridge:
    """Nothing is opened until it is needed. `gpio` stands in for the GPIO chip, in tests."""

    def __init__(self, units: Iterable[Unit], *, gpio: "Lines | None" = None) -> None:
        units = list(units)
        if conflicts := check_units(units):
            raise MapError("\n".join(conflicts))
        self._units = {unit.name: unit for unit in units}
        self._gpio = gpio
        self._devices: dict[str, Device] = {}
        self._streams: dict[tuple[str, int], Stream] = {}
        self._buses: dict[Stream, Bus] = {}
        self._chips: dict[str, Lines] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Let go of ports and lines. Outputs are not switched."""
        for device in self._devices.values():
            device.close()
        for stream in self._streams.values():
            stream.close()
        for chip in self._chips.values():
            chip.close()

    def read(self, names: Iterable[str]) -> dict[str, Reading]:
        """A Reading for each name. Units that were silent since the last call get another chance.

        Links are read side by side, so any number of dead ones cost one timeout.
        """
        targets = {name: self._find(name) for name in names}
        for device in self._devices.values():
            device.start_round()
        wanted: dict[Unit, list[Point]] = {}
        for unit, point in targets.values():
            wanted.setdefault(unit, []).append(point)
        by_link: dict[tuple[str, int], list[Unit]] = {}
        for unit in wanted:
            by_link.setdefault(unit.route.bus, []).append(unit)
        readers = {unit: self._device(unit).reader for unit in wanted}
        found: dict[str, dict[str, Reading]] = {}

        def read_link(units: list[Unit]) -> None:
            for unit in units:
                found[unit.name] = readers[unit].read(wanted[unit])

        _side_by_side([partial(read_link, units) for units in by_link.values()])
        return {name: found[unit.name][point.name] for name, (unit, point) in targets.items()}

    def write(self, name: str, value: float, *, safe: float | None = None, hold_s: float | None = None) -> float | None:
        """Set an output and return its read-back, or None if it has none.

        Where `Point.protects(safe, hold_s)`, the hardware goes to `safe` after `hold_s` unless renewed.
        """
        unit, point = self._output(name, value, safe, hold_s)
        with _named(name):
            return self._device(unit).write(point, Order(value, safe, hold_s))

    def renew(self, name: str, value: float, *, safe: float, hold_s: float | None) -> None:
        """Restart the timer of an output that already has `value`. Where no timer runs, nothing is sent."""
        unit, point = self._output(name, value, safe, hold_s)
        with _named(name):
            self._device(unit).renew(point, Order(value, safe, hold_s))

    def idle(self, name: str, *, hold_s: float | None = None) -> None:
        """Hold a battery at 0 kW, where writing 0 would hand it back to its inverter. Needs `Point.can_idle`.

        Where `Point.protects(0, hold_s)`, the inverter takes over after `hold_s` unless this is called again.
        """
        unit, point = self._output(name, 0, 0, hold_s)
        if not point.can_idle:
            raise MapError(f"{name}: cannot be held idle; write 0 instead")
        with _named(name):
            self._device(unit).write(point, Order(0, 0, hold_s, idle=True))

    def _find(self, name: str) -> tuple[Unit, Point]:
        unit_name, _, point_name = name.partition(".")
        if not (unit := self._units.get(unit_name)):
            raise MapError(f"{name}: there is no unit {unit_name!r}; {nearest(unit_name, self._units)}")
        if not (point := unit.points.get(point_name)):
            raise MapError(f"{name}: {unit.model.name} has no such point; {nearest(point_name, unit.points)}")
        return unit, point

    def _output(self, name: str, value: float, safe: float | None, hold_s: float | None) -> tuple[Unit, Point]:
        unit, point = self._find(name)
        if not point.writable:
            raise MapError(f"{name}: can only be read")
        for what, number in (("value", value), ("safe value", safe)):
            if number is not None and not point.allows(number):
                allowed = "0 or 1" if point.is_switch else point.span
                raise BridgeError(f"{name}: the {what} must be {allowed}, not {number:g}")
        if hold_s is not None and not 0 < hold_s <= math.inf:
            raise BridgeError(f"{name}: hold_s must be above 0, not {hold_s:g}")
        return unit, point

    def _device(self, unit: Unit) -> Device:
        if unit.name not in self._devices:
            self._devices[unit.name] = Device(unit, self._driver(unit))
        return self._devices[unit.name]

    def _driver(self, unit: Unit) -> Driver:
        if unit.model.protocol == "gpio":
            from firmware_bridge.drivers.gpio import GpiodLines, GpioDriver

            chip = unit.route.place
            return GpioDriver(self._chips.setdefault(chip, self._gpio or GpiodLines(chip)))
        if unit.model.protocol == "http":
            from firmware_bridge.drivers.http import HttpDriver

            return HttpDriver(unit)
        if unit.model.protocol == "mqtt":
            from firmware_bridge.drivers.mqtt import MqttDriver

            return MqttDriver(unit)
        if unit.model.protocol == "sysfs":
            from firmware_bridge.drivers.sysfs import SysfsDriver

            return SysfsDriver(unit.route.place)
        stream = self._stream(unit)
        if unit.model.protocol == "p1":
            from firmware_bridge.drivers.p1 import P1Driver

            assert unit.timeout_s
            return P1Driver(stream, unit.timeout_s)
        if unit.model.protocol == "lcus":
            from firmware_bridge.drivers.lcus import LcusDriver

            return LcusDriver(stream, unit.model.pause_s)
        from firmware_bridge.drivers.modbus import Bus, Client
        from firmware_bridge.drivers.registers import RegisterDriver

        assert unit.unit_id is not None and unit.timeout_s
        if stream not in self._buses:
            self._buses[stream] = Bus(stream, is_rtu=unit.route.kind != "tcp")
        return RegisterDriver(Client(self._buses[stream], unit.unit_id, unit.timeout_s, unit.model.pause_s), unit.model)

    def _stream(self, unit: Unit) -> "Stream":
        from firmware_bridge.drivers.streams import open_stream

        bus = unit.route.bus
        if bus not in self._streams:
            models = [other.model for other in self._units.values() if other.route.bus == bus]
            boot_s, connect_s = max(model.boot_s for model in models), max(model.connect_s for model in models)
            self._streams[bus] = open_stream(unit.route, unit.serial_format, boot_s, connect_s)
        return self._streams[bus]


def _side_by_side(tasks: list[Callable[[], None]]) -> None:
    """Run the first task here and each other in a thread; wait for all, and raise what any of them raised."""
    failures: list[Exception] = []

    def run(task: Callable[[], None]) -> None:
        try:
            task()
        except Exception as error:
            failures.append(error)

    threads = [threading.Thread(target=run, args=[task], daemon=True) for task in tasks[1:]]
    for thread in threads:
        thread.start()
    for task in tasks[:1]:
        run(task)
    for thread in threads:
        thread.join()
    if failures:
        raise failures[0]


@contextmanager
def _named(name: str) -> Iterator[None]:
    try:
        yield
    except NotApplied as error:
        raise NotApplied(f"{name}: {error}", error.read_back) from None
    except BridgeError as error:
        raise BridgeError(f"{name}: {error}") from None


def scan(
    link: str,
    unit_ids: Iterable[int],
    baud: int = 9600,
    parity: str = "N",
    stop_bits: int = 1,
    timeout_s: float = 0.2,
) -> Iterator[int]:
    """The unit ids that answer a read, even with a refusal. Raises BridgeError if the link is down."""
    from firmware_bridge.drivers.modbus import Bus, Client
    from firmware_bridge.drivers.streams import open_stream

    route = parse_link(link)
    if route.kind not in REACHED_BY["modbus"][0]:
        raise MapError("link: only Modbus has unit ids to scan; give a serial port or tcp://HOST:502")
    parity = link_settings(baud=baud, parity=parity, stop_bits=stop_bits, timeout_s=timeout_s)["parity"]
    with closing(open_stream(route, SerialFormat(baud, parity, stop_bits), SCAN_BOOT_S)) as stream:
        bus = Bus(stream, is_rtu=route.kind != "tcp")
        for unit_id in unit_ids:
            link_settings(unit_id=unit_id)
            if any(_answers(Client(bus, unit_id, timeout_s, patient=False), *probe) for probe in SCAN_PROBES):
                yield unit_id


def _answers(client: "Client", table: str, address: int) -> bool:
    try:
        client.read(table, address, 1)
    except BridgeError as error:
        if client.bus.stream.down:
            raise
        return not isinstance(error, NoReply | LinkDown)  # some servers hang up on an unknown id
    return True
