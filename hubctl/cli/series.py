import json
from collections.abc import Callable, Iterator
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any

import click
import numpy as np

from hubctl.cli import common, options
from hubctl.errors import InputError
from hubctl.series import checks
from hubctl.series.data import Series
from hubctl.series.files import Files, matching
from hubctl.series.source import Reading
from hubctl.series.zones import find_zone
from hubctl.settings import read_settings

_WIDTH = 72
_PRINTED_AT_ONCE = 10_000
_MEANING = {
    "mean": "each holds for its step",
    "instant": "each is a reading at the start of its step",
    "closing": "each is a reading at the end of its step",
}


@click.command()
@click.argument("file", nargs=-1, required=True, type=click.Path())
@click.option("--column", metavar="NAME", help='The column to read, if there are several. "A + B" adds two.')
@click.option("--timezone", metavar="ZONE", help="The zone of times that state none: Europe/Amsterdam, UTC-5.")
@click.option("--unit", metavar="UNIT", help="The unit of values that state none: EUR/MWh, W, kWh, °F.")
@click.option("--date-order", metavar="dmy|mdy|ymd", help="How to read a date such as 01/02/2026.")
@click.option("--decimal", metavar=".|,", help="The decimal mark, where 1,234 leaves it open.")
@click.option("--stamps", metavar="start|end|instant|change", help="What a row's time marks.")
@click.option("--counter/--no-counter", default=None, help="Whether energy values are meter readings.")
@click.option(
    "--only",
    metavar="TEXT",
    multiple=True,
    help="Keep only the rows with this cell, such as a sensor's name. Repeatable.",
)
@click.option("--time-column", metavar="NAME", help="The column with the times, if there are several.")
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook, if there are several.")
@common.json_option
def command(file: tuple[str, ...], as_json: bool, only: tuple[str, ...], **given: str | bool | None) -> None:
    """Show how a data file is understood: its format, span, step, unit and gaps.

    Several files, or a pattern in quotes, are read as one series.
    Each option is also a key of a profile's [series.NAME] table.

    \b
        hubctl series "Day-ahead Prices.csv"
        hubctl series meter.csv --column Import --timezone Europe/Amsterdam
        hubctl series "meter-*.csv" --only "Afname Dag" --only "Afname Nacht"
    """
    keys = {key: value for key, value in given.items() if value is not None} | ({"only": list(only)} if only else {})
    try:
        reading = read_settings(Reading, keys, "")
    except InputError as error:
        raise options.as_flags(error) from None
    series = Files().read_all(matching(file, Path()), reading)
    zone = find_zone(reading.timezone) if reading.timezone else UTC
    warnings = checks.warnings(series, zone)
    if not series.unit and not reading.unit:
        warnings.append("the file states no unit, so the values are shown as they are; give it with --unit")
    if as_json:
        _print_json(series, warnings)
    else:
        click.echo(common.table(("", ""), _facts(series, zone)))
    for warning in warnings:
        common.warn(warning)


def _print_json(series: Series, warnings: list[str]) -> None:
    """The long lists are printed a piece at a time: as one text they would take more memory than the reading."""
    click.echo('{"times": ', nl=False)
    _print_list(series.starts + series.stamp_lag, _iso)
    click.echo(', "values": ', nl=False)
    _print_list(series.values, lambda values: [value if value == value else None for value in values.tolist()])
    click.echo(', "gaps": ', nl=False)
    _print_list(series.gaps(), lambda gaps: [{"from": first, "to": last} for first, last in _iso(gaps)])
    facts = {"unit": series.unit, "format": series.format, "column": series.column, "warnings": warnings}
    click.echo(", " + json.dumps(facts).removeprefix("{"))


def _print_list(items: Any, spelt: Callable[[Any], list[Any]]) -> None:
    click.echo("[", nl=False)
    for first in range(0, len(items), _PRINTED_AT_ONCE):
        text = json.dumps(spelt(items[first : first + _PRINTED_AT_ONCE]), allow_nan=False)[1:-1]
        click.echo(", " + text if first else text, nl=False)
    click.echo("]", nl=False)


def _iso(instants: Any) -> list[Any]:
    return list(np.datetime_as_string(instants.astype("M8[s]"), timezone="UTC").tolist())


def _facts(series: Series, zone: tzinfo) -> Iterator[tuple[str, str]]:
    first, last = series.span
    curve, blanks = series.curve(), int(np.isnan(series.values).sum())
    mean = curve.mean(np.array([first]), np.array([last]))[0][0]
    edges = np.linspace(first, last, min(_WIDTH, len(series.values)) + 1).astype(np.int64)
    bars, seconds = curve.mean(edges[:-1], edges[1:])
    low, high = np.nanmin(series.values), np.nanmax(series.values)
    yield "format", series.format + (", a typical year" if series.typical else "")
    yield "column", "".join(letter for letter in series.column if letter.isprintable())
    yield (
        "span",
        f"{checks.span_text(first, last, zone)} {zone}" + (", and until further notice" if series.open_ended else ""),
    )
    yield "step", checks.step_text(series)
    yield ("values", f"{len(series.values):,}{f', {blanks:,} blank' if blanks else ''}; {_MEANING[series.kind]}")
    yield "unit", series.unit or "not stated"
    yield "range", f"{_short(low)} to {_short(high)}, mean {_short(mean)}"
    yield "gaps", str(len(series.gaps()) or "none")
    yield "", common.sparkline(np.where(seconds > 0, bars, np.nan).tolist(), _WIDTH)


def _short(value: float) -> str:
    return f"{value:.4g}" if abs(value) < 1000 else f"{value:,.0f}"
