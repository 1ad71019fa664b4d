import re
import shlex
from pathlib import Path

import click

from hubctl.cli import common
from hubctl.errors import InputError, nearest
from hubctl.site.document import BUNDLED, examples


@click.command()
@click.argument("example", required=False)
@click.argument("file", required=False, type=click.Path(dir_okay=False, path_type=Path))
def command(example: str | None, file: Path | None) -> None:
    """Start a commented profile from a bundled example. Without arguments, list the examples.

    FILE is site.toml unless you name another. An existing file is never overwritten.

    \b
        hubctl init fern-farm my-farm.toml
    """
    if example is None:
        rows = ([name, _summary(name)] for name in examples())
        click.echo(
            f"{common.table(['example', 'what it is'], rows)}\n\nStart from one with: hubctl init EXAMPLE [FILE]"
        )
        return
    if example not in examples():
        raise InputError(f"no example is called {example!r}; {nearest(example, examples())}")
    file = file or Path("site.toml")
    try:
        with file.open("x", encoding="utf-8") as out:
            out.write(_text(example))
    except FileExistsError:
        raise InputError(f"{file}: already exists; name another file, as in: hubctl init {example} new.toml") from None
    except OSError as error:
        raise InputError(f"{file}: cannot be written: {error.strerror}") from None
    quoted = shlex.quote(str(file))
    click.echo(f"Wrote {file}. Edit it, then:\n\n    hubctl check {quoted}\n    hubctl plan {quoted}")


def _summary(example: str) -> str:
    """The first sentence of the opening comment, up to any colon."""
    first_line = _text(example).partition("\n")[0].lstrip("# ")
    return re.split(r"(?<!et al)\.(?: |$)|: ", first_line)[0]


def _text(example: str) -> str:
    return (BUNDLED / f"{example}.toml").read_text(encoding="utf-8")
