"""Arguments and output that the commands share."""

import contextlib
import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

import click

from hubctl.clock import parse_instant
from hubctl.errors import InputError

if TYPE_CHECKING:
    from zoneinfo import ZoneInfo

    from hubctl.core.site import Site
    from hubctl.series.catalog import Catalog, Store

F = TypeVar("F", bound=Callable[..., Any])

DEGRADED = 3
BARS = "▁▂▃▄▅▆▇█"

set_option = click.option("--set", "changes", multiple=True, metavar="KEY=VALUE", help="Override a key. Repeatable.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
db_option = click.option(
    "--db", type=click.Path(dir_okay=False, path_type=Path), help="The log. Default: in the XDG state folder."
)
now_option = click.option("--now", metavar="TIME", help="Take this as the time, for trials.")


def profile_argument(command: F) -> F:
    """PROFILE and --set, which arrive as `profile` and `changes`."""
    return click.argument("profile")(set_option(command))


def instant(text: str | None, zone: "ZoneInfo", option: str) -> int:
    """A time from the command line; without one, the present."""
    return int(time.time()) if text is None else parse_instant(text, zone, option)


def log_path(site: "Site", db: Path | None) -> Path:
    from hubctl.log.place import default_path

    return db or default_path(site.path)


@contextlib.contextmanager
def series_store(site: "Site", db: Path | None, write: bool = False) -> Iterator["Store | None"]:
    """The log's cache of fetched series. For reading, None where there is no log."""
    path = log_path(site, db)
    if not write and not path.exists():
        yield None
        return
    from hubctl.log.book import Log

    with Log(path, read_only=not write) as log:
        yield log.cache


def print_json(data: Any) -> None:
    click.echo(json.dumps(data, allow_nan=False))


def warn(message: str) -> None:
    click.echo(f"warning: {message}", err=True)


def warn_of_series(site: "Site", catalog: "Catalog", lenient: bool = False) -> None:
    """Each warning once in a command. With `lenient`, a series that cannot be read is left for others to report."""
    context = click.get_current_context(silent=True)
    said = context.meta.setdefault("hubctl.series_warnings", set()) if context else set()
    for name in site.series_units:
        with contextlib.suppress(*([InputError] if lenient else [])):
            for warning in catalog.warnings(name):
                if (name, warning) not in said:
                    said.add((name, warning))
                    warn(f"series.{name}: {warning}")


def ignore_changes(changes: Sequence[str]) -> None:
    """Every command takes --set, so that one set of options serves them all."""
    if changes:
        warn("--set has no effect here, since only the log is read")


def finish(degraded: object) -> NoReturn:
    raise click.exceptions.Exit(DEGRADED if degraded else 0)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Columns of numbers align right, the others left."""
    cells = [["" if cell is None else str(cell) for cell in row] for row in rows]
    columns = list(zip(header, *cells, strict=True))
    numeric = [all(_is_number(cell) for cell in column[1:] if cell) for column in columns]
    widths = [max(map(len, column)) for column in columns]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(row, widths, numeric, strict=True)
        ).rstrip()
        for row in ([header, *cells] if any(header) else cells)
    )


def _is_number(cell: str) -> bool:
    return cell == "-" or cell.lstrip("+-").rstrip(" %").replace(",", "").replace(".", "", 1).isdigit()


def number(value: float) -> str:
    """About three figures, and never an exponent."""
    digits = 0 if abs(value) >= 1000 else 1 if abs(value) >= 100 else 2
    return f"{round(value, digits) + 0.0:,.{digits}f}"


def sparkline(values: Iterable[float | None], width: int = 72, low: float | None = None) -> str:
    """One bar for each value, or for the mean of several; a blank where there is none."""
    listed = [value if value == value else None for value in values]
    size = max(1, -(-len(listed) // width))
    groups = ([v for v in listed[i : i + size] if v is not None] for i in range(0, len(listed), size))
    means = [sum(group) / len(group) if group else None for group in groups]
    known = [mean for mean in means if mean is not None] or [0.0]
    low = min(known) if low is None else low
    span = max(known) - low if max(known) - low > 1e-9 else 1.0
    return "".join(" " if m is None else BARS[round(max(0.0, m - low) / span * (len(BARS) - 1))] for m in means)


@contextlib.contextmanager
def progress(label: str, length: int) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal's stderr; yields the function that moves it on."""
    if not sys.stderr.isatty():
        yield lambda amount: None
        return
    with click.progressbar(length=length, label=label, file=sys.stderr, update_min_steps=length // 500 or 1) as bar:
        yield bar.update


@contextlib.contextmanager
def progress_to(label: str) -> Iterator[Callable[[float], None]]:
    """The same, for work that reports the share that it has done."""
    shown = 0
    with progress(label, 100) as advance:

        def reach(share: float) -> None:
            nonlocal shown
            advance(more := max(0, round(share * 100) - shown))
            shown += more

        yield reach
