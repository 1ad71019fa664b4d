"""Where a profile's log lives unless --db says otherwise."""

import os
import zlib
from pathlib import Path


def state_folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "hubctl"


def _own_path(profile: Path, suffix: str) -> Path:
    """Named after the profile's whole path, since two sites may both be called site.toml."""
    return state_folder() / f"{profile.stem}-{zlib.crc32(os.fsencode(profile.resolve())):08x}{suffix}"


def default_path(profile: Path) -> Path:
    """The log that the installed schedule uses, if there is one."""
    try:
        return _own_path(profile, ".installed").readlink()
    except OSError:
        return _own_path(profile, ".db")


def set_installed(profile: Path, db: Path | None) -> None:
    link = _own_path(profile, ".installed")
    link.unlink(missing_ok=True)
    if db:
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(db.absolute())
