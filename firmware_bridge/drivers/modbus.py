"""Modbus requests and the checks on their replies.

pymodbus's client is not used: it accepts short replies, wrong functions and wrong echoes, cannot send a
Waveshare timed pulse, and hides why a port would not open.
"""

import struct
import time
from contextlib import suppress
from dataclasses import dataclass

from firmware_bridge.drivers.framing import RtuFraming, TcpFraming
from firmware_bridge.drivers.streams import Stream, TcpStream
from firmware_bridge.errors import BridgeError, LinkDown, NoReply, Refused
from firmware_bridge.point import BIT_TABLES, Words

READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
REPLY_IS_REQUEST = (5, 6)  # functions whose reply cannot be told from an adapter's echo
LONGEST_NOISE = 600  # bytes: two whole frames
GATEWAY_EXCEPTIONS = (10, 11)
EXCEPTIONS = {
    1: "it does not support this function",
    2: "it has no such address; is the model right?",
    3: "it does not accept this value",
    4: "it failed to carry the request out",
    6: "it is busy",
}


class Garbled(NoReply):
    """Bytes came, but no valid frame."""


class BehindGateway(NoReply):
    """A gateway says that the unit did not answer it."""


class Bus:
    """One connection, shared by every unit on it."""

    def __init__(self, stream: Stream, is_rtu: bool) -> None:
        self.stream, self.is_rtu = stream, is_rtu
        self.echoes: bool | None = None if is_rtu else False  # whether the adapter hears itself; None until known
        self._framing = RtuFraming() if is_rtu else TcpFraming()
        self._transaction = 0

    def exchange(self, unit_id: int, request: bytes, timeout_s: float, pause_s: float) -> bytes:
        self._transaction = self._transaction % 0xFFFF + 1
        frame = self._framing.frame(request, unit_id, self._transaction)
        self.stream.send(frame, timeout_s, pause_s)
        reply, heard = (
            self._listen(frame, unit_id, timeout_s) if self.is_rtu else self._await(frame, unit_id, timeout_s)
        )
        if reply:
            return reply
        if isinstance(self.stream, TcpStream):
            self.stream.close()  # it may be half open, and would then stay silent for many minutes
        if heard:
            advice = "check speed, parity, wiring and duplicate ids" if self.is_rtu else "is it rtu+tcp://?"
            raise Garbled(f"no valid reply from unit id {unit_id} on {self.stream.name}, only noise; {advice}")
        raise NoReply(f"no reply from unit id {unit_id} on {self.stream.name} in {timeout_s:g} s")

    def _await(self, frame: bytes, unit_id: int, timeout_s: float) -> tuple[bytes, bytes]:
        """A TCP gateway may lose a request. Its transaction number makes it safe to repeat within the one timeout."""
        reply, heard = self._listen(frame, unit_id, timeout_s / 2)
        if reply:
            return reply, heard
        if heard:
            return self._listen(frame, unit_id, timeout_s / 2, heard)
        self.stream.repeat(frame)
        reply, heard = self._listen(frame, unit_id, timeout_s / 2)
        if reply:  # a device that is merely slow answers twice, and the next request must not queue behind that
            with suppress(LinkDown):
                self.stream.receive(timeout_s)
        return reply, heard

    def _listen(self, frame: bytes, unit_id: int, timeout_s: float, received: bytes = b"") -> tuple[bytes, bytes]:
        """The reply, if one comes in time, and all that was heard other than an echo."""
        shows_echo = self.is_rtu and frame[1] not in REPLY_IS_REQUEST
        started, reply, heard = time.monotonic(), b"", received
        while not reply and len(heard) < LONGEST_NOISE:
            allowed = timeout_s + (len(frame) + len(received)) * self.stream.byte_s
            left = started + allowed - time.monotonic()
            if not (data := self.stream.receive(max(left, 0))):
                break
            heard = received = received + data
            if (shows_echo or self.echoes) and frame in received:
                heard = received.partition(frame)[2]
            reply = self._find_reply(heard, unit_id)
        if shows_echo and (reply or not heard):  # noise could be a damaged echo, and so shows nothing
            self.echoes = frame in received
        return reply, heard

    def _find_reply(self, received: bytes, unit_id: int) -> bytes:
        """Look past noise, and past late replies to earlier requests."""
        for start in range(len(received)):
            if reply := self._framing.reply(received[start:], unit_id, self._transaction):
                return reply
        return b""


