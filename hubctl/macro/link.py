"""The control cycle's two calls: `listen` before planning, `tell` once the outputs are written."""

import json
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from hubctl.clock import HOUR, from_iso, iso
from hubctl.core.device import States
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.errors import HubctlError
from hubctl.log.book import Row
from hubctl.log.records import StoredPlan
from hubctl.macro import client
from hubctl.macro.client import BrokerError, Message
from hubctl.macro.discovery import announcements
from hubctl.macro.inbox import Inbox
from hubctl.macro.settings import MqttSettings
from hubctl.macro.signal import BadSignal
from hubctl.planning.request import Request
from hubctl.planning.situation import horizon
from hubctl.series.catalog import Catalog

ANNOUNCE_EVERY_S = HOUR  # a broker that restarts may have lost the announcements


class News(NamedTuple):
    """What a cycle ended with."""

    source: str
    plan: StoredPlan | None
    states: States
    readings: Sequence[Row]  # as they are logged
    why: Mapping[str, str]
    alarms: Sequence[str]


class Link:
    """Neither call raises, and each returns the alarms to raise, by topic."""

    def __init__(self, site: Site, catalog: Catalog, now: int, cycle_s: int) -> None:
        settings = site.section(MqttSettings)
        assert settings
        self.site, self.settings, self.catalog, self.now = site, settings, catalog, now
        self.name = settings.name or site.name
        self.stale_s = 3 * cycle_s + 60
        self.refusal: str | None = None
        self._is_down = False

    def listen(self) -> dict[str, str]:
        """Take in the hub's signal. Whatever goes wrong, the last good one stays until it expires."""
        return self._guarded(self._listen) if self.settings.accept else {}

    def tell(self, news: News) -> dict[str, str]:
        return {} if self._is_down else self._guarded(lambda: self._tell(news))

    def _guarded(self, call: Callable[[], None]) -> dict[str, str]:
        try:
            call()
        except BadSignal as error:
            self.refusal = str(error)
            return {"mqtt:signal": f"the signal at {self._topic('signal')} is ignored: {error}"}
        except Exception as error:  # not even a fault of our own here may disturb control
            self._is_down = isinstance(error, BrokerError)
            reason = error if isinstance(error, HubctlError) else f"{type(error).__name__}: {error}"
            return {"mqtt": f"mqtt: {reason}; control goes on"}
        return {}

    def _topic(self, leaf: str) -> str:
        return self.settings.topic(self.name, leaf)

    def _listen(self) -> None:
        if payload := client.retained(self.settings, self.site.path.parent, self._topic("signal")):
            Inbox(self.settings, self.catalog.store).take(payload, self.now, self.site.currency)

    def _tell(self, news: News) -> None:
        """The state goes first, so that a hub without a broker spends nothing on an offer."""
        discovery, announced = self._discovery()
        state, plan = self._message("state", self._state(news)), self._message("plan", self._plan(news))
        client.publish(self.settings, self.site.path.parent, [state, plan, *discovery])
        if discovery:
            self._remember("mqtt:announced", announced)
        if self.settings.offer_for.seconds:
            client.publish(self.settings, self.site.path.parent, [self._message("offer", self._offer(news))])

    def _message(self, leaf: str, data: dict[str, Any] | None) -> Message:
        """The broker forgets it after a few silent cycles, so that a dead hub offers nothing."""
        text = json.dumps({"hub": self.name} | data, allow_nan=False) if data else ""
        return Message(self._topic(leaf), text.encode(), self.stale_s)

    def _state(self, news: News) -> dict[str, Any]:
        devices: dict[str, dict[str, Any]] = {
            name: dict.fromkeys(("power_kw", *device.shown)) | {"why": news.why.get(name)}
            for name, device in self.site.devices.items()
        }
        for row in news.readings:
            if row["device"] in devices:  # a watched point is not one
                devices[row["device"]][row["name"]] = row["value"]
        inbox = Inbox(self.settings, self.catalog.store)
        ahead = [stretch for stretch in inbox.stretches() if stretch.end > self.now]
        present = ahead[0] if ahead and ahead[0].start <= self.now else None
        signal = {
            "accepts": self.settings.accept,
            "issued": iso(inbox.issued) if inbox.issued else None,
            "until": iso(ahead[-1].end) if ahead else None,
            "import_cap_kw": present and present.import_cap_kw,
            "price": present and present.price,
            "refused": self.refusal,
        }
        about = {"time": iso(self.now), "source": news.source, "currency": self.site.currency}
        return about | {"devices": devices, "alarms": news.alarms, "signal": signal}

    def _plan(self, news: News) -> dict[str, Any] | None:
        if not (plan := news.plan):
            return None
        devices = json.loads(plan.row["expected"])
        return {
            "status": plan.row["status"],
            "currency": self.site.currency,
            "cost": round(plan.row["cost"], 6),
            "times": [iso(start) for start in plan.grid.starts.tolist()],
            "end": plan.row["until"],
            "grid": devices.pop("grid"),
            "devices": devices,
            "violations": json.loads(plan.row["violations"]),
        }

    def _offer(self, news: News) -> dict[str, Any] | None:
        """Worked out once for each plan and hour."""
        if not (plan := news.plan):
            return None
        start = self.now + HOUR - int(self.site.steps(self.now, self.now + 1).wall[0]) % HOUR
        basis, known = [start, zlib.crc32(plan.row["inputs"].encode())], self._recall("mqtt:offer")
        if known.get("basis") != basis:
            self._remember("mqtt:offer", {"basis": basis})  # so that a failure is not repeated every cycle
            known = {"basis": basis, "offer": self._fresh_offer(plan, news.states, start)}
            self._remember("mqtt:offer", known)
        return known.get("offer")

    def _fresh_offer(self, plan: StoredPlan, states: States, start: int) -> dict[str, Any] | None:
        from hubctl.planning.flexibility import WAYS, offer  # most cycles repeat an offer, and need no solver
        from hubctl.planning.planner import make_plan

        limit = min(self.site.plan.time_limit, self.settings.timeout)
        site = replace(self.site, plan=replace(self.site.plan, time_limit=limit))
        if plan.grid.edges[0] == self.now:
            request = replace(plan.request(), site=site)
            reference = request.replay(plan.commands)
        else:  # a signal would cause a re-plan, so an offer is measured against one
            forecast = Forecast.sample(site, self.catalog, horizon(site, self.now))
            request = Request(site, forecast, states, plan.holds, plan.since(self.now))
            if (fresh := make_plan(request)).status == "fallback":
                return None
            reference = fresh.trace
        if (end := start + self.settings.offer_for.seconds) > reference.grid.edges[-1]:
            return None
        offers = [offer(request, reference, way, start, end) for way in WAYS]
        return {"currency": site.currency, "offers": [each.data() for each in offers]}

    def _discovery(self) -> tuple[list[Message], dict[str, Any]]:
        """The announcements that are due, those to take back included, and what to remember once sent."""
        settings, before = self.settings, self._recall("mqtt:announced")
        due = list(announcements(self.site, settings, self.name, self.stale_s)) if settings.discovery else []
        topics, digest = [each.topic for each in due], zlib.crc32(repr((settings.broker, due)).encode())
        if before.get("digest") == digest and 0 <= self.now - from_iso(before["time"]) < ANNOUNCE_EVERY_S:
            return [], before
        gone = [Message(topic, b"") for topic in before.get("topics", ()) if topic not in topics]
        return [*due, *gone], {"time": iso(self.now), "digest": digest, "topics": topics}

    def _recall(self, key: str) -> dict[str, Any]:
        try:
            return dict(json.loads(self.catalog.store.get(key) or b"{}"))
        except (ValueError, TypeError):
            return {}

    def _remember(self, key: str, data: dict[str, Any]) -> None:
        self.catalog.store.put(key, json.dumps(data).encode())
