"""Which rows the user means, where several sensors, areas or registers share a table."""

import re
import unicodedata
from collections.abc import Callable, Container, Iterable
from functools import lru_cache

import numpy as np

from hubctl.errors import InputError
from hubctl.series.numbers import is_number
from hubctl.series.readers.cells import Table, plain, words
from hubctl.series.text import MAX_NAME, fix, listed, shown
from hubctl.series.timegrid import Ints, Mask

GROUPS = (  # columns that tell apart several series, even where their times differ
    *("entity_id", "statistic_id", "sensor", "sensor_id", "meter_id", "station", "stn", "area"),
    *("zone_id", "bidding_zone", "price_area", "sequence", "payment_method", "channel_type"),
)
TAKEN = r"(?i)import|consum|consom|deliver|usage|offtake|afname|verbruik|verbrauch|bezug|pr[ée]l[èe]v|general"
_MAIN_AUCTION = ("sequence1", "sequencesequence1", "withoutsequence")
_MOST_LABELS = 5000


@lru_cache(maxsize=4096)
def _folded(cell: str) -> str:
    """Alike for one label in any case and spacing. Signs count, since A+ and A- are two registers."""
    return " ".join(unicodedata.normalize("NFKC", cell).casefold().split())


def _labels(table: Table, column: int) -> dict[str, str]:
    """Each label as it is first spelt; none for a column with too many."""
    found: dict[str, str] = {}
    for batch in table.cells(column).batches():
        for cell in dict.fromkeys(batch):
            found.setdefault(_folded(cell[:MAX_NAME]), cell[:MAX_NAME])
        if len(found) > _MOST_LABELS:
            return {}
    found.pop("", None)
    return found


def _has(table: Table, column: int, labels: Container[str]) -> Mask:
    return np.fromiter((_folded(cell[:MAX_NAME]) in labels for cell in table.cells(column)), bool, table.row_count)


def _is_same(label: str, text: str) -> bool:
    return label == _folded(text)


def _is_spelt_alike(label: str, text: str) -> bool:
    spellings = (plain(label), plain(label).replace("sequence", "", 1), plain(label.split("|")[-1]))
    return bool(plain(text)) and plain(text) in spellings


def _has_the_words(label: str, text: str) -> bool:
    return bool(text.strip()) and set(_folded(text).split()) <= set(label.split())


_MATCHES: tuple[Callable[[str, str], bool], ...] = (_is_same, _is_spelt_alike, _has_the_words)


def _group_columns(table: Table) -> list[int]:
    return [column for name in GROUPS if (column := table.find(name)) is not None]


def names_rows(table: Table, text: str) -> bool:
    """Whether a text is one of the labels by which a table's rows are grouped."""
    return any(_is_spelt_alike(label, text) for column in _group_columns(table) for label in _labels(table, column))


