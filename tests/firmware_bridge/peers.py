"""The other end of the wire: ptys, scripted devices, and system tools."""

import os
import re
import select
import shutil
import subprocess
import threading
import tty
from contextlib import contextmanager
from pathlib import Path

import pytest

HERE = Path(__file__).parent


def unavailable(what):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{what} is not installed")


def need(*tools):
    for tool in tools:
        if not shutil.which(tool):
            unavailable(tool)


def compile_peer(source, folder, header, package, *flags):
    need("gcc")
    if not Path("/usr/include", header).exists():
        unavailable(package)
    program = folder / Path(source).stem
    subprocess.run(["gcc", "-O2", HERE / source, "-o", program, *flags], check=True)
    return program


class Pty:
    """`path` is the serial port, and `far` the descriptor of the device's end."""

    def __init__(self):
        self.far, self.near = os.openpty()
        tty.setraw(self.near)
        self.path = os.ttyname(self.near)

    def close(self):
        os.close(self.far)
        os.close(self.near)


def framed(body):
    """An RTU frame, with its CRC worked out bit by bit rather than by the code under test."""
    body = bytes.fromhex(body) if isinstance(body, str) else body
    crc = 0xFFFF
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return body + crc.to_bytes(2, "little")


def rtu_server(*emulated):
    """A function from an RTU request to the reply of whichever emulated unit it addresses."""
    units = {device.unit.unit_id: device for device in emulated}

    def answer(frame):
        assert framed(frame[:-2]) == frame
        reply = units[frame[0]].answer(frame[1:-2]) if frame[0] in units else None
        return framed(frame[:1] + reply) if reply else b""

    return answer


@contextmanager
def answering(descriptor, answer):
    """Reply to each frame with `answer(frame)`, and yield the list of frames in hex."""
    frames = []
    stopped, stop = os.pipe()

    def serve():
        while descriptor in select.select([descriptor, stopped], [], [])[0]:
            if not (frame := os.read(descriptor, 1024)):
                return
            frames.append(frame.hex(" ").upper())
            os.write(descriptor, answer(frame))

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield frames
    finally:
        os.close(stop)
        thread.join()
        os.close(stopped)


def mbpoll(link, table, address, *values, count=1, unit_id=1, options=()):
    """Write `values`, or read. Tables are mbpoll's: 0 coil, 3 input, 4 holding, as in "3:float"."""
    need("mbpoll")
    if link.startswith("tcp://"):
        target, port = link.removeprefix("tcp://").split(":")
        mode = ["-m", "tcp", "-p", port]
    else:
        target, mode = link, ["-m", "rtu", "-b", "9600", "-P", "none"]
    request = ["-a", unit_id, "-t", table, "-r", address, *([] if values else ["-c", count])]
    command = ["mbpoll", *mode, "-0", "-1", "-o", "10", *options, *request, target, *values]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=30)
    if done.returncode:
        raise OSError(done.stderr)
    return [float(number) for number in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE)]
