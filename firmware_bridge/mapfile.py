"""Turn the [points] tables of a map into checked Points."""

import re
import struct
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from firmware_bridge import keys
from firmware_bridge.errors import MapError, nearest
from firmware_bridge.point import (
    AMOUNT,
    BIT_TABLES,
    COMMANDS,
    FORMATS,
    NOT_IMPLEMENTED,
    SECONDS,
    Countdown,
    Point,
    Pulse,
)

ADDRESSED = ("modbus", "gpio", "lcus")  # the other protocols speak text
MOST_POINTS = 2000
MOST_REPEATS = 64
DEEPEST_REFERENCE = 8
BLIND_WRITES = ("before", "countdown", "commands")  # keys that may name a point which cannot be read
SUNSPEC_BLANKS = {"u16": 0xFFFF, "s16": 0x8000, "u32": 0xFFFFFFFF, "s32": 0x80000000, "f32": 0x7FC00000}

POINT_KEYS: dict[str, keys.Check] = {
    "help": keys.text,
    "unit": keys.text,
    "table": keys.one_of("holding", "input", *BIT_TABLES),
    "address": keys.several(keys.word, MOST_REPEATS),
    "count": keys.whole(1, MOST_REPEATS),
    "sunspec_model": keys.several(keys.word, 8),
    "access": keys.one_of("read", "write", "read-write"),
    "stored": keys.flag,
    "switch": keys.flag,
    "invert": keys.flag,
    "on_when": keys.several(keys.word, 16),
    "type": keys.one_of(*FORMATS),
    "order": keys.one_of("ABCD", "CDAB", "BADC", "DCBA"),
    "bits": keys.several(keys.whole(0, 63), 2),
    "sum_of": keys.whole(1, 8),
    "scale": keys.rule(lambda value: abs(keys.number(value)) >= 1e-12, "a number other than 0"),
    "offset": keys.number,
    "exponent": keys.text,
    "decimals": keys.text,
    "percent_of": keys.text,
    "minimum": keys.number,
    "maximum": keys.number,
    "least_on": keys.between(0, 1e12),
    "resolution": keys.between(1e-12, 1e12),
    "faults": keys.table,
    "expect": keys.point_values,
    "valid_with": keys.text,
    "zero_needs": keys.text,
    "otherwise": keys.text,
    "optional": keys.flag,
    "before": keys.point_values,
    "enabled_by": keys.text,
    "when_disabled": keys.number,
    "stay_enabled": keys.flag,
    "can_idle": keys.flag,
    "write_address": keys.word,
    "write_on": keys.word,
    "write_off": keys.word,
    "commands": keys.table,
    "keep_alive": keys.flag,
    "timer": keys.one_of("repeat", "cancel-first", "if-present", "off"),
    "pulse": keys.table,
    "countdown": keys.table,
    "initial": keys.number,
}
STEPS = keys.rule(
    lambda value: (
        bool(keys.table(value))
        and all(step in (AMOUNT, SECONDS) or keys.number(step) == step for step in value.values())
    ),
    'a table of points, each with a number, "amount" or "seconds"',
)
COMMANDED_KEYS = (
    *("help", "unit", "access", "stored", "switch", "minimum", "maximum", "least_on", "resolution", "initial"),
    *("commands", "keep_alive", "timer", "countdown"),
)
PULSE_KEYS = {
    "max_s": keys.between(0.1, 1e7),
    "step_s": keys.between(0.001, 3600),
    "on_address": keys.word,
    "off_address": keys.word,
    "base": keys.word,
}
TIMED_WRITE = keys.rule(
    lambda value: bool(re.match(r"((GET|POST|PUT) )?/.*\{seconds\}", keys.text(value))),
    'a path with {seconds} in it, like "/relay/0?turn=on&timer={seconds}"',
)
TEXT_PULSE_KEYS = {
    "max_s": PULSE_KEYS["max_s"],
    "step_s": PULSE_KEYS["step_s"],
    "on_write": TIMED_WRITE,
    "off_write": TIMED_WRITE,
    "shown_by": keys.text,
}
COUNTDOWN_KEYS = {
    "max_s": keys.between(1, 1e7),
    "min_s": keys.between(0, 1e7),
    "seconds": keys.text,
    "safe": keys.text,
    "reverts_to": keys.number,
    "arm": keys.point_values,
    "disarm": keys.point_values,
}


