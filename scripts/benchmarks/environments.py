"""The installations that are measured. They live outside the checkout, and are reused."""

import fcntl
import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
EMHASS = "0.18.7"
PIP = ("-m", "pip", "install", "--quiet", "--disable-pip-version-check")


def default_work() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "hubctl-bench")


def shared() -> Path | None:
    """The real data, which the repository may not hold."""
    folder = Path(os.environ.get("HUBCTL_SHARED", ROOT.parent / "shared")).absolute()
    return folder if (folder / "data").is_dir() else None


def revision() -> str:
    try:
        described = subprocess.run(["git", "describe", "--always", "--dirty"], cwd=ROOT, capture_output=True)
    except OSError:
        return ""
    return described.stdout.decode().strip()


def clean(work: Path) -> Path:
    """This checkout as a user gets it. An editable install starts more slowly, and test tools add imports."""
    digest = hashlib.sha256()
    sources = (path for name in ("hubctl", "firmware_bridge", "profiles") for path in (ROOT / name).rglob("*"))
    for path in sorted([*sources, ROOT / "setup.cfg", ROOT / "constraints.txt"]):
        if path.is_file() and path.suffix != ".pyc":
            digest.update(bytes(path) + path.read_bytes())
    prefix = work / "hubctl"
    stamp = prefix / "current/source-digest"
    work.mkdir(parents=True, exist_ok=True)
    with (work / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # runs side by side share one install
        if not stamp.exists() or stamp.read_text() != digest.hexdigest():
            places = ["--prefix", prefix, "--bin", prefix / "bin", "--python", sys.executable]
            install = [ROOT / "scripts/install", "--extras", "none", *places]
            subprocess.run(install, check=True, stdout=subprocess.DEVNULL)
            stamp.write_text(digest.hexdigest())
    return prefix / "current/bin/python"


def highs(work: Path, python: str) -> list[str]:
    """What PYTHONPATH needs for that Python to import highspy, which must not count in the clean install."""
    probe = "import importlib.util as u, sys; print('' if u.find_spec('highspy') else sys.implementation.cache_tag)"
    if not (tag := subprocess.check_output([python, "-c", probe], text=True).strip()):
        return []
    if not (folder := work / f"highs-{tag}").exists():
        pinned = ["--constraint", ROOT / "constraints.txt"]
        subprocess.run([python, *PIP, *pinned, "--no-deps", "--target", folder, "highspy"], check=True)
    return [str(folder)]


def emhass(work: Path) -> Path:
    python = work / "emhass/bin/python"
    if not any(work.glob(f"emhass/lib/*/site-packages/emhass-{EMHASS}.dist-info")):
        print(f"Installing EMHASS {EMHASS} in {work / 'emhass'} ...", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", work / "emhass"], check=True)
        subprocess.run([python, *PIP, f"emhass=={EMHASS}"], check=True)
    return python
