"""Installed outside the checkout, as users install it."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def call(*arguments, cwd):
    done = subprocess.run(arguments, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_from_a_fresh_install(tmp_path, source):
    call(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    pip, target = tmp_path / "env/bin/pip", f"git+{ROOT.as_uri()}"
    if source == "wheel":
        tracked = call("git", "ls-files", "-z", cwd=ROOT).split("\0")[:-1]
        for name in (name for name in tracked if (ROOT / name).exists()):
            (tmp_path / "copy" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, tmp_path / "copy" / name)
        call(pip, "wheel", "--no-deps", "./copy", cwd=tmp_path)
        (target,) = tmp_path.glob("hubctl-*.whl")
        shutil.rmtree(tmp_path / "copy")
    call(pip, "install", "--no-compile", target, cwd=tmp_path)
    demo = json.loads(
        call(tmp_path / "env/bin/hubctl", "demo", "--days", "1", "--db", "demo.db", "--json", cwd=tmp_path)
    )
    assert demo["scenarios"]["optimized"]["import_kwh"] > 0
    assert (tmp_path / "demo.html").stat().st_size > 10_000
    if source == "wheel":
        (installed,) = tmp_path.glob("env/lib/*/site-packages")
        shipped = (name for name in tracked if name.startswith(("hubctl/", "firmware_bridge/", "profiles/")))
        places = (
            name.replace("profiles/", "hubctl/profiles/") if name.startswith("profiles/") else name for name in shipped
        )
        assert [place for place in places if not (installed / place).exists()] == []
