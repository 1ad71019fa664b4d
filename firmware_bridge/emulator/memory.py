"""An emulated device's registers, laid out from its map."""

from collections.abc import Mapping
from dataclasses import replace

from firmware_bridge.drivers import sunspec
from firmware_bridge.errors import BridgeError
from firmware_bridge.point import (
    AMOUNT,
    SECONDS,
    Point,
    Words,
    command_for,
    decode,
    encode,
    in_force,
    live_scale,
    raw_range,
)

COMMON_MODEL = (1, 66)  # id and length of the block that every SunSpec device starts with


class Memory:
    def __init__(self, points: Mapping[str, Point]) -> None:
        self.points = points
        self.cells: dict[tuple[str, int], int] = {}
        self._origins = self._lay_out_sunspec()
        for point in points.values():
            if not point.commands:
                self.put_words(point, (0,) * point.width)

    def origin(self, point: Point) -> int:
        return self._origins[point.sunspec_model[0]] if point.sunspec_model else 0

    def places(self, point: Point) -> list[tuple[str, int]]:
        if point.source:  # two points with one source are two views of one value
            home = repr((point.source.read, point.source.field) if point.readable else point.name)
            return [(home, index) for index in range(point.width)]
        start = self.origin(point) + point.address
        return [(point.table, address) for address in range(start, start + point.width)]

    def words(self, point: Point) -> Words:
        return tuple(self.cells[place] for place in self.places(point))

    def put_words(self, point: Point, words: Words) -> None:
        self.cells.update(zip(self.places(point), words, strict=True))

    def value(self, point: Point) -> float:
        if point.commands:
            found = in_force(point, lambda name: self.value(self.points[name]))
            return found[1] if found else 0.0
        if point.enabled_by and not self.value(self.points[point.enabled_by]):
            return float(point.when_disabled)
        return self.decoded(point, self.words(point))

    def is_idle(self, point: Point) -> bool:
        """Whether it is held at 0, and not under the device's own control."""
        if not point.can_idle or self.value(point) != 0:
            return False
        if point.commands:
            return in_force(point, lambda name: self.value(self.points[name])) == ("idle", 0)
        return bool(self.value(self.points[point.enabled_by]))

    def decoded(self, point: Point, words: Words) -> float:
        return decode(replace(point, faults={}) if point.faults else point, words, self._scale(point))

    def put(self, point: Point, value: float) -> None:
        """Like a real sensor, it saturates at what the registers can hold."""
        if point.commands:
            for name, step in point.commands[command_for(value)].items():
                if step != SECONDS:
                    self.put(self.points[name], abs(value) if step == AMOUNT else float(step))
            return
        scale, words, left = self._scale(point), Words(), value - point.offset
        low, high = sorted(raw * scale for raw in raw_range(point))
        for parts_left in range(point.sum_of, 0, -1):
            share = min(max(left / parts_left, low), high)
            part = encode(point, share + point.offset, scale, self.words(point))
            left -= self.decoded(point, part) - point.offset
            words += part
        self.put_words(point, words)
        if point.enabled_by:
            self.put(self.points[point.enabled_by], value != point.when_disabled)

    def reset(self, points: list[Point]) -> None:
        """Points that others need come first."""
        for point in sorted(points, key=self._depth):
            self.put(point, point.initial)

    def holds(self, settings: Mapping[str, float]) -> bool:
        return all(self.value(self.points[name]) == value for name, value in settings.items())

    def _depth(self, point: Point) -> int:
        return max((1 + self._depth(self.points[name]) for name in (*point.needs, *point.helpers)), default=0)

    def _scale(self, point: Point) -> float:
        try:
            return live_scale(point, {name: self.value(self.points[name]) for name in point.needs})
        except BridgeError as error:
            raise BridgeError(f"{point.name}: {error}; give the points it needs an `initial` value") from None

    def _lay_out_sunspec(self) -> dict[int, int]:
        lengths: dict[int, int] = {}
        for point in self.points.values():
            for model_id in point.sunspec_model[:1]:
                lengths[model_id] = max(lengths.get(model_id, 0), point.address + point.width - 2)
        if not lengths:
            return {}
        words, origins = list(sunspec.MARKER), {}
        for model_id, length in (dict([COMMON_MODEL]) | lengths).items():
            origins[model_id] = sunspec.BASES[0] + len(words)
            words += [model_id, length] + [0] * length
        for address, word in enumerate([*words, sunspec.END, 0], sunspec.BASES[0]):
            self.cells["holding", address] = word
        return origins