def read_points(tables: Mapping[str, Any], protocol: str, source: str) -> dict[str, Point]:
    """Every point of a map, or a MapError that lists the problems of all of them."""
    points: dict[str, Point] = {}
    problems: list[str] = []
    for pattern, table in tables.items():
        where = f"{source}: points.{pattern}."
        try:
            for point in (_repeated if protocol in ADDRESSED else _from_text)(pattern, table, protocol, where):
                problems += [f"{where}{problem}" for problem in _conflicts(point, protocol)]
                if points.setdefault(point.name, point) is not point:
                    problems.append(f"{where[:-1]}: {point.name} is defined twice; rename one")
        except MapError as error:
            problems.append(str(error))
        if len(points) > MOST_POINTS:
            raise MapError(f"{source}: more than {MOST_POINTS} points; keep those that you use")
    if not problems:
        problems = [f"{source}: points.{problem}" for problem in (*_bad_references(points), *_twins(points))]
    if problems:
        raise MapError("\n".join(dict.fromkeys(problems)))
    return points


def _repeated(pattern: str, table: Any, protocol: str, where: str) -> Iterator[Point]:
    """The one point of a table, or each of the channels that `{n}` in its name stands for."""
    if protocol == "modbus" and isinstance(table, dict) and "commands" in table:
        yield _commanded(pattern, table, where)
        return
    given = keys.checked(table, POINT_KEYS, where, required=["address"])
    addresses = given["address"]
    count = given.get("count", len(addresses))
    if count > 1 and "{n}" not in pattern:
        raise MapError(f'{where[:-1]}: several channels need {{n}} in the name, as in [points."relay{{n}}"]')
    if len(addresses) not in (1, count):
        raise MapError(f"{where}count: differs from the number of addresses; remove it")
    if len(set(addresses)) < len(addresses):
        raise MapError(f"{where}address: give each address once")
    given = {key: value for key, value in given.items() if key not in ("address", "count")}
    given.setdefault("table", "holding" if protocol == "modbus" else "coil")
    for index in range(count):
        numbers = {"{n}": str(index + 1)}
        point = _point(keys.filled(pattern, numbers), keys.filled(given, numbers), where)
        address = addresses[index] if len(addresses) > 1 else addresses[0] + index * point.width
        yield _moved(point, address, address - addresses[0])


def _commanded(name: str, table: Any, where: str) -> Point:
    """A point with no register of its own: each kind of value is a series of writes to other points."""
    given = keys.checked(table, {key: POINT_KEYS[key] for key in COMMANDED_KEYS}, where, ["access"])
    commands = keys.checked(
        given["commands"], dict.fromkeys(COMMANDS, STEPS), f"{where}commands.", ["positive", "zero"]
    )
    return _point(name, given | {"table": "holding", "commands": commands, "can_idle": "idle" in commands}, where)


def _from_text(pattern: str, table: Any, protocol: str, where: str) -> Iterator[Point]:
    from firmware_bridge.textmap import read_text_points

    for name, given, place in read_text_points(pattern, table, protocol, where, POINT_KEYS):
        yield _point(name, given, place)


def _moved(point: Point, address: int, shift: int) -> Point:
    def shifted(other: int | None) -> int | None:
        return None if other is None else other + shift

    pulse = point.pulse
    if pulse:
        pulse = pulse._replace(on_address=shifted(pulse.on_address), off_address=shifted(pulse.off_address))
    return replace(point, address=address, write_address=shifted(point.write_address), pulse=pulse)


def _point(name: str, given: dict[str, Any], where: str) -> Point:
    if not re.fullmatch(r"[\w-]+", name):
        raise MapError(f"{where[:-1]}: a point's name may hold only letters, digits, _ and -")
    table = given["table"]
    access = given.pop("access", "read")
    kind = given.get("type", "u16")
    if bits := given.get("bits"):
        given["bits"] = (min(bits), max(bits))
    is_switch = given.pop(
        "switch", "on_when" in given or table in BIT_TABLES or (bits is not None and min(bits) == max(bits))
    )
    if is_switch:
        given |= {"minimum": 0, "maximum": 1}
    given.setdefault("stored", access != "read" and table == "holding")
    given.setdefault("resolution", abs(given.get("scale", 1)) * (0.001 if kind.startswith("f") else 1))
    given.setdefault("initial", min(max(0, given.get("minimum", 0)), given.get("maximum", 1e20)))
    faults = given.pop("faults", {})
    timers = _timers(given, where)
    point = Point(
        name=name,
        is_switch=is_switch,
        readable=access != "write",
        writable=access != "read",
        **given,
        **timers,
    )
    return replace(point, faults=_fault_codes(point, faults, where))


