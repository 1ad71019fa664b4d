"""`install` against stand-ins for crontab and systemctl, so that no real schedule is touched."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from hubctl.live.schedule import cron_line
from tests.sites import hubctl

CRONTAB = """#!/bin/sh
if [ "$1" != -l ]; then cat > "$0.table"
elif [ -e "$0.table" ]; then cat "$0.table"
else echo "no crontab for you" >&2; exit 1; fi
"""


@pytest.fixture
def tools(tmp_path, monkeypatch):
    for name, text in {
        "crontab": CRONTAB,
        "systemctl": '#!/bin/sh\necho "$@" >> "$0.calls"',
        "logger": "#!/bin/sh\ncat",
    }.items():
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    return tmp_path


def test_cron_is_idempotent_and_keeps_other_lines(tools):
    table = tools / "crontab.table"
    assert "Installed" in hubctl("install", "fern-farm", "--apply").stdout
    table.write_text("@daily backup\n" + table.read_text())
    assert "Already" in hubctl("install", "fern-farm", "--apply").stdout
    hubctl("install", "fern-farm", "--apply", "--set", "control.every=1min")
    assert [line.split()[0] for line in table.read_text().splitlines()] == ["@daily", "*/1"]
    hubctl("install", "fern-farm", "--remove")
    assert table.read_text() == "@daily backup\n"


def test_an_unreadable_crontab_is_not_replaced(tools):
    (tools / "crontab").write_text('#!/bin/sh\n[ "$1" = -l ] && exit 1\ntouch "$0.table"')
    assert (hubctl("install", "fern-farm", "--apply").exit_code, (tools / "crontab.table").exists()) == (
        1,
        False,
    )


def test_odd_paths_stay_text_through_cron_and_the_shell(tools):
    words = ["my farm's 100% $(date) `id`; #x", "", "a\\%b", "%"]
    line = cron_line("job", [sys.executable, "-c", "import json, sys; print(json.dumps(sys.argv[1:]))", *words], 5)
    command = line.split(None, 5)[5]
    assert not re.search(r"(?<!\\)%", command)
    output = subprocess.run(["sh", "-c", command.replace("\\%", "%")], capture_output=True, text=True).stdout
    assert json.loads(output) == words
    assert hubctl("install", "fern-farm", "--db", "a\n* * * * * b").exit_code == 2


def test_systemd_units(tools):
    assert "Installed" in hubctl("install", "fern-farm", "--systemd", "--apply", "--db", '/a 5% "$b".db').stdout
    service, timer = sorted((Path(os.environ["XDG_CONFIG_HOME"]) / "systemd/user").iterdir())
    assert '"/a 5%% \\"$$b\\".db"' in service.read_text()
    assert "OnCalendar=*:0/5" in timer.read_text()
    assert f"--user enable --now {timer.name}" in (tools / "systemctl.calls").read_text()
    assert "Already" in hubctl("install", "fern-farm", "--systemd", "--apply", "--db", '/a 5% "$b".db').stdout
    hubctl("install", "fern-farm", "--systemd", "--remove")
    assert not timer.exists()
