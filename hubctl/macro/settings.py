"""The [mqtt] table."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal
from urllib.parse import quote, urlsplit

from hubctl.clock import DAY, HOUR, Duration
from hubctl.core.site import Site
from hubctl.settings import Settings, setting, settings_class

PORTS = {"mqtt": 1883, "mqtts": 8883}
LONGEST_NAME = 200


@settings_class
class Broker(Settings):
    """How to reach a broker."""

    broker: str = setting('"mqtt://HOST:PORT", or "mqtts://HOST:PORT" for TLS. It must speak MQTT 5.')
    username: str | None = setting("The account at the broker.", None)
    password: str | None = setting('Where its password is: "env:NAME" or "file:PATH".', None)
    ca_file: str | None = setting("The authority behind the broker's certificate, if not a public one.", None)
    cert_file: str | None = setting("This client's certificate, where the broker asks for one.", None)
    key_file: str | None = setting("Its private key, unless cert_file holds that too.", None)
    prefix: str = setting("The start of every topic.", "hubctl")
    timeout: Duration = setting("The most that one exchange with the broker may take.", Duration(3))

    @property
    def uses_tls(self) -> bool:
        return urlsplit(self.broker).scheme == "mqtts"

    @property
    def address(self) -> tuple[str, int]:
        url = urlsplit(self.broker)
        if url.scheme not in PORTS or not url.hostname or url.path.strip("/") or url.query:
            raise ValueError("not a broker's address")
        return url.hostname, url.port or PORTS[url.scheme]

    def topic(self, hub: str, leaf: str) -> str:
        """A hub's name is percent-encoded, so that it is one level and never a wildcard."""
        return f"{self.prefix}/{quote(hub, safe='', errors='replace')}/{leaf}"

    def problems(self) -> Iterable[tuple[str, str]]:
        """No message repeats the address or the password, either of which may hold a secret."""
        if "@" in self.broker:
            yield "broker", "must hold no user or password; give those as username and password"
        try:
            self.address  # noqa: B018
        except ValueError:
            yield "broker", 'write "mqtt://HOST", "mqtt://HOST:PORT", or "mqtts://..." for TLS'
            return
        if self.password is not None and not self.password.startswith(("env:", "file:")):
            yield "password", 'would be logged as it stands; write "env:NAME" or "file:PATH"'
        if self.password and not self.username:
            yield "username", "missing; a password needs one"
        if self.key_file and not self.cert_file:
            yield "cert_file", "missing; key_file needs it"
        if (self.ca_file or self.cert_file) and not self.uses_tls:
            yield "broker", "must begin with mqtts:// for a certificate to be used"
        if not 1 <= self.timeout.seconds <= 15:
            yield "timeout", 'must be from "1s" to "15s"'
        yield from _prefix_problems("prefix", self.prefix)


@settings_class
class MqttSettings(Broker):
    """Tell a broker the hub's state, plan and offer; and, if `accept` says so, take prices and caps from it."""

    name: str = setting("The hub's name in topics and in a study's results. Default: site.name.", "")
    discovery: bool = setting("Whether to announce the hub's sensors to Home Assistant.", True)
    discovery_prefix: str = setting("Where Home Assistant listens for that.", "homeassistant")
    offer_for: Duration = setting(
        'Publish what the site could shed or absorb for this long, from the next full hour; "0s" for no offer.',
        Duration(HOUR),
    )
    accept: tuple[Literal["import_cap_kw", "price"], ...] = setting(
        "What to take from the broker. Default: nothing.", ()
    )
    lowest_cap_kw: float | None = setting("A lower cap from the broker is raised to this.", None, low=0)
    lowest_price: float | None = setting("A lower price from the broker is raised to this.", None)
    highest_price: float | None = setting("A higher price from the broker is lowered to this.", None)
    longest_signal: Duration = setting(
        "A signal lapses this long after it was issued, if not before.", Duration(2 * DAY, True)
    )

    def problems(self) -> Iterable[tuple[str, str]]:
        yield from super().problems()
        yield from _prefix_problems("discovery_prefix", self.discovery_prefix)
        bounds = {"lowest_cap_kw": "import_cap_kw", "lowest_price": "price", "highest_price": "price"}
        for key, bounded in bounds.items():
            if bounded in self.accept and getattr(self, key) is None:
                yield key, f"missing; accepting {bounded} needs this bound"
        if None not in (self.lowest_price, self.highest_price) and self.price_range[0] > self.price_range[1]:
            yield "lowest_price", "must not be above highest_price"
        if not 60 <= self.longest_signal.seconds <= 7 * DAY:
            yield "longest_signal", 'must be from "1min" to "7d"'
        if self.offer_for.seconds > 12 * HOUR:
            yield "offer_for", 'must be at most "12h"'
        if len(self.name) > LONGEST_NAME:
            yield "name", f"must be at most {LONGEST_NAME} characters"

    @property
    def price_range(self) -> tuple[float, float]:
        return self.lowest_price or 0.0, self.highest_price or 0.0

    def amend(self, site: Site) -> Site:
        """The site with a meter that heeds signals, if it accepts any."""
        if not self.accept or "grid" not in site.devices:
            return site
        from hubctl.macro.grid import SignalledGrid

        return replace(site, devices={**site.devices, "grid": SignalledGrid.of(site, self)})


def _prefix_problems(key: str, prefix: str) -> Iterable[tuple[str, str]]:
    levels_named = all(prefix.split("/")) and prefix.isprintable() and len(prefix) <= LONGEST_NAME
    if not levels_named or prefix.startswith("$") or "+" in prefix or "#" in prefix:
        yield key, 'must be words with / between them, and no +, # or leading $, such as "coop/north"'
