import re
import subprocess
import sys
from pathlib import Path


def test_a_short_campaign_has_no_breach():
    script = Path(__file__).parents[2] / "scripts" / "fault_campaign.py"
    done = subprocess.run([sys.executable, script, "--cycles", "120"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert len(re.findall(r"fault: ", done.stdout)) == 8
    assert "cycles killed" in done.stdout