class Selection:
    """The rows that `only` picks. Labels of one column are alternatives, and those of several must all hold."""

    def __init__(self, whole: Table, only: Iterable[str], time_columns: Container[int | None]) -> None:
        self._whole = whole
        self._columns = [column for column in range(len(whole.header)) if column not in time_columns]
        self._times = [column for column in range(len(whole.header)) if column in time_columns]
        self._given: dict[int, list[str]] = {}
        self._picked: dict[int, set[str]] = {}
        for text in only:
            column, labels = self._find(text)
            self._given.setdefault(column, []).append(text)
            self._picked.setdefault(column, set()).update(labels)
        self.table = whole
        if self._picked:
            self.table = whole.keeping(np.all([_has(whole, *pick) for pick in self._picked.items()], axis=0))
        if not self.table.row_count:
            first = next(iter(self._given.values()))
            raise InputError(f"{whole.label}: no row has all of {listed(only)}; {fix('only', first)}")
        for column in _group_columns(whole):
            if column not in self._picked:
                self._keep_one_group(column)

    def _find(self, text: str) -> tuple[int, set[str]]:
        """The column that a label is in, which "COLUMN=LABEL" names, and the labels meant."""
        name, _, label = text.partition("=")
        tries = [(self._columns + self._times, text)]
        tries += [([column for column in self._columns if self._name(column) == name], label)]
        for matches in _MATCHES:
            for columns, wanted in tries:
                found = []
                for column in columns:
                    labels = _labels(self._whole, column)
                    if meant := {label for label in labels if matches(label, wanted)}:
                        rank = (column not in _group_columns(self._whole), len(labels) == 1, len(labels))
                        found.append((rank, column, meant))
                if found:
                    return min(found)[1:]
        raise InputError(f"{self._whole.label}: no row has a cell {shown(text)}; {self._instead_of(text)}")

    def _instead_of(self, text: str) -> str:
        from difflib import get_close_matches

        for column in self._columns:
            labels = {key: label for key, label in _labels(self._whole, column).items() if not is_number(label)}
            if close := get_close_matches(_folded(text[:MAX_NAME]), labels, n=1):
                return self.advice(column, [labels[close[0]]])
        return "remove the setting only (--only)"

    def _name(self, column: int) -> str:
        name = self._whole.header[column]
        return name if self._whole.header.count(name) == 1 and "=" not in name else f"column {column + 1}"

    def advice(self, column: int, labels: list[str]) -> str:
        """The setting that picks these labels too, spelt so that it can mean nothing else."""
        others = [text for other, texts in self._given.items() if other != column for text in texts]
        spelt = [label if self._find(label)[0] == column else f"{self._name(column)}={label}" for label in labels]
        return fix("only", others + spelt)

    def _several_series(self, column: int, suggested: list[str]) -> InputError:
        labels = listed(_labels(self.table, column).values())
        return InputError(
            f"{self.table.label}: its rows belong to several series, by {shown(self.table.header[column])}: "
            f"{labels}; {self.advice(column, suggested)}, or another"
        )

    def _keep_one_group(self, column: int) -> None:
        labels = _labels(self.table, column)
        are_numbers = len(labels) > 50 and is_number(next(iter(labels)))
        if len(labels) < 2 or len(labels) == self.table.row_count > 2 or are_numbers:
            return  # one series, or a column that labels nothing
        if not (main := {label for label in labels if plain(label) in _MAIN_AUCTION}):
            raise self._several_series(column, [_likeliest(labels.values())])
        self.table = self.table.keeping(_has(self.table, column, main))

    def clash(self, rows: Ints, instants: Ints, pair: tuple[int, int], value_columns: set[int]) -> InputError | None:
        """If two rows with the same time differ because the table holds several series, the error that says so."""
        if np.count_nonzero(np.diff(instants) == 0) < len(rows) / 5:
            return None
        found = []
        for column in set(self._columns) - value_columns:
            first, second = (_folded(self.table.cells(column)[row][:MAX_NAME]) for row in pair)
            labels = _labels(self.table, column) if first != second else {}
            are_numbers = all(map(is_number, labels))
            is_code = all(map(str.isdigit, labels)) and len(labels) * 2 <= len(rows)
            if labels and (is_code or not are_numbers):
                is_numbered = "id" in words(self.table.header[column])
                found.append((are_numbers, are_numbers and not is_numbered, len(labels), column))
        if not found:
            return None
        column = min(found)[-1]
        labels = _labels(self.table, column)
        suggested = [_likeliest(labels.values())]
        covered = instants[_has(self.table, column, {_folded(suggested[0])})[rows]]
        for label in _siblings(suggested[0], labels.values()):
            own = instants[_has(self.table, column, {_folded(label)})[rows]]
            if not np.isin(own, covered).any():
                suggested.append(label)
                covered = np.append(covered, own)
        return self._several_series(column, suggested)

    def notes(self) -> list[str]:
        """Where a register has a label for the day and another for the night, one of them is half the series."""
        notes = []
        for column, picked in self._picked.items():
            labels = _labels(self._whole, column)
            ours = [labels[label] for label in labels if label in picked]
            if siblings := [label for label in _siblings(ours[0], labels.values()) if label not in ours]:
                cells = zip(*map(self._whole.cells, self._times), strict=True)
                times = np.fromiter(map(hash, cells), np.int64, self._whole.row_count)
                covered = times[_has(self._whole, column, picked)]
                apart = [
                    s for s in siblings if not np.isin(times[_has(self._whole, column, {_folded(s)})], covered).any()
                ]
                if apart:
                    advice = self.advice(column, ours + apart)
                    notes.append(
                        f"the rows of {listed(apart)} cover other times, and are left out; to add them, {advice}"
                    )
        return notes


def _likeliest(labels: Iterable[str]) -> str:
    return min(labels, key=lambda label: not re.search(TAKEN, label))


def _siblings(label: str, labels: Iterable[str]) -> list[str]:
    """Those that begin with the same word."""
    stem = _folded(label).split()[:1]
    return [other for other in labels if other != label and _folded(other).split()[:1] == stem][:10]
