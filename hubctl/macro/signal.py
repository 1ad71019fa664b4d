"""A signal: prices and import caps for one hub over some hours, and nothing else."""

import json
from collections.abc import Mapping
from datetime import datetime
from itertools import pairwise
from typing import Any, NamedTuple, Self

from hubctl.clock import iso
from hubctl.errors import InputError
from hubctl.settings import LARGEST_NUMBER

LARGEST_BYTES = 250_000
MOST_STEPS = 2016  # a week of five minutes


class BadSignal(InputError):
    """A message is malformed or stale. The text repeats nothing that the sender wrote but times."""


class Stretch(NamedTuple):
    """None leaves the hub's own price or cap in force."""

    start: int
    end: int
    import_cap_kw: float | None
    price: float | None


class Signal(NamedTuple):
    issued: int
    expires: int
    stretches: list[Stretch]  # none at all withdraws the signal before it
    currency: str = ""

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        if len(payload) > LARGEST_BYTES:
            raise BadSignal(f"it is larger than the limit of {LARGEST_BYTES:,} bytes")
        try:
            data = json.loads(payload)
        except (ValueError, RecursionError):
            raise BadSignal("it is not valid JSON") from None
        if not isinstance(data, dict):
            raise BadSignal("it is not a JSON object")
        issued, expires = (_instant(data.get(key), key) for key in ("issued", "expires"))
        return cls(issued, expires, stretches_of(data), currency_of(data))

    def encode(self) -> bytes:
        data: dict[str, Any] = {"issued": iso(self.issued), "expires": iso(self.expires)}
        data["times"] = [iso(stretch.start) for stretch in self.stretches]
        if self.stretches:
            data["end"] = iso(self.stretches[-1].end)
        for key in self.carries:
            data[key] = [getattr(stretch, key) for stretch in self.stretches]
        return json.dumps(data | ({"currency": self.currency} if self.currency else {})).encode()

    @property
    def carries(self) -> list[str]:
        keys = ("import_cap_kw", "price")
        return [key for key in keys if any(getattr(stretch, key) is not None for stretch in self.stretches)]


def stretches_of(data: Mapping[str, Any]) -> list[Stretch]:
    """From `times`, `end`, and a list of values for `import_cap_kw`, `price` or both."""
    times = data.get("times")
    if not isinstance(times, list) or len(times) > MOST_STEPS:
        raise BadSignal(f"times must be a list of at most {MOST_STEPS} starts")
    if not times:
        return []
    edges = [*(_instant(text, "each of times") for text in times), _instant(data.get("end"), "end")]
    if any(start >= end for start, end in pairwise(edges)):
        raise BadSignal("times must rise, and end must follow the last of them")
    if data.get("import_cap_kw") is None and data.get("price") is None:
        raise BadSignal("it has neither import_cap_kw nor price")
    caps = _values(data, "import_cap_kw", len(times), 0.0)
    prices = _values(data, "price", len(times), -LARGEST_NUMBER)
    return list(map(Stretch, edges, edges[1:], caps, prices))


def currency_of(data: Mapping[str, Any]) -> str:
    code = data.get("currency") or ""
    if code and not (isinstance(code, str) and len(code) == 3 and code.isascii() and code.isalpha()):
        raise BadSignal('currency must be a three-letter code such as "EUR"')
    return code.upper()


def _instant(text: Any, key: str) -> int:
    try:
        moment = datetime.fromisoformat(text)
        if moment.tzinfo is not None and 1971 <= moment.year <= 2200:
            return int(moment.timestamp())
    except (ValueError, TypeError):
        pass
    raise BadSignal(f"{key} must be a time with an offset, such as 2026-07-14T15:00:00Z")


def _values(data: Mapping[str, Any], key: str, count: int, lowest: float) -> list[float | None]:
    values = data.get(key)
    if values is None:
        return [None] * count
    if not isinstance(values, list) or len(values) != count:
        raise BadSignal(f"{key} must be a list with one value for each of times")
    for value in values:
        if value is not None and not (type(value) in (int, float) and lowest <= value <= LARGEST_NUMBER):
            raise BadSignal(f"each of {key} must be null or a number from {lowest:g} to {LARGEST_NUMBER:g}")
    return [None if value is None else float(value) for value in values]
