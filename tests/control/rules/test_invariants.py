"""Random sites, held to the safety rules as tests/control/invariants.py states them."""

import pytest

from hubctl.control import switchboard
from tests.control.worlds import live


@pytest.mark.parametrize("seed", range(16))
def test_a_random_site_keeps_every_rule(seed):
    assert live(seed, 250).judge.breaches == []


def test_the_judge_notices_a_broken_rule(monkeypatch):
    monkeypatch.setattr(switchboard, "pause_left_s", lambda *_: 0.0)
    assert any("nothing cuts a pause short" in breach for seed in range(3) for breach in live(seed, 150).judge.breaches)
