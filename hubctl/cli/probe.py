import contextlib
import re
import time
from pathlib import Path
from typing import Any

import click

from firmware_bridge import Bridge, BridgeError, MapError, load_model, model_names, scan
from hubctl.cli import common
from hubctl.cli.probe_finding import points_json, show_device, show_sensors, value_text
from hubctl.cli.probe_switching import run_switch_test
from hubctl.core.site import Site
from hubctl.errors import HubctlError, InputError
from hubctl.live.lock import run_lock
from hubctl.site.profile import load_site
from hubctl.site.wiring import Wiring


@click.command()
@click.argument("profile", required=False)
@common.set_option
@click.option("--watch", is_flag=True, help="Read again every two seconds, until Ctrl-C.")
@click.option("--models", is_flag=True, help="List the bundled maps.")
@click.option("--scan", "link", metavar="LINK", help="Look for unit ids on a serial port or tcp://HOST:PORT.")
@click.option("--identify", metavar="LINK", help="Name the device on a serial port, tcp://HOST:PORT or http://HOST.")
@click.option("--password", metavar="TEXT", help='Where its password is: "env:NAME" or "file:PATH".')
@click.option("--sensors", is_flag=True, help="List the sensors that are wired to this computer.")
@click.option(
    "--switch-test", metavar="POINT", help="Switch this relay for 23 s, to prove its timer's renewal and expiry."
)
@click.option("--yes", is_flag=True, help="Do not ask before the switch test.")
@click.option(
    "--unit-ids", "ids", metavar="FIRST-LAST", help="The ids to scan. Default: 1-247; to identify, the factory ids."
)
@click.option("--baud", default=9600, show_default=True, metavar="N", help="Speed for a scan.")
@click.option("--parity", default="N", show_default=True, type=click.Choice("NEO"), help="Parity for a scan.")
@click.option("--stop-bits", default=1, show_default=True, metavar="N", help="Stop bits for a scan.")
@common.db_option
@common.json_option
def command(
    profile: str | None,
    changes: tuple[str, ...],
    watch: bool,
    models: bool,
    link: str | None,
    identify: str | None,
    password: str | None,
    sensors: bool,
    switch_test: str | None,
    yes: bool,
    ids: str | None,
    db: Path | None,
    as_json: bool,
    **serial: Any,
) -> None:
    """Show every point of the profile's hardware live, or find equipment and print its lines for a profile.

    It never writes, except for --switch-test.

    \b
        hubctl probe fern-farm
        hubctl probe --scan /dev/ttyUSB0 --unit-ids 1-16
        hubctl probe --identify http://shellyplus1.local
        hubctl probe --sensors
        hubctl probe fern-farm --switch-test relays.relay8
    """
    if (profile is not None) + models + (link is not None) + (identify is not None) + sensors != 1:
        raise InputError("give one of PROFILE, --scan LINK, --identify LINK, --sensors and --models")
    if switch_test is not None and profile is None:
        raise InputError("--switch-test: give the PROFILE that the relay is in")
    if models:
        rows = [[name, model.title, model.evidence] for name in model_names() for model in [load_model(name)]]
        listing = {name: {"title": title, "evidence": evidence} for name, title, evidence in rows}
        if as_json:
            common.print_json({"models": listing})
        else:
            click.echo(common.table(["model", "device", "evidence"], rows))
    elif link is not None:
        _scan(link, _unit_ids("1-247" if ids is None else ids), serial, as_json)
    elif identify is not None:
        show_device(identify, password, None if ids is None else _unit_ids(ids), serial, as_json)
    elif sensors:
        show_sensors(as_json)
    else:
        site = load_site(profile or "", changes)
        if not site.hardware:
            raise InputError(f"{site.path}: has no [hardware.NAME] table to probe")
        if switch_test is not None:
            run_switch_test(site, switch_test, common.log_path(site, db), yes, as_json)
            return
        failed = _show(site, common.log_path(site, db), as_json)
        with contextlib.suppress(KeyboardInterrupt):
            while watch and not as_json:
                time.sleep(2)
                click.clear()
                failed = _show(site, common.log_path(site, db), as_json)
        common.finish(failed)


def _show(site: Site, db: Path, as_json: bool) -> bool:
    wiring = Wiring(site)
    users = {name: channel.device.name for name, channel in wiring.channels.items()}
    users |= {gauge.name: gauge.device.name for gauge in wiring.gauges}
    points = {f"{name}.{key}": point for name, unit in site.hardware.items() for key, point in unit.points.items()}
    with run_lock(db, 60), Bridge(site.hardware.values()) as bridge:  # a serial port has one master at a time
        readings = bridge.read(name for name, point in points.items() if point.readable)
    if as_json:
        common.print_json({"points": points_json(points, readings)})
    else:
        rows = []
        for name, point in points.items():
            reading = readings.get(name)
            value, problem = (reading.value, reading.problem) if reading else (None, "can only be written")
            rows.append([name, value_text(point, value), users.get(name), problem or point.help])
        click.echo(common.table(["point", "value", "used by", "note"], rows))
    return any(reading.value is None for reading in readings.values())


def _unit_ids(ids: str) -> range:
    match = re.fullmatch(r"(\d{1,3})(?:-(\d{1,3}))?", ids)
    if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]) <= 255:
        raise InputError(f"--unit-ids: write one id or a range within 1-255, such as 1-16, not {ids!r}")
    return range(int(match[1]), int(match[2] or match[1]) + 1)


def _scan(link: str, wanted: range, serial: dict[str, Any], as_json: bool) -> None:
    try:
        with common.progress("Scanning", len(wanted)) as advance:
            found = list(scan(link, (unit_id for unit_id in wanted if advance(1) is None), **serial))
    except BridgeError as error:
        raise (InputError if isinstance(error, MapError) else HubctlError)(str(error)) from None
    if as_json:
        common.print_json({"unit_ids": found})
    elif found:
        click.echo(f"Unit ids that answer: {', '.join(map(str, found))}")
    else:
        click.echo("Nothing answers. Check power and the A and B wires, and try another --baud or --parity.")
    common.finish(not found)
