import sys
from pathlib import Path

import click

from hubctl.cli import common
from hubctl.core.control_settings import control_of
from hubctl.live import schedule
from hubctl.log.place import set_installed
from hubctl.site.profile import load_site


@click.command()
@common.profile_argument
@click.option("--systemd", is_flag=True, help="A user service and timer instead of a cron line.")
@click.option("--apply", is_flag=True, help="Install it; without this it is only printed.")
@click.option("--remove", is_flag=True, help="Take it out again.")
@common.db_option
@common.json_option
def command(
    profile: str, changes: tuple[str, ...], systemd: bool, apply: bool, remove: bool, db: Path | None, as_json: bool
) -> None:
    """Print or install the schedule that calls `hubctl run`. Doing it twice changes nothing.

    \b
        hubctl install fern-farm
    """
    site = load_site(profile, changes)
    name, every = schedule.job_name(site.path), control_of(site).every
    db = common.log_path(site, db).absolute()  # spelt out, because cron does not share this shell's XDG_STATE_HOME
    arguments = [sys.executable, "-P", "-m", "hubctl", "run", str(site.path), "--db", str(db)]
    arguments += [word for change in changes for word in ("--set", change)]
    units = schedule.systemd_units(name, arguments, every.seconds // 60)
    line = schedule.cron_line(name, arguments, every.seconds // 60)
    if remove:
        set_installed(site.path, None)
        changed = schedule.set_systemd(name, None) if systemd else schedule.set_cron(name, None)
        text = "Removed. Outputs stay as they are; `hubctl safe` makes them safe." if changed else "Not installed."
    elif apply:
        changed = schedule.set_systemd(name, units) if systemd else schedule.set_cron(name, line)
        set_installed(site.path, db)
        text = f"{'Installed' if changed else 'Already installed'}: a cycle every {every}."
        text += "\nSo that it runs while you are logged out: sudo loginctl enable-linger $USER" * systemd
    else:
        changed, text = False, "\n".join(f"# {file}\n{unit}" for file, unit in units.items()) if systemd else line
    if as_json:
        common.print_json({"changed": changed, "db": str(db), "files": units if systemd else {"crontab": line}})
    else:
        click.echo(text)
    if not (apply or remove):
        click.echo("Add --apply to install this.", err=True)
