"""Modbus requests and the checks on their replies.

pymodbus's client is not used: it accepts short replies, wrong functions and wrong echoes, cannot send a
Waveshare timed pulse, and hides why a port would not open.
"""

import struct
import time
from dataclasses import dataclass

from firmware_bridge.drivers.framing import RtuFraming, TcpFraming
from firmware_bridge.drivers.streams import Stream, TcpStream
from firmware_bridge.errors import BridgeError, LinkDown, NoReply, Refused
from firmware_bridge.point import BIT_TABLES, Words

READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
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


class Bus:
    """One connection, shared by every unit on it."""

    def __init__(self, stream: Stream, is_rtu: bool) -> None:
        self.stream = stream
        self._is_rtu = is_rtu
        self._framing = RtuFraming() if is_rtu else TcpFraming()
        self._transaction = 0

    def exchange(self, unit_id: int, request: bytes, timeout_s: float, pause_s: float) -> bytes:
        self._transaction = self._transaction % 0xFFFF + 1
        frame = self._framing.frame(request, unit_id, self._transaction)
        self.stream.send(frame, timeout_s, pause_s)
        started, received = time.monotonic(), b""
        while len(received) < LONGEST_NOISE:
            allowed = timeout_s + (len(frame) + len(received)) * self.stream.byte_s
            left = started + allowed - time.monotonic()
            if not (data := self.stream.receive(max(left, 0))):
                break
            received += data
            if reply := self._find_reply(received, unit_id):
                return reply
        if isinstance(self.stream, TcpStream):
            self.stream.close()  # it may be half open, and would then stay silent for many minutes
        if received:
            advice = "check speed, parity, wiring and duplicate ids" if self._is_rtu else "is it rtu+tcp://?"
            raise Garbled(f"no valid reply from unit id {unit_id} on {self.stream.name}, only noise; {advice}")
        raise NoReply(f"no reply from unit id {unit_id} on {self.stream.name} in {timeout_s:g} s")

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
    silent: NoReply | None = None  # while set, the unit is not asked: a dead one costs one timeout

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
        try:
            reply = self.bus.exchange(self.unit_id, request, self.timeout_s, self.pause_s)
        except (Garbled, LinkDown):  # noise and hang-ups pass, and no request of ours toggles anything
            reply = self.bus.exchange(self.unit_id, request, self.timeout_s, self.pause_s)
        if reply[0] & 0x80 and reply[-1] in GATEWAY_EXCEPTIONS:
            raise NoReply(f"no reply from unit id {self.unit_id} behind the gateway {self.bus.stream.name}")
        return reply
