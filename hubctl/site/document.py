"""Find a TOML file, parse it within limits, and apply --set to it."""

import re
import tomllib
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from hubctl.errors import InputError, nearest
from hubctl.series.text import Text, read_bytes, shown

LARGEST_BYTES = 1_000_000
DEEPEST = 16

_PACKAGE = Path(__file__).parents[1]
BUNDLED = _PACKAGE / "profiles" if (_PACKAGE / "profiles").is_dir() else _PACKAGE.parent / "profiles"


def examples(folder: Path = BUNDLED) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.toml"))


def locate(name: str | Path, folder: Path = BUNDLED) -> Path:
    """A path, or the name of an example in `folder`."""
    path = Path(name).expanduser()
    try:
        if path.is_file():
            return path.absolute()
        if str(name) in examples(folder):
            return folder / f"{name}.toml"
        if (path / "site.toml").is_file():
            return (path / "site.toml").absolute()
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from None
    raise InputError(f"{name}: no such file, nor a bundled example; {nearest(str(name), examples(folder))}")


def read_document(path: Path) -> str:
    """Nothing in a file tells one code page from another, so a name that rests on a guess draws a warning."""
    decoded = Text(read_bytes(path, LARGEST_BYTES), str(path))
    text = "".join(decoded.pieces())
    if decoded.is_guessed and (doubtful := next(_beyond_ascii(text), None)):
        warnings.warn(
            f"{path}, line {doubtful[0]}: the file is not UTF-8, so {shown(doubtful[1])} may be garbled; "
            "save it as UTF-8",
            UnicodeWarning,
            stacklevel=2,
        )
    return text


def _beyond_ascii(text: str) -> Iterator[tuple[int, str]]:
    """The lines that have such letters outside a comment, and the key or value that has them."""
    for number, line in enumerate(text.split("\n"), 1):
        for token in re.findall(r""""[^"]*"|'[^']*'|#.*|[^\s"'#=]+""", line):
            if not token.isascii() and not token.startswith("#"):
                yield number, token.strip("\"'")


def parse(text: str, label: object, changes: Iterable[str] = ()) -> dict[str, Any]:
    try:
        document = _loads(text)
    except ValueError as error:
        hint = ""
        if "“" in text or "”" in text:
            hint = '; replace curly quotes with straight ones (")'
        elif "escape" in str(error).lower() or "hex value" in str(error):
            hint = "; write paths with / or in single quotes"
        raise InputError(f"{label}: not valid TOML: {error}{hint}") from None
    for change in changes:
        _apply(document, change)
    return document


def _loads(text: str) -> dict[str, Any]:
    too_deep = ValueError(f"nested deeper than the limit of {DEEPEST} levels")
    # The parser's time and memory grow with the square of a dotted key's length.
    if any(line.partition("=")[0].count(".") > 1000 for line in text.splitlines() if "=" in line or "[" in line[:9]):
        raise too_deep
    try:
        document = _tolerant(text)
    except RecursionError:
        raise too_deep from None
    level: list[Any] = [document]
    for _ in range(DEEPEST):
        members = (item for holder in level for item in (holder.values() if isinstance(holder, dict) else holder))
        level = [item for item in members if isinstance(item, dict | list)]
    if level:
        raise too_deep
    return document


def _tolerant(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:  # text pasted from a web page has no-break spaces
        return tomllib.loads(text.replace("\xa0", " "))


def _apply(document: dict[str, Any], change: str) -> None:
    dotted, equals, text = change.partition("=")
    keys = [key.strip().strip("\"'") for key in dotted.split(".")]
    if not equals or not all(keys) or len(keys) > DEEPEST:
        raise InputError(f"--set {change}: write KEY=VALUE, as in devices.battery.grid_charging=true")
    try:
        value = _loads(f"value = {text}")["value"]
    except ValueError:
        value = text.strip()
    table = document
    for depth, key in enumerate(keys[:-1], 1):
        table = table.setdefault(key, {})
        if not isinstance(table, dict):
            raise InputError(f"--set {change}: {'.'.join(keys[:depth])} is not a table; set it as a whole")
    table[keys[-1]] = value
