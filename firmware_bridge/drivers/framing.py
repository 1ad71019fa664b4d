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
    """pymodbus adds the CRC. Its decoder is not used: before 3.16.1 it takes a stray 0x00 as part of the frame."""

    def __init__(self) -> None:
        from pymodbus.framer import FramerRTU
        from pymodbus.pdu import DecodePDU

        self._framer = FramerRTU(DecodePDU(is_server=False))

    def frame(self, request: bytes, unit_id: int, transaction: int) -> bytes:
        return self._framer.encode(request, unit_id, transaction)

    def reply(self, received: bytes, unit_id: int, transaction: int) -> bytes:
        if len(received) < 5 or received[0] != unit_id:
            return b""
        function = received[1]
        if function & 0x80:
            length = 2  # an exception and its code
        elif function <= 4:
            length = 2 + received[2]  # a read, with its count of bytes
        else:
            length = 5  # a write, with its address and its value or count
        reply = received[1 : 1 + length]
        is_whole = len(reply) == length and received.startswith(self.frame(reply, unit_id, transaction))
        return reply if is_whole else b""
