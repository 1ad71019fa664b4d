"""Where a profile's log lives unless --db says otherwise."""

import os
import zlib
from pathlib import Path


def state_folder() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "hubctl"


def default_path(profile: Path) -> Path:
    """Named after the profile's whole path, since two sites may both be called site.toml."""
    return state_folder() / f"{profile.stem}-{zlib.crc32(os.fsencode(profile.resolve())):08x}.db"
