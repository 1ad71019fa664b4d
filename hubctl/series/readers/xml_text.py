"""Parses XML a piece at a time, and builds no tree. Entities are refused unexpanded."""

from collections.abc import Iterator
from typing import NamedTuple
from xml.parsers import expat

from hubctl.errors import InputError
from hubctl.series.readers.cells import MAX_NESTING
from hubctl.series.text import MAX_NAME, Text

_MOST_NAMES = 10_000
_MOST_SILENT_PIECES = 20


class Element(NamedTuple):
    path: tuple[str, ...]  # the tags from the root down to its own, without prefixes
    text: str
    attributes: dict[str, str]


def elements(text: Text) -> Iterator[Element]:
    """Each element as it closes."""
    parser, label = expat.ParserCreate(), text.label
    opened: list[tuple[tuple[str, ...], dict[str, str]]] = [((), {})]
    closed: list[Element] = []
    inside = ""

    def begin(tag: str, attributes: dict[str, str]) -> None:
        nonlocal inside
        if len(opened) > MAX_NESTING:
            raise InputError(f"{label}: nested deeper than the limit of {MAX_NESTING} levels")
        opened.append(((*opened[-1][0], tag.rpartition(":")[2]), attributes))
        inside = ""

    def letters(more: str) -> None:
        nonlocal inside
        inside = (inside + more).lstrip()[:MAX_NAME]

    def end(tag: str) -> None:
        nonlocal inside
        path, attributes = opened.pop()
        closed.append(Element(path, inside.rstrip(), attributes))
        inside = ""

    def refuse(*declaration: object) -> None:
        raise InputError(f"{label}: declares a document type or entities, which are not read")

    parser.StartElementHandler, parser.EndElementHandler = begin, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = letters, refuse
    parser.buffer_text = True
    try:
        silent_pieces = 0
        for number, piece in enumerate(text.pieces()):
            parser.Parse(piece if number else piece.lstrip(), False)
            silent_pieces = 0 if closed else silent_pieces + 1
            if silent_pieces > _MOST_SILENT_PIECES or len(parser.intern) > _MOST_NAMES:
                raise InputError(f"{label}: has an element of over 1 MB, or over {_MOST_NAMES:,} different names")
            yield from closed
            closed.clear()
        parser.Parse("", True)
        yield from closed
    except expat.ExpatError as error:
        raise InputError(f"{label}, line {error.lineno}: broken XML: {expat.ErrorString(error.code)}") from None
