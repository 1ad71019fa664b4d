"""A point is one named value on a device; this file turns it into register words and back."""

import math
import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from firmware_bridge.errors import Absent, BridgeError

Words = tuple[int, ...]
Steps = Mapping[str, float | str]  # helper points in the order of writing, each with a number, AMOUNT or SECONDS

FORMATS = {
    "u16": "H",
    "s16": "h",
    "u32": "I",
    "s32": "i",
    "u64": "Q",
    "s64": "q",
    "f32": "f",
    "f64": "d",
    "s16-mirrored": "h",  # two registers, minus the value and then the value
}
BIT_TABLES = ("coil", "discrete")
AMOUNT, SECONDS = "amount", "seconds"  # the value without its sign; how long the timer is to run
COMMANDS = ("idle", "positive", "negative", "zero")
NOT_IMPLEMENTED = "this product does not implement it"


class Pulse(NamedTuple):
    """A command that switches now and switches back later, sent instead of the plain write."""

    max_s: float
    step_s: float
    on_address: int | None = None
    off_address: int | None = None
    base: int = 0
    on_write: str = ""  # over HTTP, in place of the addresses
    off_write: str = ""
    shown_by: str = ""
    cancel_first: bool = False


class Countdown(NamedTuple):
    """A time limit in a register of its own, restarted by each write to the output."""

    max_s: float
    seconds: str
    min_s: float = 0.0
    safe: str = ""
    reverts_to: float = 0.0
    arm: Mapping[str, float] = {}
    disarm: Mapping[str, float] = {}


class Source(NamedTuple):
    """Where a point lives on a device that speaks text. Inside the bridge, its raw number is held as an f64."""

    read: str = ""
    field: tuple[str, ...] = ()
    states: Mapping[str, float] = {}
    when_absent: float | None = None
    unit_field: str = ""
    time_field: tuple[str, ...] = ()
    time_read: str = ""
    time_body: str = ""
    max_age_s: float = 0.0
    available: tuple[str, ...] = ()
    write: str = ""
    body: str = ""


