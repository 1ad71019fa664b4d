"""The cron line or systemd units that call `hubctl run`, and putting them in place."""

import os
import shlex
import subprocess
import zlib
from collections.abc import Sequence
from pathlib import Path

from hubctl.errors import HubctlError, InputError


def job_name(profile: Path) -> str:
    return f"hubctl-{zlib.crc32(os.fsencode(profile.resolve())):08x}"


def _require_plain(arguments: Sequence[str]) -> None:
    for argument in arguments:
        if not argument.isprintable():
            raise InputError(f"{argument!r} holds a line break or control character, which a schedule cannot")


def cron_line(name: str, arguments: Sequence[str], every_min: int) -> str:
    _require_plain(arguments)
    # Cron ends a command at a bare %, even in quotes, and treats a backslash before one specially.
    words = ("\\%".join(shlex.quote(part) if part else "" for part in word.split("%")) or "''" for word in arguments)
    minutes = "0" if every_min == 60 else f"*/{every_min}"
    return f"{minutes} * * * * {' '.join(words)} 2>&1 | logger -t hubctl  # {name}"


def systemd_units(name: str, arguments: Sequence[str], every_min: int) -> dict[str, str]:
    _require_plain(arguments)
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "%": "%%", "$": "$$"})
    command = " ".join(f'"{word.translate(escapes)}"' for word in arguments)
    service = ["[Unit]", "Description=hubctl control cycle", "", "[Service]", "Type=oneshot", f"ExecStart={command}"]
    timer = ["[Unit]", "Description=hubctl control cycles", "", "[Timer]", "OnStartupSec=20", "AccuracySec=1s"]
    timer += [f"OnCalendar=*:0{'' if every_min == 60 else f'/{every_min}'} UTC", "", "[Install]"]
    return {
        f"{name}.service": "\n".join([*service, "SuccessExitStatus=3", "KillMode=process", ""]),
        f"{name}.timer": "\n".join([*timer, "WantedBy=timers.target", ""]),
    }


def set_cron(name: str, line: str | None) -> bool:
    """Replace this job's line, or remove it, and leave every other. Returns whether anything changed."""
    listed = _call(["crontab", "-l"], check=False)
    if listed.returncode and b"no crontab" not in listed.stderr.lower():
        raise HubctlError(f"crontab -l failed, so nothing was changed: {os.fsdecode(listed.stderr).strip()}")
    before, wanted = listed.stdout.splitlines(), [os.fsencode(line)] if line else []
    ours = [old for old in before if old.endswith(f"# {name}".encode())]
    if ours != wanted:
        _call(["crontab", "-"], b"".join(kept + b"\n" for kept in [*(b for b in before if b not in ours), *wanted]))
    return ours != wanted


def set_systemd(name: str, units: dict[str, str] | None) -> bool:
    """Install this job's user units, or remove them. Returns whether anything changed."""
    folder = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "systemd" / "user"
    paths = [folder / f"{name}.{kind}" for kind in ("service", "timer")]
    before = {path.name: path.read_text() for path in paths if path.exists()}
    if units:
        folder.mkdir(parents=True, exist_ok=True)
        for path in paths:
            path.write_text(units[path.name])
        _call(["systemctl", "--user", "daemon-reload"])
        _call(["systemctl", "--user", "enable", "--now", f"{name}.timer"])
    elif before:
        _call(["systemctl", "--user", "disable", "--now", f"{name}.timer"])
        for path in paths:
            path.unlink(missing_ok=True)
    return before != (units or {})


def _call(arguments: list[str], given: bytes = b"", check: bool = True) -> subprocess.CompletedProcess[bytes]:
    try:
        done = subprocess.run(arguments, input=given, capture_output=True, env=os.environ | {"LC_ALL": "C"})
    except FileNotFoundError:
        raise HubctlError(f"{arguments[0]} is not installed here; leave out --apply to see the text") from None
    if check and done.returncode:
        raise HubctlError(f"{' '.join(arguments)} failed: {os.fsdecode(done.stderr).strip()}")
    return done
