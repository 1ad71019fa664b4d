"""What the emulator needs of a protocol: one side of one connection."""

import struct
from collections.abc import Callable, Mapping

from firmware_bridge.emulator.unit import EmulatedUnit

HEADER = struct.Struct(">HHHB")  # transaction, protocol, length from the unit id on, unit id
NO_SUCH_UNIT = 11  # what a gateway answers


class Session:
    """It takes what it can use from `pending`, and calls `before_request` before it looks at a unit."""

    def __init__(self, before_request: Callable[[], None]) -> None:
        self.before_request = before_request
        self.pending = bytearray()
        self.is_over = False  # the connection is closed once the last reply has gone

    def respond(self) -> bytes:
        """The replies to each whole request that has come."""
        self.pending.clear()
        return b""

    def volunteer(self) -> bytes:
        """What the device sends unasked. Called on connecting, and then at least once a second."""
        return b""


class ModbusSession(Session):
    def __init__(self, units: Mapping[int | None, EmulatedUnit], before_request: Callable[[], None]) -> None:
        super().__init__(before_request)
        self._units = units

    def respond(self) -> bytes:
        replies = b""
        while len(self.pending) >= HEADER.size:
            transaction, protocol, length, unit_id = HEADER.unpack_from(self.pending)
            if protocol or not 2 <= length <= 254:
                self.is_over = True
                break
            if len(self.pending) < (end := HEADER.size - 1 + length):
                break
            reply = self._answer(unit_id, bytes(self.pending[HEADER.size : end]))
            del self.pending[:end]
            if reply:
                replies += HEADER.pack(transaction, 0, len(reply) + 1, unit_id) + reply
        return replies

    def _answer(self, unit_id: int, request: bytes) -> bytes | None:
        self.before_request()
        if unit_id in self._units:
            return self._units[unit_id].answer(request)
        return bytes([request[0] | 0x80, NO_SUCH_UNIT])
