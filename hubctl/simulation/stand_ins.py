"""What stands in for a site's hardware, so that an emulated site touches none of it, nor any of its secrets."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from firmware_bridge import Unit
from firmware_bridge.model import model_from_texts

PASSWORD = "emulated"
NOT_SERVED = ("gpio", "lcus")  # neither goes over a network, so a Modbus board with the same relays takes its place
MAP_NAME = "stand-in.toml"


def stand_in(unit: Unit, number: int) -> Unit:
    """The unit that the emulator serves. `number` is its own among the site's."""
    if unit.model.protocol in NOT_SERVED:
        model = model_from_texts(MAP_NAME, {MAP_NAME: _relay_map(unit)}, Path())
        return Unit(unit.name, model, "tcp://127.0.0.1:502", unit_id=number)
    if unit.model.protocol == "modbus":
        return replace(unit, link="tcp://127.0.0.1:502", unit_id=number)
    return replace(unit, password=None if unit.password is None else PASSWORD)


def changes_for(unit: Unit, served: Unit, link: str, folder: Path) -> Iterator[str]:
    """The --set changes that lead a profile's unit to its stand-in. The files that they name are put in `folder`."""
    place = f"hardware.{unit.name}"
    if unit.link != link:
        yield f"{place}.link={link}"
    if unit.unit_id != served.unit_id:
        yield f"{place}.unit_id={served.unit_id}"
    if unit.password is not None:
        (secret := folder / "password").write_text(PASSWORD)
        yield f"{place}.password=file:{secret}"
    if unit.model.protocol in NOT_SERVED:
        (path := folder / f"relays-{served.unit_id}.toml").write_text(_relay_map(unit), encoding="utf-8")
        yield from (f"{place}.model={path}", f"{place}.options={{}}")


def _relay_map(unit: Unit) -> str:
    """Like the real relays, these have no timer, and read back only if those do."""
    lines = ['title = "Stand-in for relays"']
    for address, (name, point) in enumerate(unit.points.items()):
        access = "read" if not point.writable else "read-write" if point.readable else "write"
        lines += [f"[points.{json.dumps(name, ensure_ascii=False)}]", f"address = {address}", f'access = "{access}"']
        lines += ["switch = true", *(["stored = false"] if point.writable else [])]
    return "\n".join(lines)
