"""The `hubctl` command. Each command's module is imported only when it runs."""

import atexit
import gc
import os
import sys
import warnings
from importlib import import_module
from typing import Any

import click

from hubctl import __version__
from hubctl.errors import HubctlError, InputError

GROUPS = {
    "Every day": {
        "plan": "Show the best schedule and what it saves.",
        "run": "Do one control cycle: read, plan, switch, log.",
        "status": "Say what is on, why, what is next and what is wrong.",
        "report": "Write one HTML page from the log, a plan or a back-test.",
        "override": "Hold a device on, off or at a value for a while.",
        "safe": "Put every output in its safe state until released.",
    },
    "Set up": {
        "demo": "Run an emulated site for two days on a fast clock.",
        "init": "Start a commented profile from an example.",
        "check": "Validate a profile, its series and its wiring.",
        "series": "Show how a data file is understood.",
        "fetch": "Fetch prices and weather from the profile's services.",
        "probe": "Read every point of the hardware, or scan a bus.",
        "emulate": "Keep an emulated site running, to try `run` on.",
        "install": "Print or install the cron line or systemd timer.",
    },
    "Look back": {
        "log": "List, export and back up what was logged.",
        "explain": "Say why a device was on or off at a time.",
        "backtest": "Run the controller over past data beside the baseline.",
        "advise": "Find the best fixed timer for each month.",
        "calibrate": "Fit a profile's parameters to measurements.",
        "risk": "Try plans against wrong prices and weather.",
    },
    "Studies": {
        "flex": "Work out how much a site can shed or absorb.",
        "market": "Find an aggregator's best tariffs for a cold room.",
        "feeder": "Schedule farms on a distribution feeder.",
        "publish": "Send a study's prices and caps to hubs over MQTT.",
        "design": "Choose what to build: sizes, roofs and pipes.",
    },
}
COMMANDS = {name: summary for group in GROUPS.values() for name, summary in group.items()}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(f"hubctl.cli.{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, commands in GROUPS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(9), summary) for name, summary in commands.items()])

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["debug"] = "--debug" in args  # it may stand anywhere on the line
        return super().parse_args(ctx, [argument for argument in args if argument != "--debug"])

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: click.echo(f"warning: {message}", err=True)
                return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except Exception as error:
            if ctx.meta["debug"]:
                raise
            for line in _explained(error).splitlines():
                click.echo(f"error: {line}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)


def _explained(error: Exception) -> str:
    if isinstance(error, HubctlError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return f"{type(error).__name__}: {error}\nthis is a fault in hubctl; run again with --debug to see where"


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="hubctl")
@click.option("--debug", is_flag=True, expose_value=False, help="Show a traceback on failure.")
def cli() -> None:
    """Cut a site's energy bill and carbon without harming crop or comfort.

    PROFILE is a TOML file or the name of a bundled example. Start with `hubctl demo`.

    Exit status: 0 fine, 1 failure, 2 bad input, 3 done but degraded.
    """


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads cost memory and time, and go unused
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    # A cold start is mostly imports, whose objects live to the end: neither searching them for garbage nor
    # taking them apart at exit is worth the time.
    gc.set_threshold(100_000)
    gc.enable()
    atexit.register(gc.freeze)
    cli(prog_name="hubctl")
