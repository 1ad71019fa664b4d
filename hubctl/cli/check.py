import json
from collections.abc import Iterator
from pathlib import Path

import click

from hubctl.cli import common
from hubctl.clock import DAY, Duration, local
from hubctl.core.site import Site
from hubctl.devices import place_of
from hubctl.errors import InputError
from hubctl.log.records import profile_row
from hubctl.series.catalog import Catalog, SeriesUnavailable
from hubctl.site.profile import load_site
from hubctl.site.wiring import Channel, Wiring

WITHOUT_LEASE = {"home-assistant": "Home Assistant", "mqtt": "MQTT"}  # by model or protocol


@click.command()
@common.profile_argument
@common.now_option
@common.db_option
@common.json_option
def command(profile: str, changes: tuple[str, ...], now: str | None, db: Path | None, as_json: bool) -> None:
    """Validate a profile, read its series, and name outputs that nothing protects. Touches no hardware.

    \b
        hubctl check fern-farm
    """
    site = load_site(profile, changes)
    with common.series_store(site, db) as store:
        series, warnings = _check_series(site, site.catalog(store), common.instant(now, site.zone, "--now"))
    for name, device in site.devices.items():
        warnings += [f"{place_of(name)}.{key}: {doubt}" for key, doubt in device.doubts(site)]
    wiring = Wiring(site)
    outputs = list(_outputs(wiring))
    warnings += _budget_warnings(wiring)
    warnings += _hardware_warnings(wiring)
    warnings += [
        f"{name} ({channel.device.name}) {_fate(channel)} as it is if this computer dies: {why}"
        for name, channel in wiring.channels.items()
        if (why := _unprotected(wiring, channel))
    ]
    if as_json:
        devices = {name: {"kind": kind} for name, kind in json.loads(profile_row(site, 0)["devices"]).items()}
        read = {name: {"description": text} for name, text in series.items()}
        found = {"site": site.name, "devices": devices, "series": read, "outputs": outputs}
        common.print_json(found | {"made_up": site.catalog().made_up, "warnings": warnings})
        return
    click.echo(f"{site.path}: valid. {site.name} has {', '.join(site.devices)}.")
    if series:
        click.echo("\n" + common.table(["series", "as read"], series.items()))
    if outputs:
        rows = ([c.device.name, c.name, c.shown(c.safe), _fate(c)] for c in wiring.channels.values())
        click.echo("\n" + common.table(["device", "output", "safe state", "if this computer dies"], rows))
    else:
        click.echo("\nNo output is wired, so `run` only gives advice.")
    for warning in warnings:
        common.warn(warning)


def _check_series(site: Site, catalog: Catalog, now: int) -> tuple[dict[str, str], list[str]]:
    described, warnings, problems = {}, list[str](), list[str]()
    for name in site.series:
        try:
            described[name], span = catalog.describe(name), catalog.span(name)
        except SeriesUnavailable as error:
            warnings.append(str(error))
            continue
        except InputError as error:
            problems += error.problems
            continue
        if catalog.is_used(name) and name not in site.series_units:
            continue  # a term of a sum, which speaks for it
        warnings += [f"series.{name}: {warning}" for warning in catalog.warnings(name)]
        if name not in site.series_units:
            warnings.append(f"series.{name}: no key uses it")
        elif span and span[1] <= now and catalog.outlasts_its_data(name):
            warnings.append(f"series.{name}: ends at {local(span[1], site.zone)}; a typical week stands in after that")
        elif span and not span[0] <= now < span[1]:
            covers = " to ".join(local(end, site.zone) for end in span)
            warnings.append(f"series.{name}: covers {covers}, not now; fine for `plan --start`, not for `run`")
    if problems:
        raise InputError(*problems)
    if catalog.made_up:
        warnings.append(f"made-up series ({', '.join(catalog.made_up)}): replace them before real equipment is wired")
    return described, warnings


def _budget_warnings(wiring: Wiring) -> Iterator[str]:
    for name, channel in wiring.channels.items():
        follows_each_cycle = channel.point.unit == "kW"  # the load and the sun move it, and not only the plan
        needed_s = wiring.cycle_s if follows_each_cycle else wiring.site.plan.step.seconds
        if channel.point.stored and not channel.point.is_switch and DAY / channel.output.writes_per_day > needed_s:
            turn = Duration(channel.turn_s)
            effect = f"plans hold it steady for {turn}" if channel.planned_in_turns else f"it may stand for {turn}"
            yield (
                f"{channel.key}: {name} wears with each write, and writes_per_day is {channel.output.writes_per_day}, "
                f"so {effect} at a time; raise that if the maker allows"
            )


def _hardware_warnings(wiring: Wiring) -> Iterator[str]:
    for name, channel in wiring.channels.items():
        if not channel.point.readable:
            yield f"{channel.key}: {name} cannot be read back, so it is told again in each cycle and taken to obey"
        if channel.hands_back and not channel.point.can_idle:
            yield (
                f"{channel.key}: {name} cannot hold the battery idle, so where a plan would save the charge for later, "
                "the inverter spends it on the load"
            )


def _outputs(wiring: Wiring) -> Iterator[dict[str, str | None]]:
    for name, channel in wiring.channels.items():
        safe, why = channel.shown(channel.safe), _unprotected(wiring, channel)
        yield {"device": channel.device.name, "point": name, "safe": safe, "unprotected": why}


def _fate(channel: Channel) -> str:
    if channel.has_timer:
        return "goes safe"
    return "may stay" if channel.lapses else "stays"


def _unprotected(wiring: Wiring, channel: Channel) -> str | None:
    """Why it is not sure to go safe by itself."""
    point, model = channel.point, wiring.site.hardware[channel.name.partition(".")[0]].model
    if channel.has_timer:
        return None
    if not point.timer and (system := WITHOUT_LEASE.get(model.name) or WITHOUT_LEASE.get(model.protocol)):
        return f"{system} outputs have no lease, so give it a cut-out of its own"
    if not point.timer and point.keep_alive:
        return "hubctl keeps it from timing out, but the device's own settings say when it does, and what follows"
    if not point.timer:
        return "its hardware has no timer" + ("" if point.is_switch else ", so the last value goes on")
    if not channel.lease_s:
        return "control.lease is 0s"
    if channel.lease_s > point.timer.max_s:
        fix = "; shorten control.every" if point.timer.max_s >= 120 else ""
        return f"its timer reaches {point.timer.max_s:g} s, too little for a cycle and a minute, so it is not used{fix}"
    if point.timer_fits(channel.wire(channel.safe), channel.lease_s):
        return "hubctl renews its timer, but not every such product has one, or ends in this safe state"
    ends_at = channel.wire(point.countdown.reverts_to if point.countdown else 0.0)
    return f"its timer cannot end in this safe state, only at {channel.shown(ends_at)}"
