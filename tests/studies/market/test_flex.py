import json
from itertools import combinations, product

import numpy as np
import pytest

from hubctl.planning.flexibility import offer
from hubctl.studies.flex.proof import proved
from hubctl.studies.flex.shifts import ShiftTable
from hubctl.studies.market.room import Room
from tests.sites import DAY, at, battery, hubctl, plan, write_profile
from tests.studies.market.rooms import COOLER, ZONE

BASE = {"kind": "fixed_load", "power_kw": 6}


def offered(profile, way, start, end):
    reference = plan(profile)
    return offer(reference.request, reference.trace, way, at(start), at(end))


def test_a_battery_by_hand(tmp_path):
    """It holds 5 of 10 kWh at a flat price, and loses a tenth of what it is charged with."""
    profile = write_profile(tmp_path, {"base": BASE, "battery": battery()})
    hour = offered(profile, "shed", "00:00", "01:00")
    assert (hour.planned_kw, hour.limit_kw, hour.power_kw) == pytest.approx((6, 1, 5), abs=1e-3)
    assert (hour.rebound_kwh, hour.cost) == pytest.approx((5 / 0.9, 0.2 * (5 / 0.9 - 5)), abs=1e-3)
    assert offered(profile, "shed", "00:00", "04:00").power_kw == pytest.approx(5 / 4, abs=1e-3)
    warned = offered(profile, "shed", "12:00", "16:00")
    assert warned.energy_kwh == pytest.approx(10, abs=1e-2) and warned.proven
    assert (warned.before_kwh, warned.rebound_kwh) == pytest.approx((5 / 0.9, 5 / 0.9), abs=1e-2)
    assert offered(profile, "absorb", "00:00", "02:00").energy_kwh == pytest.approx(5 / 0.9, abs=1e-2)


@pytest.mark.parametrize("seed", range(10))
def test_an_offer_equals_brute_force(tmp_path, seed):
    random = np.random.default_rng(seed)
    price, first = random.uniform(0.05, 0.4, 24).round(4), int(random.integers(0, 4))
    way, sign = ("shed", -1) if seed % 2 else ("absorb", 1)
    machines = {"pump": (2, 5), "mill": (3, 2)}
    devices = {
        name: {"kind": "shiftable", "power_kw": kw, "hours_per_day": hours, "windows": "00:00-06:00"}
        for name, (kw, hours) in machines.items()
    }
    found = offered(write_profile(tmp_path, devices, {"price": price}), way, f"0{first}:00", f"0{first + 3}:00")
    ways = ([kw * np.isin(range(6), on) for on in combinations(range(6), hours)] for kw, hours in machines.values())
    meters, call = [pump + mill for pump, mill in product(*ways)], slice(first, first + 3)
    planned = min(meters, key=lambda kw: kw @ price[:6])
    best = min(meters, key=lambda kw: (-(sign * kw[call]).min(), kw @ price[:6]))
    firm = (sign * best[call]).min() - sign * planned[call].mean()
    assert found.power_kw == pytest.approx(max(firm, 0))
    if firm > 0:
        assert found.limit_kw == pytest.approx(sign * (sign * best[call]).min())
        assert found.energy_kwh == pytest.approx(sign * (best - planned)[call].sum())
        assert found.cost == pytest.approx((best - planned) @ price[:6])
        assert found.before_kwh + found.rebound_kwh == pytest.approx(found.energy_kwh)


def test_the_crop_and_the_connection_come_before_a_call(tmp_path):
    lights = {"kind": "shiftable", "power_kw": 4, "hours_per_day": 23}
    profile = write_profile(tmp_path, {"lights": lights}, {"price": [0.9] + [0.1] * 23})
    assert offered(profile, "shed", "12:00", "13:00").power_kw == pytest.approx(4)
    longer = offered(profile, "shed", "12:00", "16:00")  # one dark hour in four is nothing to rely on
    assert (longer.power_kw, longer.energy_kwh, longer.proven) == (0, 0, True)
    limited = write_profile(tmp_path, {"base": BASE, "battery": battery()}, grid={"import_limit_kw": 8})
    assert offered(limited, "absorb", "00:00", "01:00").limit_kw == pytest.approx(8, abs=1e-3)


def test_a_cold_room_sheds_what_its_air_can_store(tmp_path):
    """With no walls it gains 1 kW, and 3.5 K take 3.5 kWh of that: 0.5 kWh is left to cool, at a COP of 2."""
    zone = ZONE | {"envelope_kw_per_k": 0, "gains_kw": 1}
    profile = write_profile(tmp_path, {"room": zone, "unit": COOLER}, {"price": np.linspace(0.1, 0.4, 24)})
    found = offered(profile, "shed", "00:00", "04:00")
    assert 4 * found.planned_kw - found.energy_kwh == pytest.approx(0.25, abs=0.01)
    assert found.limit_kw == pytest.approx(0.25 / 4, abs=0.003)
    assert found.trace.column("room", "temp_c").max() <= 6.01


