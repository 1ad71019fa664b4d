"""A unit is one physical device: a model, and how to reach it."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, NamedTuple

from firmware_bridge import keys
from firmware_bridge.errors import LinkDown, MapError
from firmware_bridge.model import LINK_KEYS, Model, public
from firmware_bridge.point import Point

SERIAL_TIMEOUT_S = 0.5
NETWORK_TIMEOUT_S = 2.0
PORTS = {"tcp": 502, "rtu+tcp": 502, "http": 80, "https": 443, "mqtt": 1883, "mqtts": 8883}
REACHED_BY = {  # each protocol's kinds of link, and how to say so
    "modbus": (("serial", "tcp", "rtu+tcp"), "a serial port or tcp://HOST:502"),
    "gpio": (("gpio",), '"gpio"'),
    "lcus": (("serial",), "a serial port"),
    "http": (("http", "https"), "http://HOST"),
    "mqtt": (("mqtt", "mqtts"), "mqtt://HOST"),
    "sysfs": (("sysfs",), '"sysfs:ID", as `hubctl probe --sensors` lists it'),
    "p1": (("serial", "tcp"), "a serial port or tcp://HOST:PORT"),
}
NETWORK_LINK = re.compile(r"(?i)([a-z+]+)://(?:\[([0-9a-f:.]+(?:%\w+)?)\]|([\w.-]+))(?::([0-9]{1,5}))?/?")


class Link(NamedTuple):
    kind: str  # one of PORTS, "serial", "sysfs" or "gpio"
    place: str  # host, device file, sensor id or folder, or GPIO chip ("" to look for the Pi's header)
    port: int = 0

    @property
    def bus(self) -> tuple[str, int]:
        """Equal for two links to one bus, even through a /dev/serial/by-id name."""
        return os.path.realpath(self.place) if self.kind == "serial" else self.place, self.port


class SerialFormat(NamedTuple):
    baud: int
    parity: str
    stop_bits: int

    def __str__(self) -> str:
        return f"{self.baud} 8{self.parity}{self.stop_bits}"


def parse_link(link: str) -> Link:
    if "://" in link and "@" in link:  # not shown, as it holds a secret
        raise MapError("link: must not hold a login; give that as username and password")
    if (match := NETWORK_LINK.fullmatch(link)) and (kind := match[1].lower()) in PORTS:
        port = int(match[4] or PORTS[kind])
        if not 1 <= port <= 0xFFFF:
            raise MapError(f"link: the port must be 1 to 65535, not {port}; {kind} usually uses {PORTS[kind]}")
        return Link(kind, (match[2] or match[3]).lower(), port)
    if match := re.fullmatch(r"(?i)gpio(?::(?:(?:gpiochip)?([0-9]+)|([\w/.-]+)))?", link):
        return Link("gpio", f"/dev/gpiochip{match[1]}" if match[1] else match[2] or "")
    if match := re.fullmatch(r"(?i)sysfs:(?:([0-9a-f]+-[0-9a-f]+)|(/[^\0]+))", link):
        return Link("sysfs", match[2] or match[1].lower())
    if re.fullmatch(r"/[^\0]+", link):
        return Link("serial", link)
    raise MapError(
        f"link: cannot understand {link.partition('?')[0]!r}; write a serial port like /dev/ttyUSB0, "
        "tcp://HOST:502, rtu+tcp://HOST:PORT, http://HOST, mqtt://HOST, sysfs:ID or gpio"
    )


def link_settings(**settings: Any) -> dict[str, Any]:
    """Those that were given, checked."""
    return keys.checked({key: value for key, value in settings.items() if value is not None}, LINK_KEYS, "")


@dataclass(frozen=True)
class Unit:
    """Settings left as None are filled in with the model's factory defaults.

    `password` is also where a token goes. A function is called only when the device is about to be asked.
    """

    name: str
    model: Model
    link: str
    unit_id: int | None = None
    baud: int | None = None
    parity: str | None = None
    stop_bits: int | None = None
    timeout_s: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)
    username: str | None = None
    password: str | Callable[[], str] | None = field(default=None, repr=False, compare=False)
    route: Link = field(init=False, repr=False, compare=False)
    all_points: Mapping[str, Point] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        try:
            settled = self._settled()
        except MapError as error:
            raise MapError("\n".join(f"{self.name}: {line}" for line in str(error).splitlines())) from None
        for key, value in settled.items():
            object.__setattr__(self, key, value)

    def _settled(self) -> dict[str, Any]:
        if not self.name or "." in self.name:
            raise MapError("a unit needs a name without a dot; rename it")
        route = parse_link(self.link)
        kinds, wanted = REACHED_BY[self.model.protocol]
        if route.kind not in kinds:
            raise MapError(f"link: {self.model.name} is reached through {wanted}, not {self.link!r}")
        has_login = self.model.login or self.model.protocol == "mqtt"
        if not has_login and (self.password is not None or self.username is not None):
            key = "username" if self.password is None else "password"
            raise MapError(f"{key}: {self.model.name} has no login; remove it")
        if self.username and not re.fullmatch(r'[^"\\\0-\x1f]+', self.username):
            raise MapError("username: must not hold a quote, a backslash or a line break")
        if self.model.protocol == "mqtt" and self.password is not None and not self.username:
            raise MapError("username: missing; a broker wants it with the password")
        settings = {key: getattr(self.model, key) for key in LINK_KEYS}
        settings |= link_settings(**{key: getattr(self, key) for key in LINK_KEYS})
        if settings["timeout_s"] is None:
            settings["timeout_s"] = NETWORK_TIMEOUT_S if route.port else SERIAL_TIMEOUT_S
        if settings["unit_id"] == 0 and route.kind != "tcp":
            raise MapError("unit_id: 0 addresses every device on the line at once; give this one 1 to 247")
        return settings | {"route": route, "all_points": self.model.all_points(self.options)}

    @property
    def points(self) -> Mapping[str, Point]:
        """The model's points under this unit's options."""
        return public(self.all_points)

    def credentials(self) -> tuple[str, str] | None:
        """The user's name and password; None if the unit was given no password."""
        if self.password is None:
            return None
        password = self.password() if callable(self.password) else self.password
        if not password.strip():
            raise LinkDown("its password is missing, empty or unreadable; check where `password` says it is")
        if not password.isprintable():
            raise LinkDown("its password has a line break or a control character in it; keep the one line")
        return self.username or self.model.username, password

    @property
    def serial_format(self) -> SerialFormat:
        assert self.baud and self.parity and self.stop_bits
        return SerialFormat(self.baud, self.parity, self.stop_bits)


