import json

import pytest

import hubctl
from tests import sites


def test_the_function_gives_what_the_command_prints():
    change = "devices.lights.hours_per_day=14"
    printed = sites.hubctl("plan", "fern-farm", "--start", "2026-06-21", "--set", change, "--json").stdout
    assert hubctl.plan("fern-farm", "2026-06-21", [change]) == json.loads(printed)
    with pytest.raises(hubctl.InputError, match="start"):
        hubctl.plan("fern-farm", "midsummer")