def _timers(given: dict[str, Any], where: str) -> dict[str, Any]:
    """Takes the timer's keys out of `given`."""
    mode, timers = given.pop("timer", "repeat"), dict[str, Any]()
    if "pulse" in given:
        checks, required = (TEXT_PULSE_KEYS, "on_write") if "source" in given else (PULSE_KEYS, "on_address")
        pulse = keys.checked(given.pop("pulse"), checks, f"{where}pulse.", ["max_s", "step_s", required])
        timers["pulse"] = Pulse(**pulse, cancel_first=mode == "cancel-first")
    if "countdown" in given:
        found = keys.checked(given.pop("countdown"), COUNTDOWN_KEYS, f"{where}countdown.", ["max_s", "seconds"])
        timers["countdown"] = Countdown(**{"disarm": {found["seconds"]: 0}, **found})
    if mode == "if-present":
        timers["timer_is_certain"] = False
    return {} if mode == "off" else timers


def _fault_codes(point: Point, faults: Mapping[str, Any], where: str) -> dict[int, str]:
    """Keyed by unsigned bit pattern, so that -32768 and 0x8000 are one code."""
    size, codes = 1 << 16 * point.part_width, {}
    for code, meaning in faults.items():
        pattern = int(code, 0) if re.fullmatch(r"-?(0|[1-9][0-9]{0,19}|0[xX][0-9a-fA-F]{1,16})", code) else size
        if not -size // 2 <= pattern < size or not isinstance(meaning, str):
            raise MapError(
                f"{where}faults.{code}: give a raw {point.type} value and its meaning, "
                'like { 0x8000 = "the probe is unplugged" }'
            )
        if point.source:
            pattern = int.from_bytes(struct.pack(">d", pattern))
        codes[pattern % size] = meaning
    if point.sunspec_model and point.type in SUNSPEC_BLANKS:
        codes.setdefault(SUNSPEC_BLANKS[point.type], NOT_IMPLEMENTED)
    return codes


def _conflicts(point: Point, protocol: str) -> Iterator[str]:
    """Keys that are each fine, but not together."""
    pulse, low, high = point.pulse, point.minimum, point.maximum
    targets = [point.write_address, *((pulse.on_address, pulse.off_address) if pulse else ())]
    if not all(0 <= (address or 0) <= 0xFFFF for address in (point.address + point.width - 1, *targets)):
        yield "address: runs outside 0 to 65535; addresses count from 0, as on the wire"
    if protocol in ("gpio", "lcus") and (point.table != "coil" or point.timer or point.write_on is not None):
        yield f"table: a {protocol} point is a plain switch; keep only address, access, invert and help"
    if protocol == "lcus" and (point.readable or point.address > 255):
        yield 'access: an LCUS relay cannot be read; use access = "write" and an address up to 255'
    if point.table in BIT_TABLES and (point.width > 1 or point.bits or not point.is_switch):
        yield f"table: a {point.table} is one bit; remove type, bits, sum_of and switch"
    if point.bits and (point.bits[1] >= 16 * point.width or point.type[0] != "u" or point.sum_of > 1):
        yield "bits: must lie within one unsigned value; check type"
    if low is not None and high is not None and low > high:
        yield "minimum: is above the maximum; swap them"
    if point.invert and not point.is_switch:
        yield "invert: only for a switch; give a number a negative scale"
    if point.can_idle and not point.commands and not (point.writable and point.enabled_by and point.when_disabled == 0):
        yield "can_idle: only for an output with enabled_by, which reads 0 while that is off"
    for key in ("otherwise", "on_when"):
        if getattr(point, key) and point.writable:
            yield f"{key}: only for a point that is only read"
    for key in ("commands", "keep_alive", "least_on"):
        if getattr(point, key) and not point.writable:
            yield f'{key}: only for an output; add access = "read-write"'
    if point.commands:
        yield from _command_conflicts(point)
    if point.writable:
        yield from _output_conflicts(point)
    elif point.timer or point.before or point.write_on is not None:
        yield 'access: a point that is only read has no timer, before or write_on; add access = "read-write"'


