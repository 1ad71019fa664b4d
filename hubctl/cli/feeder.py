from collections.abc import Iterator
from pathlib import Path

import click

from hubctl.cli import common, options, timeline
from hubctl.clock import midnight
from hubctl.errors import InputError
from hubctl.studies.feeder import report, summary, wording
from hubctl.studies.feeder.case import read_case
from hubctl.studies.feeder.loadflow import load_flow
from hubctl.studies.feeder.run import Result, run
from hubctl.studies.feeder.study import WHOLE_NETWORKS, load_study, read_network


@click.command()
@click.argument("study")
@click.option("--load-flow", "only_flow", is_flag=True, help="Only solve the network with its own loads.")
@click.option("--start", metavar="TIME", help="When the schedule begins. Default: plan.start, or today's midnight.")
@click.option("--robust", is_flag=True, help="Guard against wrong forecasts of load and sun.")
@click.option(
    "--compare-sizes", "compare", is_flag=True, help="Try other sizes of farm, and find the largest that fits."
)
@options.page()
@common.set_option
@common.json_option
def command(
    study: str,
    only_flow: bool,
    start: str | None,
    robust: bool,
    compare: bool,
    out: Path | None,
    changes: tuple[str, ...],
    as_json: bool,
) -> None:
    """Schedule the farms and fleets on a radial feeder for least carbon or cost, within its limits.

    STUDY is a TOML file or a bundled example. With --load-flow it may also be a MATPOWER case (.m or .mat),
    a pandapower network (.json), or a table of lines with --set network.loads=FILE --set network.voltage_kv=KV.

    \b
        hubctl feeder valley --start 2026-06-21 --robust --out valley.html
        hubctl feeder --load-flow case33bw.m
    """
    if only_flow:
        if start or robust or compare:
            raise InputError("--load-flow schedules nothing; leave out --start, --robust and --compare-sizes")
        _show_flow(study, changes, out, as_json)
        return
    result = _solved(study, changes, start, robust, compare)
    if as_json:
        common.print_json(summary.study_data(result))
    else:
        click.echo("\n".join(_lines(result)))
    if out:
        report.write_study(out, result)
    common.finish(result.degraded)


def _show_flow(name: str, changes: tuple[str, ...], out: Path | None, as_json: bool) -> None:
    flow = load_flow(read_network(name, changes))
    if as_json:
        common.print_json(summary.flow_data(flow))
    else:
        click.echo("\n".join([common.table(*wording.flow_table(flow)), "", *wording.flow_findings(flow)]))
    if out:
        report.write_flow(out, flow)


def _solved(name: str, changes: tuple[str, ...], start: str | None, robust: bool, compare: bool) -> Result:
    if Path(name).suffix.lower() in (*WHOLE_NETWORKS, ".csv"):
        raise InputError(f"{name}: is a network, not a study; add --load-flow, or name it in a study's [network]")
    study = load_study(name, changes)
    zone, given = study.site.timezone, start or study.plan.start
    moment = common.instant(given, zone, "--start" if start else f"{study.path}: plan.start")
    case = read_case(study, moment if given else midnight(moment, zone))
    for warning in case.warnings:
        common.warn(warning)
    with common.progress_to("Solving") as reach:
        return run(case, robust, compare, reach)


def _lines(result: Result) -> Iterator[str]:
    case, day = result.case, result.chosen
    yield from (f"{case.study.name}: {wording.heading(result)}", "")
    rows = [
        (f"{case.unit} per kWh", case.buying, 3),
        ("sun kW", day.sun_kw.sum(axis=1), 0),
        ("import kW", day.flow.import_kw, 0),
        ("lowest voltage pu", day.flow.voltage_pu.min(axis=1), 3),
        *((f"{member.name} kW", member.drawn_kva.real, 0) for member in day.case.members),
    ]
    repeat = max(1, min(2, timeline.WIDTH // len(case.hours)))
    yield common.table(
        ("", "", ""),
        (
            (name, common.sparkline(row.repeat(repeat)), f"{row.min():,.{digits}f} to {row.max():,.{digits}f}")
            for name, row, digits in rows
        ),
    )
    yield from ("", common.table(*wording.scenario_table(result)), "")
    if result.hosting:
        yield from (common.table(*wording.level_table(result)), "", *wording.hosting_lines(result))
    yield from wording.findings(result)
    if case.made_up:
        yield timeline.made_up_notice(list(case.made_up))
    yield from wording.troubles(result)
