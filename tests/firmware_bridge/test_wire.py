"""What goes over a serial line: the vendors' own example frames, libmodbus, and devices that misbehave."""

import os
import socket
import subprocess
import termios
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from firmware_bridge import Bridge, BridgeError, Unit, load_model, scan
from firmware_bridge.emulator import EmulatedUnit
from tests.firmware_bridge.peers import answering, compile_peer, framed, rtu_server

PATIENT = {"parity": "N", "timeout_s": 10}  # a pty takes no parity


@pytest.fixture
def wired(pty, stack):
    """A bridge to one unit "u" on a pty, and the frames that it sends."""

    def connect(model, answer=None, **settings):
        unit = Unit("u", load_model(model), pty.path, **PATIENT | settings)
        frames = stack.enter_context(answering(pty.far, answer or rtu_server(EmulatedUnit(unit))))
        return stack.enter_context(Bridge([unit])), frames

    return connect


@pytest.mark.parametrize(
    ("model", "point", "value", "timer", "expected"),
    [
        ("waveshare-relay-8", "relay1", 1, {}, ["01 05 00 00 FF 00 8C 3A"]),
        ("waveshare-relay-8", "relay1", 0, {}, ["01 05 00 00 00 00 CD CA"]),
        ("waveshare-relay-8", "relay1", 1, {"safe": 0, "hold_s": 0.7}, ["01 05 02 00 00 07 8D B0"]),
        ("waveshare-relay-8", "relay2", 0, {"safe": 1, "hold_s": 0.6}, ["01 05 04 01 00 06 1D 38"]),
        ("r421a08", "relay1", 1, {}, ["01 06 00 01 01 00 D9 9A"]),
        ("r421a08", "relay1", 0, {}, ["01 06 00 01 02 00 D9 6A"]),
        ("r421a08", "relay1", 1, {"safe": 0, "hold_s": 10}, ["01 06 00 01 06 0A 5B AD"]),
        ("waveshare-analog-8", "channel1", 10, {}, ["01 06 00 00 03 E8 89 74"]),
        (
            "omron-e5cc",
            "setpoint",
            -5,
            {},
            [
                "01 06 00 00 00 01 48 0A",
                "01 06 00 00 04 01 4A CA",
                framed("01 06 21 03 FF CE").hex(" ").upper(),
            ],
        ),
    ],
)
def test_writes_match_the_published_frames(wired, model, point, value, timer, expected):
    bridge, frames = wired(model)
    assert bridge.write(f"u.{point}", value, **timer) == value
    assert [frame for frame in frames if frame[3:5] in ("05", "06", "10")] == expected


@pytest.mark.parametrize(
    ("model", "request_frame", "reply", "values"),
    [
        ("waveshare-relay-8", "01 01 00 00 00 08 3D CC", "01 01 01 01", {"relay1": 1, "relay8": 0}),
        ("xy-md02", "01 04 00 01 00 02 20 0B", "01 04 04 FF CE 02 26", {"temperature": -5, "humidity": 55}),
        ("dfrobot-par", "01 03 00 00 00 01 84 0A", "01 03 02 03 E8", {"par": 1000}),
        ("sdm630", "01 04 00 34 00 02 30 05", "01 04 04 C4 BB 80 00", {"power": -1.5}),
    ],
)
def test_reads_match_the_published_frames(wired, model, request_frame, reply, values):
    bridge, frames = wired(model, lambda _: framed(reply))
    assert [reading.value for reading in bridge.read(f"u.{name}" for name in values).values()] == [*values.values()]
    assert frames == [request_frame]


def test_senseair_answers_to_id_254(wired):
    replies = {"FE 04 00 03 00 01 D5 C5": bytes.fromhex("FE 04 02 01 90 AC D8")}
    bridge, _ = wired("senseair-s8", lambda frame: replies.get(frame.hex(" ").upper(), framed("FE 04 02 00 00")))
    assert bridge.read(["u.co2"])["u.co2"].value == 400


def test_the_published_exception_reply(wired):
    bridge, _ = wired("waveshare-relay-8", lambda _: bytes.fromhex("01 85 03 02 91"))
    with pytest.raises(BridgeError, match=r"u\.relay1: .*exception 3.*does not accept this value"):
        bridge.write("u.relay1", 1)


