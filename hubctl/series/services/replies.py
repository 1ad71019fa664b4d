"""What a reply means: data, nothing yet, a request to wait, or a fault."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from hubctl.series import checks
from hubctl.series.data import Series
from hubctl.series.readers.json_text import at
from hubctl.series.services.clients import Client
from hubctl.series.services.web import FetchError, Reply
from hubctl.series.units import currency_of

_REASONS = (
    ("reason",),
    ("message", "text"),
    ("error", "message"),
    ("error", "code"),
    ("errors", 0, "message"),
    ("detail",),
    ("message",),
)


def has_content(reply: Reply, client: Client, now: int, censor: Callable[[str], str]) -> bool:
    """False for "not yet published" and "unchanged". Raises FetchError for a refusal."""
    said = json_of(reply)
    if reply.status in (*client.not_yet, 304) or b"No matching data found" in reply.body[:5000]:
        return False
    if reply.status in (200, 203) and not at(said, "error") and not at(said, "errors", 0, "message"):
        return True
    reasons = [text for path in _REASONS if isinstance(text := at(said, *path), str)]
    reasons += re.findall(r"<text>([^<]*)</text>", reply.body[:5000].decode(errors="replace"))
    reason = f": {' '.join(censor(reasons[0]).split())[:200]!r}" if reasons else ""
    wait_s = _wait_s(reply, said, now)
    if reply.status == 429:
        raise FetchError("too many requests (HTTP 429)", wait_s=wait_s or client.ban_s)
    if reply.status in (401, 403) or at(said, "errors", 0, "extensions", "code") == "UNAUTHENTICATED":
        check = "contact" if client.polite else "the token"
        raise FetchError(f"access refused (HTTP {reply.status}){reason}; check {check}", lasting=True)
    if 400 <= reply.status < 500 and reply.status != 408:
        raise FetchError(f"request refused (HTTP {reply.status}){reason}; check its settings", lasting=True)
    raise FetchError(f"the service has a fault (HTTP {reply.status}){reason}", wait_s=wait_s)


def next_page(reply: Reply, url: str) -> str | None:
    """Only the query of a link is followed, so a reply cannot send us, or a token, to another server."""
    link = at(json_of(reply), "next") if b'"next"' in reply.body else None
    with suppress(ValueError):
        if isinstance(link, str) and (query := urlsplit(link).query):
            return urlsplit(url)._replace(query=query).geturl()
    return None


def json_of(reply: Reply) -> Any:
    with suppress(ValueError, RecursionError):
        return json.loads(reply.body) if len(reply.body) < 2_000_000 else None
    return None


def _wait_s(reply: Reply, said: Any, now: int) -> int:
    """How long the service says to wait, in any of the ways that it may; 0 if it does not."""
    times = [reply.headers["Retry-After"], reply.headers["X-Ratelimit-Retry-At"]]
    times += [at(said, "message", "ratelimit", "retry-at"), reply.status == 429 and reply.headers["RateLimit-Reset"]]
    return next(filter(None, (seconds_until(text, now) for text in times)), 0)


def seconds_until(text: Any, now: int) -> int:
    """For a number of seconds or a time, as a header has it; 0 for anything else."""
    if isinstance(text, str) and re.fullmatch(r"[0-9]{1,12}", text.strip()):
        return int(text)
    for parse in (datetime.fromisoformat, parsedate_to_datetime):
        with suppress(ValueError, TypeError, OverflowError, AttributeError):
            return max(int(parse(text).timestamp()) - now, 0)
    return 0


def check_believable(new: Series, old: Series | None, wanted: str, is_service: bool) -> None:
    """A well-formed reply can still be nonsense, and must not replace good data then."""
    if old and old.unit != new.unit:
        raise FetchError(f"the reply is in {new.unit or 'no unit'}, the earlier ones in {old.unit or 'none'}")
    series = replace(new, unit=new.unit or wanted.replace("price", "currency/kWh"))
    values = series.values[~np.isnan(series.values)]
    if reason := checks.wrong_scale(series):
        raise FetchError(f"the reply is not used: {reason}")
    low, high = checks.conceivable(series.unit)
    if len(odd := values[(values < low) | (values > high)]):
        raise FetchError(f"the reply is not used: it holds the impossible value {odd[0]:g} {series.unit}")
    if is_service and currency_of(series.unit) and len(values) >= 23 and not values.any():
        raise FetchError("the reply is not used: all its prices are zero")
