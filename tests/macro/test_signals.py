"""What a hub makes of a message, without a broker."""

import contextlib
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hubctl.core.forecast import Forecast
from hubctl.devices.grid import grid_of
from hubctl.errors import InputError
from hubctl.macro.inbox import KEY, Inbox
from hubctl.macro.settings import Broker, MqttSettings
from hubctl.macro.signal import BadSignal, Signal
from hubctl.series.feeds import MemoryStore
from hubctl.site.profile import load_site
from tests.macro.broker import signal
from tests.sites import at, write_profile

NONE = 1e9
TABLE = {"broker": "mqtt://127.0.0.1", "accept": ["import_cap_kw", "price"], "lowest_cap_kw": 2}
TABLE |= {"lowest_price": 0, "highest_price": 1}


class Hub:
    def __init__(self, folder, grid=None, store=None, **keys):
        self.site = load_site(write_profile(folder, {}, mqtt=TABLE | keys, grid=grid or {}))
        self.store = MemoryStore() if store is None else store

    def take(self, message, now="00:00"):
        payload = message if isinstance(message, bytes) else json.dumps(message).encode()
        Inbox(self.site.section(MqttSettings), self.store).take(payload, at(now), "EUR")
        return self

    def sees(self):
        """Caps and prices of the first four hours."""
        site = self.site
        forecast = Forecast.sample(site, site.catalog(self.store), site.steps(at("00:00"), at("04:00")))
        return grid_of(site).import_caps(forecast).tolist(), grid_of(site).import_prices(forecast).round(9).tolist()


def test_values_are_held_within_the_profiles_bounds(tmp_path):
    hub = Hub(tmp_path).take(signal(import_cap_kw=[0, 5, None], price=[-3, None, 40]))
    assert hub.sees() == ([2, 5, NONE, NONE], [0, 0.2, 1, 0.2])
    assert Hub(tmp_path, store=hub.store, lowest_cap_kw=4).sees()[0] == [4, 5, NONE, NONE]


@pytest.mark.parametrize(
    ("accept", "seen"), [([], (NONE, 0.2)), (["price"], (NONE, 0.5)), (["import_cap_kw"], (3, 0.2))]
)
def test_only_what_is_opted_into_counts(tmp_path, accept, seen):
    caps, prices = Hub(tmp_path, accept=accept).take(signal(import_cap_kw=[3], price=[0.5])).sees()
    assert (caps[0], prices[0]) == seen


def test_a_signal_never_lifts_the_sites_own_cap_and_is_taxed_like_its_own_price(tmp_path):
    hub = Hub(tmp_path, {"import_cap_kw": 4, "import_markup": 0.1, "tax_pct": 50})
    assert hub.take(signal(import_cap_kw=[3, 9], price=[0.5, None])).sees() == (
        [3, 4, 4, 4],
        [0.9, 0.45, 0.45, 0.45],
    )


@pytest.mark.parametrize(("expires", "longest"), [("01:30", "2d"), ("23:00", "90min")])
def test_a_signal_lapses(tmp_path, expires, longest):
    hub = Hub(tmp_path, longest_signal=longest).take(signal(expires=expires, import_cap_kw=[3] * 4, price=[0.6] * 4))
    assert hub.sees() == ([3, 3, NONE, NONE], [0.6, 0.4, 0.2, 0.2])


def test_a_new_signal_replaces_the_future_and_leaves_the_past(tmp_path):
    hub = Hub(tmp_path).take(signal(price=[0.6] * 4)).take(signal(issued="01:00", price=[0.3] * 3), "01:00")
    assert hub.sees()[1] == [0.6, 0.3, 0.3, 0.2]
    assert hub.take(Signal(at("02:00"), at("09:00"), []).encode(), "02:00").sees()[1] == [0.6, 0.3, 0.2, 0.2]


