import subprocess
from contextlib import ExitStack, closing
from dataclasses import replace

import pytest

from firmware_bridge import Bridge, Unit, load_model
from firmware_bridge.emulator import EmulatedUnit, Emulator
from tests.firmware_bridge.peers import Pty, need

UNUSED_LINKS = {
    "p1": "tcp://127.0.0.1",
    "modbus": "tcp://127.0.0.1",
    "http": "http://127.0.0.1",
    "mqtt": "mqtt://127.0.0.1",
    "sysfs": "sysfs:1-0044",
}


@pytest.fixture
def stack():
    with ExitStack() as exits:
        yield exits


@pytest.fixture
def pty(stack):
    return stack.enter_context(closing(Pty()))


@pytest.fixture
def own_map(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "mine.toml").write_bytes(text.encode(encoding))
        return load_model("mine.toml", tmp_path)

    return load


@pytest.fixture(scope="session")
def certificate(tmp_path_factory):
    """A self-signed one for 127.0.0.1, with its key."""
    need("openssl")
    pem = tmp_path_factory.mktemp("tls") / "own.pem"
    make = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=own"
    make += " -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*make.split(), "-keyout", pem, "-out", pem], check=True, capture_output=True)
    return pem


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """Writes files under a stand-in for /sys/bus."""
    monkeypatch.setattr("firmware_bridge.drivers.sysfs.BUSES", (tmp_path / "w1", tmp_path / "i2c"))

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")

    return write


class Rig:
    """One emulated unit named "u", a bridge to it, and the time on its clock."""

    def __init__(self, stack, model, **settings):
        self.now, self.requests = 0.0, 0
        model = load_model(model) if isinstance(model, str) else model
        model = replace(model, pause_s=0, connect_s=0)  # the emulator needs neither
        unit = Unit("u", model, UNUSED_LINKS[model.protocol], **settings)
        self.device = EmulatedUnit(unit, clock=lambda: self.now)
        emulator = stack.enter_context(Emulator([self.device]))
        emulator.before_request = self._count
        self.link = emulator.links["u"]
        self.bridge = stack.enter_context(Bridge([replace(unit, link=self.link)]))

    def _count(self):
        self.requests += 1

    def read(self, point):
        return self.bridge.read([f"u.{point}"])[f"u.{point}"]


@pytest.fixture
def rig(stack):
    return lambda model, **settings: Rig(stack, model, **settings)
