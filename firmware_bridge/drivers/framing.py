"""What goes round a Modbus request on the wire, and how its reply is told from other bytes."""

import struct

_HEADER = struct.Struct(">HHHB")  # transaction, protocol (0), length from the unit id on, unit id


class TcpFraming:
    """A header states the length and TCP checks the bytes, which leaves nothing to load pymodbus for."""

    def frame(self, request: bytes, unit_id: int, transaction: int) -> bytes:
        return _HEADER.pack(transaction, 0, 1 + len(request), unit_id) + request

    def reply(self, received: bytes, unit_id: int, transaction: int) -> bytes:
        """The whole reply that `received` begins with, or nothing."""
        if len(received) <= _HEADER.size:
            return b""
        answered, protocol, length, sender = _HEADER.unpack_from(received)
        end = _HEADER.size - 1 + length
        if (answered, protocol, sender) != (transaction, 0, unit_id) or len(received) < end:
            return b""
        if length == 2 and len(received) == end + 1:  # some devices leave an exception's code out of the length
            end += 1
        return received[_HEADER.size : end]


class RtuFraming:
    """pymodbus knows where each function's frame ends, and checks its CRC."""

    def __init__(self) -> None:
        from pymodbus.framer import FramerRTU
        from pymodbus.pdu import DecodePDU

        self._framer = FramerRTU(DecodePDU(is_server=False))

    def frame(self, request: bytes, unit_id: int, transaction: int) -> bytes:
        return self._framer.encode(request, unit_id, transaction)

    def reply(self, received: bytes, unit_id: int, transaction: int) -> bytes:
        if received[0] != unit_id:
            return b""
        try:
            _, sender, _, reply = self._framer.decode(received)
        except (LookupError, struct.error):  # noise that begins like a rare kind of frame
            return b""
        return reply if sender == unit_id else b""
