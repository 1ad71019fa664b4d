"""The command line: python -m firmware_bridge.firmware build | flash PORT."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from firmware_bridge import firmware
from firmware_bridge.errors import BridgeError


@click.group()
def main() -> None:
    """Firmware for a fail-safe relay board: an Arduino Nano or Uno with up to 8 relays on D4 to D11."""


def board_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in (
        click.option("--active-high", is_flag=True, help="For relay modules that a high pin closes."),
        click.option("--baud", type=click.Choice(list(map(str, firmware.BAUDS))), default="9600", show_default=True),
        click.option("--unit-id", type=click.IntRange(1, 247), default=1, show_default=True),
    ):
        command = option(command)
    return command


@contextmanager
def explained() -> Iterator[None]:
    try:
        yield
    except BridgeError as error:
        raise click.ClickException(str(error)) from None


@main.command()
@board_options
@click.option("--out", type=click.Path(dir_okay=False), default="build/hubctl-relay.hex", show_default=True)
def build(unit_id: int, baud: str, active_high: bool, out: str) -> None:
    """Compile the firmware to a HEX file."""
    board = firmware.Board(unit_id, int(baud), not active_high)
    with explained():
        firmware.build(board, Path(out))
    click.echo(f"Built {out}: {board}.")


@main.command()
@click.argument("port")
@board_options
@click.option("--old-bootloader", is_flag=True, help="For Nanos from before 2018, and many copies.")
def flash(port: str, unit_id: int, baud: str, active_high: bool, old_bootloader: bool) -> None:
    """Compile the firmware and upload it through PORT. Disconnect the loads first."""
    board = firmware.Board(unit_id, int(baud), not active_high)
    with explained():
        firmware.flash(board, port, old_bootloader)
    click.echo(f"Flashed {port}, and it answers: {board}.")


if __name__ == "__main__":
    main()
