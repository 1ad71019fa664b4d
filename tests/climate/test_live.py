"""The real control cycle, over Modbus TCP, on an emulated greenhouse."""

import pytest

from tests.control.rig import Rig
from tests.sites import at

DAY = "2026-03-10"
QUICK = ["control.every=15min", "plan.time_limit=5min", "plan.gap=0.01"]


def test_a_greenhouse_runs_on_set_points_for_a_day_and_stays_safe_when_its_sensor_dies_at_noon(tmp_path):
    with Rig("greenhouse", DAY, QUICK, tmp_path / "log.db") as rig:
        air, noon = [], at(f"{DAY}T12:00", rig.zone)
        while rig.clock.now < noon + 12 * 3600:
            if rig.clock.now == noon:
                assert not any(topic.startswith("hardware") for topic in rig.outcome.alarms)
                rig.emulated.catch_up()
                rig.emulated.dead.add("computer.temperature")
                rig.emulated.units["computer"].set_fault_code("temperature")
            outcome = rig.cycle()
            air.append(rig.emulated.plant.states["house"])
            assert rig["computer.heat_setpoint"] < rig["computer.cool_setpoint"]
            if outcome.time >= noon:
                assert "computer.temperature" in outcome.alarms["hardware:computer"].message
                assert outcome.why["heating"] == "no reading from house's sensor"
                assert rig["computer.heat_setpoint"] >= 16
                assert rig["relays.relay7"] == 0  # the dehumidifier does not run on a guess

        for state in air:
            assert state.get("temp_min_c", 15) - 0.3 <= state["temp_c"] <= state.get("temp_max_c", 24) + 0.3
            assert 37 <= state["rh_pct"] <= 93
            assert 330 <= state["co2_ppm"] <= 905
        assert air[-1]["light_mol_m2"] > 16
        assert len({value for when, value in rig.history("computer.heat_setpoint") if when < noon}) > 2
        assert rig["computer.humidity_max_setpoint"] == pytest.approx(90, abs=1)
        assert rig["computer.co2_setpoint"] == pytest.approx(385, abs=20)


def test_readings_that_leave_the_forecast_cause_a_new_plan(tmp_path):
    with Rig(
        "flower-cold-room", DAY, [*QUICK, "plan.step=1h", "devices.compressor.differential_k=0"], tmp_path / "log.db"
    ) as rig:
        assert [bool(outcome.replanned) for outcome in rig.until(f"{DAY}T00:45")] == [True, False, False]
        rig.emulated.catch_up()
        rig.emulated.plant.states["room"]["temp_c"] += 3  # a door left open
        assert rig.cycle().replanned.startswith("room.temp_c is")
