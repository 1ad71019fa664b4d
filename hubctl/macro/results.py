"""The signals in a feeder's or market's result, made ready to send."""

import json
from collections.abc import Sequence
from typing import Any

from hubctl.clock import iso
from hubctl.errors import InputError, nearest
from hubctl.macro.settings import LONGEST_NAME
from hubctl.macro.signal import BadSignal, Signal, currency_of, stretches_of
from hubctl.series.text import shown

LARGEST_RESULT_BYTES = 50_000_000


def read_signals(text: str, label: str, now: int) -> dict[str, Signal]:
    """By hub. Each is issued now, and expires when its last step ends."""
    try:
        result = json.loads(text)
    except (ValueError, RecursionError) as error:
        where = f" at line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise InputError(f"{label}: not valid JSON{where}; save a study's --json output") from None
    given = result.get("signals") if isinstance(result, dict) else None
    if not isinstance(given, dict) or not given:
        raise InputError(f"{label}: holds no signals; save the --json output of hubctl feeder or market")
    signals = {}
    for hub, data in given.items():
        try:
            signals[hub] = _signal(hub, data, currency_of(result), now)
        except BadSignal as error:
            raise InputError(f"{label}: signals.{shown(hub)}: {error}") from None
    return signals


def _signal(hub: str, data: Any, currency: str, now: int) -> Signal:
    if not 0 < len(hub) <= LONGEST_NAME:
        raise BadSignal(f"a hub's name has 1 to {LONGEST_NAME} characters")
    if not isinstance(data, dict) or not (stretches := stretches_of(data)):
        raise BadSignal("needs times, end, and import_cap_kw or price")
    signal = Signal(now, stretches[-1].end, stretches, currency_of(data) or currency)
    return signal if signal.carries else signal._replace(stretches=[])


def addressed(signals: dict[str, Signal], hubs: Sequence[str]) -> dict[str, Signal]:
    """Only those for the named hubs. A result's sole signal can go to hubs of any name."""
    sole = next(iter(signals.values())) if len(signals) == 1 else None
    chosen = {}
    for hub in hubs:
        if not (signal := signals.get(hub, sole)):
            raise InputError(f"--hub: the result has no signal for {hub!r}; {nearest(hub, signals)}")
        chosen[hub] = signal
    return chosen or signals


def moved(signals: dict[str, Signal], start: int) -> dict[str, Signal]:
    """All by the same time, so that the earliest begins at `start`."""
    by = start - min((each.stretches[0].start for each in signals.values() if each.stretches), default=start)
    return {
        hub: signal._replace(
            expires=signal.expires + by,
            stretches=[each._replace(start=each.start + by, end=each.end + by) for each in signal.stretches],
        )
        for hub, signal in signals.items()
    }


def refuse_past(signals: dict[str, Signal]) -> None:
    for hub, signal in signals.items():
        if signal.expires <= signal.issued:
            raise InputError(
                f"the signal for {hub!r} ended at {iso(signal.expires)}; study a later day, or move it with --start"
            )
