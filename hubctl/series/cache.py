"""Parsed series of large files, kept between runs. An entry that is stale or damaged is merely missed."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from hubctl.series.data import Series

MAX_ENTRIES = 64


class Entry:
    def __init__(self, question: str, content: bytes) -> None:
        """`question` names the file and the way it is read."""
        self._name = hashlib.sha256(question.encode(errors="replace")).hexdigest()[:32]
        # The seal covers the readers' own source too, so that an update of hubctl reads the file anew.
        sources = sorted(Path(__file__).parent.rglob("*.py"))
        version = [(source.name, (facts := source.stat()).st_size, facts.st_mtime_ns) for source in sources]
        self._seal = hashlib.sha256(ascii((question, version)).encode())
        self._seal.update(content)

    def load(self) -> Series | None:
        with suppress(OSError, RuntimeError):
            kept = (_folder() / self._name).read_bytes()
            if kept[:32] == self._sealed(kept[32:]):
                return Series.from_bytes(kept[32:])
        return None

    def save(self, series: Series) -> None:
        payload = series.to_bytes()
        with suppress(OSError, RuntimeError):
            folder = _folder()
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            (folder / self._name).write_bytes(self._sealed(payload) + payload)
            for old in sorted(folder.iterdir(), key=lambda path: path.stat().st_mtime)[:-MAX_ENTRIES]:
                old.unlink()

    def _sealed(self, payload: bytes) -> bytes:
        seal = self._seal.copy()
        seal.update(payload)
        return seal.digest()


def fingerprint(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()


def _folder() -> Path:
    base = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (base if base.is_absolute() else Path.home() / ".cache") / "hubctl" / "series"
