"""Short exchanges with a broker: connect, do one thing, and leave, all within a deadline."""

import ssl
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from hubctl.errors import HubctlError
from hubctl.macro.settings import Broker
from hubctl.series.text import read_secret

if TYPE_CHECKING:
    from paho.mqtt.reasoncodes import ReasonCode

T = TypeVar("T")

LARGEST_PACKET = 1_000_000  # the broker is told to drop anything larger
RETAINED_WAIT_S = 0.1  # some brokers send a retained message a moment after their acknowledgement


class BrokerError(HubctlError):
    """The broker cannot be reached, or refuses. The text holds no secret."""


class Message(NamedTuple):
    """It is retained, since a hub that runs from cron is hardly ever connected."""

    topic: str
    payload: bytes  # empty clears the topic
    keep_s: int | None = None


def retained(broker: Broker, folder: Path, topic: str) -> bytes | None:
    return _exchange(broker, folder, lambda session: session.retained(topic))


def publish(broker: Broker, folder: Path, messages: Sequence[Message]) -> None:
    """Returns once the broker has acknowledged every message."""
    _exchange(broker, folder, lambda session: session.publish(messages))


def _exchange(broker: Broker, folder: Path, work: "Callable[[_Session], T]") -> T:
    """In a thread, because a socket's timeout covers neither a name lookup nor a slow handshake."""
    session, results, failures = _Session(broker, folder), list[T](), list[str]()

    def run() -> None:
        try:
            session.connect()
            results.append(work(session))
        except ssl.SSLCertVerificationError as error:
            failures.append(f"its certificate is not trusted ({error.verify_message}); check ca_file")
        except TimeoutError:
            pass
        except Exception as error:
            failures.append(getattr(error, "strerror", None) or str(error) or type(error).__name__)
        finally:
            session.close()

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(broker.timeout.seconds)
    if results:
        return results[0]
    raise BrokerError(f"{broker.broker}: {failures[0] if failures else f'no answer within {broker.timeout}'}")


class _Session:
    def __init__(self, broker: Broker, folder: Path) -> None:
        try:
            from paho.mqtt.client import Client, MQTTv5
            from paho.mqtt.enums import CallbackAPIVersion
        except ImportError:
            raise BrokerError("MQTT needs paho-mqtt 2 or later; install hubctl with its mqtt extra") from None
        self.broker, self.payloads = broker, dict[str, bytes]()
        self.answers: dict[int | None, ReasonCode] = {}  # by packet; the connection's is under 0
        client = self.client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5)
        # The callbacks refer to the dicts alone: a cycle through `self` would keep sockets open.
        answers, payloads = self.answers, self.payloads
        client.on_connect = lambda _c, _u, _flags, code, _p: answers.update({0: code})
        client.on_publish = lambda _c, _u, packet, code, _p: answers.update({packet: code})
        client.on_subscribe = lambda _c, _u, packet, codes, _p: answers.update({packet: codes[0]})
        client.on_unsubscribe = lambda _c, _u, packet, codes, _p: answers.update({packet: codes[0]})
        client.on_message = lambda _c, _u, message: payloads.update({message.topic: bytes(message.payload)})
        client.connect_timeout = broker.timeout.seconds
        if broker.username:
            client.username_pw_set(broker.username, broker.password and _secret(broker.password, folder))
        if broker.uses_tls:
            client.tls_set_context(_tls(broker, folder))
        self.deadline = time.monotonic() + broker.timeout.seconds

    def connect(self) -> None:
        self.client.connect(*self.broker.address, properties=_properties("CONNECT", MaximumPacketSize=LARGEST_PACKET))
        self._await(0, "the connection")

    def close(self) -> None:
        self.client.disconnect()
        if (socket := self.client.socket()) is not None:
            socket.close()

    def retained(self, topic: str) -> bytes | None:
        """Nothing marks the lack of a retained message, so a later request's answer has to."""
        self._await(self.client.subscribe(topic)[1], f"reading {topic}")
        if topic not in self.payloads:
            self.client.loop(RETAINED_WAIT_S)
            self._await(self.client.unsubscribe(topic)[1], f"reading {topic}")
        return self.payloads.get(topic)

    def publish(self, messages: Sequence[Message]) -> None:
        packets = {}
        for topic, payload, keep_s in messages:
            expiry = _properties("PUBLISH", MessageExpiryInterval=keep_s) if keep_s else None
            packets[self.client.publish(topic, payload, qos=1, retain=True, properties=expiry).mid] = topic
        for packet, topic in packets.items():
            self._await(packet, f"writing {topic}")

    def _await(self, packet: int | None, what: str) -> None:
        while packet not in self.answers:
            if (left := self.deadline - time.monotonic()) <= 0:
                raise TimeoutError
            if self.client.loop(left) and packet not in self.answers:
                raise BrokerError("the connection was closed; check the port, and whether it needs TLS")
        if self.answers[packet].is_failure:
            raise BrokerError(f"{what} was refused ({self.answers[packet]})")


def _properties(packet: str, **values: int) -> Any:
    from paho.mqtt.packettypes import PacketTypes
    from paho.mqtt.properties import Properties

    properties = Properties(getattr(PacketTypes, packet))  # type: ignore[no-untyped-call]
    for name, value in values.items():
        setattr(properties, name, value)
    return properties


def _path(folder: Path, name: str | None) -> Path | None:
    return folder / Path(name).expanduser() if name else None


def _secret(place: str, folder: Path) -> str:
    if not (secret := read_secret(place, folder)).strip():
        what = "variable" if place.startswith("env:") else "file"
        raise BrokerError(f"the {what} that password names is missing, empty or unreadable")
    return secret


def _tls(broker: Broker, folder: Path) -> ssl.SSLContext:
    """The broker's certificate and name are always checked."""
    key = "ca_file"
    try:
        context = ssl.create_default_context(cafile=_path(folder, broker.ca_file))
        if certificate := _path(folder, broker.cert_file):
            key = "cert_file or key_file"
            # An empty passphrase keeps OpenSSL from prompting for one.
            context.load_cert_chain(certificate, _path(folder, broker.key_file), password="")
    except OSError as error:
        reason = "it is not an unencrypted PEM file" if isinstance(error, ssl.SSLError) else error.strerror
        raise BrokerError(f"{key} cannot be used: {reason}") from None
    return context
