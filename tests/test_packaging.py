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
def test_the_demo_runs_from_a_wheel_and_from_a_git_url(tmp_path):
    call(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    pip = tmp_path / "env/bin/pip"
    tracked = call("git", "ls-files", "-z", cwd=ROOT).split("\0")[:-1]
    for name in (name for name in tracked if (ROOT / name).exists()):
        (tmp_path / "copy" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / "copy" / name)
    call(pip, "wheel", "--no-deps", "./copy", cwd=tmp_path)
    (wheel,) = tmp_path.glob("hubctl-*.whl")
    shutil.rmtree(tmp_path / "copy")
    (installed,) = tmp_path.glob("env/lib/*/site-packages")

    for target in (wheel, f"git+{ROOT.as_uri()}"):
        assert not (installed / "hubctl").exists()
        call(pip, "install", "--no-compile", target, cwd=tmp_path)
        demo = "demo", "--days", "1", "--set", "control.every=15min", "--db", "demo.db", "--json"
        totals = json.loads(call(tmp_path / "env/bin/hubctl", *demo, cwd=tmp_path))["scenarios"]["optimized"]
        assert totals["import_kwh"] > 0 and (tmp_path / "demo.html").stat().st_size > 10_000
        if target == wheel:
            shipped = [name for name in tracked if name.startswith(("hubctl/", "firmware_bridge/"))]
            shipped += [f"hubctl/{name}" for name in tracked if name.startswith("profiles/")]
            assert [name for name in shipped if not (installed / name).exists()] == []
            call(pip, "uninstall", "--yes", "hubctl", cwd=tmp_path)
            (tmp_path / "demo.html").unlink()
