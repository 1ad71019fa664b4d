"""Checks on the values in a TOML table. Each returns the value, or raises ValueError with what is wanted."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from firmware_bridge.errors import MapError, nearest

Check = Callable[[Any], Any]


def checked(table: Any, checks: Mapping[str, Check], where: str, required: Iterable[str] = ()) -> dict[str, Any]:
    """The table's values, or a MapError with a line for each bad key. `where` ends in a separator."""
    if not isinstance(table, dict):
        raise MapError(f"{where.rstrip('.: ')}: must be a table of keys, not {table!r:.60}")
    problems = [f"{where}{key}: missing; add it" for key in required if key not in table]
    values = {}
    for key, value in table.items():
        if key not in checks:
            problems.append(f"{where}{key}: unknown key; {nearest(key, checks)}")
            continue
        try:
            values[key] = checks[key](value)
        except ValueError as wanted:
            problems.append(f"{where}{key}: must be {wanted}, not {value!r:.60}")
    if problems:
        raise MapError("\n".join(problems))
    return values


def filled(value: Any, words: Mapping[str, str]) -> Any:
    """A copy of `value`, with placeholders such as {n} replaced in all its text."""
    if isinstance(value, dict):
        return {filled(key, words): filled(item, words) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple(filled(item, words) for item in value)
    if isinstance(value, str):
        for placeholder, word in words.items():
            value = value.replace(placeholder, word)
    return value


def rule(holds: Callable[[Any], bool], wanted: str) -> Check:
    def check(value: Any) -> Any:
        if not holds(value):
            raise ValueError(wanted)
        return value

    return check


def whole(low: int, high: int) -> Check:
    return rule(lambda value: type(value) is int and low <= value <= high, f"a whole number, {low} to {high}")


def between(low: float, high: float) -> Check:
    return rule(lambda value: _is_number(value) and low <= value <= high, f"a number, {low:g} to {high:g}")


def one_of(*choices: str) -> Check:
    """Any letter case is accepted."""
    spellings = {choice.lower(): choice for choice in choices}
    known = rule(
        lambda value: isinstance(value, str) and value.lower() in spellings,
        "one of " + ", ".join(map(repr, choices)),
    )
    return lambda value: spellings[known(value).lower()]


def several(check: Check, most: int) -> Check:
    """One value or a list of them, as a tuple."""
    sized = rule(lambda items: 1 <= len(items) <= most, f"a list of 1 to {most} values")
    return lambda value: tuple(map(check, sized(value if isinstance(value, list) else [value])))


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= 1e20


text = rule(lambda value: isinstance(value, str), "text in quotes")
flag = rule(lambda value: isinstance(value, bool), "true or false")
number = rule(_is_number, "a number without quotes")
table = rule(lambda value: isinstance(value, dict), "a table")
word = whole(0, 0xFFFF)
point_values = rule(
    lambda value: isinstance(value, dict) and all(map(_is_number, value.values())),
    "a table of points and numbers, like { enabled = 1 }",
)
