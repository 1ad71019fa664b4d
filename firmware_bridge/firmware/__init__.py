"""Build the relay-board firmware, and flash it to an Arduino Nano or Uno."""

import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from firmware_bridge.bridge import Bridge
from firmware_bridge.errors import BridgeError
from firmware_bridge.model import load_model
from firmware_bridge.unit import Unit

SOURCES = Path(__file__).parent
BAUDS = (4800, 9600, 19200, 38400, 57600)
COMPILER_FLAGS = ("-mmcu=atmega328p", "-DF_CPU=16000000UL", "-std=gnu99", "-Os", "-Wall", "-Wextra")
PACKAGES = "sudo apt install gcc-avr avr-libc avrdude"
START_ATTEMPTS = 8  # of half a second each, while the bootloader hands over


@dataclass(frozen=True)
class Board:
    unit_id: int = 1
    baud: int = 9600
    active_low: bool = True

    def __str__(self) -> str:
        polarity = "low" if self.active_low else "high"
        return f"unit id {self.unit_id}, {self.baud} 8N1, a {polarity} pin closes a relay"


def build(board: Board, output: Path) -> None:
    """Write the firmware to `output` as Intel HEX."""
    defines = (
        f"-DUNIT_ID={board.unit_id}",
        f"-DBAUD={board.baud}UL",
        f"-DACTIVE_LOW={int(board.active_low)}",
    )
    with tempfile.TemporaryDirectory() as folder:
        program, image = Path(folder, "relay.elf"), Path(folder, "relay.hex")
        _run("avr-gcc", *COMPILER_FLAGS, *defines, "-o", program, *sorted(SOURCES.glob("*.c")))
        _run("avr-objcopy", "-O", "ihex", program, image)
        try:
            output.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(image, output)
        except OSError as error:
            raise BridgeError(f"cannot write {output}: {error.strerror}") from None


def flash(board: Board, port: str, old_bootloader: bool = False) -> None:
    """Build, upload and check that the board answers. Its stored safe states are kept."""
    if not Path(port).is_char_device():
        raise BridgeError(f"{port} is not a serial port; plug the board in and see ls /dev/serial/by-id")
    unit = Unit("board", load_model("hubctl-relay"), str(Path(port).absolute()), board.unit_id, board.baud)
    with tempfile.TemporaryDirectory() as folder:
        build(board, image := Path(folder, "relay.hex"))
        speed = "57600" if old_bootloader else "115200"
        other = "without" if old_bootloader else "with"
        _run(
            *("avrdude", "-q", "-p", "atmega328p", "-c", "arduino", "-P", unit.link, "-b", speed, "-D"),
            *("-U", f"flash:w:{image}:i"),
            advice=f"Stop whatever else uses the port. If the board is not in sync, try {other} --old-bootloader.",
        )
    with Bridge([unit]) as bridge:
        for _ in range(START_ATTEMPTS):
            if not (problem := bridge.read(["board.version"])["board.version"].problem):
                return
    raise BridgeError(f"flashed, but the board does not answer: {problem}. Is its crystal 16 MHz?")


def _run(tool: str, *arguments: str | Path, advice: str = "") -> None:
    try:
        done = subprocess.run([tool, *arguments], capture_output=True, text=True, errors="replace")
    except FileNotFoundError:
        raise BridgeError(f"{tool} is not installed; run {PACKAGES}") from None
    if done.returncode:
        raise BridgeError(f"{tool} failed:\n{done.stderr.strip()}\n{advice}".rstrip())