def check_units(units: Iterable[Unit]) -> list[str]:
    """What stops these units from working together, a sentence each."""
    return [
        f"{first.name} and {second.name} {conflict}"
        for first, second in combinations(units, 2)
        if (conflict := _conflict(first, second))
    ]


def _conflict(first: Unit, second: Unit) -> str:
    link = first.route
    if first.name == second.name:
        return "have the same name; rename one"
    if link.bus != second.route.bus:
        return ""
    if link.kind != second.route.kind:
        return f"reach {link.place} in different ways; use one kind of link for both"
    if first.model.protocol in ("http", "mqtt"):
        shared = _commands(first) & _commands(second)
        return f"both drive {min(shared)[0]} on {first.link}; keep that output in one" if shared else ""
    if link.kind == "sysfs":
        return f"are the same sensor, {link.place}; see hubctl probe --sensors"
    if link.kind == "gpio":
        ours, theirs = ({point.address for point in unit.all_points.values()} for unit in (first, second))
        return f"both use GPIO line {min(ours & theirs)}; rewire one" if ours & theirs else ""
    if "p1" in (first.model.protocol, second.model.protocol):
        return f"share {first.link}, but a P1 cable has a port to itself; see ls /dev/serial/by-id"
    if "lcus" in (first.model.protocol, second.model.protocol):
        return f"share {first.link}, but a USB relay has a port to itself; see ls /dev/serial/by-path"
    if link.kind == "serial" and first.serial_format != second.serial_format:
        return (
            f"share {first.link} at {first.serial_format} and {second.serial_format}; set both devices "
            "to one format and give it as baud, parity and stop_bits, or use a second adapter"
        )
    if first.unit_id == second.unit_id:
        return f"both have unit id {first.unit_id} on {first.link}; change one on the device and in unit_id"
    return ""


def _commands(unit: Unit) -> set[tuple[str, str]]:
    sources = (point.source for point in unit.points.values() if point.writable)
    return {(source.write, source.body) for source in sources if source}
