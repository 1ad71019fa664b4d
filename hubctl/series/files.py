"""Series from files. A file is parsed once for all its columns, and a large one once for all runs."""

import os
import re
import zlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING

from hubctl.errors import InputError
from hubctl.series.combine import joined
from hubctl.series.data import ENDS_ASSUMED, NoValues, Series, UnsettledDates
from hubctl.series.source import Reading
from hubctl.series.text import MAX_FILE_BYTES, read_bytes
from hubctl.series.zones import find_zone

if TYPE_CHECKING:
    from hubctl.series.readers.document import Document

CACHED_FROM_BYTES = 150_000
MAX_FILES = 4000


def matching(names: Iterable[str], folder: Path) -> list[Path]:
    """In a name that is no file's own, * and ? stand for any letters and any one. Matches come in order of name."""
    paths: list[Path] = []
    for name in names:
        if not {"*", "?"} & set(name) or os.path.lexists(folder / name):
            paths.append(folder / name)
            continue
        start = folder / Path(name).anchor
        found = sorted(
            start.glob(re.sub(r"\*+", "*", name[len(Path(name).anchor) :]).replace("[", "[[]")), key=_by_name
        )
        # A spreadsheet leaves a lock file beside a workbook that is open.
        if not (found := [path for path in found if path.is_file() and not path.name.startswith("~$")]):
            raise InputError(f"{folder / name}: no file matches this pattern")
        if len(paths := paths + found) > MAX_FILES:
            raise InputError(f"{folder / name}: matches more than the limit of {MAX_FILES:,} files")
    return list(dict.fromkeys(paths))


def _by_name(path: Path) -> tuple[list[str], Path]:
    """So that 9 comes before 10."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), part) for part in path.parts], path


class Files:
    def __init__(self, zone: tzinfo | None = None) -> None:
        """`zone` is assumed for times that state none. Without it they are an error."""
        self._zone = zone
        self._documents: dict[tuple[Path, str | None], tuple[tuple[int, int], Document]] = {}

    def read_all(self, paths: Sequence[Path], reading: Reading, wanted: str = "") -> Series:
        """One series from files of different times. Where they overlap, the later in the list prevails."""
        if len(paths) == 1:
            return self.read(paths[0], reading, wanted)
        from hubctl.series.cache import Entry, fingerprint

        contents = b"".join(fingerprint(read_bytes(path, MAX_FILE_BYTES)) for path in paths)
        entry = Entry(self._question(paths, reading, wanted), contents)
        if (series := entry.load()) is None:
            series = self._in_one_date_order(paths, reading, wanted)
            entry.save(series)
        return series

    def _question(self, paths: Sequence[Path], reading: Reading, wanted: str) -> str:
        return repr(([path.absolute() for path in paths], reading.how_read(), wanted, str(self._zone)))

    def _in_one_date_order(self, paths: Sequence[Path], reading: Reading, wanted: str) -> Series:
        """One file with a day past the 12th settles the order for all."""
        try:
            return self._joined(paths, reading, wanted)
        except UnsettledDates:
            if reading.date_order:
                raise
            fitting = []
            for order in ("dmy", "mdy", "ymd"):
                with suppress(UnsettledDates):
                    fitting.append(self._joined(paths, replace(reading, date_order=order), wanted))
            if len(fitting) > 1:
                raise
        if not fitting:
            raise InputError(
                f"{paths[0]}: no one order of day and month fits it and the other files; "
                "write their dates alike, such as 2026-07-02"
            )
        return fitting[0]

    def _joined(self, paths: Sequence[Path], reading: Reading, wanted: str) -> Series:
        whole, empty, styles = None, [], set()
        zone = find_zone(reading.timezone) if reading.timezone else self._zone
        for path in paths:
            try:
                series = self.read(path, reading, wanted)
            except NoValues as error:
                empty.append(error)
                continue
            finally:
                self.forget(path)
            styles.add(ENDS_ASSUMED in series.notes)
            whole = series if whole is None else joined(whole, series, str(path), zone)
        if whole is None:
            raise empty[0]
        if len(styles) > 1:  # a file that begins or ends in the middle of a day does not show what the others do
            whole = self._joined(paths, replace(reading, stamps="end"), wanted)
            return replace(whole, notes=(*whole.notes, ENDS_ASSUMED))
        return replace(whole, notes=(*whole.notes, *map(str, empty[:5])))

    def read(self, path: Path, reading: Reading, wanted: str = "") -> Series:
        content = read_bytes(path, MAX_FILE_BYTES)
        entry = None
        if len(content) >= CACHED_FROM_BYTES:
            from hubctl.series.cache import Entry

            entry = Entry(self._question([path], reading, wanted), content)
            if series := entry.load():
                return series
        document = self._document(path, content, reading.sheet)
        del content  # which takes more memory than all that is made of it
        series = document.series(reading, wanted, self._zone)
        if entry:
            entry.save(series)
        return series

    def forget(self, path: Path) -> None:
        """Free a parsed file, which takes more memory than the series made of it."""
        self._documents = {key: held for key, held in self._documents.items() if key[0] != path}

    def _document(self, path: Path, content: bytes, sheet: str | None) -> "Document":
        from hubctl.series.readers.document import Document

        key, version = (path, sheet), (len(content), zlib.crc32(content))
        if key not in self._documents or self._documents[key][0] != version:
            if len(content) >= CACHED_FROM_BYTES:  # so that memory holds one large file at a time
                self._documents.clear()
            self._documents[key] = version, Document(content, str(path), sheet)
        return self._documents[key][1]