@dataclass(frozen=True, kw_only=True)
class Point:
    """Values are in `unit`. The fields from `table` on are the map's keys, and no part of the public API."""

    name: str
    unit: str = ""
    help: str = ""
    is_switch: bool = False
    readable: bool = True
    writable: bool = False
    stored: bool = False
    minimum: float | None = None
    maximum: float | None = None
    resolution: float = 1.0
    least_on: float = 0.0  # values between 0 and this are refused
    can_idle: bool = False

    table: str = "holding"
    address: int = 0
    source: Source | None = None
    sunspec_model: tuple[int, ...] = ()
    type: str = "u16"
    order: str = "ABCD"
    bits: tuple[int, int] | None = None
    sum_of: int = 1
    invert: bool = False
    on_when: tuple[int, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    exponent: str = ""
    decimals: str = ""
    percent_of: str = ""
    faults: Mapping[int, str] = field(default_factory=dict)
    expect: Mapping[str, float] = field(default_factory=dict)
    valid_with: str = ""
    zero_needs: str = ""
    otherwise: str = ""
    optional: bool = False
    before: Mapping[str, float] = field(default_factory=dict)
    enabled_by: str = ""
    when_disabled: float = 0.0
    stay_enabled: bool = False
    write_address: int | None = None
    write_on: int | None = None
    write_off: int | None = None
    commands: Mapping[str, Steps] = field(default_factory=dict)
    keep_alive: bool = False
    pulse: Pulse | None = None
    countdown: Countdown | None = None
    timer_is_certain: bool = True  # False where only some products have the timer: it is used, but not promised
    initial: float = 0.0

    @property
    def timer(self) -> Pulse | Countdown | None:
        return self.pulse or self.countdown

    @property
    def hands_back(self) -> bool:
        """Whether writing 0 leaves a battery to its inverter, which then follows the load."""
        return "negative" in self.commands or (self.can_idle and not self.stay_enabled)

    @property
    def timer_max_s(self) -> float:
        """The longest the hardware can wait before it makes this output safe; 0 without a timer."""
        return self.timer.max_s if self.timer and self.timer_is_certain else 0.0

    @property
    def timer_any_value(self) -> bool:
        """Whether the timer can end at any safe value, rather than only at off or the device's default."""
        if self.pulse:
            return self.pulse.off_address is not None or bool(self.pulse.off_write)
        return bool(self.countdown and self.countdown.safe)

    def protects(self, safe: float, hold_s: float) -> bool:
        """Whether the hardware alone would reach `safe` once `hold_s` pass without a renewal."""
        return self.timer_is_certain and self.timer_fits(safe, hold_s)

    def timer_fits(self, safe: float, hold_s: float) -> bool:
        """Whether the timer, if the device has it, can end at `safe` after `hold_s`."""
        if self.timer is None or not 0 < hold_s <= self.timer.max_s:
            return False
        if self.countdown and hold_s < self.countdown.min_s:
            return False
        default = self.countdown.reverts_to if self.countdown else 0.0
        return self.timer_any_value or safe == default

    @property
    def part_width(self) -> int:
        return struct.calcsize(">" + FORMATS[self.type]) // 2

    @property
    def width(self) -> int:
        """Registers (or coils) occupied."""
        return 2 if self.type == "s16-mirrored" else self.part_width * self.sum_of

    @property
    def needs(self) -> list[str]:
        """The other points without which this one's registers mean nothing."""
        names = (
            self.exponent,
            self.decimals,
            self.percent_of,
            self.enabled_by,
            self.valid_with,
            *self.expect,
        )
        return [name for name in names if name]

    @property
    def helpers(self) -> list[str]:
        """The points that its commands write."""
        return list(dict.fromkeys(name for steps in self.commands.values() for name in steps))

    @property
    def span(self) -> str:
        if self.least_on:
            return f"0, or {self.least_on:g} to {self.maximum:g} {self.unit}".rstrip()
        low, high = ("any" if end is None else f"{end:g}" for end in (self.minimum, self.maximum))
        return f"{low} to {high} {self.unit}".rstrip()

    def allows(self, value: float) -> bool:
        if self.is_switch:
            return value in (0, 1)
        if 0 < value < self.least_on:
            return False
        above_minimum = self.minimum is None or value >= self.minimum
        return math.isfinite(value) and above_minimum and (self.maximum is None or value <= self.maximum)


def command_for(value: float, idle: bool = False) -> str:
    if idle:
        return "idle"
    if value == 0:
        return "zero"
    return "positive" if value > 0 else "negative"


def in_force(point: Point, value_of: Callable[[str], float | None]) -> tuple[str, float] | None:
    """The command whose numbers its helpers hold, and the value that it stands for. `value_of` is None if unknown."""
    for command in COMMANDS:
        steps = point.commands.get(command, {})
        numbers = {name: step for name, step in steps.items() if not isinstance(step, str)}
        if not steps or any(value_of(name) not in (number, None) for name, number in numbers.items()):
            continue
        if command in ("idle", "zero"):
            return command, 0.0
        amounts = [value_of(name) or 0.0 for name, step in steps.items() if step == AMOUNT]
        amount = amounts[0] if amounts else 1.0  # a switch has none
        return command, (amount if command == "positive" else -amount) + 0.0
    return None


def live_scale(point: Point, others: Mapping[str, float]) -> float:
    """The scale in force, where the device reports part of it in other points."""
    power = others.get(point.exponent, 0) - others.get(point.decimals, 0)
    scale: float = point.scale * others.get(point.percent_of, 100) / 100 * 10.0 ** max(-11, min(11, power))
    if abs(power) > 10 or scale == 0:
        raise BridgeError("the device reports an impossible scale for it")
    return scale


def raw_range(point: Point) -> tuple[float, float]:
    """What one part's registers can hold."""
    if point.bits:
        return 0, (1 << point.bits[1] - point.bits[0] + 1) - 1
    if point.type.startswith("f"):
        return -3.4e38, 3.4e38
    size = 16 * point.part_width
    if point.type.startswith("s"):
        return -(1 << size - 1) + (point.type == "s16-mirrored"), (1 << size - 1) - 1
    return 0, (1 << size) - 1


def decode(point: Point, words: Words, scale: float) -> float:
    """The value that `words` stand for, or a BridgeError that says what their fault code means."""
    if point.type == "s16-mirrored":
        if (words[0] + words[1]) & 0xFFFF:
            raise BridgeError("its two limits differ, so something else is controlling it")
        words = words[1:]
    step = point.part_width
    raw = sum(_raw(point, words[start : start + step]) for start in range(0, len(words), step))
    if not math.isfinite(raw):
        raise BridgeError("the device sent something that is not a number")
    if point.on_when:
        return float(raw in point.on_when)
    if point.is_switch:
        return float(bool(raw) != point.invert)
    return float(f"{raw * scale + point.offset:.{7 if point.type == 'f32' else 15}g}") + 0.0


def encode(point: Point, value: float, scale: float, current: Words = ()) -> Words:
    """The words that read as `value`. A bit field keeps the other bits of `current`."""
    if point.source:
        value = round(value / point.resolution) * point.resolution
    raw = float(bool(value) != point.invert) if point.is_switch else (value - point.offset) / scale
    if point.on_when:
        raw = point.on_when[0] if value else min({*range(len(point.on_when) + 1)} - {*point.on_when})
    low, high = raw_range(point)
    if not point.type.startswith("f"):
        raw = round(raw)
    if not low <= raw <= high:
        raise BridgeError(f"{value:g} does not fit in its {point.type} register")
    if point.bits:
        others = _pattern(point, current) & ~(int(high) << point.bits[0])
        return words_of(point, others | int(raw) << point.bits[0])
    words = words_of(point, int.from_bytes(struct.pack(">" + FORMATS[point.type], raw)))
    return (-words[0] & 0xFFFF, *words) if point.type == "s16-mirrored" else words


def words_of(point: Point, pattern: int) -> Words:
    """An unsigned bit pattern, laid out in the point's word and byte order."""
    count = point.part_width
    return _reorder(point, struct.unpack(f">{count}H", pattern.to_bytes(2 * count)))


def number_words(number: float) -> Words:
    """The words that hold the raw number of a point with a `source`."""
    return struct.unpack(">4H", struct.pack(">d", number + 0.0))


def words_number(words: Words) -> float:
    number: float = struct.unpack(">d", struct.pack(">4H", *words))[0]
    return number


def _reorder(point: Point, words: Words) -> Words:
    """Between ABCD and the point's order; it is its own inverse."""
    if point.order in ("CDAB", "DCBA"):
        words = words[::-1]
    if point.order in ("BADC", "DCBA"):
        words = tuple(word >> 8 | (word & 0xFF) << 8 for word in words)
    return words


def _pattern(point: Point, words: Words) -> int:
    return int.from_bytes(struct.pack(f">{len(words)}H", *_reorder(point, words)))


def _raw(point: Point, words: Words) -> float:
    pattern = _pattern(point, words)
    if pattern in point.faults:
        meaning = point.faults[pattern]
        raise Absent(meaning) if meaning == NOT_IMPLEMENTED else BridgeError(meaning)
    if point.bits:
        return pattern >> point.bits[0] & int(raw_range(point)[1])
    raw: float = struct.unpack(">" + FORMATS[point.type], pattern.to_bytes(2 * len(words)))[0]
    return raw
