"""Settings are frozen dataclasses; one reader checks a TOML table against any of them."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import MISSING, Field, FrozenInstanceError, dataclass, field, fields
from functools import cache
from types import NoneType, UnionType
from typing import (
    TYPE_CHECKING,
    Any,
    ClassVar,
    Literal,
    TypeVar,
    Union,
    dataclass_transform,
    get_args,
    get_origin,
    get_type_hints,
)

from hubctl.errors import InputError, nearest

T = TypeVar("T")

Quantity = float | str
"""A number, or the name of a series."""

LARGEST_NUMBER = 1e9  # beyond this the solver's tolerances mean nothing


def setting(help: str, default: Any = MISSING, **facts: Any) -> Any:
    """A profile key. Facts: `low`, `high`, `above` (its range), `unit` (of a series it names), `key`."""
    metadata = {"help": help, **facts}
    if isinstance(default, dict):
        return field(default_factory=default.copy, metadata=metadata)
    return field(default=default, metadata=metadata)


@dataclass_transform(kw_only_default=True, frozen_default=True)
def settings_class(cls: type[T]) -> type[T]:
    """A dataclass whose methods, those that freeze it too, are `Settings`' own: compiling them slows a cold start."""
    doc, cls.__doc__ = cls.__doc__, cls.__name__  # or `dataclass` would work one out from the signature
    dataclass(cls, kw_only=True, init=False, eq=False, repr=False, match_args=False)
    cls.__doc__ = doc
    return cls


@settings_class
class Settings:
    shorthand: ClassVar[str] = ""  # the key that a bare value stands for

    if not TYPE_CHECKING:  # which sees each class's own signature

        def __init__(self, **values):
            for spec in fields(self):
                value = values.pop(spec.name, spec.default)
                if value is MISSING and spec.default_factory is MISSING:
                    raise TypeError(f"{type(self).__name__} needs {spec.name}")
                vars(self)[spec.name] = spec.default_factory() if value is MISSING else value
            if values:
                raise TypeError(f"{type(self).__name__} has no {', '.join(values)}")

        def __setattr__(self, name, value):
            raise FrozenInstanceError(f"cannot assign to {name!r}")

        def __delattr__(self, name):
            raise FrozenInstanceError(f"cannot delete {name!r}")

    def _values(self) -> tuple[Any, ...]:
        return tuple(getattr(self, spec.name) for spec in fields(self))

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash(self._values())

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{f.name}={getattr(self, f.name)!r}' for f in fields(self))})"

    def problems(self) -> Iterable[tuple[str, str]]:
        """(key, message) for each value that conflicts with another."""
        return ()


S = TypeVar("S", bound=Settings)


def keys_of(cls: type[Settings]) -> dict[str, tuple[Field[Any], Any]]:
    """Each profile key with its field and type."""
    kind: type = cls
    return _keys_of(kind)


@cache
def _keys_of(cls: type) -> dict[str, tuple[Field[Any], Any]]:
    types: dict[str, Any] = {spec.name: spec.type for spec in fields(cls)}
    if any(isinstance(kind, str) for kind in types.values()):  # resolving is slow, and only quoted types need it
        types = get_type_hints(cls)
    return {f.metadata.get("key", f.name): (f, types[f.name]) for f in fields(cls) if "help" in f.metadata}


def walk(settings: Settings, where: str) -> Iterator[tuple[str, Field[Any], Any, Any]]:
    """(dotted key, field, type, value) of every key, those of nested tables too."""
    for key, (spec, kind) in keys_of(type(settings)).items():
        value = getattr(settings, spec.name)
        yield f"{where}.{key}", spec, kind, value
        for item in value if isinstance(value, tuple) else (value,):
            if isinstance(item, Settings):
                yield from walk(item, f"{where}.{key}")


