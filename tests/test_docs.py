"""The manual's examples work, and its generated pages are current."""

import re
import runpy
import shlex
import tomllib
from pathlib import Path

import click
import pytest

from firmware_bridge import Unit, load_model
from firmware_bridge.emulator import EmulatedUnit, Emulator
from hubctl.cli import COMMANDS, cli
from hubctl.settings import read_settings
from hubctl.site.profile import load_site
from hubctl.studies.market.study import MarketSettings
from tests.sites import hubctl, toml_value

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(rf"^ *(?:\$ )?hubctl ((?:{'|'.join(COMMANDS)})\b.*)", re.MULTILINE)
# These need nothing but a bundled example. The others are parsed here, and run on files and peers of their own tests.
SELF_CONTAINED = re.compile(
    r"(init|check|plan|flex|risk|backtest|install) fern-farm|report fern-farm --(plan|backtest)|market flower-market"
    r"|feeder valley(?!.*--(compare|robust))|init (farm-solar|valley|flower-market)"
)


def blocks(language):
    found = ((page, re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)) for page in PAGES)
    return [pytest.param(text, id=f"{page.stem}-{n}") for page, texts in found for n, text in enumerate(texts)]


def command_lines():
    lines = (line for page in PAGES for line in EXAMPLE.findall(page.read_text().replace("\\\n", " ")))
    return sorted({shlex.join(shlex.split(line.partition(" > ")[0], comments=True)) for line in lines})


def test_the_generated_pages_are_current():
    for name, write in runpy.run_path(ROOT / "scripts/reference.py")["PAGES"].items():
        assert (ROOT / "docs" / name).read_text() == write(), "run scripts/reference.py"


def test_every_command_has_an_example_and_every_page_a_link():
    assert {line.split()[0] for line in EXAMPLE.findall((ROOT / "docs/commands.md").read_text())} == set(COMMANDS)
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []
    for page in PAGES:
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / link).exists(), f"{page.name} links to {link}"


@pytest.mark.parametrize("line", command_lines())
def test_command_examples(line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name, *arguments = shlex.split(line)
    if SELF_CONTAINED.match(line):
        result = hubctl(name, *arguments)
        assert result.exit_code == 0, result.output
    else:
        for word in arguments:
            if re.fullmatch(r"[\w -]+\.\w+", word):
                Path(word).touch()
        cli.get_command(click.Context(cli), name).make_context(name, arguments)


@pytest.mark.parametrize("text", blocks("toml"))
def test_toml_examples(text, tmp_path):
    document, path = tomllib.loads(text), tmp_path / "example.toml"
    if "points" in document:
        path.write_text(text)
        assert load_model(str(path)).points
    elif "room" in document:
        assert read_settings(MarketSettings, document, "").room
    else:  # a part of a profile gets the least that makes it whole
        named = "outdoor", "humidity", "sun", "spot", "demand", "gas", "coal"
        least = {"site": {"timezone": "UTC", "latitude": 52, "longitude": 5}, "grid": {"import_price": 0.2}}
        least["series"] = dict.fromkeys(named, "data.csv")
        whole = document | {key: table | document.get(key, {}) for key, table in least.items()}
        path.write_text("".join(f"{key} = {toml_value(value)}\n" for key, value in whole.items()))
        assert set(document.get("devices", ())) <= set(load_site(path).devices)


@pytest.mark.parametrize("text", blocks("python"))
def test_python_examples(text, capsys):
    board = EmulatedUnit(Unit("relays", load_model("waveshare-relay-8"), "tcp://127.0.0.1:502"))
    with Emulator([board]) as emulator:
        exec(text.replace("/dev/ttyUSB0", emulator.link), names := {"__name__": __name__})
    if kind := names.get("Electrolyser"):
        from dataclasses import replace

        from hubctl.planning.planner import make_plan
        from hubctl.planning.situation import fresh_request

        site = load_site("fern-farm", ["grid.import_price=0.1", "grid.export_price=0"])
        device = read_settings(kind, {"power_kw": 2, "worth_per_kwh": 0.3}, "", name="maker")
        site = replace(site, devices={"maker": device, **site.devices})
        trace = make_plan(fresh_request(site, site.catalog(), 1_767_567_600)).trace
        assert set(trace.column("maker", "power_kw")) == {2}
    else:
        assert capsys.readouterr().out