@dataclass(eq=False, repr=False)
class Client:
    """Speaks to one unit id, and believes no reply that does not fit its request."""

    bus: Bus
    unit_id: int
    timeout_s: float
    pause_s: float = 0.0
    silent: NoReply | None = None  # while set, the unit is not asked: a dead one delays a round only once
    patient: bool = True  # whether a request that met silence on an RS485 line is sent again
    _quiet_since: float = 0.0

    def read(self, table: str, address: int, count: int) -> Words:
        data = self._ask(struct.pack(">BHH", READ_FUNCTIONS[table], address, count))
        size = (count + 7) // 8 if table in BIT_TABLES else 2 * count
        if len(data) != 1 + size or data[0] != size:
            raise BridgeError(f"the reply has the wrong length: {max(len(data) - 1, 0)} bytes of data, not {size}")
        if table in BIT_TABLES:
            return tuple(data[1 + index // 8] >> index % 8 & 1 for index in range(count))
        return struct.unpack(f">{count}H", data[1:])

    def write(self, function: int, address: int, words: Words) -> None:
        if function == 16:
            request = struct.pack(f">BHHB{len(words)}H", function, address, len(words), 2 * len(words), *words)
        else:
            request = struct.pack(">BHH", function, address, *words)
        if (echo := self._ask(request)) != request[1:5]:
            raise BridgeError(f"the device echoed {echo.hex(' ')} to a write of {request[1:5].hex(' ')}")

    def learn_echo(self, table: str, address: int) -> None:
        """Before a first write, let a read show whether the adapter echoes. Any outcome does."""
        if self.bus.echoes is None and not self.silent:
            with suppress(NoReply):
                self._try(struct.pack(">BHH", READ_FUNCTIONS[table], address, 1))

    def _ask(self, request: bytes) -> bytes:
        if self.silent:
            raise self.silent
        try:
            reply = self._exchange(request)
        except NoReply as error:
            self.silent = error
            raise
        if reply[0] == request[0] | 0x80 and len(reply) == 2:
            raise Refused(f"the device refused (exception {reply[1]}): {EXCEPTIONS.get(reply[1], 'see its manual')}")
        if reply[0] != request[0]:
            raise BridgeError(f"the device answered function {request[0]} with function {reply[0]}")
        return reply[1:]

    def _exchange(self, request: bytes) -> bytes:
        """Noise, hang-ups and lost frames pass, and no request of ours toggles anything: so ask twice."""
        started = time.monotonic()
        try:
            return self._try(request)
        except (Garbled, LinkDown):
            return self._try(request)
        except NoReply as error:
            if not (self.patient and (self.bus.is_rtu or isinstance(error, BehindGateway))):
                raise
        reply = self._try(request)
        if self.bus.is_rtu:  # if that was the first reply, late, the second must not pass for the next request's
            self.bus.stream.drain(1.25 * (time.monotonic() - started))
        return reply

    def _try(self, request: bytes) -> bytes:
        pause_s = self.pause_s
        if not self.bus.is_rtu:  # on a shared line, another unit's frames count too
            pause_s = max(0.0, self._quiet_since + pause_s - time.monotonic())
        try:
            reply = self.bus.exchange(self.unit_id, request, self.timeout_s, pause_s)
        finally:
            self._quiet_since = time.monotonic()
        if reply[0] & 0x80 and reply[-1] in GATEWAY_EXCEPTIONS:
            raise BehindGateway(f"no reply from unit id {self.unit_id} behind the gateway {self.bus.stream.name}")
        return reply
