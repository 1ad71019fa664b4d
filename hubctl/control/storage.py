"""The memory as JSON data, and back. What is not understood is left out, and costs only the part that it is in."""

import math
from dataclasses import fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, get_args, get_origin

from hubctl.control.memory import Memory
from hubctl.core.device import Hold

VERSION = 2


def to_data(memory: Memory) -> dict[str, Any]:
    """For `json.dumps` with `default=vars`."""
    return {"version": VERSION} | vars(memory)


def from_data(data: Any) -> tuple[Memory, list[str]]:
    """Returns the memory, and the names of the parts that could not be read and so start afresh."""
    memory, lost = Memory(), []
    try:
        parts = data if "version" in data else _from_version_1(data)
        present = [part for part in fields(Memory) if part.name in parts.keys()]  # noqa: SIM118
    except (TypeError, ValueError, AttributeError, LookupError):
        return memory, [part.name for part in fields(Memory)]
    for part in present:
        try:
            setattr(memory, part.name, _typed(part.type, parts[part.name]))
        except (TypeError, ValueError, AttributeError, OverflowError):
            lost.append(part.name)
    return memory, lost


def _typed(kind: Any, value: Any) -> Any:
    """A JSON value as the type that its field declares."""
    if kind is float or kind is int:
        if math.isnan(value):
            raise ValueError("not a number")
        return kind(value)
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is UnionType:
        (other,) = (argument for argument in arguments if argument is not NoneType)
        return None if value is None else _typed(other, value)
    if origin is dict:
        return {key: _typed(arguments[1], item) for key, item in value.items()}
    if origin is list:
        return [_typed(arguments[0], item) for item in _checked(value, list)]
    if kind is Hold:
        held, until = value
        return Hold(_typed(float, held), _typed(int, until))
    if isinstance(kind, type) and is_dataclass(kind):
        known = [spec for spec in fields(kind) if spec.name in _checked(value, dict)]
        return kind(**{spec.name: _typed(spec.type, value[spec.name]) for spec in known})
    return value if kind is Any else _checked(value, kind)


def _checked(value: Any, kind: type) -> Any:
    if not isinstance(value, kind):
        raise TypeError(f"expected {kind.__name__}")
    return value


def _from_version_1(old: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had no number, and kept most things side by side at the top."""

    def taken(*keys: str) -> dict[str, Any]:
        return {key: old[key] for key in keys if key in old}

    clock, outputs, time = old.get("clock", {}), old.get("outputs", {}), old.get("time") or 0
    leap = clock.get("before_leap")
    attempts = {name: output.get("attempt") or (None, 0.0) for name, output in outputs.items()}
    return taken("strayed", "alarms", "holds", "usual", "unsent") | {
        "clock": clock | taken("time", "cycle_s") | {"leap": leap},
        "sensors": {
            name: {"value": value, "unchanged_since": since, "believed": value, "believed_at": time}
            for name, (value, since) in old.get("sensors", {}).items()
        },
        "estimate": taken("states", "measured", "unexplained_kw") | {"before_leap": leap["states"] if leap else {}},
        "plan": {"unfit": old.get("replan", "")},
        "guards": {name: output["forced"] for name, output in outputs.items() if output.get("forced") is not None},
        "shed": {name: {"until": until, "times": times} for name, (until, times) in old.get("shed", {}).items()},
        "owed_s": {name: output.get("owed_s", 0.0) for name, output in outputs.items()},
        "orders": taken("commands", "why"),
        "outputs": {
            name: output | {"attempted": attempts[name][0], "attempted_at": attempts[name][1]}
            for name, output in outputs.items()
        },
        "baseline": old.get("baseline_states", {}),
        "profiles": {"last_good": old.get("profile") or None, "dropped": old.get("dropped", [])},
        "keeping": taken("identity", "sequence", "history_lost", "tidied_day"),
    }
