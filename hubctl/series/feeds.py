"""What is remembered of a fetched series between runs: its data, and when to ask again."""

import json
from dataclasses import replace
from datetime import datetime, tzinfo
from typing import NamedTuple, Protocol

import numpy as np

from hubctl.clock import DAY, HOUR
from hubctl.series.data import Series
from hubctl.series.source import SeriesSource

KEPT_FOR = 62 * DAY
LONGEST_WAIT = DAY


class Store(Protocol):
    """Keeps fetched data from one run to the next."""

    def get(self, key: str) -> bytes | None: ...

    def put(self, key: str, value: bytes) -> None: ...


class MemoryStore(dict[str, bytes]):
    def put(self, key: str, value: bytes) -> None:
        self[key] = value


class Status(NamedTuple):
    tried_at: int = 0
    fetched_at: int = 0
    due_at: int = 0
    until: int = 0  # where the data ends
    failures: int = 0  # in a row
    problem: str = ""


class Feed:
    """Keys are digests of the request, so that a changed profile never sees another request's data."""

    def __init__(self, source: SeriesSource, store: Store, site: object) -> None:
        """`site` is whatever else shapes the request or its reading."""
        self.source, self._store = source, store
        asked = (source.service, source.url, source.base_url, source.area, source.product)
        panels = (source.tilt_deg, source.azimuth_deg, source.peak_kw)
        self._key = "series:" + _digest(asked, panels, source.how_read(), site)
        host = (source.url or source.base_url or "///").split("/")[2]
        self._hold_key = "series-hold:" + _digest(source.service, host)

    def status(self) -> Status:
        try:
            facts = json.loads(self._store.get(self._key + ":status") or b"{}")
            return Status(**{key: type(blank)(facts.get(key, blank)) for key, blank in Status()._asdict().items()})
        except (ValueError, TypeError, AttributeError, OverflowError):
            return Status()

    def data(self) -> Series | None:
        return Series.from_bytes(self._store.get(self._key) or b"")

    def held_until(self, now: int) -> int:
        """Until when the service has asked to be left alone, by any series; 0 if it has not."""
        text = self._store.get(self._hold_key) or b""
        until = int(text) if text.isdigit() and len(text) < 20 else 0
        return until if now < until <= now + LONGEST_WAIT else 0

    def is_due(self, now: int, force: bool) -> bool:
        status = self.status()
        clock_went_back = now < status.tried_at - HOUR
        is_lost = bool(status.until) and self.data() is None
        return (force or now >= status.due_at or clock_went_back or is_lost) and not self.held_until(now)

    def problem(self, now: int, zone: tzinfo) -> str:
        """Why the last fetch failed, and whether the present is left without data."""
        status = self.status()
        problems = [status.problem] if status.problem else []
        if status.until and status.until <= now:
            problems.append(f"its data ended at {datetime.fromtimestamp(status.until, zone):%Y-%m-%d %H:%M}")
        elif not status.until and not problems:
            waiting = "has asked for a pause" if self.held_until(now) else "has published nothing for today"
            problems.append(f"no data yet: the service {waiting}")
        return "; ".join(problems)

    def hold(self, until: int) -> None:
        self._store.put(self._hold_key, b"%d" % until)

    def save(self, status: Status, data: Series | None) -> None:
        if data and (packed := data.to_bytes()) != self._store.get(self._key):
            self._store.put(self._key, packed)
        self._store.put(self._key + ":status", json.dumps(status._asdict()).encode())


def _digest(*facts: object) -> str:
    import hashlib  # loads OpenSSL, which a site without services never needs

    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:20]


def merged(old: Series | None, new: Series, now: int) -> Series:
    """New values, and the old ones of recent weeks wherever there is no new one."""
    known = ~np.isnan(new.values)
    starts, ends, values = new.starts[known], new.ends[known], new.values[known]
    if old and (old.unit, old.kind) == (new.unit, new.kind):
        later = np.minimum(ends.searchsorted(old.starts, side="right"), len(ends) - 1)
        overlaps = (starts[later] < old.ends) & (ends[later] > old.starts)
        keep = ~overlaps & (old.ends > min(now, int(ends[-1])) - KEPT_FOR)
        order = np.argsort(np.concatenate([old.starts[keep], starts]))
        starts, ends = (np.concatenate(pair)[order] for pair in ((old.starts[keep], starts), (old.ends[keep], ends)))
        values = np.concatenate([old.values[keep], values])[order]
        if new.dark_nights:  # join one day's sunset to the next one's sunrise
            is_night = (starts[1:] - ends[:-1] < DAY) & ((values[:-1] == 0) | (values[1:] == 0))
            gaps = np.flatnonzero(is_night & (starts[1:] > ends[:-1])) + 1
            starts, ends = np.insert(starts, gaps, ends[gaps - 1]), np.insert(ends, gaps, starts[gaps])
            values = np.insert(values, gaps, 0.0)
    return replace(new, starts=starts, ends=ends, values=values)
