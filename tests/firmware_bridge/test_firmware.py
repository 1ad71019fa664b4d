"""The real firmware image, run in simavr against our client, mbpoll and raw frames."""

import os
import random
import select
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from firmware_bridge import Bridge, Unit, firmware, load_model, scan
from tests.firmware_bridge.peers import HERE, compile_peer, framed, mbpoll, need

COMMAND = [sys.executable, "-m", "firmware_bridge.firmware"]
ALL_OFF = "HHHHHHHH"  # active low


class Chip:
    def __init__(self, simulator, image, pty, baud=9600):
        self.pty, self.changes = pty, []
        self.process = subprocess.Popen(
            [simulator, image, str(pty.far), str(baud)],
            pass_fds=[pty.far],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def do(self, command):
        """Returns the simulated time afterwards."""
        print(command, file=self.process.stdin, flush=True)
        while not (line := self.process.stdout.readline()).startswith("now"):
            assert line, "the simulated chip crashed"
            if line[0].isdigit():
                self.changes.append((float(line.split()[0]), line.split()[1]))
        return float(line.split()[1])

    def pins(self, after_s=0):
        self.do(f"run {after_s}")
        return self.changes[-1][1]

    def exchange(self, frame):
        os.write(self.pty.near, frame)
        self.do("run 0")  # the simulator serves the frame before it obeys
        os.set_blocking(self.pty.near, False)
        select.select([self.pty.near], [], [], 0)  # makes the pty deliver what it has queued
        try:
            return os.read(self.pty.near, 512)
        except BlockingIOError:
            return b""

    def close(self):
        self.process.communicate(timeout=10)


@pytest.fixture(scope="module")
def simulator(tmp_path_factory):
    need("avr-gcc")
    flags = ("-I/usr/include/simavr", "-lsimavr", "-lelf")
    return compile_peer("simulator.c", tmp_path_factory.mktemp("sim"), "simavr/sim_avr.h", "libsimavr-dev", *flags)


@pytest.fixture(scope="module")
def image(simulator):
    path = simulator.with_name("relay.hex")
    subprocess.run([HERE.parents[1] / "scripts/firmware", "build", "--out", path], check=True)
    return path


@pytest.fixture
def chip(simulator, image, pty, stack):
    return stack.enter_context(closing(Chip(simulator, image, pty)))


@pytest.fixture
def bridge(chip, stack):
    return stack.enter_context(Bridge([Unit("b", load_model("hubctl-relay"), chip.pty.path, timeout_s=10)]))


def value(bridge, point):
    return bridge.read([f"b.{point}"])[f"b.{point}"].value


def test_a_blank_chip_starts_with_every_relay_open_and_never_clicks(chip):
    assert chip.pins(after_s=5) == ALL_OFF
    assert not any("L" in pins for _, pins in chip.changes)


def test_each_relay_has_its_own_pin(chip, bridge):
    for channel in range(8):
        assert bridge.write(f"b.relay{channel + 1}", 1) == 1
        assert chip.pins() == "H" * channel + "L" + "H" * (7 - channel)
        assert bridge.write(f"b.relay{channel + 1}", 0) == 0


@pytest.mark.parametrize("hold_s", [1, 60, 7000])  # 7000 s is more ticks than 16 bits hold
def test_a_lease_ends_on_time_and_never_early(chip, bridge, hold_s):
    bridge.write("b.relay3", 1, safe=0, hold_s=hold_s)
    assert chip.pins(after_s=hold_s + 1) == ALL_OFF
    (closed_at, _), (opened_at, _) = chip.changes[-2:]
    assert hold_s <= opened_at - closed_at <= hold_s + 0.101
    assert (value(bridge, "relay3"), value(bridge, "lapses")) == (0, 1)
    assert value(bridge, "uptime") == pytest.approx(hold_s + 1, abs=1)


def test_renewing_holds_one_relay_while_its_neighbour_lapses(chip, bridge):
    bridge.write("b.relay1", 1, safe=0, hold_s=10)
    bridge.write("b.relay2", 1, safe=0, hold_s=10)
    for _ in range(5):
        chip.do("run 8")
        bridge.renew("b.relay1", 1, safe=0, hold_s=10)
    assert chip.pins() == "LHHHHHHH"
    assert [pins[:2] for _, pins in chip.changes[-3:]] == ["LH", "LL", "LH"]


def test_reading_does_not_renew(chip, bridge):
    bridge.write("b.relay1", 1, safe=0, hold_s=10)
    chip.do("run 8")
    assert value(bridge, "relay1") == 1
    assert chip.pins(after_s=3) == ALL_OFF


def test_a_write_without_hold_cancels_the_lease(chip, bridge):
    bridge.write("b.relay1", 1, safe=0, hold_s=10)
    bridge.write("b.relay1", 1)
    assert chip.pins(after_s=1000) == "LHHHHHHH"


def test_a_safe_state_of_on_applies_at_the_lease_end_and_at_boot(chip, bridge):
    bridge.write("b.relay8", 0, safe=1, hold_s=5)
    assert chip.pins(after_s=4) == ALL_OFF
    assert chip.pins(after_s=2) == "HHHHHHHL"
    bridge.write("b.relay8", 0, safe=1, hold_s=500)
    bridge.write("b.relay1", 1, safe=0, hold_s=500)
    chip.do("reset")
    assert chip.pins(after_s=0.01) == "HHHHHHHL"
    assert value(bridge, "uptime") == 0


@pytest.mark.parametrize(("failure", "resets"), [("hang", 0), ("stop-clock", 1), ("hang-deaf", 1)])
def test_the_watchdog_rescues_a_stuck_program(chip, bridge, failure, resets):
    bridge.write("b.relay2", 0, safe=1, hold_s=500)
    bridge.write("b.relay1", 1)
    assert chip.pins(after_s=3) == "LHHHHHHH"
    chip.changes.clear()
    chip.do(failure)
    assert chip.pins(after_s=1.2) == "HLHHHHHH"
    chip.do("run 5")
    assert [pins for _, pins in chip.changes].count("zzzzzzzz") == resets
    assert bridge.write("b.relay5", 1) == 1


def test_mbpoll_can_use_every_function(chip):
    port = chip.pty.path
    mbpoll(port, 0, 0, 1, 0, 1, 0, 0, 0, 0, 1)
    mbpoll(port, 0, 1, 1)
    assert chip.pins() == "LLLHHHHL"
    assert mbpoll(port, 0, 1, count=7) == [1, 1, 0, 0, 0, 0, 1]
    mbpoll(port, 4, 0, 20, 0)
    mbpoll(port, 4, 7, 30)
    assert mbpoll(port, 4, 0, count=8) == [20, 0, 900, 900, 900, 900, 900, 30]
    chip.do("run 5.3")
    assert mbpoll(port, 3, 0, count=2) == [14, 0]
    assert chip.pins(after_s=31) == "HLLHHHHH"
    assert chip.pins(after_s=870) == "HLHHHHHH"  # a master that knows nothing of leases gets 15 minutes
    with pytest.raises(OSError, match="Illegal data address"):
        mbpoll(port, 0, 7, count=2)


@pytest.mark.parametrize(
    ("request_body", "exception"),
    [
        ("01 02 00 00 00 01", 1),
        ("01 11", 1),
        ("01 05 00 08 FF 00", 2),
        ("01 05 01 00 FF 00", 2),
        ("01 01 FF FF 00 02", 2),
        ("01 03 00 10 00 01", 2),
        ("01 04 00 0B 00 02", 2),
        ("01 0F 00 00 00 09 02 FF 01", 2),
        ("01 05 00 00 55 00", 3),
        ("01 05 00 00 FF 00 00", 3),
        ("01 01 00 00 00 00", 3),
        ("01 03 00 00 00 7E", 3),
        ("01 0F 00 00 00 08 02 FF FF", 3),
        ("01 10 00 00 00 02 04 00 01", 3),
        ("01 10 00 00 80 01 02 00 01", 3),
    ],
)
def test_bad_requests_get_the_standard_exception(chip, request_body, exception):
    request = framed(request_body)
    assert chip.exchange(request) == framed(bytes([1, request[1] | 0x80, exception]))
    assert chip.pins() == ALL_OFF


def test_noise_and_frames_for_others_switch_nothing(chip):
    on, generator = framed("01 05 00 00 FF 00"), random.Random(1)
    flipped = [(int.from_bytes(on) ^ 1 << bit).to_bytes(8) for bit in range(64)]
    noise = [generator.randbytes(length) for length in (1, 3, 8, 255, 256, 257, 700)]
    for frame in [framed("02 05 00 00 FF 00"), on[:5], on[5:], *flipped, *noise]:
        assert chip.exchange(frame) == b""
    assert chip.pins() == ALL_OFF
    assert chip.exchange(on) == on


def test_a_broadcast_is_obeyed_in_silence(chip):
    assert chip.exchange(framed("00 05 00 01 FF 00")) == b""
    assert chip.pins() == "HLHHHHHH"


@pytest.mark.parametrize("baud", [4800, 57600])
def test_build_options(simulator, pty, stack, tmp_path, baud):
    firmware.build(firmware.Board(unit_id=7, baud=baud, active_low=False), tmp_path / "other.hex")
    chip = stack.enter_context(closing(Chip(simulator, tmp_path / "other.hex", pty, baud)))
    assert list(scan(pty.path, [7], baud=baud, timeout_s=10)) == [7]
    assert chip.exchange(framed("01 05 00 00 FF 00")) == b""
    assert chip.exchange(framed("07 05 00 00 FF 00"))
    assert chip.pins() == "HLLLLLLL"


def bootloader(descriptor):
    """Take an upload as an Arduino's STK500 bootloader does, and return it."""

    def take(count):
        data = b""
        while len(data) < count:
            assert select.select([descriptor], [], [], 30)[0], "avrdude went quiet"
            data += os.read(descriptor, count - len(data))
        return data

    memory, address, command = bytearray(), 0, b""
    while command != b"Q":
        command, reply = take(1), b""
        arguments = take({b"A": 1, b"B": 20, b"E": 1, b"U": 2, b"V": 4, b"d": 3, b"t": 3}.get(command, 0))
        if command == b"E":
            take(arguments[0] - 1)
        elif command == b"U":
            address = 2 * int.from_bytes(arguments, "little")
        elif command == b"d":
            page = take(int.from_bytes(arguments[:2]))
            memory[address : address + len(page)] = page
        elif command == b"t":
            size = int.from_bytes(arguments[:2])
            reply = bytes(memory[address : address + size]).ljust(size, b"\xff")
        else:
            reply = {b"A": b"\x04", b"V": b"\0", b"u": b"\x1e\x95\x0f"}.get(command, b"")
        assert take(1) == b" "
        os.write(descriptor, b"\x14" + reply + b"\x10")
    return memory


def test_flash_uploads_through_avrdude_a_program_that_runs(simulator, pty, stack, tmp_path):
    need("avrdude")
    with ThreadPoolExecutor() as pool:
        command = [*COMMAND, "flash", pty.path, "--unit-id", "9"]
        flashing = pool.submit(subprocess.run, command, capture_output=True, text=True, timeout=60)
        (tmp_path / "got.bin").write_bytes(bootloader(pty.far))
        subprocess.run(["avr-objcopy", "-Ibinary", "-Oihex", "got.bin", "got.hex"], cwd=tmp_path, check=True)
        stack.enter_context(closing(Chip(simulator, tmp_path / "got.hex", pty)))
    assert flashing.result().returncode == 0, flashing.result().stderr
    assert "it answers: unit id 9" in flashing.result().stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["flash", "no-such-port"], "not a serial port"), (["build"], "sudo apt install gcc-avr")],
)
def test_command_line_mistakes_are_explained(tmp_path, arguments, message):
    environment = {"PATH": str(tmp_path), "PYTHONPATH": str(HERE.parents[1])}
    done = subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, cwd=tmp_path, env=environment)
    assert done.returncode == 1
    assert message in done.stderr
    assert "Traceback" not in done.stderr
