"""An emulated sensor's files, as the kernel would show them. They are rewritten whenever a value is set."""

from pathlib import Path

from firmware_bridge.drivers.fields import source_of, text_of
from firmware_bridge.emulator.unit import EmulatedUnit


def write_files(emulated: EmulatedUnit, folder: Path) -> None:
    for point in emulated.unit.all_points.values():
        source, raw = source_of(point), emulated.raw(point)
        path = folder / source.read.replace("*", "0")
        path.parent.mkdir(parents=True, exist_ok=True)
        if raw is None:
            path.unlink(missing_ok=True)
            continue
        draft = folder / "draft"
        draft.write_text(_w1_slave(raw) if path.name == "w1_slave" else text_of(source, raw) + "\n")
        draft.replace(path)


def _w1_slave(millidegrees: float) -> str:
    sixteenths = round(millidegrees * 0.016)
    scratchpad = (sixteenths & 0xFFFF).to_bytes(2, "little") + bytes([0x4B, 0x46, 0x7F, 0xFF, 16 - sixteenths % 16, 16])
    crc = 0
    for byte in scratchpad:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x8C if crc & 1 else 0)
    shown = f"{scratchpad.hex(' ')} {crc:02x}"
    return f"{shown} : crc={crc:02x} YES\n{shown} t={int(sixteenths * 62.5)}\n"
