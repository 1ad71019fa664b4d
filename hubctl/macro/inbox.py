"""The signals that a hub has accepted, kept from one run to the next."""

import json
import zlib
from collections.abc import Container
from typing import Protocol

from hubctl.clock import DAY, Duration, iso
from hubctl.macro.signal import BadSignal, Signal, Stretch
from hubctl.series.catalog import Store

KEY = "mqtt:signal"
CLOCK_PLAY_S = 300  # the sender's clock may be this far ahead
PAST_KEPT_S = 2 * DAY  # hours gone by are billed at the prices that held in them


class Terms(Protocol):
    """What the [mqtt] table accepts."""

    @property
    def accept(self) -> Container[str]: ...

    @property
    def lowest_cap_kw(self) -> float | None: ...

    @property
    def price_range(self) -> tuple[float, float]: ...

    @property
    def longest_signal(self) -> Duration: ...


class Inbox:
    """Values are kept as they were sent and bounded as they are read, so that an edited bound holds at once."""

    def __init__(self, settings: Terms, store: Store) -> None:
        self.settings, self._store = settings, store
        self.issued, self._digest, self._kept = 0, 0, list[Stretch]()
        try:
            self.issued, self._digest, kept = json.loads(store.get(KEY) or b"")
            self._kept = [Stretch(*stretch) for stretch in kept]
        except (ValueError, TypeError):
            self.issued, self._digest = 0, 0

    def take(self, payload: bytes, now: int, currency: str) -> None:
        """Let a message replace everything from now on, or raise BadSignal and change nothing."""
        if (digest := zlib.crc32(payload)) == self._digest:
            return  # the broker repeats it in every cycle, even once it has lapsed
        signal = Signal.decode(payload)
        self._check(signal, now, currency)
        kept = [*_cut(self._kept, now - PAST_KEPT_S, now), *_cut(signal.stretches, now, signal.expires)]
        self.issued, self._digest, self._kept = signal.issued, digest, kept
        self._store.put(KEY, json.dumps([self.issued, digest, kept]).encode())

    def _check(self, signal: Signal, now: int, currency: str) -> None:
        if signal.issued > now + CLOCK_PLAY_S:
            raise BadSignal(f"it is dated {iso(signal.issued)}, in the future; check both clocks")
        lapse = min(signal.expires, signal.issued + self.settings.longest_signal.seconds)
        if lapse <= now and signal.stretches:
            raise BadSignal(f"it expired at {iso(lapse)}")
        if signal.issued < self.issued <= now + CLOCK_PLAY_S:
            raise BadSignal(f"it was issued at {iso(signal.issued)}, before the last one accepted")
        priced = "price" in self.settings.accept and "price" in signal.carries
        if priced and signal.currency not in ("", currency):
            raise BadSignal(f"its prices are in {signal.currency}, but the site's are in {currency}")

    def stretches(self) -> list[Stretch]:
        """As much as the profile accepts, within its bounds."""
        settings = self.settings
        low, high = settings.price_range
        return [
            Stretch(
                start,
                end,
                None
                if cap is None or "import_cap_kw" not in settings.accept
                else max(cap, settings.lowest_cap_kw or 0.0),
                None if price is None or "price" not in settings.accept else min(max(price, low), high),
            )
            for start, end, cap, price in _cut(self._kept, 0, self.issued + settings.longest_signal.seconds)
        ]


def _cut(stretches: list[Stretch], first: int, last: int) -> list[Stretch]:
    cut = (each._replace(start=max(each.start, first), end=min(each.end, last)) for each in stretches)
    return [each for each in cut if each.start < each.end]
