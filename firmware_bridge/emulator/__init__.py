"""Stand-ins for hardware, driven by the same maps as the real thing."""

from firmware_bridge.emulator.gpio import FakeGpio
from firmware_bridge.emulator.server import Emulator
from firmware_bridge.emulator.unit import EmulatedUnit

__all__ = ["EmulatedUnit", "Emulator", "FakeGpio"]