def _output_conflicts(point: Point) -> Iterator[str]:
    if point.table in ("input", "discrete") or point.sum_of > 1:
        yield 'access: only one coil or holding value can be written; use access = "read"'
    if point.minimum is None or point.maximum is None:
        yield "maximum: an output needs both minimum and maximum; add them, or switch = true"
    commands = (point.write_on, point.write_off)
    if commands != (None, None) and (None in commands or not point.is_switch):
        yield "write_on: needs write_off and switch = true"
    if point.bits and not point.readable and point.write_on is None:
        yield 'bits: the other bits must be read to be kept; use access = "read-write"'
    if point.stored and (point.timer or point.keep_alive) and not point.commands:
        yield "stored: renewing the timer would wear this register out; add stored = false if it is in RAM"
    if pulse := point.pulse:
        if point.countdown or not point.is_switch or point.enabled_by:
            yield "pulse: only for a switch without countdown or enabled_by"
        if not point.source and pulse.base + pulse.max_s / pulse.step_s > 0xFFFF + 1e-6:
            yield "pulse.max_s: does not fit in one register; lower it"


def _command_conflicts(point: Point) -> Iterator[str]:
    if (point.minimum or 0) < 0 and "negative" not in point.commands:
        yield "commands.negative: missing; add it, or raise the minimum to 0"
    timer = point.countdown
    if timer and (timer.safe or timer.arm or timer.reverts_to or timer.disarm.keys() != {timer.seconds}):
        yield "countdown: with commands it ends at 0, and disarm names only its seconds; remove the rest"
    for command, steps in point.commands.items():
        has_amount = command in ("positive", "negative") and not point.is_switch
        if list(steps.values()).count(AMOUNT) != has_amount:
            yield f'commands.{command}: needs {"one" if has_amount else "no"} step with "amount"'
        timed = [name for name, step in steps.items() if step == SECONDS]
        if timed != ([timer.seconds] if timer else []) and (timed or command != "zero"):
            yield f'commands.{command}: needs "seconds" for the point that countdown names, and for no other'


def _twins(points: Mapping[str, Point]) -> Iterator[str]:
    owners: dict[tuple[str, str], str] = {}
    for name, point in points.items():
        if point.source and point.writable and not name.startswith("_"):
            owner = owners.setdefault((point.source.write, point.source.body), name)
            if owner != name:
                yield f"{name}: {owner} and {name} are the same output; keep one"


def _references(point: Point) -> Iterator[tuple[str, str, bool]]:
    """(key, other point, whether it is written) for each point that this one names."""
    for key in ("exponent", "decimals", "percent_of", "valid_with", "zero_needs", "otherwise", "enabled_by"):
        if name := getattr(point, key):
            yield key, name, key == "enabled_by" and point.writable
    yield from (("expect", name, False) for name in point.expect)
    yield from (("before", name, True) for name in point.before)
    yield from (("commands", name, True) for name in point.helpers)
    if point.pulse and point.pulse.shown_by:
        yield "pulse", point.pulse.shown_by, False
    if timer := point.countdown:
        names = [timer.seconds, *timer.arm, *timer.disarm, *([timer.safe] if timer.safe else [])]
        yield from (("countdown", name, True) for name in names)


def _unreadable_commands(point: Point, points: Mapping[str, Point]) -> Iterator[str]:
    for command, steps in point.commands.items():
        seen = {name: step for name, step in steps.items() if name in points and points[name].readable}
        has_mark = any(not isinstance(step, str) for step in seen.values())
        if not has_mark or (AMOUNT in steps.values() and AMOUNT not in seen.values()):
            yield f'{point.name}.commands.{command}: cannot be read back from its points; use access = "write"'


def _bad_references(points: Mapping[str, Point]) -> Iterator[str]:
    for point in points.values():
        for key, name, written in _references(point):
            if name not in points:
                yield f"{point.name}.{key}: there is no point {name!r}; {nearest(name, points)}"
            elif points[name].commands:
                yield f"{point.name}.{key}: {name} has commands of its own; name a point with an address"
            elif (written and not points[name].writable) or (not points[name].readable and key not in BLIND_WRITES):
                yield f'{point.name}.{key}: {name} needs access = "read-write"'
        if point.readable:
            yield from _unreadable_commands(point, points)
    # Peel off the points that depend on nothing left; a loop, or too long a chain, remains.
    left = {point.name: {name for _, name, _ in _references(point)} for point in points.values()}
    for _ in range(DEEPEST_REFERENCE):
        left = {name: others for name, others in left.items() if not others.isdisjoint(left)}
    for name in list(left)[:1]:
        yield f"{name}: refers back to itself, or through over {DEEPEST_REFERENCE} points; remove a reference"
