"""Options that several commands share, so that each has one meaning. Those of `run` are in common.py."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import click

from hubctl.cli.common import F
from hubctl.clock import Duration, parse_instant
from hubctl.errors import InputError

plan_start = click.option(
    "--start", metavar="TIME", help="When the plan begins. Default: now if the log is recent, else today's midnight."
)
seed = click.option(
    "--seed", type=click.IntRange(0), default=0, metavar="N", help="The same seed gives the same simulated errors."
)
jobs = click.option(
    "--jobs",
    type=click.IntRange(1, 256),
    default=lambda: min(256, os.cpu_count() or 1),
    metavar="N",
    help="Processes to use. Default: one for each core.",
)


def period(required: bool = False) -> Callable[[F], F]:
    """--from and --to, which arrive as `first` and `last`."""
    first = click.option("--from", "first", metavar="TIME", required=required, help="The first day or time.")
    last = click.option("--to", "last", metavar="TIME", required=required, help="The end, itself left out.")
    return lambda command: first(last(command))


def bounds(first: str | None, last: str | None, zone: ZoneInfo) -> tuple[int | None, int | None]:
    start = None if first is None else parse_instant(first, zone, "--from")
    end = None if last is None else parse_instant(last, zone, "--to")
    if start is not None and end is not None and end <= start:
        raise InputError("--to must come after --from")
    return start, end


def length(text: str | None, option: str) -> Duration:
    try:
        return Duration.from_toml(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def output(flag: str, suffixes: tuple[str, ...], about: str, **more: Any) -> Callable[[F], F]:
    """A file to write, checked before any long work. A slip of the hand must not replace a profile or a log."""

    def checked(_context: click.Context, _option: click.Parameter, path: Path | None) -> Path | None:
        if path and not path.absolute().parent.is_dir():
            raise InputError(f"{flag} {path}: there is no folder {path.parent}; make it first")
        if path and path.is_file() and path.stat().st_size and path.suffix.lower() not in suffixes:
            fix = f"give a name that ends in {suffixes[0]}" if suffixes else "choose another name"
            raise InputError(f"{flag} {path}: exists already; {fix}")
        return path

    return click.option(flag, type=click.Path(dir_okay=False, path_type=Path), callback=checked, help=about, **more)


def page(about: str = "Also write an HTML report.", **more: Any) -> Callable[[F], F]:
    return output("--out", (".html", ".htm"), about, **more)


def as_flags(error: InputError) -> InputError:
    """The problems of a table of settings whose keys were given as options."""
    parts = (problem.partition(":") for problem in error.problems)
    return InputError(*(f"--{key.replace('_', '-')}:{message}" for key, _, message in parts))


def reality(command: F) -> F:
    """--plant and --noise."""
    plant = click.option(
        "--plant",
        "plant_changes",
        multiple=True,
        metavar="KEY=VALUE",
        help="Change a key for the simulated plant alone; the controller still believes the profile. Repeatable.",
    )
    noise = click.option(
        "--noise",
        multiple=True,
        metavar="READING=ERROR",
        help="Give sensors a random error of this standard size, such as temp_c=0.3. Repeatable.",
    )
    return plant(noise(command))
