"""`probe --switch-test`: the one use of `probe` that switches anything."""

from pathlib import Path

import click

from firmware_bridge import Bridge, BridgeError
from firmware_bridge.commissioning import HOLD_S, LENGTH_S, Verdict, prove_timer
from hubctl.cli import common
from hubctl.core.site import Site
from hubctl.errors import HubctlError, InputError, nearest
from hubctl.live.latch import is_latched
from hubctl.live.lock import run_lock
from hubctl.site.wiring import Wiring


def run_switch_test(site: Site, name: str, db: Path, confirmed: bool, as_json: bool) -> None:
    safe = _safe_state(site, name)
    if not confirmed:
        question = f"Switch {name} {'off' if safe else 'on'} for up to {LENGTH_S} s? Listen for a click in between"
        click.confirm(question, abort=True, err=True)
    with run_lock(db, 60), Bridge(site.hardware.values()) as bridge:
        if is_latched(site.path, db):
            raise InputError("every output is held safe; `hubctl safe --release` ends that")
        try:
            verdict = prove_timer(bridge, name, safe)
        except BridgeError as error:
            raise HubctlError(str(error)) from None
    if as_json:
        common.print_json({"point": name, **verdict._asdict()})
    else:
        click.echo(f"{name} {_in_words(verdict)}")
    common.finish(not all(verdict))


def _safe_state(site: Site, name: str) -> float:
    """The relay's own safe state, if nothing forbids testing it."""
    points = {f"{unit}.{key}": point for unit in site.hardware for key, point in site.hardware[unit].points.items()}
    if name not in points:
        raise InputError(f"--switch-test: there is no point {name!r}; {nearest(name, points)}")
    wiring, point = Wiring(site), points[name]
    channel = wiring.channels.get(name)
    safe = channel.wire(channel.safe) if channel else 0.0
    if not (point.is_switch and point.readable and point.protects(safe, HOLD_S)):
        raise InputError(f"--switch-test: {name} is not a relay with read-back and a timer that ends in its safe state")
    outputs = [other.output for other in wiring.channels.values()]
    has_rules = any(name in (*output.only_with, *output.never_with) for output in outputs)
    if channel:
        output = channel.output
        has_rules |= any((output.guard, output.only_with, output.never_with, channel.min_on_s, channel.min_off_s))
    if has_rules:
        raise InputError(
            f"--switch-test: {name} has a guard, an interlock or a minimum time, which the test would break; "
            "test a spare relay of the same board"
        )
    return safe


def _in_words(verdict: Verdict) -> str:
    if not verdict.holds:
        return "fell back before its time. Check for a timer or an input on the device itself."
    if not verdict.expires:
        return (
            "did NOT go safe by itself, so nothing protects it if this computer dies. "
            'Set options.timer = "off", so that `check` says so.'
        )
    if not verdict.renews:
        return (
            "dropped out although it was renewed. "
            'If its model has options.timer = "cancel-first", set that and test again; otherwise use "off".'
        )
    return "passed: it held through a renewal, and went safe by itself afterwards."