def read_settings(cls: type[S], table: Any, where: str, **given: Any) -> S:
    """Build `cls` from a table, or raise an InputError that lists every problem under its dotted key."""
    if not isinstance(table, dict):
        if not cls.shorthand:
            raise InputError(f"{where}: expected a table of keys, not {_shown(table)}")
        table = {cls.shorthand: table}
    keys, prefix = keys_of(cls), f"{where}." if where else ""
    problems = [f"{prefix}{key}: unknown key; {nearest(key, keys)}" for key in table if key not in keys]
    values = dict(given)
    for key, (spec, kind) in keys.items():
        if key in table:
            try:
                values[spec.name] = _convert(table[key], kind, spec.metadata, prefix + key)
            except InputError as error:
                problems += error.problems
        elif spec.default is MISSING and spec.default_factory is MISSING and spec.name not in given:
            problems.append(f"{prefix}{key}: missing; add it ({spec.metadata['help']})")
    if not problems:
        settings = cls(**values)
        problems = [f"{prefix}{key}: {message}" for key, message in settings.problems()]
    if problems:
        raise InputError(*problems)
    return settings


def _convert(value: Any, kind: Any, facts: Mapping[str, Any], where: str) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (UnionType, Union):
        return _convert(value, _fitting(value, arguments), facts, where)
    if origin is tuple:
        if not isinstance(value, list):
            return (_convert(value, arguments[0], facts, where),)
        return tuple(_convert_all({f"{where}[{i}]": v for i, v in enumerate(value, 1)}, arguments[0], facts))
    if origin is dict:
        _expect(isinstance(value, dict), "a table", value, where)
        items = _convert_all({f"{where}.{key}": item for key, item in value.items()}, arguments[1], facts)
        return dict(zip(value, items, strict=True))
    if origin is Literal:
        if value not in arguments:
            raise InputError(f"{where}: unknown {_shown(value)}; {nearest(str(value), map(str, arguments))}")
    elif kind in (int, float):
        return _number(value, kind, facts, where)
    elif kind in (bool, str):
        _expect(isinstance(value, kind), "true or false" if kind is bool else "text in quotes", value, where)
    elif hasattr(kind, "from_toml"):
        try:
            return kind.from_toml(value)
        except ValueError as error:
            raise InputError(f"{where}: {error}") from None
    elif kind is not Any:
        return read_settings(kind, value, where)
    return value


def _convert_all(items: dict[str, Any], kind: Any, facts: Mapping[str, Any]) -> list[Any]:
    converted, problems = [], list[str]()
    for where, item in items.items():
        try:
            converted.append(_convert(item, kind, facts, where))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return converted


def _fitting(value: Any, options: tuple[Any, ...]) -> Any:
    """The member of a union that a TOML value is meant as; the first, where none fits."""
    options = tuple(option for option in options if option is not NoneType)
    for option in options:
        shape = get_origin(option) or option
        if isinstance(shape, type) and issubclass(shape, Settings):
            shape = dict
        if type(value) is {tuple: list, Literal: str}.get(shape, shape):
            return option
    return options[0]


def _number(value: Any, kind: type, facts: Mapping[str, Any], where: str) -> Any:
    _expect(type(value) in (int, float), "a number without quotes", value, where)
    _expect(abs(value) <= LARGEST_NUMBER, f"a number within ±{LARGEST_NUMBER:g}", value, where)
    _expect(kind is float or value == int(value), "a whole number", value, where)
    low, high, above = facts.get("low", -math.inf), facts.get("high", math.inf), facts.get("above", -math.inf)
    _expect(low <= value <= high and value > above, range_of(facts), value, where)
    return kind(value)


def range_of(facts: Mapping[str, Any]) -> str:
    words = {"above": "above", "low": "at least", "high": "at most"}
    return " and ".join(f"{word} {facts[key]:g}" for key, word in words.items() if key in facts)


def _expect(holds: bool, wanted: str, value: Any, where: str) -> None:
    if not holds:
        raise InputError(f"{where}: must be {wanted}, not {_shown(value)}")


def _shown(value: Any) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
