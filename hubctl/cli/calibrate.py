import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from hubctl.cli import common, options
from hubctl.clock import iso, local
from hubctl.core.site import Site
from hubctl.errors import InputError, nearest
from hubctl.log.book import Log
from hubctl.review.calibration.fitting import Estimate, Result, calibrate, held_out_from
from hubctl.review.calibration.sources import from_file, from_log
from hubctl.review.calibration.subjects import Subject, subjects_of
from hubctl.review.logged import find_log, latest_profile, logged_site
from hubctl.site.profile import load_site


@click.command()
@click.argument("profile", required=False)
@common.set_option
@click.option("--device", metavar="NAME", help="Only this zone, tank, battery or set of panels.")
@click.option("--fit", "keys", multiple=True, metavar="KEY", help="Fit this key instead of the usual ones. Repeatable.")
@click.option("--file", type=click.Path(dir_okay=False, path_type=Path), help="Measurements to use instead of the log.")
@click.option(
    "--use",
    "uses",
    multiple=True,
    metavar="DEVICE.KEY=NAME",
    help="With --file, the column or the profile's series that holds a reading or a level. Repeatable.",
)
@options.period()
@common.db_option
@common.json_option
def command(
    profile: str | None,
    changes: tuple[str, ...],
    device: str | None,
    keys: tuple[str, ...],
    file: Path | None,
    uses: tuple[str, ...],
    first: str | None,
    last: str | None,
    db: Path | None,
    as_json: bool,
) -> None:
    """Fit zones, tanks, batteries and panels to the last three weeks of measurements.

    It proposes changes to the profile and makes none. With --db it needs no PROFILE.

    \b
        hubctl calibrate small-greenhouse
        hubctl calibrate home --file battery.csv --use battery.soc_pct=SoC --use battery.power_kw=Power
    """
    if (uses and not file) or (file and not profile):
        raise InputError("--use needs --file, and --file needs a PROFILE")
    site = load_site(profile, changes) if profile else _logged_site(find_log(None, db), changes)
    subjects, bounds = _subjects(site, device, keys), options.bounds(first, last, site.zone)
    if file:
        with common.series_store(site, db) as store:
            seen = from_file(file, site.catalog(store), site, subjects, uses, bounds)
    else:
        with Log(find_log(profile, db), read_only=True) as log:
            seen = from_log(log, site, subjects, bounds)
    results = []
    with common.progress("Fitting", len(subjects)) as advance:
        for subject in subjects:
            results.append(calibrate(subject, seen))
            advance(1)
    edges = seen.grid.edges.tolist()
    times = {"from": edges[0], "held_out_from": held_out_from(edges), "to": edges[-1]}
    if as_json:
        devices = {result.subject.name: _data(result) for result in results}
        proposal = {str(key): value for result in results for key, value in result.proposal.items()}
        about = {"site": site.name} | {name: iso(time) for name, time in times.items()}
        common.print_json(about | {"devices": devices, "proposal": proposal})
    else:
        start, split, end = (local(time, site.zone) for time in times.values())
        click.echo(f"{site.name}: fitted from {start} to {split}, and scored from there to {end}.")
        click.echo("\n".join([*(line for result in results for line in _lines(result)), *_proposal(results)]))
    common.finish(all(result.problem for result in results))


def _logged_site(db: Path, changes: tuple[str, ...]) -> Site:
    with Log(db, read_only=True) as log:
        return logged_site(latest_profile(log), changes)


def _subjects(site: Site, device: str | None, keys: tuple[str, ...]) -> list[Subject]:
    if not (subjects := subjects_of(site, keys)):
        raise InputError(f"{site.path}: has no zone, tank, battery or panels to calibrate")
    if not (chosen := [subject for subject in subjects if device in (None, subject.name)]):
        raise InputError(f"--device: cannot calibrate {device!r}; {nearest(str(device), (s.name for s in subjects))}")
    return chosen


def _data(result: Result) -> dict[str, Any]:
    parameters = {
        str(e.parameter): {
            "profile": e.parameter.value,
            "fitted": None if e.verdict == "unidentified" else float(f"{e.value:.6g}"),
            "within_pct": None if e.verdict == "unidentified" else round(100 * e.within, 2),
            "verdict": e.verdict,
            "rests_on_others": e.rests_on_others,
        }
        for e in result.estimates
    }
    errors = {name: round(error, 4) for name, error in result.errors.items()}
    return {
        "problem": result.problem or None,
        "parameters": parameters,
        "rms_errors": errors,
        "error_unit": result.subject.unit,
    }


def _row(estimate: Estimate) -> tuple[str, ...]:
    key = f"  {estimate.parameter.name}.{estimate.parameter.key}", f"{estimate.parameter.value:g}"
    if estimate.verdict == "unidentified":
        return *key, "-", "-", "the data cannot tell; left as it is"
    remark = "only if the ones left alone are right" if estimate.rests_on_others else ""
    remark = "wants to go beyond what is plausible" if estimate.verdict == "implausible" else remark
    return *key, f"{float(f'{estimate.value:.3g}'):g}", f"{100 * estimate.within:.1f} %", remark


def _lines(result: Result) -> Iterator[str]:
    name, errors = result.subject.name, result.errors
    if result.problem:
        yield f"\n{name}: not fitted: {result.problem}."
        return
    yield "\n" + common.table((name, "profile", "fitted", "±", ""), map(_row, result.estimates))
    scores = ", ".join(f"{error:.2f} {label.replace('_', ' ')}" for label, error in errors.items())
    yield f"  Error of {result.forecasts} six-hour forecasts, RMS in {result.subject.unit}: {scores}."
    if any(estimate.verdict == "implausible" for estimate in result.estimates):
        yield "  Nothing is proposed: check the sensors, and the ratings and capacities that were taken as known."
    elif not result.proposal:
        yield "  Nothing is proposed: the fit does no better than the profile."
    elif errors["fitted"] > min(errors["no_change"], errors["same_as_yesterday"]):
        yield "  A naive forecast does better still, so the model lacks something that matters here."


def _proposal(results: list[Result]) -> Iterator[str]:
    proposal = {key: value for result in results for key, value in result.proposal.items()}
    if proposal:
        yield "\nProposed; the profile is not changed. Edit these keys, or try them first on any command:\n"
        yield " \\\n".join(f"  --set {shlex.quote(f'{key}={value:g}')}" for key, value in proposal.items())
