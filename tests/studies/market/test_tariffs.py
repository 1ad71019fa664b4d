from dataclasses import replace
from itertools import count, product
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hubctl.studies.market import search, tariffs
from hubctl.studies.market.bands import price_bands
from tests.studies.market.rooms import best_margin, follow, random_case


def most(margins):
    return max((margin for margin in margins if margin is not None), default=None)


def assert_keeps_contract(tariff, room, contract):
    kwh, warm_h = follow(room, tariff.shift_k, tariff.prices, contract.mean)
    assert tariff.prices.mean() == pytest.approx(contract.mean)
    assert (tariff.prices >= contract.floor - 1e-7).all() and tariff.prices.max() <= contract.cap + 1e-7
    assert warm_h <= room.most_warm_h
    assert tariff.margin == pytest.approx((tariff.prices - contract.supplier) @ kwh)


@pytest.mark.parametrize("seed", range(30))
def test_hourly_optimum_equals_brute_force(seed, monkeypatch):
    monkeypatch.setattr(search, "BATCH", 2)  # so that even a short day is pruned, not merely enumerated
    hours = 4 + seed % 6
    room, contract, shift = random_case(seed, hours)
    patterns = map(np.array, product((False, True), repeat=hours))
    expected = most(best_margin(room, contract, shift, dear, np.arange(hours)) for dear in patterns)
    tariff, ended = search.hourly(room, contract, shift)
    assert ended and (tariff is None) == (expected is None)
    if tariff:
        assert tariff.proven and tariff.margin == pytest.approx(expected, abs=1e-7)
        assert_keeps_contract(tariff, room, contract)


def test_hourly_optimum_equals_trying_every_price_on_a_grid():
    """With every bound on a grid of prices, the linear programme's corners lie on it too."""
    room, contract, _ = random_case(1, 4)
    contract = contract._replace(floor=np.full(4, 0.5), cap=2.0, least_dear=1.25)
    margins = []
    for prices in map(np.array, product(np.arange(0.5, 2.01, 0.25), repeat=4)):
        if prices.sum() == 4:
            kwh, warm_h = follow(room, 2.0, prices, 1.0)
            margins += [(prices - contract.supplier) @ kwh] * bool(warm_h <= room.most_warm_h)
    assert search.hourly(room, contract, 2.0)[0].margin == pytest.approx(max(margins))


@pytest.mark.parametrize(("seed", "hours"), [(1, 6), (2, 7), (4, 9), (5, 8), (6, 6)])
def test_time_of_use_optimum_equals_brute_force(seed, hours):
    room, contract, shift = random_case(seed, hours)
    layouts = [np.roll(np.arange(hours) * 3 // hours, by) for by in range(hours)]
    choices = product(layouts, map(np.array, product((False, True), repeat=3)))
    expected = most(best_margin(room, contract, shift, dear[blocks], blocks) for blocks, dear in choices)
    tariff = tariffs.time_of_use(room, contract, shift, 3)
    assert (tariff and tariff.margin) == pytest.approx(expected, abs=1e-7)
    if tariff:
        assert np.count_nonzero(np.abs(tariff.prices - np.roll(tariff.prices, 1)) > 1e-9) <= 3
        assert_keeps_contract(tariff, room, contract)


def test_three_levels_by_hand():
    """A dear hour is 2 above the mean and a cheap one 0.5 below it, so each dear hour takes four cheap ones."""
    load = np.array([1, 2, 3, 4, 5, 6, 7, 12, 11, 10, 9, 8.0])
    contract = tariffs.Contract(np.full(12, 0.5), 3.0, 1.0, 1.05, np.full(12, 0.5))
    one, two, three, *_ = tariffs.three_levels(contract, load, load > 11)
    assert one == pytest.approx([0.5] * 4 + [1, 1, 1, 3, 1, 1, 1, 1])
    assert two == pytest.approx([0.5] * 7 + [3, 3, 1, 1, 0.5])
    assert three == pytest.approx([0.5] * 7 + [2.5, 2.5, 2.5, 0.5, 0.5])  # no more cheap hours are to be had


@pytest.mark.parametrize("seed", range(30))
def test_three_levels_and_the_even_markup_keep_any_contract(seed):
    _, contract, _ = random_case(seed, 24)
    load = np.random.default_rng(seed).random(24)
    levels = tariffs.three_levels(contract, load, load > 0.9)
    assert all(len(set(prices.round(9))) <= 3 and prices.max() >= contract.least_dear for prices in levels)
    for prices in (*levels, contract.even_markup(), *tariffs.equal_strips(contract, load, 4)):
        assert prices.mean() == pytest.approx(contract.mean)
        assert (prices >= contract.floor - 1e-9).all() and prices.max() <= contract.cap + 1e-9


def test_no_warm_hours_leaves_only_the_fixed_price():
    room, contract, _ = random_case(1, 6)
    room = replace(room, most_warm_h=0.0, warm_above_c=3.05, rise_k=np.full((6, 60), 0.05))
    assert search.hourly(room, contract, 3.0)[0].prices == pytest.approx(np.ones(6))


def test_a_search_cut_short_says_so_and_its_bound_holds(monkeypatch):
    room, contract, shift = random_case(7, 14)
    best = search.hourly(room, contract, shift)[0]
    monkeypatch.setattr(search, "BATCH", 1)
    monkeypatch.setattr(search, "CELLS", 1)  # a loose bound, so that the first tariff found is not proven
    monkeypatch.setattr(search, "time", SimpleNamespace(monotonic=count().__next__))
    found, ended = search.hourly(room, contract, shift, seconds=30)
    assert not ended and not found.proven
    assert found.margin - 1e-9 <= best.margin <= found.bound + 1e-9


def test_bands_by_hand():
    bands = price_bands(np.array([50.0, 50, 80, 100]), 200, 0.75, 0.95, 2)
    level = 200 * 2.8 / (2 * 0.25 + 0.64 + 1)
    assert bands.of_hour.tolist() == [0, 0, 1, 2]
    assert bands.prices == pytest.approx([level / 4, level * 0.8, level * 2])


@given(st.lists(st.floats(0.1, 100), min_size=24, max_size=24), st.floats(1, 4))
def test_bands_rise_and_recover_the_flat_price(load, factor):
    load = np.array(load)
    bands = price_bands(load, 200, 0.75, 0.95, factor)
    assert (np.diff(bands.prices) > 0).all()
    assert load @ (bands.hourly * np.array([factor, 1, 1 / factor])[bands.of_hour]) == pytest.approx(200 * load.sum())
