import re
import shlex
from pathlib import Path

import click

from hubctl.cli import common
from hubctl.errors import InputError, nearest
from hubctl.site.document import BUNDLED, examples

_FOLDERS = {"plan": BUNDLED} | {study: BUNDLED / study for study in ("design", "feeder", "market")}


@click.command()
@click.argument("example", required=False)
@click.argument("file", required=False, type=click.Path(dir_okay=False, path_type=Path))
@common.json_option
def command(example: str | None, file: Path | None, as_json: bool) -> None:
    """Start a commented profile or study from a bundled example. Without arguments, list the examples.

    FILE is site.toml, or study.toml, unless you name another. An existing file is never overwritten.

    \b
        hubctl init fern-farm my-farm.toml
    """
    uses = {name: use for use, folder in _FOLDERS.items() for name in examples(folder)}
    if example is None:
        _list(uses, as_json)
        return
    if example not in uses:
        raise InputError(f"no example is called {example!r}; {nearest(example, uses)}")
    use = uses[example]
    file = file or Path("site.toml" if use == "plan" else "study.toml")
    written = _copy(_FOLDERS[use] / f"{example}.toml", file)
    if as_json:
        common.print_json({"files": written})
        return
    click.echo(f"Wrote {', '.join(written)}. Edit {'it' if len(written) == 1 else 'them'}, then:\n")
    for step in ("check", "plan", "demo") if use == "plan" else (use,):
        click.echo(f"    hubctl {step} {shlex.quote(str(file))}")


def _list(uses: dict[str, str], as_json: bool) -> None:
    rows = [(name, use, _summary(_FOLDERS[use] / f"{name}.toml")) for name, use in uses.items()]
    if as_json:
        common.print_json({"examples": {name: {"command": use, "description": about} for name, use, about in rows}})
    else:
        click.echo(common.table(["example", "for", "what it is"], rows))
        click.echo("\nStart from one with: hubctl init EXAMPLE [FILE]")


def _summary(example: Path) -> str:
    """The first sentence of the opening comment, up to any colon."""
    first_line = example.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
    return re.split(r"(?<!et al)\.(?: |$)|: |(?<=\?) ", first_line)[0]


def _copy(example: Path, file: Path) -> list[str]:
    """With the bundled files that it names."""
    named = re.findall(r'^\w+ = "([\w/]+\.(?:csv|toml))"', example.read_text(encoding="utf-8"), re.MULTILINE)
    sources = {file: example} | {file.parent / name: example.parent / name for name in named}
    if file.exists():
        raise InputError(f"{file}: already exists; name another file, as in: hubctl init {example.stem} new.toml")
    if taken := [target for target in sources if target.exists()]:
        raise InputError(f"{taken[0]}: already exists; put {file.name} in another folder")
    for target, source in sources.items():
        try:
            if target != file:
                target.parent.mkdir(exist_ok=True)
            with target.open("xb") as out:
                out.write(source.read_bytes())
        except OSError as error:
            raise InputError(f"{target}: cannot be written: {error.strerror}") from None
    return list(map(str, sources))
