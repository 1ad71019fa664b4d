"""`probe --identify` and `probe --sensors`: what was found, as lines to paste into a profile."""

import json
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import click

from firmware_bridge import BridgeError, MapError, Point, Reading, Unit
from firmware_bridge.errors import LoginRefused
from firmware_bridge.identify import Found, identify, kernel_sensors
from hubctl.cli import common
from hubctl.errors import HubctlError, InputError
from hubctl.series.text import read_secret


def show_device(link: str, place: str | None, unit_ids: range | None, serial: dict[str, Any], as_json: bool) -> None:
    if place is not None and not place.startswith(("env:", "file:")):
        raise InputError(
            '--password: say where it is, as "env:NAME" or "file:PATH", so that it stays out of the history'
        )
    try:
        found = identify(link, partial(read_secret, place, Path()) if place else None, unit_ids, **serial)
    except BridgeError as error:
        message = "it wants a login; add --password" if isinstance(error, LoginRefused) and not place else str(error)
        raise (InputError if isinstance(error, MapError) else HubctlError)(message) from None
    advice = "" if link.lower().startswith("http") else " Try --unit-ids 1-247, or another --baud or --parity."
    _show(found, place, as_json, f"No bundled model fits.{advice} docs/hardware.md shows how to write a map.")


def show_sensors(as_json: bool) -> None:
    advice = "The kernel has no sensor. Check the wires, and the overlay in /boot/firmware/config.txt, and reboot."
    _show(kernel_sensors(), None, as_json, advice)


def value_text(point: Point, value: float | None) -> str:
    if value is None:
        return "-"
    if point.is_switch:
        return "on" if value else "off"
    return f"{value:g} {point.unit}".rstrip()


def points_json(points: dict[str, Point], readings: dict[str, Reading]) -> dict[str, Any]:
    return {
        name: {"value": reading.value, "unit": points[name].unit, "problem": reading.problem or None}
        for name, reading in readings.items()
    }


def _show(found: Sequence[Found], place: str | None, as_json: bool, if_none: str) -> None:
    if as_json:
        listed = [
            {"hardware": _keys(unit, place), "points": points_json(dict(unit.points), dict(readings))}
            for unit, readings in found
        ]
        common.print_json({"found": listed})
    else:
        click.echo("\n\n".join(_tables(found, place)) or if_none)
    common.finish(not found)


def _tables(found: Sequence[Found], place: str | None) -> Iterator[str]:
    """One table for each device. Other models that fit it too are named in a comment."""
    devices: dict[tuple[str, int | None], list[Found]] = {}
    for fit in found:
        devices.setdefault((fit.unit.link, fit.unit.unit_id), []).append(fit)
    names = [fits[0].unit.name for fits in devices.values()]
    for (unit, readings), *others in devices.values():
        name = unit.name if names.count(unit.name) == 1 else f"{unit.name}_{unit.unit_id}"
        lines = [f"# {unit.model.title}"]
        for point, reading in readings.items():
            lines.append(f"#   {name}.{point}: {reading.problem or value_text(unit.points[point], reading.value)}")
        if unit.model.protocol == "modbus":
            lines.append("# Modbus devices do not name themselves: compare these values with its display.")
        if others:
            lines.append(f"# These models fit too: {', '.join(other.unit.model.name for other in others)}")
        yield "\n".join([*lines, f"[hardware.{name}]", *_assignments(_keys(unit, place))])


def _keys(unit: Unit, place: str | None) -> dict[str, Any]:
    """Those that differ from the model's factory settings."""
    keys: dict[str, Any] = {"model": unit.model.name, "link": unit.link}
    serial = ("baud", "parity", "stop_bits") if unit.route.kind == "serial" else ()
    keys |= {key: getattr(unit, key) for key in ("unit_id", *serial) if getattr(unit, key) != getattr(unit.model, key)}
    if unit.password:
        keys["password"] = place
    if unit.options:
        keys["options"] = dict(unit.options)
    return keys


def _assignments(keys: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in keys.items():
        if isinstance(value, dict):
            yield from _assignments(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key} = {json.dumps(value, ensure_ascii=False)}"
