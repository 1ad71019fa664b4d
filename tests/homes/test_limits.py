"""On/off heaters in several rooms, behind a connection that cannot take them all at once."""

import pytest

from tests.homes.sites import plan, site_of


def rooms(start_c, *changes):
    text = '[plan]\nstep = "15min"\n[series]\nprice = { made_up = "price" }\n[grid]\nimport_price = "price"\n'
    for number in range(4):
        text += f"""
        [devices.room_{number}]
        kind = "zone"
        temp_min_c = 18
        temp_max_c = 22
        initial_temp_c = {start_c}
        heat_capacity_kwh_per_k = {1 + number / 5}
        envelope_kw_per_k = 0.08
        outdoor_temp_c = 0
        [devices.heater_{number}]
        kind = "heater"
        zone = "room_{number}"
        power_kw = 3
        control = "on_off"
        """
    return plan(site_of(text, *changes), "2026-01-14T00:00", "2026-01-14T13:00").trace


def test_a_cap_that_cannot_be_kept_does_not_take_the_limit_with_it():
    """The rooms lose about 6 kW, so two heaters have to run most of the time."""
    trace = rooms(20, "grid.import_cap_kw=4", "grid.import_limit_kw=6")
    assert trace.totals["peak_kw"] == pytest.approx(6)
    assert {missed.goal for missed in trace.violations} == {"import_cap_kw"}


def test_cold_rooms_wait_rather_than_pass_the_limit():
    trace = rooms(16, "grid.import_limit_kw=7")
    assert trace.totals["peak_kw"] == pytest.approx(6)
    assert {missed.device for missed in trace.violations} == {f"room_{number}" for number in range(4)}
