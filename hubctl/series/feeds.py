"""What is remembered of a fetched series between runs: its data, and when to ask again."""

import json
from copy import copy
from dataclasses import replace
from datetime import datetime, tzinfo
from pathlib import Path
from typing import NamedTuple, Protocol, Self

import numpy as np

from hubctl.clock import DAY, HOUR
from hubctl.series.combine import overlaid
from hubctl.series.data import Series
from hubctl.series.source import SeriesSource

KEPT_FOR = 62 * DAY
LONGEST_WAIT = DAY
PATIENT_S = 120  # for a fetch that nothing waits for; ENTSO-E can take a minute


class Store(Protocol):
    """Keeps fetched data from one run to the next."""

    def get(self, key: str) -> bytes | None: ...

    def put(self, key: str, value: bytes) -> None: ...


class MemoryStore(dict[str, bytes]):
    def put(self, key: str, value: bytes) -> None:
        self[key] = value


class Place(NamedTuple):
    """The site as far as fetching needs to know it."""

    folder: Path
    zone: tzinfo
    currency: str
    location: tuple[float, float] | None


class Status(NamedTuple):
    tried_at: int = 0
    fetched_at: int = 0
    due_at: int = 0
    until: int = 0  # where the data ends
    failures: int = 0  # in a row
    problem: str = ""
    modified: str = ""  # the reply's Last-Modified, for a service that wants it back

    @classmethod
    def from_bytes(cls, content: bytes | None) -> Self:
        """A blank status if the bytes are damaged."""
        try:
            facts = json.loads(content or b"{}")
            return cls(**{key: type(blank)(facts.get(key, blank)) for key, blank in cls()._asdict().items()})
        except (ValueError, TypeError, AttributeError, OverflowError):
            return cls()

    def to_bytes(self) -> bytes:
        return json.dumps(self._asdict()).encode()


class Feed:
    """Keys are digests of the request, so that a changed profile never sees another request's data."""

    def __init__(self, source: SeriesSource, store: Store, site: object, wanted: str) -> None:
        """`site` is whatever else shapes the request or its reading, and `wanted` the unit asked of it."""
        self.source, self._store, self.wanted = source, store, wanted
        asked = (source.service, source.url, source.base_url, source.area, source.product)
        panels = (source.tilt_deg, source.azimuth_deg, source.peak_kw)
        self.digest = _digest(asked, panels, source.how_read(), site)
        self._key = "series:" + self.digest
        host = (source.url or source.base_url or "///").split("/")[2]
        self._hold_key = "series-hold:" + _digest(source.service, host)

    def status(self) -> Status:
        return Status.from_bytes(self._store.get(self._key + ":status"))

    def data(self) -> Series | None:
        return Series.from_bytes(self._store.get(self._key) or b"")

    def held_until(self, now: int) -> int:
        """Until when the service has asked to be left alone, by any series; 0 if it has not."""
        text = self._store.get(self._hold_key) or b""
        until = int(text) if text.isdigit() and len(text) < 20 else 0
        return until if now < until <= now + LONGEST_WAIT else 0

    def is_due(self, now: int, force: bool = False) -> bool:
        status = self.status()
        clock_went_back = now < status.tried_at - HOUR
        is_lost = bool(status.until) and self.data() is None
        return (force or now >= status.due_at or clock_went_back or is_lost) and not self.held_until(now)

    def problem(self, now: int, zone: tzinfo, under_way: bool = False) -> str:
        """Why the last fetch failed, and whether the present is left without data."""
        status = self.status()
        if under_way and not status.tried_at:
            return "no data yet: the first fetch is under way"
        if under_way and status.tried_at < status.until:  # as after a power cut: the service has not failed us
            return status.problem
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
        self._store.put(self._key + ":status", status.to_bytes())

    def detached(self) -> Self:
        """A copy with a store of its own, for another process."""
        twin = copy(self)
        keys = (self._key, self._key + ":status", self._hold_key)
        twin._store = MemoryStore({key: value for key in keys if (value := self._store.get(key))})
        return twin

    def exported(self, now: int) -> bytes:
        return b"%b\n%d\n%b" % (self.status().to_bytes(), self.held_until(now), self._store.get(self._key) or b"")

    def adopt(self, exported: bytes, now: int) -> None:
        """Take over what a detached copy has fetched, unless the store has that or something newer."""
        head, hold, packed = [*exported.split(b"\n", 2), b"", b""][:3]
        ours, theirs = self.status(), Status.from_bytes(head)
        if theirs == ours or not 0 < theirs.tried_at <= now + HOUR or theirs.tried_at < ours.tried_at <= now + HOUR:
            return
        if hold.isdigit() and int(hold) > now:
            self.hold(int(hold))
        self.save(theirs, Series.from_bytes(packed))


def _digest(*facts: object) -> str:
    import hashlib  # loads OpenSSL, which a site without services never needs

    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:20]


def merged(old: Series | None, new: Series, now: int) -> Series:
    """New values, and the old ones of recent weeks wherever there is no new one."""
    new = new.some(~np.isnan(new.values))
    starts, ends, values = new.starts, new.ends, new.values
    if old and (old.unit, old.kind) == (new.unit, new.kind):
        both = overlaid(old.some(old.ends > min(now, int(ends[-1])) - KEPT_FOR), new)
        starts, ends, values = both.starts, both.ends, both.values
        if new.dark_nights:  # join one day's sunset to the next one's sunrise
            is_night = (starts[1:] - ends[:-1] < DAY) & ((values[:-1] == 0) | (values[1:] == 0))
            gaps = np.flatnonzero(is_night & (starts[1:] > ends[:-1])) + 1
            starts, ends = np.insert(starts, gaps, ends[gaps - 1]), np.insert(ends, gaps, starts[gaps])
            values = np.insert(values, gaps, 0.0)
    return replace(new, starts=starts, ends=ends, values=values)
