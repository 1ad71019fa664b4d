"""Series from files. A file is parsed once for all its columns, and a large one once for all runs."""

from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING

from hubctl.series.data import Series
from hubctl.series.source import Reading
from hubctl.series.text import MAX_FILE_BYTES, read_bytes

if TYPE_CHECKING:
    from hubctl.series.readers.document import Document

CACHED_FROM_BYTES = 150_000


class Files:
    def __init__(self, zone: tzinfo | None = None) -> None:
        """`zone` is assumed for times that state none. Without it they are an error."""
        self._zone = zone
        self._documents: dict[tuple[Path, str | None], tuple[bytes, Document]] = {}

    def read(self, path: Path, reading: Reading, wanted: str = "") -> Series:
        content = read_bytes(path, MAX_FILE_BYTES)
        if len(content) < CACHED_FROM_BYTES:
            return self._parse(path, content, reading, wanted)
        from hubctl.series.cache import Entry

        entry = Entry(repr((path.absolute(), reading.how_read(), wanted, str(self._zone))), content)
        if (series := entry.load()) is None:
            series = self._parse(path, content, reading, wanted)
            entry.save(series)
        return series

    def forget(self, path: Path) -> None:
        """Free a parsed file, which takes far more memory than the series made of it."""
        self._documents = {key: held for key, held in self._documents.items() if key[0] != path}

    def _parse(self, path: Path, content: bytes, reading: Reading, wanted: str) -> Series:
        from hubctl.series.readers.document import Document

        key = (path, reading.sheet)
        if key not in self._documents or self._documents[key][0] != content:
            self._documents[key] = content, Document(content, str(path), reading.sheet)
        return self._documents[key][1].series(reading, wanted, self._zone)
