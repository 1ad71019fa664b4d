"""Prove on a real relay that a renewal restarts its timer, and that the timer then makes it safe."""

import time
from typing import NamedTuple

from firmware_bridge.bridge import Bridge
from firmware_bridge.errors import BridgeError

HOLD_S = 12  # the least that every bundled timer can do
RENEW_AFTER_S = 8
MARGIN_S = 3  # for a timer that counts in whole seconds, and a slow link
POLL_S = 0.25
LENGTH_S = RENEW_AFTER_S + HOLD_S + MARGIN_S


class Verdict(NamedTuple):
    holds: bool  # for as long as it was told, before any renewal
    renews: bool
    expires: bool


def prove_timer(bridge: Bridge, name: str, safe: float) -> Verdict:
    """Takes a switch out of its safe state for LENGTH_S at most, and leaves it safe."""
    if _state(bridge, name) != safe:
        raise BridgeError(f"{name} is not in its safe state, so it is in use; test it when it is")
    try:
        verdict = _watch(bridge, name, safe)
    finally:
        bridge.read([name])  # gives a unit that fell silent another chance
        bridge.write(name, safe)
    return verdict


def _watch(bridge: Bridge, name: str, safe: float) -> Verdict:
    value = 1 - safe
    bridge.write(name, value, safe=safe, hold_s=HOLD_S)
    started = time.monotonic()
    if not _stays(bridge, name, value, until=started + RENEW_AFTER_S):
        return Verdict(holds=False, renews=False, expires=False)
    bridge.renew(name, value, safe=safe, hold_s=HOLD_S)
    renewed = time.monotonic()
    renews = _stays(bridge, name, value, until=started + HOLD_S + MARGIN_S)
    # In silence, because on some devices any request restarts the timer.
    time.sleep(max(0.0, renewed + HOLD_S + MARGIN_S - time.monotonic()))
    return Verdict(holds=True, renews=renews, expires=_state(bridge, name) == safe)


def _stays(bridge: Bridge, name: str, value: float, until: float) -> bool:
    while True:
        is_last = time.monotonic() >= until
        if _state(bridge, name) != value:
            return False
        if is_last:
            return True
        time.sleep(POLL_S)


def _state(bridge: Bridge, name: str) -> float:
    reading = bridge.read([name])[name]
    if reading.value is None:
        raise BridgeError(f"{name}: {reading.problem}")
    return reading.value
