"""Our Modbus TCP header against pymodbus's."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU

from firmware_bridge.drivers.framing import RtuFraming, TcpFraming
from tests.firmware_bridge.peers import framed

OURS, THEIRS = TcpFraming(), FramerSocket(DecodePDU(is_server=False))
GOOD = "00 07 00 00 00 05 01 03 02 03 E8"


@given(st.binary(min_size=2, max_size=253), st.integers(0, 255), st.integers(1, 0xFFFF), st.binary(max_size=9))
def test_tcp_frames_agree_with_pymodbus(body, unit_id, transaction, more):
    frame = THEIRS.encode(body, unit_id, transaction)
    assert OURS.frame(body, unit_id, transaction) == frame
    assert OURS.reply(frame + more, unit_id, transaction) == body
    assert not any(OURS.reply(frame[:cut], unit_id, transaction) for cut in range(len(frame)))


@pytest.mark.parametrize(
    ("received", "reply"),
    [
        (GOOD, "03 02 03 E8"),
        ("00 07 00 00 00 02 01 83 02", "83 02"),
        (GOOD.replace("00 07", "00 06"), ""),
        (GOOD.replace("07 00 00", "07 00 01"), ""),
        (GOOD.replace("05 01", "05 02"), ""),
        (GOOD.replace("00 05", "00 00"), ""),
        (GOOD.replace("00 05", "00 01"), ""),
        (GOOD.replace("00 05", "FF FF"), ""),
    ],
    ids=["good", "exception, length one short", "late", "protocol", "other id", "no length", "no function", "endless"],
)
def test_only_the_reply_that_was_asked_for_is_taken(received, reply):
    assert OURS.reply(bytes.fromhex(received), 1, 7) == bytes.fromhex(reply)


@given(st.integers(1, 255), st.integers(0, 0xFFFF))
def test_rtu_frames_carry_the_right_crc(unit_id, word):
    body = b"\x03\x02" + word.to_bytes(2)
    frame = framed(bytes([unit_id]) + body)
    assert RtuFraming().frame(body, unit_id, 0) == frame
    assert RtuFraming().reply(frame, unit_id, 0) == body
