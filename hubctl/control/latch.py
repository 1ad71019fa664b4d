"""While the latch is set, every output is held safe. It is a file, so that it outlives a damaged log."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from hubctl.control.keeper import scratch_path


def _places(db: Path) -> Iterator[Path]:
    yield Path(f"{db}.safe")
    with contextlib.suppress(OSError):
        yield scratch_path(db, ".safe")


def is_latched(db: Path) -> bool:
    return any(place.exists() for place in _places(db))


def latch(db: Path) -> bool:
    """Returns whether it will outlast a reboot, which it cannot on a full or read-only disk."""
    try:
        db.parent.mkdir(parents=True, exist_ok=True)
        next(_places(db)).touch()
    except OSError:
        scratch_path(db, ".safe").touch()
        return False
    return True


def release(db: Path) -> bool:
    """Returns whether it was set."""
    found = [place for place in _places(db) if place.exists()]
    for place in found:
        place.unlink()
    return bool(found)