@pytest.mark.parametrize(
    ("point", "value", "frame"),
    [
        ("relay1", 1, "A0 01 01 A2"),
        ("relay1", 0, "A0 01 00 A1"),
        ("relay2", 1, "A0 02 01 A3"),
        ("relay2", 0, "A0 02 00 A2"),
    ],
)
def test_lcus_frames(pty, point, value, frame):
    with Bridge([Unit("u", load_model("lcus"), pty.path)]) as bridge:
        assert bridge.write(f"u.{point}", value, safe=0, hold_s=60) is None
        assert bridge.read([f"u.{point}"])[f"u.{point}"].value is None
    assert os.read(pty.far, 99) == bytes.fromhex(frame)


GOOD = framed("01 03 02 03 E8")


@pytest.mark.parametrize(
    "reply",
    [b"\x00" + GOOD, b"\x01\x03\xf0" + GOOD, GOOD + b"\xff", GOOD + b"\x00", framed("02 03 02 00 07") + GOOD],
    ids=["glitch", "false start", "trailing byte", "trailing zero", "another unit's late reply"],
)
def test_a_good_reply_is_found_among_noise(wired, reply):
    bridge, _ = wired("dfrobot-par", lambda _: reply)
    assert [bridge.read(["u.par"])["u.par"].value for _ in range(2)] == [1000, 1000]


@pytest.mark.parametrize(
    ("reply", "problem"),
    [
        (GOOD[:-1] + b"\x00", "only noise"),
        (GOOD[:4], "only noise"),
        (framed("02 03 02 03 E8"), "only noise"),
        (bytes(range(256)) * 3, "only noise"),
        (b"", "no reply"),
        (framed("01 04 02 03 E8"), "function 3 with function 4"),
        (framed("01 03 04 03 E8 00 00"), "wrong length"),
        (framed("01 03 00"), "wrong length"),
    ],
    ids=["crc", "cut", "other id", "babble", "silence", "function", "long", "empty"],
)
def test_a_bad_reply_is_never_a_value(wired, reply, problem):
    timeout_s = 0.5 if problem in ("only noise", "no reply") else 10  # only these wait it out
    bridge, _ = wired("dfrobot-par", lambda _: reply, timeout_s=timeout_s, baud=115200)
    reading = bridge.read(["u.par"])["u.par"]
    assert reading.value is None
    assert problem in reading.problem


def test_a_damaged_reply_is_asked_for_once_more(wired):
    replies = iter([GOOD[:-1] + b"\x00", GOOD])
    bridge, _ = wired("dfrobot-par", lambda _: next(replies), timeout_s=0.5)
    assert bridge.read(["u.par"])["u.par"].value == 1000


def test_a_lost_request_is_sent_again(wired):
    replies = iter([b"", GOOD])
    bridge, frames = wired("dfrobot-par", lambda _: next(replies), timeout_s=0.2)
    assert bridge.read(["u.par"])["u.par"].value == 1000
    assert len(frames) == 2


def test_the_second_of_two_late_replies_is_not_taken_for_another_register(pty, own_map):
    def slow_at_first(frame):
        time.sleep(0.45 if frame[3] == 1 else 0)
        return framed(b"\x01\x03\x02" + frame[2:4])  # each register holds its own address

    unit = Unit("u", own_map("[points]\na = { address = 1 }\nb = { address = 9 }"), pty.path, timeout_s=0.3)
    with answering(pty.far, slow_at_first), Bridge([unit]) as bridge:
        assert [reading.value for reading in bridge.read(["u.a", "u.b"]).values()] == [1, 9]


def test_a_request_that_a_tcp_gateway_loses_is_sent_again(rig, monkeypatch):
    sensor = rig("xy-md02", timeout_s=1)
    answers = iter([lambda _: None, sensor.device.answer])
    monkeypatch.setattr(sensor.device, "answer", lambda request: next(answers)(request))
    assert sensor.read("temperature").value == 20


def test_a_slow_tcp_device_is_not_swamped_by_repeats(rig, monkeypatch):
    gx = rig("victron-gx", timeout_s=0.8)
    answer = gx.device.answer
    monkeypatch.setattr(gx.device, "answer", lambda request: time.sleep(0.45) or answer(request))
    assert [gx.read("min_soc").value for _ in range(2)] == [0, 0]


@pytest.mark.parametrize("model", ["sdm120", "sdm630"])
def test_an_eastron_meter_gets_its_pause_after_any_frame(pty, model):
    meter = Unit("meter", load_model(model), pty.path, 1, baud=9600, **PATIENT)
    sensor = Unit("air", load_model("xy-md02"), pty.path, 2, **PATIENT)
    serve, times = rtu_server(EmulatedUnit(meter), EmulatedUnit(sensor)), []

    def answer(frame):
        times.append(time.monotonic())
        return serve(frame)

    with answering(pty.far, answer), Bridge([meter, sensor]) as bridge:
        found = bridge.read(["air.humidity", "meter.voltage" + "1" * (model == "sdm630"), "meter.import_energy"])
    assert not any(reading.problem for reading in found.values())
    assert len(times) == 3 and min(times[1] - times[0], times[2] - times[1]) >= 0.1


