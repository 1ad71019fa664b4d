"""The installer, on a bundle whose hubctl is a few lines, so that no test needs the network."""

import configparser
import platform
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pip
import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]
HERE = f"{platform.machine()} {sys.version_info.major}.{sys.version_info.minor}"


def make_bundle(folder, main, target=HERE):
    (folder / "wheels").mkdir(parents=True, exist_ok=True)
    (folder / "target").write_text(target + "\n")
    if not (pip_wheel := folder / "wheels/pip-1-py3-none-any.whl").exists():
        pip_wheel.mkdir()  # a folder serves as the archive would
        (pip_wheel / "pip").symlink_to(Path(pip.__file__).parent)
    with zipfile.ZipFile(folder / "wheels/hubctl-1-py3-none-any.whl", "w") as wheel:
        wheel.writestr("hubctl/__main__.py", main)
        wheel.writestr("hubctl-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: hubctl\nVersion: 1\n")
        wheel.writestr("hubctl-1.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        wheel.writestr("hubctl-1.dist-info/RECORD", "")
    return folder


def install(home, *arguments):
    places = ["--prefix", home / "my hub", "--bin", home / "bin", "--python", sys.executable]
    return subprocess.run([ROOT / "scripts/install", *places, *arguments], capture_output=True, text=True)


def test_an_upgrade_keeps_the_path_of_schedules_and_a_failed_one_changes_nothing(tmp_path):
    def upgrade(main, *arguments):
        return install(tmp_path, "--bundle", make_bundle(tmp_path / "bundle", main), *arguments)

    def answer():
        return subprocess.check_output([tmp_path / "bin/hubctl"], text=True).strip()

    python = tmp_path / "my hub/current/bin/python"
    first = upgrade("import sys; print('one', sys.executable)", "--extras", "none")
    assert first.returncode == 0, first.stderr
    assert "not on the PATH" in first.stdout
    assert answer() == f"one {python}"
    second = upgrade("import sys; print('two', sys.executable)")
    assert "extras: none" in second.stderr
    assert answer() == f"two {python}"
    broken = upgrade("raise SystemExit(1)")
    assert broken.returncode == 1
    assert "Nothing was installed or changed" in broken.stderr
    assert answer() == f"two {python}"
    assert sorted(path.name for path in (tmp_path / "my hub").iterdir()) == [".hubctl", "b", "current"]


@pytest.mark.parametrize(
    ("facts", "message"),
    [
        ("3 9 64 aarch64", "3.11 or later, and .* is 3.9"),
        ("3 11 32 aarch64", "32-bit OS"),
        ("3 13 64 riscv", "--python 3.13"),
    ],
)
def test_an_unfit_machine_is_told_why_before_anything_is_written(tmp_path, facts, message):
    (python := tmp_path / "python").write_text(f"#!/bin/sh\necho {facts}\n")
    python.chmod(0o755)
    done = install(tmp_path, "--python", python, "--bundle", make_bundle(tmp_path / "bundle", ""))
    assert done.returncode == 1
    assert re.search(message, done.stderr)
    assert not (tmp_path / "my hub").exists()


@pytest.mark.parametrize(("path", "message"), [("bin/hubctl", "some other way"), ("my hub/a/notes", "other files")])
def test_files_that_are_not_ours_are_left_alone(tmp_path, path, message):
    (tmp_path / path).parent.mkdir(parents=True)
    (tmp_path / path).write_text("mine")
    assert message in install(tmp_path).stderr
    assert (tmp_path / path).read_text() == "mine"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("install --extras mqqt", "unknown extra 'mqqt'"),
        ("install --prefix", "needs a value"),
        ("bundle --machine armv7l", "32-bit"),
        ("bundle --python 3.9", "from 3.11"),
        ("board pi", "unknown part"),
        ("versions --newest /absent", "found no Python"),
    ],
)
def test_bad_arguments_are_named(command, message):
    script, *arguments = command.split()
    done = subprocess.run([ROOT / "scripts" / script, *arguments], capture_output=True, text=True)
    assert done.returncode
    assert message in done.stderr


def test_every_dependency_is_locked_within_its_range():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    extras = [text for name, text in setup["options.extras_require"].items() if name != "test"]
    locked = dict(re.findall(r"^(\S+)==(\S+)$", (ROOT / "constraints.txt").read_text(), re.MULTILINE))
    for wanted in map(Requirement, " ".join([setup["options"]["install_requires"], *extras]).split()):
        assert wanted.name == "tzdata" or locked[wanted.name] in wanted.specifier
