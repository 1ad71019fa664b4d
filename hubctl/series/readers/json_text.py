"""Parses JSON a piece at a time. Numbers stay text, as in any other table, and what is long is kept compact."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from hubctl.errors import InputError
from hubctl.series.compact import Compact
from hubctl.series.readers.cells import MAX_NESTING, MAX_ROWS, check_size
from hubctl.series.text import Text

MAX_CONTAINERS = 4 * MAX_ROWS
LONG = 100_000  # characters; a list or object that is shorter is parsed in one go
_GROWTH = 15  # bytes in memory for each character parsed
_SPACE = re.compile(r"\s*")
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


class LongObject(Mapping[str, Any]):
    def __init__(self, pairs: Compact[tuple[str, Any]]) -> None:
        self._pairs = pairs

    def __getitem__(self, key: str) -> Any:
        for name, value in self._pairs:
            if name == key:
                return value
        raise KeyError(key)

    def __iter__(self) -> Iterator[str]:
        return (name for name, _ in self._pairs)

    def __len__(self) -> int:
        return len(self._pairs)

    def items(self) -> Any:
        return self._pairs

    def values(self) -> Any:
        return (value for _, value in self._pairs)


LISTS = (list, Compact)
OBJECTS = (dict, LongObject)


def parse_json(text: Text) -> Any:
    """JSON Lines become a list."""
    if text.count("[") + text.count("{") > MAX_CONTAINERS:
        raise InputError(f"{text.label}: more than the limit of {MAX_CONTAINERS:,} lists and objects")
    documents = Compact.of_sized(_Parser(text).documents())
    return documents[0] if len(documents) == 1 else documents


def at(node: Any, *path: str | int) -> Any:
    """What lies at a path, or None."""
    for key in path:
        try:
            node = node[key] if isinstance(node, OBJECTS if isinstance(key, str) else LISTS) else None  # type: ignore[index]
        except (KeyError, IndexError):
            return None
    return node


class _Parser:
    """Generators give each item with the bytes that it takes in memory."""

    def __init__(self, text: Text) -> None:
        self._label, self._pieces = text.label, text.pieces()
        self._text, self._at, self._has_all = "", 0, False
        self._letters_before, self._lines_before = 0, 0

    def documents(self) -> Iterator[tuple[Any, int]]:
        self._next_letter()
        if comments := re.compile(r"(?:\s*//.*)++").match(self._text, self._at):
            self._at = comments.end()
        for _ in range(MAX_ROWS + 1):
            if not self._next_letter():
                return
            yield self._sized_value(0)
        check_size(self._label, MAX_ROWS + 1, 1)

    @property
    def _position(self) -> int:
        return self._letters_before + self._at

    def _next_letter(self) -> str:
        """Skips space, and sees to it that at least LONG letters lie ahead, or all that are left."""
        while True:
            self._at = _SPACE.match(self._text, self._at).end()  # type: ignore[union-attr]
            if self._has_all or len(self._text) - self._at >= LONG:
                return self._text[self._at : self._at + 1]
            piece = next(self._pieces, None)
            self._letters_before += self._at
            self._lines_before += self._text.count("\n", 0, self._at)
            self._text, self._at, self._has_all = self._text[self._at :] + (piece or ""), 0, piece is None

    def _take(self, letters: str) -> str:
        if not (letter := self._next_letter()) or letter not in letters:
            raise self._broken(f"Expecting {' or '.join(map(repr, letters))}", self._at)
        self._at += 1
        return letter

    def _broken(self, why: str, where: int) -> InputError:
        line = self._lines_before + self._text.count("\n", 0, where) + 1
        return InputError(f"{self._label}, line {line}: broken JSON: {why}")

    def _too_deep(self) -> InputError:
        return InputError(f"{self._label}: nested deeper than the limit of {MAX_NESTING} levels")

    def _sized_value(self, depth: int) -> tuple[Any, int]:
        letter, began = self._next_letter(), self._position
        try:
            value, self._at = _DECODER.raw_decode(self._text, self._at)
            self._check_depth(value, depth)
        except RecursionError:
            raise self._too_deep() from None
        except json.JSONDecodeError as error:
            if self._has_all or letter not in "[{":
                is_long = not self._has_all and error.msg.startswith("Unterminated")
                why = f"a text is longer than the limit of {LONG:,} characters" if is_long else error.msg
                raise self._broken(why, error.pos) from None
            if depth == MAX_NESTING:
                raise self._too_deep() from None
            self._at += 1
            items = Compact.of_sized(self._items(depth + 1) if letter == "[" else self._pairs(depth + 1))
            value = items if letter == "[" else LongObject(items)
        return value, (self._position - began + 4) * _GROWTH

    def _check_depth(self, value: Any, depth: int) -> None:
        level = [value] if type(value) in (dict, list) else []
        while level:
            if (depth := depth + 1) > MAX_NESTING:
                raise self._too_deep()
            inner = (node.values() if type(node) is dict else node for node in level)
            level = [item for items in inner for item in items if type(item) in (dict, list)]

    def _items(self, depth: int) -> Iterator[tuple[Any, int]]:
        count, singly_until = 0, 0
        while self._next_letter() != "]" or count:
            began = self._position
            if began >= singly_until and (run := self._run_of_items(depth)):
                each_bytes = (self._position - began + 4) * _GROWTH // len(run)
                yield from ((item, each_bytes) for item in run)
                count += len(run)
            else:
                singly_until = singly_until if began < singly_until else began + LONG
                yield self._sized_value(depth)
                count += 1
            if count > MAX_ROWS:
                check_size(self._label, count, 1)
            if self._take(",]") == "]":
                return
        self._take("]")

    def _run_of_items(self, depth: int) -> list[Any]:
        """Many items at once, which is quicker: up to a late comma, if that turns out to lie between two."""
        closing = {"{": "}", "[": "]"}.get(self._text[self._at : self._at + 1], "")
        cut = self._text.rfind(closing + ",", self._at, self._at + LONG)
        with suppress(json.JSONDecodeError, RecursionError):
            if cut > self._at:
                run, end = _DECODER.raw_decode(f"[{self._text[self._at : cut + len(closing)]}]")
                self._check_depth(run, depth - 1)
                self._at += end - 2
                return list(run)
        return []

    def _pairs(self, depth: int) -> Iterator[tuple[Any, int]]:
        if self._next_letter() == "}":
            self._take("}")
            return
        for _ in range(MAX_ROWS):
            if self._next_letter() != '"':
                self._take('"')
            name, name_bytes = self._sized_value(depth)
            self._take(":")
            value, value_bytes = self._sized_value(depth)
            yield (name, value), name_bytes + value_bytes
            if self._take(",}") == "}":
                return
        check_size(self._label, MAX_ROWS + 1, 1)
