"""Reading one unit's points: scales, fault codes, and the other points that each depends on. Nothing here writes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from firmware_bridge.drivers import Driver
from firmware_bridge.errors import Absent, BridgeError
from firmware_bridge.point import Point, Words, decode, in_force, live_scale

Fetched = Mapping[str, Words | BridgeError]


@dataclass(frozen=True)
class Reading:
    """A value, or None and the reason in words. `idle` tells a 0 that is held from a 0 left to the device."""

    value: float | None
    problem: str = ""
    idle: bool = False


class Reader:
    def __init__(self, points: Mapping[str, Point], driver: Driver) -> None:
        self._points, self._driver = points, driver

    def read(self, points: Iterable[Point]) -> dict[str, Reading]:
        points = list(points)
        fetched = self.fetch(point.name for point in points if point.readable)
        return {point.name: self.reading(point, fetched) for point in points}

    def fetch(self, names: Iterable[str]) -> Fetched:
        """The named points and all that they need, together: a scale factor must match its value."""
        wanted: dict[str, Point] = {}
        waiting = list(names)
        while waiting:
            point = self._points[waiting.pop()]
            if point.name not in wanted:
                wanted[point.name] = point
                waiting += point.needs
                if point.zero_needs:
                    waiting.append(point.zero_needs)
                waiting += [name for name in point.helpers if self._points[name].readable]
        return self._driver.fetch([point for point in wanted.values() if not point.commands])

    def reading(self, point: Point, fetched: Fetched) -> Reading:
        if not point.readable:
            return Reading(None, "the device cannot report it")
        try:
            value = self.value(point, fetched)
            if value == 0 and point.zero_needs:
                self.value(self._points[point.zero_needs], fetched)  # raises if the device has lost that too
        except Absent as error:
            if point.otherwise:
                other = self.reading(self._points[point.otherwise], self.fetch([point.otherwise]))
                if other.value is not None:
                    return other
            return Reading(None, str(error))
        except BridgeError as error:
            return Reading(None, str(error))
        if not point.writable and not point.allows(value):
            return Reading(None, f"reads {value:g}, outside the plausible {point.span}")
        return Reading(value, idle=self.is_idle(point, fetched))

    def is_idle(self, point: Point, fetched: Fetched) -> bool:
        if not point.can_idle or self.value(point, fetched) != 0:
            return False
        if point.commands:
            return self._in_force(point, fetched)[0] == "idle"
        return bool(self.value(self._points[point.enabled_by], fetched))

    def _in_force(self, point: Point, fetched: Fetched) -> tuple[str, float]:
        def value_of(name: str) -> float | None:
            helper = self._points[name]
            return self.value(helper, fetched) if helper.readable else None

        if found := in_force(point, value_of):
            return found
        if point.is_switch:
            return "zero", 0.0
        raise BridgeError("it is in a mode that hubctl did not set; something else may be controlling it")

    def value(self, point: Point, fetched: Fetched) -> float:
        if point.commands:
            return self._in_force(point, fetched)[1]
        words = words_in(point, fetched)
        if point.enabled_by and not self.value(self._points[point.enabled_by], fetched):
            return float(point.when_disabled)
        return decode(point, words, self.scale(point, fetched))

    def scale(self, point: Point, fetched: Fetched) -> float:
        """The scale in force, once the device is known to be in the state that the map expects."""
        others = {name: self.value(self._points[name], fetched) for name in point.needs}
        for name, wanted in point.expect.items():
            if others[name] != wanted:
                found = f"{name.lstrip('_')} is {others[name]:g}, not {wanted:g}"
                raise BridgeError(f"{self._points[name].help} ({found})" if self._points[name].help else found)
        return live_scale(point, others)

    def lacks(self, point: Point, fetched: Fetched) -> bool:
        try:
            self.value(point, fetched)
        except BridgeError as error:
            return isinstance(error, Absent)
        return False


def words_in(point: Point, fetched: Fetched) -> Words:
    found = fetched[point.name]
    if isinstance(found, BridgeError):
        raise found
    return found
