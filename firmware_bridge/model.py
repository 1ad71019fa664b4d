"""A model is one kind of device, described by a TOML map."""

import codecs
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from firmware_bridge import keys
from firmware_bridge.errors import MapError, nearest
from firmware_bridge.mapfile import read_points
from firmware_bridge.point import Point

MAPS = Path(__file__).parent / "maps"
LARGEST_MAP = 256 * 1024
DEEPEST_TABLE = 8
# Western text has few accents in a row; the pairs are UTF-8's Latin letters and GBK's degree signs.
NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xa1\xc2\xc3][\x80-\xbf]|\xa1[\xe3\xe6]")

LINK_KEYS: dict[str, keys.Check] = {
    "unit_id": keys.whole(0, 255),
    "baud": keys.whole(300, 1_000_000),
    "parity": lambda value: keys.one_of("N", "E", "O", "none", "even", "odd")(value)[0].upper(),
    "stop_bits": keys.whole(1, 2),
    "timeout_s": keys.between(0.001, 30),
}
MODEL_KEYS: dict[str, keys.Check] = {
    "title": keys.text,
    "evidence": keys.text,
    "protocol": keys.one_of("modbus", "gpio", "lcus", "http", "mqtt", "sysfs", "p1"),
    "login": keys.one_of("basic", "digest", "bearer", "query"),
    "username": keys.text,
    **LINK_KEYS,
    "max_registers": keys.whole(8, 125),
    "max_gap": keys.whole(0, 124),
    "write_function": keys.rule(lambda value: value in (6, 16), "6 or 16"),
    "pause_s": keys.between(0, 1),
    "settle_s": keys.between(0, 10),
    "boot_s": keys.between(0, 10),
    "connect_s": keys.between(0, 10),
    "options": keys.table,
    "points": keys.rule(lambda value: isinstance(value, dict) and bool(value), "at least one [points.NAME]"),
}
NAMED_POINTS = keys.rule(lambda value: isinstance(value, dict), 'a table of names and ids, like { air = "ID" }')
OPTION_KEYS: dict[str, keys.Check] = {
    "help": keys.text,
    "default": keys.rule(
        lambda value: isinstance(value, str | int | float) or value == {}, "a number, text, true, false or {}"
    ),
    "choices": keys.rule(
        lambda value: isinstance(value, dict) and all(isinstance(item, dict) for item in value.values()),
        "a table of named tables, like choices.tenths = { scale = 0.1 }",
    ),
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """`name`, `title`, `evidence` and `points` are public; the fields from `protocol` on are the map's keys."""

    name: str
    title: str
    evidence: str = "a user's own map"
    source: str
    texts: Mapping[str, str] = field(default_factory=dict, repr=False)  # a user's map, by the name it was loaded as
    protocol: str = "modbus"
    login: str = ""
    username: str = ""
    unit_id: int = 1
    baud: int = 9600
    parity: str = "N"
    stop_bits: int = 1
    timeout_s: float | None = None
    max_registers: int = 120
    max_gap: int = 0
    write_function: int = 6
    pause_s: float = 0.0
    settle_s: float = 0.0
    boot_s: float = 0.0
    connect_s: float = 0.0
    options: Mapping[str, Mapping[str, Any]] = field(default_factory=dict, repr=False)
    tables: Mapping[str, Any] = field(repr=False)

    @property
    def points(self) -> Mapping[str, Point]:
        """The points with every option at its default."""
        return public(self._default_points)

    def all_points(self, options: Mapping[str, Any]) -> Mapping[str, Point]:
        """The points under a site's options, the helpers whose names start with _ included."""
        return self._read_points(options) if options else self._default_points

    @cached_property
    def _default_points(self) -> Mapping[str, Point]:
        return self._read_points({})

    def _read_points(self, options: Mapping[str, Any]) -> Mapping[str, Point]:
        for name in options:
            if name not in self.options:
                raise MapError(f"options.{name}: {self.name} has no such option; {nearest(name, self.options)}")
        variables: dict[str, Any] = {}
        for name, option in self.options.items():
            value = variables[name] = options.get(name, option["default"])
            if choices := option.get("choices"):
                if not isinstance(value, str) or value not in choices:
                    raise MapError(f"options.{name}: must be one of {', '.join(map(repr, choices))}, not {value!r}")
                variables |= choices[value]
            elif isinstance(option["default"], bool):
                keys.checked({name: value}, {name: keys.flag}, "options.")
            elif option["default"] == {}:
                keys.checked({name: value}, {name: NAMED_POINTS}, "options.")
        return read_points(_filled(self.tables, variables, f"{self.source}: points"), self.protocol, self.source)


def public(points: Mapping[str, Point]) -> dict[str, Point]:
    return {name: point for name, point in points.items() if not name.startswith("_")}


def model_names() -> list[str]:
    """The bundled models."""
    return sorted(path.stem for path in MAPS.glob("*.toml"))


def load_model(name_or_path: str, folder: Path | None = None) -> Model:
    """A bundled model by name, or a map of the user's from a .toml path relative to `folder`."""
    if name_or_path.lower().endswith(".toml"):
        return model_from_texts(name_or_path, {name_or_path: _text((folder or Path()) / name_or_path)}, folder)
    if name_or_path.lower() not in model_names():
        raise MapError(
            f"unknown model {name_or_path!r} (a map of your own must end in .toml); "
            + nearest(name_or_path, model_names())
        )
    return _bundled(name_or_path.lower())


def model_from_texts(name_or_path: str, texts: Mapping[str, str], folder: Path | None = None) -> Model:
    """What `load_model` gave for these arguments, from its `Model.texts`. None of the user's files is opened."""
    if not name_or_path.lower().endswith(".toml"):
        return load_model(name_or_path)
    path = (folder or Path()) / name_or_path
    if name_or_path not in texts:
        raise MapError(f"{path}: no earlier text of this map is remembered")
    text = texts[name_or_path]
    return _parse(text, path.stem, str(path), {name_or_path: text})


@cache
def _bundled(name: str) -> Model:
    return _parse(_text(MAPS / f"{name}.toml"), name, name, {})


def _parse(text: str, model_name: str, source: str, texts: Mapping[str, str]) -> Model:
    try:
        document = tomllib.loads(text)
    except ValueError as error:
        raise MapError(f"{source}: not valid TOML: {error}") from None
    except RecursionError:
        raise MapError(f"{source}: nested more than {DEEPEST_TABLE} deep; flatten it") from None
    given: dict[str, Any] = {"title": model_name} | keys.checked(document, MODEL_KEYS, f"{source}: ", ["points"])
    for name, option in given.get("options", {}).items():
        keys.checked(option, OPTION_KEYS, f"{source}: options.{name}.", ["default"])
        if "choices" in option and option["default"] not in option["choices"]:
            advice = nearest(str(option["default"]), option["choices"])
            raise MapError(f"{source}: options.{name}.default: is not one of its choices; {advice}")
    model = Model(name=model_name, source=source, texts=texts, tables=given.pop("points"), **given)
    model.all_points({})  # so that a bad point is reported now
    return model


def _text(path: Path) -> str:
    """The file's text, in any of the encodings that Windows editors save."""
    try:
        if not path.is_file():
            raise MapError(f"{path}: no such map file; check the path")
        with path.open("rb") as file:
            data = file.read(LARGEST_MAP + 1)
    except OSError as error:
        raise MapError(f"{path}: cannot read this map: {error.strerror}") from None
    if len(data) > LARGEST_MAP:
        raise MapError(f"{path}: a map may hold at most {LARGEST_MAP // 1024} KiB; keep the points that you use")
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if foreign := NOT_WESTERN.search(data):
            line = data.count(b"\n", 0, foreign.start()) + 1
            raise MapError(f"{path}: line {line} is neither UTF-8 nor Windows-1252; save it as UTF-8") from None
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _filled(value: Any, variables: Mapping[str, Any], where: str, depth: int = 0) -> Any:
    """`value` with each "$name" replaced by what the options make it."""
    if depth > DEEPEST_TABLE:
        raise MapError(f"{where}: nested more than {DEEPEST_TABLE} deep; flatten it")
    if isinstance(value, dict):
        return {key: _filled(item, variables, f"{where}.{key}", depth + 1) for key, item in value.items()}
    if isinstance(value, list):
        return [_filled(item, variables, where, depth + 1) for item in value]
    if isinstance(value, str) and value.startswith("$") and value[1:].isidentifier():
        if value[1:] not in variables:
            raise MapError(f"{where}: no option sets {value}; {nearest(value[1:], variables)}")
        return variables[value[1:]]
    return value