@pytest.mark.parametrize(("before", "after"), [(b"", b""), (b"\x00", b"\x00")], ids=["clean", "with stray zeros"])
@pytest.mark.parametrize(
    ("model", "point", "value", "timer"),
    [
        ("waveshare-relay-8", "relay1", 1, {}),
        ("waveshare-relay-8", "relay1", 1, {"safe": 0, "hold_s": 60}),
        ("dixell-xr77u", "setpoint", 4, {}),  # the request to read it has the shape of a reply
        ("generic-battery", "setpoint", -2, {}),
    ],
)
def test_an_adapter_that_echoes(pty, model, point, value, timer, before, after):
    device = EmulatedUnit(unit := Unit("u", load_model(model), pty.path, **PATIENT))

    def echo_then_answer(frame):
        os.write(pty.far, before + frame + after)
        time.sleep(0.02)
        return rtu_server(device)(frame) + after

    with answering(pty.far, echo_then_answer), Bridge([unit]) as bridge:
        assert bridge.write(f"u.{point}", value, **timer) == value == device.get(point)


def test_an_echo_is_no_acknowledgement(wired):
    bridge, _ = wired("waveshare-relay-8", lambda frame: frame, timeout_s=0.1)
    with pytest.raises(BridgeError, match="no reply from unit id 1"):
        bridge.renew("u.relay1", 1, safe=0, hold_s=60)


def test_a_pulse_echoed_with_another_time_is_caught(wired):
    bridge, _ = wired("waveshare-relay-8", lambda _: framed("01 05 02 00 FF 00"))
    with pytest.raises(BridgeError, match="echoed"):
        bridge.write("u.relay1", 1, safe=0, hold_s=60)


def test_units_share_a_port_under_any_of_its_names_and_a_silent_one_is_asked_only_twice(pty, tmp_path):
    (alias := tmp_path / "by-id").symlink_to(pty.path)
    dead = Unit("dead", load_model("omron-e5cc"), pty.path, 1, parity="N", timeout_s=0.05)
    live = Unit("live", load_model("xy-md02"), str(alias), 2, **PATIENT)
    names = ["dead.temperature", "dead.setpoint", "live.temperature"]
    with answering(pty.far, rtu_server(EmulatedUnit(live))) as frames, Bridge([dead, live]) as bridge:
        assert [reading.value for reading in bridge.read(names).values()] == [None, None, 20]
        with pytest.raises(BridgeError, match="no reply"):
            bridge.write("dead.setpoint", 20)
        bridge.read(names)
    assert [frame[:2] for frame in frames] == ["01", "01", "02", "01", "01", "02"]


def test_a_port_in_use_or_missing_is_explained(wired, pty, tmp_path):
    wired("xy-md02")[0].read(["u.humidity"])
    for port, problem in ((pty.path, "another program has it open"), (tmp_path / "gone", "plugged in")):
        with Bridge([Unit("u", load_model("xy-md02"), str(port))]) as bridge:
            assert problem in bridge.read(["u.humidity"])["u.humidity"].problem
        with pytest.raises(BridgeError, match=problem):
            list(scan(str(port), [1]))


def test_an_arduino_is_reset_by_the_first_opening_only(wired, pty, monkeypatch):
    attributes = termios.tcgetattr(pty.near)
    attributes[2] |= termios.HUPCL  # as on a USB port that has just been plugged in
    termios.tcsetattr(pty.near, termios.TCSANOW, attributes)
    waits = []
    monkeypatch.setattr("firmware_bridge.drivers.streams.time.sleep", waits.append)
    bridge, _ = wired("hubctl-relay")
    for _ in range(3):
        assert bridge.write("u.relay1", 1) == 1
        bridge.close()
    assert waits == [2.5]
    assert not termios.tcgetattr(pty.near)[2] & termios.HUPCL