GOOD = signal(issued="00:30", import_cap_kw=[5, 5])


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (b"\xff\x00on", "not valid JSON"),
        (b"[" * 100_000, "not valid JSON"),
        (b" " * 300_000, "larger than the limit"),
        ([1], "not a JSON object"),
        (GOOD | {"expires": None}, "expires must be a time"),
        (GOOD | {"issued": "2026-01-05T00:30"}, "with an offset"),
        (GOOD | {"end": GOOD["times"][0]}, "times must rise"),
        (GOOD | {"times": GOOD["times"] * 1009}, "at most 2016"),
        (GOOD | {"import_cap_kw": [5]}, "one value for each"),
        (GOOD | {"import_cap_kw": [5, -1]}, "null or a number"),
        (GOOD | {"import_cap_kw": [5, float("nan")]}, "null or a number"),
        (GOOD | {"import_cap_kw": [5, True]}, "null or a number"),
        (GOOD | {"import_cap_kw": None, "relay1": [1, 1]}, "neither import_cap_kw nor price"),
        (GOOD | {"price": [1, 1], "currency": "usd"}, "prices are in USD"),
        (signal(issued="00:05", import_cap_kw=[5]), "before the last one accepted"),
        (signal(issued="00:20", expires="00:30", import_cap_kw=[5]), "expired at"),
        (signal(issued="09:00", import_cap_kw=[5]), "in the future"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_changes_nothing(tmp_path, message, reason):
    hub = Hub(tmp_path).take(signal(issued="00:10", import_cap_kw=[3] * 4), "00:10")
    with pytest.raises(BadSignal, match=reason):
        hub.take(message, "00:30")
    assert hub.sees()[0] == [3] * 4


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.sampled_from(GOOD["times"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=4,
)


@settings(max_examples=200)
@given(changes=st.dictionaries(st.sampled_from([*GOOD, "price", "currency"]), ANY_JSON, max_size=2))
def test_any_message_is_refused_or_within_bounds(changes):
    inbox = Inbox(MqttSettings(**TABLE), MemoryStore())
    with contextlib.suppress(BadSignal):
        inbox.take(json.dumps(GOOD | changes).encode(), at("00:30"), "EUR")
    for stretch in inbox.stretches():
        assert stretch.import_cap_kw is None or 2 <= stretch.import_cap_kw < np.inf
        assert stretch.price is None or 0 <= stretch.price <= 1


def test_a_damaged_memory_is_no_signal(tmp_path):
    assert Hub(tmp_path, store=MemoryStore({KEY: b"[1, 2, [3]]"})).sees() == ([NONE] * 4, [0.2] * 4)


@given(st.text(min_size=1), st.text(min_size=1))
def test_each_name_is_one_level_of_a_topic_and_its_own(one, other):
    topics = [Broker(broker="mqtt://127.0.0.1").topic(name, "state") for name in (one, other)]
    assert topics[0].count("/") == 2 and not {*"+#$\0"} & {*topics[0]}
    assert (topics[0] == topics[1]) == (one == other)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"broker": "127.0.0.1"}, "mqtt.broker: write"),
        ({"broker": "mqtt://127.0.0.1:port"}, "mqtt.broker: write"),
        ({"broker": "mqtt://me:hunter2@127.0.0.1"}, "must hold no user or password"),
        ({"username": "me", "password": "hunter2"}, "env:NAME"),
        ({"ca_file": "ca.pem"}, "must begin with mqtts://"),
        ({"prefix": "farms/#"}, "mqtt.prefix"),
        ({"accept": "import_cap_kw"}, "mqtt.lowest_cap_kw: missing"),
        ({"accept": "price", "lowest_price": 0}, "mqtt.highest_price: missing"),
        ({"accept": "relays"}, "choose from import_cap_kw, price"),
        ({"lowest_price": 2, "highest_price": 1}, "must not be above"),
    ],
)
def test_a_bad_table_is_named_and_no_secret_repeated(tmp_path, keys, message):
    with pytest.raises(InputError, match=message) as caught:
        load_site(write_profile(tmp_path, {}, mqtt={"broker": "mqtt://127.0.0.1"} | keys))
    assert "hunter2" not in str(caught.value)
