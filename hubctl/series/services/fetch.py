"""Fetches the feeds that are due, side by side, and gives up on time."""

import random
import re
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any
from urllib.parse import quote, quote_plus, unquote

from hubctl.clock import DAY, HOUR
from hubctl.errors import InputError
from hubctl.series.data import NoValues, Series
from hubctl.series.feeds import LONGEST_WAIT, Feed, Place, Status, merged
from hubctl.series.readers.document import Document
from hubctl.series.services import web
from hubctl.series.services.clients import ANY_URL, CLIENTS, Need, address, addresses
from hubctl.series.services.replies import check_believable, has_content, json_of, next_page, seconds_until
from hubctl.series.services.sunlight import irradiance_under
from hubctl.series.services.web import FetchError, Reply
from hubctl.series.source import Reading, SeriesSource
from hubctl.series.text import read_secret

MAX_PAGES = 20
_FIRST_BACK_OFF = 300
_FURTHER_NOTICE = 3 * DAY  # how long a price without an end is trusted, unless it is confirmed
_SPREAD_S = 900
_LONGEST_BACK_OFF = 4 * HOUR

Replies = dict[object, Reply | FetchError]


def fetch(
    due: list[Feed], site: Place, now: int, deadline_s: float, recorded: Callable[[Feed], None] = lambda feed: None
) -> None:
    """Each server's feeds are recorded as soon as it has answered. Only the calling thread touches the store."""
    deadline = time.monotonic() + deadline_s
    waiting: dict[object, list[_Job]] = {}
    for feed in due:
        server = (feed.source.service, feed.source.url, feed.source.base_url)
        waiting.setdefault(server, []).append(_Job(feed, site, now, deadline))
    answered = SimpleQueue[object]()

    def work(server: object, jobs: list[_Job]) -> None:
        _work(jobs)
        answered.put(server)

    for server_and_jobs in waiting.items():
        # A daemon thread: one that hangs in a name look-up must not keep the process alive.
        threading.Thread(target=work, args=server_and_jobs, daemon=True).start()
    while waiting:
        try:
            done = answered.get(timeout=max(deadline - time.monotonic(), 0))
        except Empty:
            done = next(iter(waiting))
        for job in waiting.pop(done, ()):
            job.record()
            recorded(job.feed)


def record_failure(feed: Feed, site: Place, now: int, problem: str) -> None:
    job = _Job(feed, site, now, 0)
    job.error = FetchError(problem)
    job.record()


def _work(jobs: list["_Job"]) -> None:
    """One server's jobs run in turn, and share its replies."""
    replies: Replies = {}
    throttled = None
    for job in jobs:
        alike = [other.source for other in jobs if other.plane == job.plane]
        try:
            if throttled:
                raise throttled
            job.run(replies, tuple(source.column for source in alike if source.column))
            job.error = None
        except FetchError as error:
            job.error, throttled = error, error if error.wait_s else None
        except Exception as error:  # whatever a server sends, control goes on; the text might hold a token
            job.error = FetchError(f"the reply could not be handled ({type(error).__name__})")


