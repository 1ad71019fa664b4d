"""GPIO relays: on the shipped fake, and through gpiod's own types on a stand-in for the kernel."""

import errno
import sys
from types import SimpleNamespace

import pytest

from firmware_bridge import Bridge, BridgeError, Unit, load_model
from firmware_bridge.emulator import FakeGpio
from tests.firmware_bridge.peers import unavailable

HAT = Unit("hat", load_model("waveshare-hat-3"), "gpio")


def read(bridge, name="hat.relay1"):
    return bridge.read([name])[name]


@pytest.mark.parametrize(("persists", "next_run"), [(True, 1), (False, 0)])
def test_an_active_low_relay_across_two_runs(persists, next_run):
    gpio = FakeGpio(persists)
    with Bridge([HAT], gpio=gpio) as bridge:
        assert read(bridge).value == 0
        assert bridge.write("hat.relay1", 1) == 1
        assert gpio.history == [(26, 0)]
    with Bridge([HAT], gpio=gpio) as bridge:
        assert read(bridge).value == next_run


def test_lines_of_the_users_choice():
    gpio = FakeGpio()
    with Bridge([Unit("u", load_model("gpio-relays"), "gpio", options={"lines": [4, 27]})], gpio=gpio) as bridge:
        bridge.write("u.relay2", 1)
    assert gpio.history == [(27, 1)]


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """Two chips, of which the header is the second. `levels` lists every level that line 26 has had."""
    try:
        import gpiod
    except ImportError:
        unavailable("gpiod")
    direction = gpiod.line.Direction
    state = SimpleNamespace(levels=[None], owner="")
    labels = {"gpiochip0": "gpio-brcmstb", "gpiochip4": "pinctrl-rp1"}

    def configure(config):
        settings = config[26]
        if settings.direction != direction.AS_IS:
            level = settings.output_value.value ^ settings.active_low
            state.levels.append(level if settings.direction == direction.OUTPUT else None)

    def request_lines(config, consumer):
        if state.owner:
            raise OSError(errno.EBUSY, "busy")
        state.owner = consumer
        configure(config)
        return SimpleNamespace(
            reconfigure_lines=configure,
            get_value=lambda line: gpiod.line.Value(state.levels[-1]),
            release=lambda: setattr(state, "owner", ""),
        )

    def line_info(line):
        driven = state.levels[-1] is not None
        return SimpleNamespace(direction=direction.OUTPUT if driven else direction.INPUT, consumer=state.owner)

    def chip(path):
        label = labels[path.rpartition("/")[2]]
        lines = {"request_lines": request_lines, "get_line_info": line_info} if "rp1" in label else {}
        return SimpleNamespace(get_info=lambda: SimpleNamespace(label=label), close=lambda: None, **lines)

    for name in labels:
        (tmp_path / name).touch()
    monkeypatch.setattr("firmware_bridge.drivers.gpio.DEVICES", tmp_path)
    monkeypatch.setattr(gpiod, "Chip", chip)
    return state


def test_a_line_only_ever_has_the_levels_asked_for(kernel):
    for before, wanted in ((0, 0), (0, 1), (1, 1), (1, 0)):
        with Bridge([HAT]) as bridge:
            assert read(bridge).value == before
            assert bridge.write("hat.relay1", wanted) == wanted
    assert kernel.levels == [None, 1, 0, 0, 1]


def test_a_line_in_use_names_its_owner(kernel):
    kernel.owner = "w1-gpio"
    with Bridge([HAT]) as bridge, pytest.raises(BridgeError, match="line 26 is in use by w1-gpio"):
        bridge.write("hat.relay1", 1)


def test_an_unknown_chip_lists_those_present(kernel):
    with Bridge([Unit("hat", HAT.model, "gpio:expander")]) as bridge:
        assert "one of gpio-brcmstb, pinctrl-rp1" in read(bridge).problem


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "gpiod", None)
    with Bridge([HAT]) as bridge:
        assert "gpio extra" in read(bridge).problem
