"""One run at a time for each log. The kernel drops the lock when its holder dies."""

import contextlib
import fcntl
import os
import time
from collections.abc import Iterator
from pathlib import Path

from hubctl.errors import HubctlError
from hubctl.live.spare import scratch_path


class Busy(HubctlError):
    """Another hubctl holds the lock."""


@contextlib.contextmanager
def run_lock(db: Path, wait_s: float) -> Iterator[None]:
    try:
        db.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(f"{db}.lock", os.O_RDONLY | os.O_CREAT, 0o644)
    except OSError:  # a full or read-only disk must not stop control
        descriptor = os.open(scratch_path(db, ".lock"), os.O_RDONLY | os.O_CREAT, 0o600)
    try:
        deadline = time.monotonic() + wait_s
        while not _taken(descriptor):
            if time.monotonic() >= deadline:
                raise Busy(f"another hubctl is still using {db}; nothing was done")
            time.sleep(0.05)
        yield
    finally:
        os.close(descriptor)


def _taken(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
