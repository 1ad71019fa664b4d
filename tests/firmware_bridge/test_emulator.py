import socket
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge import Bridge, BridgeError, MapError, Unit, load_model
from firmware_bridge.emulator import EmulatedUnit, Emulator
from tests.firmware_bridge.peers import mbpoll


def emulated(model, name="u"):
    return EmulatedUnit(Unit(name, load_model(model), "tcp://127.0.0.1"))


def test_mbpoll_can_drive_it(rig):
    board = rig("waveshare-relay-8")
    board.now = 7
    mbpoll(board.link, 0, 2, 1)
    assert mbpoll(board.link, 0, 0, count=4) == [0, 0, 1, 0]
    assert board.device.history == [(7, "relay3", 1)]
    with pytest.raises(OSError, match="Illegal data address"):
        mbpoll(board.link, 0, 8)


def test_one_request_can_write_several_points(rig):
    dimmer = rig("waveshare-analog-8")
    mbpoll(dimmer.link, 4, 1, 2500, 5000)
    assert dimmer.device.history == [(0, "channel2", 25), (0, "channel3", 50)]


def test_history_is_in_the_order_things_happened(rig):
    board = rig("waveshare-relay-8")
    board.bridge.write("u.relay1", 1, safe=0, hold_s=30)
    board.bridge.write("u.relay2", 1, safe=0, hold_s=20)
    board.now = 100
    board.device.set("relay3", 1)
    board.now = 110
    board.device.reboot()
    assert board.device.history[2:] == [
        (20, "relay2", 0),
        (30, "relay1", 0),
        (100, "relay3", 1),
        (110, "relay3", 0),
    ]


def test_a_reboot_keeps_what_is_stored(rig):
    gx = rig("victron-gx")
    gx.bridge.write("u.min_soc", 30)
    gx.bridge.write("u.grid_setpoint", 2)
    gx.device.reboot()
    assert (gx.device.get("min_soc"), gx.device.get("grid_setpoint")) == (30, 0)


def test_a_sensor_saturates():
    sensor = emulated("xy-md02")
    sensor.set("humidity", -3)
    assert sensor.get("humidity") == 0


@given(st.sampled_from([1, 3, 5, 6, 15, 16]), st.binary(max_size=9).map(lambda data: bytes(b % 5 for b in data)))
def test_any_request_gets_an_answer(function, data):
    assert emulated("generic-battery").answer(bytes([function]) + data)[0] & 0x7F == function


def test_a_client_that_speaks_nonsense_is_dropped_and_others_go_on(rig):
    sensor = rig("xy-md02")
    with socket.create_connection(("127.0.0.1", int(sensor.link.rpartition(":")[2])), 10) as stranger:
        stranger.sendall(b"hello there\n")
        assert stranger.recv(9) == b""
    assert sensor.read("temperature").value == 20


def test_a_failing_hook_is_raised_on_leaving():
    with pytest.raises(ZeroDivisionError), Emulator([emulated("generic-battery")]) as emulator:
        emulator.before_request = lambda: 1 / 0
        with (
            Bridge([Unit("u", load_model("generic-battery"), emulator.link)]) as bridge,
            suppress(BridgeError),
        ):
            bridge.write("u.setpoint", 1)


def test_two_units_cannot_share_an_id():
    with pytest.raises(MapError, match="a and b both have unit id 1"):
        Emulator([emulated("xy-md02", "a"), emulated("sdm630", "b")])