class _Job:
    def __init__(self, feed: Feed, site: Place, now: int, deadline: float) -> None:
        self.feed, self.source, self.wanted, self.site = feed, feed.source, feed.wanted, site
        self.now, self.deadline = now, deadline
        self.client = CLIENTS.get(self.source.service or "", ANY_URL)
        self.plane = (self.source.tilt_deg, self.source.azimuth_deg)
        self.data, self.has_news, self.token = feed.data(), False, ""
        self.lacks_token, self.is_deprecated, self.fresh_s = False, False, 0
        self.modified = feed.status().modified if self.data else ""
        self.error: FetchError | None = FetchError("no complete reply in time")  # until the work is done

    def run(self, replies: Replies, columns: tuple[str, ...]) -> None:
        try:
            self.token = _token(self.source, self.site.folder)
        except FetchError:
            self.lacks_token = True
            raise

        def ask(path: str) -> Any:
            reply = self._get(address(self.client, self.source, self.token, path), replies)
            return json_of(reply) if has_content(reply, self.client, self.now, self._without_secrets) else None

        need = Need(self.source, self.now, self.data, self.token, self.site.currency, self.site.location, columns, ask)
        for first_page in addresses(self.client, need):
            url, seen = first_page, set[str]()
            while url not in seen:
                if len(seen) == MAX_PAGES:
                    raise FetchError(f"the reply has more than the limit of {MAX_PAGES} pages")
                seen.add(url)
                reply = self._get(url, replies)
                if has_content(reply, self.client, self.now, self._without_secrets):
                    self._take(reply.body)
                    url = next_page(reply, url) or url
                if self.client.polite:
                    self._heed(reply)

    def _get(self, url: str, replies: Replies) -> Reply:
        headers = self._headers()
        if (request := (url, *headers.items())) not in replies:
            try:
                replies[request] = web.get(url, headers, self.deadline, self.client.body)
            except FetchError as error:
                replies[request] = error
        if isinstance(reply := replies[request], FetchError):
            raise reply
        return reply

    def _headers(self) -> dict[str, str]:
        source = self.source
        headers = {"User-Agent": f"hubctl {source.contact or ''}".strip()}
        if self.token and (self.client.bearer or (source.url and "{token}" not in source.url)):
            headers["Authorization"] = f"Bearer {self.token}"
        if self.client.body:
            headers["Content-Type"] = "application/json"
        if self.client.polite:
            headers["Accept-Encoding"] = "gzip"
        if self.modified:
            headers["If-Modified-Since"] = self.modified
        return headers

    def _heed(self, reply: Reply) -> None:
        """What MET Norway says in its headers: when to ask again, what to send back, and 203 for an old version."""
        self.fresh_s, self.is_deprecated = seconds_until(reply.headers["Expires"], self.now), reply.status == 203
        if self.has_news:
            modified = reply.headers["Last-Modified"] or ""
            self.modified = modified if re.fullmatch(r"[ -~]{1,40}", modified) else ""

    def _take(self, body: bytes) -> None:
        try:
            new = self._read(body)
        except NoValues:
            if self.source.url or body.lstrip().startswith((b"{", b"[", b"<")):
                return
            raise FetchError("the reply is neither JSON nor XML") from None
        except InputError:
            try:  # again without secrets, so that no shortened quote of the reply holds part of one
                self._read(self._without_secrets(body.decode("latin-1")).encode("latin-1"))
            except InputError as error:
                raise FetchError(str(error)) from None
            raise FetchError("the reply cannot be read") from None
        new = new.held_until(self.now + _FURTHER_NOTICE)
        check_believable(new, self.data, self.wanted, bool(self.source.service))
        self.data, self.has_news = merged(self.data, new, self.now), True

    def _read(self, body: bytes) -> Series:
        source, usual_rows = self.source, self.client.only
        only = source.labels or ((usual_rows,) if usual_rows else ())
        if source.service == "octopus" and not any(f'"{label}"'.encode() in body for label in only):
            only = ()  # a tariff with one price for every way of paying
        # A reply that happens to run from one step after midnight to midnight must read like the next.
        document = Document(body, "the reply", source.sheet, is_rolling=True)
        reading = replace(source, column=source.column or self.client.column, only=only)
        if source.service == "met_norway" and source.column == "irradiance" and self.site.location:
            return irradiance_under(document.series(Reading(column="cloud_area_fraction")), self.site.location)
        return document.series(reading, self.wanted, self.site.zone)

    def _without_secrets(self, text: str) -> str:
        """A server may quote the request. Any long part of a user's own URL may be a secret too."""
        url = (self.source.url or "").partition("//")[2]
        secrets = re.findall(r"(?<=[=:])[^&#@/]{6,}|(?<=/)[^/?&#]{16,}", url)
        secrets += [self.token, quote(self.token, safe=""), quote_plus(self.token), *map(unquote, secrets)]
        for secret in sorted(filter(None, secrets), key=len, reverse=True):
            text = text.replace(secret, "***")
        return text

    def record(self) -> None:
        error, data, has_news, now = self.error, self.data, self.has_news, self.now
        before = self.feed.status()
        until = data.span[1] if data else 0
        wait = self.source.refresh_every.seconds if self.source.refresh_every else self.client.every_s
        failures, problem = 0, ""
        if error:
            failures, problem = (
                before.failures + 1,
                f"{self.client.title}: {self._without_secrets(str(error))}",
            )
            first = HOUR if error.lasting else max(_FIRST_BACK_OFF, self.client.every_s // 2)
            wait = max(min(first << min(failures - 1, 10), _LONGEST_BACK_OFF), min(error.wait_s, LONGEST_WAIT))
            if self.lacks_token:  # nothing was sent, so there is nothing to back off from
                failures, wait = 0, 0
            if error.wait_s:
                self.feed.hold(now + min(error.wait_s, LONGEST_WAIT))
        elif self.client.notice_s and not self.source.refresh_every:
            wait = min(max(wait, until - self.client.notice_s - now), LONGEST_WAIT)
        elif self.client.polite:
            wait = min(max(wait, self.fresh_s) + random.randrange(_SPREAD_S), LONGEST_WAIT)
            if self.is_deprecated:
                problem = f"{self.client.title}: this version of the service will soon be closed; upgrade hubctl"
        fetched_at = now if has_news else before.fetched_at
        status = Status(now, fetched_at, now + wait, until, failures, problem, self.modified)
        self.feed.save(status, data if has_news else None)


def _token(source: SeriesSource, folder: Path) -> str:
    if not source.token:
        return ""
    token, (kind, _, name) = read_secret(source.token, folder).strip(), source.token.partition(":")
    # A token pasted in place of the variable's name must not be repeated.
    is_name = re.fullmatch(r"[A-Z][A-Z\d]*(_[A-Z\d]+)+|[A-Z]{1,15}", name)
    variable = f"the environment variable {name if is_name else 'that token names'}"
    place = variable if kind == "env" else "the file that token names"
    if not re.fullmatch(r"[!-~]+", token):
        raise FetchError(f"{place} is missing, or holds no token; a token is one word")
    return token
