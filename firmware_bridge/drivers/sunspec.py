"""SunSpec discovery: walk the device's list of models, as their addresses differ between products."""

from contextlib import suppress
from typing import TYPE_CHECKING

from firmware_bridge.errors import BridgeError, Refused

if TYPE_CHECKING:
    from firmware_bridge.drivers.modbus import Client

MARKER = (0x5375, 0x6E53)  # "SunS"
BASES = (40000, 0, 50000)
END = 0xFFFF
MOST_MODELS = 100


def discover(client: "Client") -> dict[int, range]:
    """The registers of each model, from its id register on. Of two with one id, the first counts."""
    models: dict[int, range] = {}
    start = _base(client) + len(MARKER)
    with suppress(Refused):  # some products leave the end marker out
        for _ in range(MOST_MODELS):
            model_id, length = client.read("holding", start, 2)
            end = start + 2 + length
            if model_id in (0, END) or end + 2 > 0x10000:
                break
            models.setdefault(model_id, range(start, end))
            start = end
    return models


def _base(client: "Client") -> int:
    for base in BASES:
        with suppress(Refused):
            if client.read("holding", base, 2) == MARKER:
                return base
    raise BridgeError("no SunSpec marker at 40000, 0 or 50000; enable SunSpec on the device and check unit_id")
