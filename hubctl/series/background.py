"""Fetching in a process of its own, so that no cycle waits for a service.

The process never opens the log. It leaves each feed's result in a folder beside the log, and a later cycle takes it
from there. In that folder:

    lock        held for as long as a fetch runs, so that there is never a second
    KEY.asked   a feed that the fetch has not yet finished
    KEY.result  the latest result of a feed
"""

import fcntl
import os
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from hubctl.series.feeds import Feed, Place

FIRST_WAIT_S = 4.0  # for a series that was never fetched, without which there is no plan at all
_CUT_OFF = "the fetch was stopped before it ended; under systemd, run `hubctl install` again"


class Background:
    def __init__(self, log: Path) -> None:
        self.folder = Path(f"{log}.fetch").absolute()

    def refresh(self, feeds: Mapping[str, Feed], place: Place, now: int) -> set[str]:
        """Take what has arrived and start on what is due. Returns the feeds under way; raises OSError."""
        self.folder.mkdir(mode=0o700, exist_ok=True)
        started = []
        with self._lock() as lock:
            self.collect(feeds, now)
            if lock is not None:
                self._record_cut_off(feeds, place, now)
                if started := [feed for feed in feeds.values() if feed.is_due(now)]:
                    self._tidy(feeds)
                    self._start(started, place, now, lock)
        if new := [feed for feed in started if not feed.status().tried_at]:
            deadline = time.monotonic() + FIRST_WAIT_S
            while any(self.marker(feed).exists() for feed in new) and time.monotonic() < deadline:
                time.sleep(0.02)
        under_way = {name for name, feed in feeds.items() if self.marker(feed).exists()}
        self.collect(feeds, now)
        return under_way

    def collect(self, feeds: Mapping[str, Feed], now: int) -> None:
        """Results stay in the folder, so that they also serve a log that cannot be written."""
        for feed in feeds.values():
            with suppress(OSError):
                feed.adopt(self._result(feed).read_bytes(), now)

    def linger(self, seconds: float) -> None:
        """Call this last, with no lock held: systemd may end a service's children along with it."""
        deadline = time.monotonic() + seconds
        with suppress(OSError):
            while "INVOCATION_ID" in os.environ and time.monotonic() < deadline and self.is_running():
                time.sleep(0.2)

    def is_running(self) -> bool:
        if not self.folder.exists():
            return False
        with self._lock() as lock:
            return lock is None

    def deliver(self, feed: Feed, now: int) -> None:
        draft = self.folder / f"{feed.digest}.draft"
        draft.write_bytes(feed.exported(now))
        draft.replace(self._result(feed))
        self.marker(feed).unlink(missing_ok=True)

    def marker(self, feed: Feed) -> Path:
        return self.folder / f"{feed.digest}.asked"

    def _result(self, feed: Feed) -> Path:
        return self.folder / f"{feed.digest}.result"

    @contextmanager
    def _lock(self) -> Iterator[int | None]:
        """None while a fetch holds it. A process that inherits the descriptor keeps it until that process ends."""
        descriptor = os.open(self.folder / "lock", os.O_RDONLY | os.O_CREAT, 0o600)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                is_ours = True
            except BlockingIOError:
                is_ours = False
            yield descriptor if is_ours else None
        finally:
            os.close(descriptor)

    def _record_cut_off(self, feeds: Mapping[str, Feed], place: Place, now: int) -> None:
        for feed in feeds.values():
            if self.marker(feed).exists():
                from hubctl.series.services.fetch import record_failure

                if feed.is_due(now):  # unless `hubctl fetch` has done the work since
                    record_failure(feed, place, now, _CUT_OFF)
                self.deliver(feed, now)

    def _tidy(self, feeds: Mapping[str, Feed]) -> None:
        in_use = {"lock", *(feed.digest for feed in feeds.values())}
        for path in self.folder.iterdir():
            if path.stem not in in_use:
                path.unlink()

    def _start(self, due: list[Feed], place: Place, now: int, lock: int) -> None:
        import pickle
        import subprocess
        import tempfile
        import threading

        # A file without a name, since an address may hold a secret, and a pipe would wait for its reader.
        with tempfile.TemporaryFile(dir=self.folder) as request:
            pickle.dump((self, [feed.detached() for feed in due], place, now), request)
            request.seek(0)
            try:
                for feed in due:
                    self.marker(feed).touch()
                process = subprocess.Popen(
                    [sys.executable, "-m", "hubctl.series.services.worker"],
                    cwd=Path(__file__).parents[2],  # so that it finds this very hubctl
                    stdin=request,
                    stdout=subprocess.DEVNULL,  # cron waits for whoever holds its pipe
                    stderr=subprocess.DEVNULL,
                    pass_fds=[lock],
                    start_new_session=True,
                )
            except OSError:
                for feed in due:
                    self.marker(feed).unlink(missing_ok=True)
                raise
        threading.Thread(target=process.wait, daemon=True).start()  # `run --loop` must leave no zombies
