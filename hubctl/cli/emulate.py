import contextlib
import shlex
import signal
import threading
import time

import click

from firmware_bridge import BridgeError
from hubctl.cli import common
from hubctl.clock import local
from hubctl.errors import HubctlError, InputError
from hubctl.log.place import state_folder
from hubctl.simulation.emulation import EmulatedSite
from hubctl.site.profile import load_site


@click.command()
@common.profile_argument
@click.option(
    "--port",
    default=5020,
    show_default=True,
    type=click.IntRange(0, 65535),
    metavar="N",
    help="For Modbus; 0 takes a free one.",
)
@common.now_option
def command(profile: str, changes: tuple[str, ...], port: int, now: str | None) -> None:
    """Serve the profile's hardware on 127.0.0.1, each unit in its own protocol, until Ctrl-C.

    Sensors follow the site's physics, and each change of an output is printed. Try `run` on it from another
    terminal or from cron.

    \b
        hubctl emulate fern-farm
    """
    site = load_site(profile, changes)
    if not site.hardware:
        raise InputError(f"{site.path}: has no [hardware.NAME] table to emulate; the fern-farm example shows some")
    offset = 0 if now is None else common.instant(now, site.zone, "--now") - time.time()
    emulated = EmulatedSite(site, lambda: time.time() + offset)
    stopped = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopped.set())
    with contextlib.ExitStack() as stack:
        try:
            links = stack.enter_context(emulated.serving(port))
        except BridgeError as error:
            raise HubctlError(f"{error}; choose another with --port") from None
        options = [word for change in (*changes, *links) for word in ("--set", change)]
        if links:  # the profile leads to real equipment, whose quotas and bills must not count emulated hours
            options += ["--db", str(state_folder() / f"{site.path.stem}-emulated.db")]
        click.echo(f"Emulating {', '.join(site.hardware)}. In another terminal:\n")
        click.echo(f"    {shlex.join(['hubctl', 'run', profile, *options])}\n")
        seen: dict[str, str] = {}
        while not stopped.wait(0.5):
            emulated.catch_up()
            for name, channel in emulated.wiring.channels.items():
                if seen.get(name) != (value := emulated.shown(name)):
                    moment = local(emulated.clock(), site.zone, "%H:%M:%S")
                    click.echo(f"{moment}  {channel.device.name} ({name}): {value}")
                    seen[name] = value
