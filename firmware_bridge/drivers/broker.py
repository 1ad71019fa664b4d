"""One short connection to an MQTT 5 broker, through paho-mqtt. It runs no thread of its own."""

import math
import ssl
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from firmware_bridge.drivers.hosts import look_up
from firmware_bridge.errors import BridgeError, LinkDown, LoginRefused, Refused
from firmware_bridge.unit import Unit

LARGEST_PACKET = 100_000  # the broker is told to drop anything larger
COMMAND_LIFE_S = 10  # a device that is away must not get a command when it returns
SHORTEST_KEEPALIVE_S = 5
MOST_AT_ONCE = 1000
CONNECTION = 0  # in place of a packet id
BAD_LOGIN = (0x86, 0x87)


class Message(NamedTuple):
    payload: bytes
    retained: bool  # the broker had kept it, for who knows how long


class Connection:
    def __init__(self, unit: Unit) -> None:
        try:
            from paho.mqtt.client import Client, MQTTv5
            from paho.mqtt.enums import CallbackAPIVersion
        except ImportError:
            raise LinkDown("MQTT needs paho-mqtt 2 or later; install hubctl with its mqtt extra") from None
        assert unit.timeout_s
        self._unit, self._timeout_s = unit, unit.timeout_s
        self.name = f"{unit.route.place}:{unit.route.port}"
        self.messages: dict[str, Message] = {}  # the latest on each topic
        self.subscribed_at: dict[str, float] = {}
        self.used_at = time.monotonic()
        self._answers: dict[int | None, list[Any]] = {}  # reason codes, by packet id
        # The callbacks refer to the dicts alone: a cycle through `self` would keep sockets open.
        messages, answers = self.messages, self._answers
        client = self._client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5)
        client.on_connect = lambda _c, _u, _flags, code, _p: answers.update({CONNECTION: [code]})
        client.on_publish = lambda _c, _u, packet, code, _p: answers.update({packet: [code]})
        client.on_subscribe = lambda _c, _u, packet, codes, _p: answers.update({packet: codes})
        client.on_message = lambda _c, _u, got: messages.update(
            {got.topic: Message(bytes(got.payload), bool(got.retain))}
        )
        client.connect_timeout = unit.timeout_s

    def open(self) -> None:
        unit, link = self._unit, self._unit.route
        if unit.username:
            self._client.username_pw_set(*unit.credentials() or (unit.username, None))
        if link.kind == "mqtts":
            self._client.tls_set_context(ssl.create_default_context())
        keepalive_s = max(math.ceil(self._timeout_s), SHORTEST_KEEPALIVE_S)  # paho's limit on a TLS handshake too
        limits = _properties("CONNECT", MaximumPacketSize=LARGEST_PACKET)
        with self._explained():
            look_up(link.place, link.port, self._timeout_s)  # paho looks again, but by then the resolver has answered
            self._client.connect(link.place, link.port, keepalive_s, properties=limits)
        code = self._await(CONNECTION)[0]
        if code.value in BAD_LOGIN:
            raise LoginRefused(f"{self.name} refused the login; check username and password")
        if code.is_failure:
            raise LinkDown(f"{self.name} refused the connection ({code})")

    def close(self) -> None:
        with suppress(OSError):
            self._client.disconnect()
        if (socket := self._client.socket()) is not None:
            socket.close()

    def subscribe(self, topics: Iterable[str]) -> None:
        """A topic that the broker withholds simply brings no message."""
        new = [topic for topic in dict.fromkeys(topics) if topic not in self.subscribed_at]
        if new:
            self.subscribed_at |= dict.fromkeys(new, time.monotonic())
            with self._explained():
                packet = self._client.subscribe([(topic, 0) for topic in new])[1]
            self._await(packet)

    def publish(self, topic: str, payload: str) -> None:
        """Never retained, or the device would obey it again each time it connects."""
        life = _properties("PUBLISH", MessageExpiryInterval=COMMAND_LIFE_S)
        with self._explained():
            packet = self._client.publish(topic, payload, qos=1, retain=False, properties=life).mid
        code = self._await(packet)[0]
        if code.is_failure:
            raise Refused(f"{self.name} refused the command on {topic} ({code})")

    def listen(self, wait_s: float) -> None:
        """Wait this long at most for a packet, and then take in all that have come."""
        for _ in range(MOST_AT_ONCE):
            before = dict(self.messages)
            self._step(wait_s)
            if all(before.get(topic) is message for topic, message in self.messages.items()):
                return
            wait_s = 0

    def _await(self, packet: int | None) -> list[Any]:
        deadline = time.monotonic() + self._timeout_s
        while packet not in self._answers:
            if (left := deadline - time.monotonic()) <= 0:
                raise LinkDown(f"no reply from {self.name} in {self._timeout_s:g} s")
            try:
                self._step(left)
            except LinkDown:
                if packet not in self._answers:  # a broker hangs up right after it has said why
                    raise
        return self._answers[packet]

    def _step(self, wait_s: float) -> None:
        with self._explained():
            if self._client.loop(wait_s):
                raise LinkDown(f"{self.name} closed the connection; check the port, and whether it needs mqtts://")
        self.used_at = time.monotonic()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except BridgeError:
            raise
        except ssl.SSLCertVerificationError as error:
            raise LinkDown(f"{self.name}: its certificate is not trusted ({error.verify_message})") from None
        except OSError as error:
            raise LinkDown(f"cannot reach {self.name}: {error.strerror or 'no reply'}") from None
        except Exception:  # paho raises whatever its parser stumbles on
            raise LinkDown(f"{self.name} does not speak MQTT 5; check the port") from None


def _properties(packet: str, **values: int) -> Any:
    from paho.mqtt.packettypes import PacketTypes
    from paho.mqtt.properties import Properties

    properties = Properties(getattr(PacketTypes, packet))  # type: ignore[no-untyped-call]
    for name, value in values.items():
        setattr(properties, name, value)
    return properties
