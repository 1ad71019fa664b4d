import math
from pathlib import Path

import click

from hubctl.cli import common, options
from hubctl.cli.cycles import PATIENT, Target, report
from hubctl.clock import DAY, local
from hubctl.control.alarms import event
from hubctl.core.device import Device, Hold
from hubctl.core.site import Site
from hubctl.errors import InputError, nearest
from hubctl.live.keeper import Keeper
from hubctl.live.latch import is_latched
from hubctl.live.lock import run_lock

LONGEST_S = 366 * DAY


@click.command(context_settings={"ignore_unknown_options": True})  # so that VALUE may be negative
@common.profile_argument
@click.argument("device")
@click.argument("value")
@click.option("--until", metavar="TIME", help="When it ends: a date and time, or a time of day such as 18:00.")
@click.option("--for", "length", metavar="LENGTH", help='How long it lasts, such as "2h".')
@common.now_option
@common.db_option
@common.json_option
def command(
    profile: str,
    changes: tuple[str, ...],
    device: str,
    value: str,
    until: str | None,
    length: str | None,
    now: str | None,
    db: Path | None,
    as_json: bool,
) -> None:
    """Hold a device until a time, from this moment. The planner works around it.

    VALUE is on, off, a level such as 60%, a number (kW for a battery, °C for a set point), or auto to end
    the override. Limits, guards, interlocks and minimum off times still hold.

    \b
        hubctl override fern-farm lights on --for 2h
        hubctl override fern-farm lights auto
    """
    target = Target(profile, changes, db)
    site = target.site()
    moment, held = (common.instant(now, site.zone, "--now"), {n: d for n, d in site.devices.items() if d.main_command})
    if device not in held:
        raise InputError(f"{device!r} is no device that can be held; {nearest(device, held)}")
    hold, message = None, f"{device} is back under the plan"
    if value.lower() != "auto":
        hold = Hold(_value(held[device], value), _end(site, moment, until, length))
        unit = " kW" if held[device].main_command == "power_kw" and hold.value else ""
        message = f"{device} is held at {value}{unit} until {local(hold.until, site.zone)}"
    with run_lock(target.db, PATIENT.wait_s), Keeper(target.db) as keeper:
        keeper.memory.holds.pop(device, None)
        keeper.memory.holds |= {device: hold} if hold else {}
        keeper.save({"events": [event(moment, "override", message, device)]})
    if not as_json:
        later = ", once the safe state is released" if is_latched(target.path, target.db) else ""
        click.echo(f"{message}{later}.")
    outcome = target.cycle(now, PATIENT)
    report(outcome, as_json, verbose=True)
    if hold and (late_s := -hold.until % outcome.cycle_s):
        common.warn(f"it ends with the first cycle after that, at {local(hold.until + late_s, site.zone, '%H:%M')}")
    if hold and held[device].main_command == "power_kw" and 0 < hold.value < held[device].least_running("power_kw"):
        common.warn(f"{device} takes no less than {held[device].least_running('power_kw'):.2g} kW, so it will pause")
    for point, why in outcome.waiting.items():
        common.warn(f"{point} waits: {why}")
    common.finish(outcome.alarms)


def _value(device: Device, text: str) -> float:
    low, high, _ = device.range(device.main_command)
    is_share = (low, high) == (0, 1)
    words = {"on": 1.0, "off": 0.0} if is_share else {"off": 0.0} if low <= 0 <= high else {}
    try:
        value = words[text.lower()] if text.lower() in words else float(text.removesuffix("%").replace(",", "."))
    except ValueError:
        value = math.nan
    value /= 100 if is_share and text.endswith("%") else 1
    if not low <= value <= high or (device.holding(value) == device.holding(1.0) and is_share and value != 1):
        wanted = f"a number from {low:g} to {high:g}"
        if is_share:
            wanted = "on or off" if device.holding(0.5) == device.holding(1.0) else "on, off or a level such as 60%"
        raise InputError(f"{device.name} cannot be held at {text!r}; give {wanted}, or auto")
    return value


def _end(site: Site, now: int, until: str | None, length: str | None) -> int:
    if (until is None) == (length is None):
        raise InputError('say when the override ends, with either --until 18:00 or --for "2h"')
    if until is None:
        end = options.length(length, "--for").after(now, site.zone)
    elif len(until) <= 5 and ":" in until:
        days = (local(now + ahead * DAY, site.zone, "%Y-%m-%d") for ahead in range(3))
        end = next(at for day in days if (at := common.instant(f"{day}T{until:0>5}", site.zone, "--until")) > now)
    else:
        end = common.instant(until, site.zone, "--until")
    if not now < end <= now + LONGEST_S:
        raise InputError(f"the override would end at {local(end, site.zone)}; choose a time within the coming year")
    return end - end % 60 if end - now >= 60 else end
