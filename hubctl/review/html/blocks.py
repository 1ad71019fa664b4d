"""The page and what goes on it besides charts."""

import base64
import hashlib
import re
from collections.abc import Iterable, Sequence
from importlib.resources import files
from numbers import Integral
from pathlib import Path
from string import Template
from typing import Literal, NamedTuple

from hubctl import __version__
from hubctl.errors import InputError
from hubctl.review.html.markup import Content, Html, join, number, tag

Tone = Literal["", "good", "warn", "bad"]
Cell = str | float | None

_NUMBER_TEXT = re.compile(r"[-+−]?[\d,.]+( ?\S{1,8})?|–|")


class Tile(NamedTuple):
    label: str
    value: str
    unit: str = ""
    note: str = ""
    tone: Tone = ""


class Section(NamedTuple):
    title: str
    body: Html


def section(title: str, *blocks: Content) -> Section:
    """Without a title it has no heading; without content it is left out."""
    return Section(title, join(*blocks))


def paragraph(*text: Content) -> Html:
    return tag("p", *text)


def aside(text: str) -> Html:
    """Small print."""
    return tag("p.aside", text)


def note(text: str, tone: Tone = "") -> Html:
    return tag(f"p.note.{tone}", text)


def columns(*blocks: Content) -> Html:
    """Side by side where there is room."""
    body = join(*blocks)
    return body and tag("div.columns", body)


def details(summary: str, *blocks: Content) -> Html:
    return tag("details", tag("summary", summary), *blocks)


def tiles(*items: Tile) -> Html:
    return tag(
        "div.tiles",
        (
            tag(
                f"div.tile.{tile.tone}",
                tag("span", tile.label),
                tag("strong", tile.value, " ", tag("small", tile.unit)),
                tag("span", tile.note),
            )
            for tile in items
        ),
    )


def table(head: Sequence[str], rows: Iterable[Sequence[Cell]], title: str = "", note: str = "") -> Html:
    """Columns of numbers are set flush right."""
    body = [[_cell_text(cell) for cell in row] for row in rows]
    kinds = [
        "number" if i and any(row[i] for row in body) and all(_NUMBER_TEXT.fullmatch(row[i]) for row in body) else ""
        for i in range(len(head))
    ]

    def line(element: str, cells: Sequence[str]) -> Html:
        return tag("tr", (tag(f"{element}.{kind}", cell) for kind, cell in zip(kinds, cells, strict=True)))

    grid = tag("table", tag("thead", line("th", head)), tag("tbody", (line("td", row) for row in body)))
    return figure(title, "", tag("div.scroll", grid), note=note)


def _cell_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else number(cell, 0 if isinstance(cell, Integral) else None)


def figure(title: str, unit: str, *body: Content, note: str = "") -> Html:
    caption = title and tag("figcaption", title, " ", tag("small", unit))
    return tag("figure", caption, *body, note and aside(note))


def write_page(path: Path, title: str, subtitle: str, *sections: Section) -> None:
    """One file, whose content security policy forbids every request and every script but its own."""
    shown = [(f"part-{i}", part) for i, part in enumerate(sections) if part.body]
    template, style, script = (
        (files(__package__) / f"page.{kind}").read_text(encoding="utf-8") for kind in ("html", "css", "js")
    )
    text = Template(template).substitute(
        title=join(title),
        subtitle=join(subtitle),
        links=join(tag("a", part.title, href=f"#{place}") for place, part in shown if part.title),
        body=join(tag("section", part.title and tag("h2", part.title), part.body, id=i) for i, part in shown),
        style=style,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=__version__,
    )
    try:
        path.write_bytes(text.encode(errors="replace"))
    except OSError as error:
        raise InputError(f"{path}: cannot write the report there: {error.strerror}") from None
