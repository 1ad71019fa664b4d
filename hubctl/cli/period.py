"""--from and --to, for the commands that look back."""

from zoneinfo import ZoneInfo

import click

from hubctl.cli.common import F
from hubctl.clock import parse_instant
from hubctl.errors import InputError


def options(command: F) -> F:
    """They arrive as `first` and `last`."""
    command = click.option("--to", "last", metavar="TIME", help="The end, itself left out.")(command)
    return click.option("--from", "first", metavar="TIME", help="The start.")(command)


def bounds(first: str | None, last: str | None, zone: ZoneInfo) -> tuple[int | None, int | None]:
    start = None if first is None else parse_instant(first, zone, "--from")
    end = None if last is None else parse_instant(last, zone, "--to")
    if start is not None and end is not None and end <= start:
        raise InputError("--to must come after --from")
    return start, end
