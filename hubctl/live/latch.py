"""While the latch is set, every output is held safe. It is a file, so that it outlives a damaged log.

It is set for the profile as well as for the log, in case the schedule names another log.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from hubctl.live.spare import scratch_path
from hubctl.log.place import default_path


def _places(profile: Path, db: Path) -> Iterator[Path]:
    yield Path(f"{db}.safe")
    yield Path(f"{default_path(profile)}.safe")
    with contextlib.suppress(OSError):
        yield scratch_path(profile, ".safe")


def is_latched(profile: Path, db: Path) -> bool:
    for place in _places(profile, db):
        with contextlib.suppress(OSError):
            if place.exists():
                return True
    return False


def latch(profile: Path, db: Path) -> bool:
    """Returns whether it will outlast a reboot, which it cannot on a full or read-only disk."""
    for place in _places(profile, db):
        with contextlib.suppress(OSError):
            place.parent.mkdir(parents=True, exist_ok=True)
            place.touch()
    return Path(f"{db}.safe").exists()


def release(profile: Path, db: Path) -> bool:
    """Returns whether it was set."""
    found = {place for place in _places(profile, db) if place.exists()}
    for place in found:
        place.unlink(missing_ok=True)
    return bool(found)
