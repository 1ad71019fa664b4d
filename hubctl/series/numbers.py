"""Numbers as people and spreadsheets write them. A column is read as a whole, by one convention."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from hubctl.errors import InputError
from hubctl.series.text import fix, shown
from hubctl.series.timegrid import Floats

_LARGEST = 1e15
_BLANKS = {"", "-", "--", "–", "—", ".", "nan", "n/a", "na", "n/e", "n.a.", "null", "none", "missing"}
_BLANKS |= {"unavailable", "unknown", "#n/a", "#nv", "#n/b"}
_SIGNS = {"−": "-", "–": "-", "\uff0d": "-", "\uff0e": "."}  # the last two are full-width
_PLAIN = str.maketrans(_SIGNS | dict.fromkeys(" \u00a0\u202f\u2009'\u2019"))
_NUMBER = r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?"
_GROUPED = {".": r"[-+]?\d{1,3}(?:,\d{2,3})*,\d{3}(?:\.\d*)?", ",": r"[-+]?\d{1,3}(?:\.\d{3})+(?:,\d*)?"}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_UNIT = re.compile(rf"([-+]?)([€$£]?)({_NUMBER})((?:[^\W\d_]|[%°€$£])\S{{0,15}})?")


def is_blank(cell: str) -> bool:
    word = cell.strip().lower()
    return word in _BLANKS or (word[0] == "#" and word[-1] in "!?")  # a spreadsheet's error value


def without_decimals(cell: str) -> str:
    """A spreadsheet may save the whole number 7 as 7.0."""
    whole, mark, decimals = cell.replace(",", ".").partition(".")
    return whole if mark and whole.isdigit() and not decimals.strip("0") else cell


def _signed(cell: str) -> str:
    """Without spaces, and with the sign in front where an accountant writes (1.5) or 1.5-."""
    text = cell.strip().translate(_PLAIN)
    if len(text) > 1 and (text[-1] == "-" or (text[0], text[-1]) == ("(", ")")):
        return "-" + text[:-1].removeprefix("(")
    return text


def is_number(cell: str) -> bool:
    """A number, with or without a unit beside it."""
    return len(cell) < 60 and bool(_WITH_UNIT.fullmatch(_signed(cell)))


def split_unit(cell: str) -> tuple[str, str]:
    """The number in a cell such as "12,5 kW", and its unit."""
    text = _signed(cell)
    match = _WITH_UNIT.fullmatch(text) if len(text) < 60 else None
    return (match[1] + match[3], match[2] + (match[4] or "")) if match else (text, "")


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first number that can be read in only one way."""
    for cell in cells:
        if ("." in cell or "," in cell) and is_number(cell):
            text = split_unit(cell)[0]
            mark = text[max(text.rfind("."), text.rfind(","))]
            if mark not in ".," or _EITHER.fullmatch(text):
                continue
            if text.count(mark) == 1:
                return mark
            if re.fullmatch(_GROUPED[other := ",."[mark == ","]], text):
                return other
    return None


def parse_numbers(cells: Sequence[str], where: Callable[[int], str], decimal: str | None = None) -> Floats:
    """NaN for blanks. `where` names the place of a cell, for messages."""
    decimal = decimal or decimal_mark(cells)
    if decimal is None:
        for row, cell in enumerate(cells):
            if _EITHER.fullmatch(_signed(cell)):
                raise InputError(
                    f"{where(row)}: {shown(cell)} may have a decimal mark or a thousands separator; "
                    f'{fix("decimal", ",")} or "."'
                )
    try:
        if decimal == ",":
            raise ValueError
        values = np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        values = np.fromiter((_number(cell, decimal or ".") for cell in cells), np.float64, len(cells))
    if len(bad := np.flatnonzero(np.abs(values) > _LARGEST)):
        row = int(bad[0])
        convention = " with a decimal comma" if decimal == "," else ""
        raise InputError(
            f"{where(row)}: cannot read {shown(cells[row])} as a number{convention}; correct it or leave it blank"
        )
    return values


def _number(cell: str, decimal: str) -> float:
    """Infinite where the cell is no number."""
    grouping = "." if decimal == "," else ","
    if grouping not in cell:
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            pass
    if is_blank(cell):
        return np.nan
    text = _signed(cell)
    if grouping in text and (len(text) > 60 or not re.fullmatch(_GROUPED[decimal], text)):
        return np.inf
    try:
        return float(text.replace(grouping, "").replace(",", "."))
    except ValueError:
        return np.inf
