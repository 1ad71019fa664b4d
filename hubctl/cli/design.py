import json
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import click

from hubctl.cli import common, options
from hubctl.errors import InputError, nearest
from hubctl.studies.design import summary
from hubctl.studies.design.front import Answer, roof_uses, solve_study
from hubctl.studies.design.starter import data_path, write_starter
from hubctl.studies.design.study import Study, load_study


@click.command()
@click.argument("study")
@common.set_option
@click.option(
    "--points", type=click.IntRange(1, 50), default=5, show_default=True, metavar="N", help="Designs on the front."
)
@click.option(
    "--pick", "point", type=click.IntRange(1), default=1, metavar="N", help="The one to show and write; 1 is cheapest."
)
@click.option("--compare-roofs", is_flag=True, help="Also solve with only farm, only solar and only bare roofs.")
@click.option(
    "--demand",
    type=click.Path(dir_okay=False, path_type=Path),
    help="A file of electricity use, in place of the site's own.",
)
@click.option("--site", metavar="NAME", help="The site for --demand and --write-profile, if there are several.")
@options.page()
@options.output("--write-profile", (), "Also write the site's design, as a new profile for `plan`.")
@click.option(
    "--solver", type=click.Choice(["glpk", "highs"]), default="glpk", show_default=True, help="HiGHS is an extra."
)
@options.jobs
@click.option("--hourly", is_flag=True, help="With --json, add every hourly input and flow.")
@common.json_option
def command(
    study: str,
    changes: tuple[str, ...],
    points: int,
    point: int,
    compare_roofs: bool,
    demand: Path | None,
    site: str | None,
    out: Path | None,
    write_profile: Path | None,
    solver: str,
    jobs: int,
    hourly: bool,
    as_json: bool,
) -> None:
    """Choose equipment sizes, roofs and pipes, from the cheapest design to the cleanest.

    STUDY is a TOML file or the name of a bundled example.

    \b
        hubctl design farm-solar --demand meter.csv --set grid.import_price=0.28
        hubctl design rooftop-park --points 10 --compare-roofs --out park.html
    """
    if write_profile and data_path(write_profile).exists():
        raise InputError(f"--write-profile: {data_path(write_profile)} exists already; choose another name")
    if point > points:
        raise InputError(f"--pick {point}: there are only {points}; raise --points")
    if demand:
        changes += (f"series.demand.file={json.dumps(str(demand.absolute()), ensure_ascii=False)}",)
    loaded = load_study(study, changes)
    site = _site(loaded, site) if site or demand or write_profile else ""
    if demand:
        loaded = replace(loaded, sites=loaded.sites | {site: replace(loaded.sites[site], electricity_kw="demand")})
    with common.progress("Designing", points + 1 + 2 * compare_roofs * len(roof_uses(loaded))) as advance:
        done = partial(advance, 1)
        answer = solve_study(loaded, points, compare_roofs=compare_roofs, solver=solver, jobs=jobs, done=done)
    for warning in answer.warnings:
        common.warn(warning)
    point = min(point, len(answer.front))
    if as_json:
        common.print_json(summary.answer_data(answer, hourly))
    else:
        click.echo("\n".join(_lines(answer, point)))
    _write(answer, point, site, out, write_profile)
    common.finish(not answer.proven)


def _site(study: Study, name: str | None) -> str:
    if name is None and len(study.sites) == 1:
        return next(iter(study.sites))
    if name is None or name not in study.sites:
        what = "missing" if name is None else f"unknown site {name!r}"
        raise InputError(f"--site: {what}; {nearest(name or '', study.sites)}")
    return name


def _write(answer: Answer, point: int, site: str, report: Path | None, profile: Path | None) -> None:
    if report:
        from hubctl.studies.design.report import write_report

        write_report(report, answer, point)
        click.echo(f"Wrote {report}.", err=True)
    if profile:
        write_starter(profile, answer, answer.front[point - 1], site)
        click.echo(f"Wrote {profile}. Next: hubctl plan {profile}", err=True)


def _lines(answer: Answer, point: int) -> Iterator[str]:
    design = answer.front[point - 1]
    yield from (answer.study.name, "", common.table(*summary.front_table(answer)), "")
    if answer.reference:
        yield summary.reference_text(answer)
    yield f"Point {point}{' is the cheapest' * (point == 1)}. {summary.verdict(answer, design)}"
    if len(design.sites) > 1:
        yield from ("", common.table(*summary.sizes_table(answer, design)))
    if design.pipes:
        yield from ("", common.table(*summary.pipes_table(answer, design)))
    if answer.roofs:
        yield from ("", common.table(*summary.roofs_table(answer)))
    yield from ("", summary.days_text(answer))
    if notice := summary.made_up_text(answer):
        yield notice
