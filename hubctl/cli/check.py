import json
from collections.abc import Iterator
from pathlib import Path

import click

from hubctl.cli import common
from hubctl.clock import local
from hubctl.core.site import Site
from hubctl.devices import place_of
from hubctl.errors import InputError
from hubctl.log.records import profile_row
from hubctl.series.catalog import Catalog, SeriesUnavailable
from hubctl.site.profile import load_site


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
    outputs = list(_outputs(site)) if site.hardware else []
    warnings += [
        f"{output['point']} ({output['device']}) stays as it is if this computer dies: {output['unprotected']}"
        for output in outputs
        if output["unprotected"]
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
        rows = ([o["device"], o["point"], o["safe"], "stays" if o["unprotected"] else "goes safe"] for o in outputs)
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


def _outputs(site: Site) -> Iterator[dict[str, str | None]]:
    from hubctl.control.outputs import shown
    from hubctl.site.hardware import Wiring

    wiring = Wiring(site)
    lease_s = wiring.control.lease_s
    for name, channel in wiring.channels.items():
        point, why = channel.point, None
        if not point.timer_max_s:
            why = "its hardware has no timer" + ("" if point.is_switch else ", so the last value goes on")
        elif not lease_s:
            why = "control.lease is 0s"
        elif lease_s > point.timer_max_s:
            why = f"its timer reaches {point.timer_max_s:g} s, less than control.lease; shorten control.every"
        elif not point.protects(channel.wire(channel.safe), lease_s):
            why = "its timer cannot end in this safe state"
        yield {"device": channel.device.name, "point": name, "safe": shown(channel, channel.safe), "unprotected": why}
