from pathlib import Path

import click

from hubctl.cli import common
from hubctl.cli.cycles import PATIENT, Target, report
from hubctl.live import latch


@click.command()
@common.profile_argument
@click.option("--release", is_flag=True, help="Give control back from the next cycle on.")
@common.now_option
@common.db_option
@common.json_option
def command(
    profile: str, changes: tuple[str, ...], release: bool, now: str | None, db: Path | None, as_json: bool
) -> None:
    """Put every output in its safe state now, and keep it there until released.

    This is not isolation: switch off at the mains before working on equipment.

    \b
        hubctl safe fern-farm
        hubctl safe fern-farm --release
    """
    target = Target(profile, changes, db)
    if release:
        was_held = latch.release(target.path, target.db)
        message = "Released: the next cycle takes control again." if was_held else "The site was not held safe."
        common.print_json({"released": was_held}) if as_json else click.echo(message)
        return
    if not latch.latch(target.path, target.db):
        common.warn(f"{target.db.parent} cannot be written, so a reboot would end the safe state")
    outcome = target.cycle(now, PATIENT)
    del outcome.alarms["safe"]
    report(outcome, as_json, verbose=True)
    for point, why in outcome.waiting.items():
        common.warn(f"{point} is not yet safe: {why}")
    unsure = outcome.waiting or any(not write["ok"] for write in outcome.writes)
    if not as_json:
        state = "NOT every output is known to be safe; each cycle tries again" if unsure else "Held safe"
        click.echo(f"{state} until `hubctl safe --release`.")
    common.finish(unsure)