def test_rtu_over_tcp_reconnects_after_the_gateway_hangs_up():
    def gateway(listener):
        for _ in range(2):
            with listener.accept()[0] as connection:
                assert connection.recv(99) == bytes.fromhex("01 03 00 00 00 01 84 0A")
                connection.sendall(GOOD[:3])
                connection.sendall(GOOD[3:])

    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor() as pool:
        listener.settimeout(10)
        served = pool.submit(gateway, listener)
        link = f"rtu+tcp://127.0.0.1:{listener.getsockname()[1]}"
        with Bridge([Unit("u", load_model("dfrobot-par"), link, timeout_s=10)]) as bridge:
            assert [bridge.read(["u.par"])["u.par"].value for _ in range(2)] == [1000, 1000]
        served.result()


def test_scan_only_reads_and_counts_refusals(pty):
    units = [Unit(name, load_model(name), pty.path, n) for name, n in (("xy-md02", 2), ("sdm630", 4))]
    with answering(pty.far, rtu_server(*map(EmulatedUnit, units))) as frames:
        assert list(scan(pty.path, [2, 3, 4], timeout_s=0.5)) == [2, 4]
    assert {frame[3:5] for frame in frames} == {"03", "04"}


@pytest.fixture(scope="module")
def peer_program(tmp_path_factory):
    folder = tmp_path_factory.mktemp("peer")
    return compile_peer("libmodbus_peer.c", folder, "modbus/modbus.h", "libmodbus-dev", "-lmodbus")


@pytest.fixture
def libmodbus(peer_program, pty, stack):
    def start(model, **tables):
        cells = [str(x) for table, values in tables.items() for cell in values.items() for x in (table, *cell)]
        peer = stack.enter_context(subprocess.Popen([peer_program, str(pty.far), "1", *cells], pass_fds=[pty.far]))
        stack.callback(peer.kill)
        return stack.enter_context(Bridge([Unit("u", model, pty.path, **PATIENT)]))

    return start


EVERY_TABLE = """
[points]
"coil{n}" = { table = "coil", address = 3, count = 12, access = "read-write" }
door = { table = "discrete", address = 9 }
level = { table = "input", address = 0, type = "s32", order = "CDAB", scale = 0.1 }
target = { address = 10, type = "f32", access = "read-write", minimum = -99, maximum = 99 }
"raw{n}" = { address = 10, count = 3 }
mode = { address = 12, bits = [4, 6], access = "read-write", minimum = 0, maximum = 7 }
last = { address = 999 }
absent = { address = 1000 }
"""


def test_every_table_against_libmodbus(libmodbus, own_map):
    bridge = libmodbus(own_map(EVERY_TABLE), c={13: 1}, d={9: 1}, i={0: 0xFF38, 1: 0xFFFF}, h={12: 0xFFFF, 999: 7})
    assert bridge.write("u.coil2", 1) == 1
    assert bridge.write("u.target", -12.5) == -12.5
    assert bridge.write("u.mode", 2) == 2
    coils = bridge.read(f"u.coil{n}" for n in range(1, 13))
    assert [name for name, reading in coils.items() if reading.value] == ["u.coil2", "u.coil11"]
    found = bridge.read(f"u.{name}" for name in ("door", "level", "raw1", "raw2", "raw3", "last", "absent"))
    assert [reading.value for reading in found.values()] == [1, -20, 0xC148, 0, 0xFFAF, 7, None]
    assert "no such address" in found["u.absent"].problem


def test_sunspec_discovery_against_libmodbus(libmodbus):
    """The marker is at 0, a model of no interest comes between, and the inverter is single-phase."""
    layout = {
        0: 0x5375,
        1: 0x6E53,
        2: 1,
        3: 65,
        69: 64001,
        70: 9,
        80: 101,
        81: 50,
        132: 124,
        133: 24,
        158: 0xFFFF,
    }
    inverter = {80 + 14: 4321, 80 + 15: 0xFFFF, 80 + 31: 0x8000}
    storage = {132 + 2: 500, 132 + 18: 1, 132 + 8: 6150, 132 + 22: 0xFFFE, 132 + 25: 0xFFFF}
    bridge = libmodbus(load_model("sunspec"), h=layout | inverter | storage)
    found = bridge.read(["u.power", "u.soc", "u.dc_power", "u.output_limit"])
    assert [reading.value for reading in found.values()] == [0.4321, 61.5, None, None]
    assert "does not implement" in found["u.dc_power"].problem
    assert "needs SunSpec model 123 and found 1, 64001, 101, 124" in found["u.output_limit"].problem
    assert bridge.write("u.battery_setpoint", 2, safe=0, hold_s=600) == 2
    with pytest.raises(BridgeError, match="beyond the device's max_charge_power of 5 kW"):
        bridge.write("u.battery_setpoint", -5.1)