def test_the_shift_table_by_hand():
    """Raising a room of 1 kWh/K by 2 K spares 2 kWh of cooling, so 1 kWh of electricity; and it all comes back."""
    rise, pull = np.full((24, 60), 1 / 60), np.full((24, 60), 3 / 60)
    table = ShiftTable.of(Room("room", 1.0, rise, pull, 1.5, (2.0, 3.0), 2.5, 6, 3, 8))
    assert table.shifts_k == [1, 2, 3] and table.base_kwh == pytest.approx(6, abs=0.03)
    assert table.shed_kwh[5:] == pytest.approx(np.tile([0.5, 1, 1.5], (7, 1)), abs=0.15)
    assert table.shed_kwh[0] == pytest.approx([0.5, 0.5, 0.5], abs=0.1)  # an hour's whole use
    assert table.rebound_kwh == pytest.approx(table.shed_kwh, abs=1e-9)
    assert table.energy_saved_pct == pytest.approx(np.zeros((12, 3)), abs=1e-9)
    assert table.energy_kwh[-1] == pytest.approx(table.base_kwh - table.shed_kwh[-1])
    assert table.allowed[:5].all() and not table.allowed[8:].any()


def test_a_warmer_room_saves_only_what_its_walls_no_longer_let_in():
    """Walls of 0.06 kW/K and a COP of 2: each kelvin-hour above the usual course spares 0.03 kWh."""
    rise, pull = np.full((24, 60), 0.06 * 25 / 60), np.full((24, 60), 3 / 60)
    room = Room("room", 1 - 0.06 / 60, rise, pull, 1.5, (2.0, 3.0), 2.5, 6)
    table = ShiftTable.of(room)
    assert (np.diff(table.energy_saved_pct, axis=0) > 0).all() and table.energy_saved_pct.min() > 0
    for hours, shift in product((4, 12), (1, 3)):
        warmer = room.respond(shift * (np.arange(24) < hours)).temp_c - room.respond(0).temp_c
        saved_kwh = table.energy_saved_pct[hours - 1, shift - 1] / 100 * table.base_kwh
        assert saved_kwh == pytest.approx(0.03 * warmer[: 12 * 60].sum() / 60, abs=0.02)


def test_the_command(tmp_path):
    devices = {"<i>room": ZONE, "unit": COOLER | {"zone": "<i>room"}}
    profile = write_profile(tmp_path, devices, plan={"horizon": "6h"})
    options = ("--start", DAY, "--at", "5:00", "--at", "02:30", "--for", "3h", "--way", "absorb")
    done = hubctl("flex", profile, *options, "--json", "--out", tmp_path / "flex.html")
    result = json.loads(done.stdout)
    assert done.exit_code == 0 and result["end"] == f"{DAY}T10:00:00Z"  # lengthened, for the rebound
    assert [(each["start"][11:16], each["end"][11:16]) for each in result["offers"]] == [
        ("02:00", "05:00"),
        ("05:00", "08:00"),
    ]
    assert np.shape(result["cold_rooms"]["<i>room"]["energy_kwh"]) == (12, 3)
    assert "<i>room" not in (page := (tmp_path / "flex.html").read_text()) and "&lt;i&gt;room" in page
    assert "hours raised" in hubctl("flex", profile, *options).stdout


def test_a_site_with_nothing_to_move_offers_nothing(tmp_path):
    profile = write_profile(tmp_path, {"base": BASE})
    done = hubctl("flex", profile, "--start", DAY, "--json", "--out", tmp_path / "flex.html")
    assert {(each["power_kw"], each["limit_kw"]) for each in json.loads(done.stdout)["offers"]} == {(0, 6)}


@pytest.mark.parametrize("option", [("--at", "25:00"), ("--for", "soon"), ("--for", "90min"), ("--for", "2d")])
def test_bad_options(tmp_path, option):
    done = hubctl("flex", write_profile(tmp_path, {"base": BASE}), "--start", DAY, *option)
    assert done.exit_code == 2 and option[0] in done.stderr


def test_the_controller_bears_out_a_batterys_offer(tmp_path):
    profile = write_profile(tmp_path, {"base": BASE, "battery": battery()})
    done = hubctl("flex", profile, "--start", DAY, "--at", "12:00", "--for", "4h", "--way", "shed", "--json")
    (found,) = json.loads(done.stdout)["offers"]
    assert (found["power_kw"], found["limit_kw"], found["given_up_kw"]) == pytest.approx((2.5, 3.5, 0), abs=0.01)


def test_an_offer_is_cut_to_what_the_controller_keeps(tmp_path):
    """An offer whose plan only halves the load is worth no more than that, and one whose plan does nothing, nothing."""
    profile = write_profile(tmp_path, {"base": BASE, "battery": battery()})
    usual, hour, two = plan(profile), *(offered(profile, "shed", "00:00", end) for end in ("01:00", "02:00"))
    cut = proved(hour._replace(plan=two.plan), usual.trace, usual.trace)
    assert (cut.power_kw, cut.limit_kw, cut.energy_kwh, cut.given_up_kw) == pytest.approx(
        (2.5, 3.5, 2.5, 2.5), abs=1e-3
    )
    none = proved(hour._replace(plan=usual), usual.trace, usual.trace)
    assert (none.power_kw, none.energy_kwh, none.given_up_kw) == pytest.approx((0, 0, 5), abs=1e-3)
