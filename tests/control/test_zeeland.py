"""The main job on real input: separate `hubctl run` processes, as cron would start them."""

import multiprocessing

import pytest

from hubctl.clock import iso
from tests.control.rig import HARDWARE, Rig
from tests.sites import at, hubctl, toml_value

WIRING = [
    f"hardware={toml_value(HARDWARE)}",
    "control.every=30min",
    "control.lease=45min",
    "devices.lights.switch=relays.relay1",
    "devices.battery.setpoint=inverter.setpoint",
    "devices.battery.soc_sensor=inverter.soc",
    "grid.meter=meter.power",
]


def in_a_process_of_its_own(*arguments):
    """The exit status and the output. It is forked from one that has loaded hubctl, which spares the imports."""
    assert hubctl("run", "--help").exit_code == 0
    context = multiprocessing.get_context("fork")
    answers = context.SimpleQueue()

    def run():
        result = hubctl(*arguments)
        answers.put((result.exit_code, result.output))

    process = context.Process(target=run)
    process.start()
    process.join()
    assert process.exitcode == 0
    return answers.get()


def test_two_days_give_twelve_hours_each_on_the_coil_and_in_the_log(shared, tmp_path):
    days = ["2023-07-01", "2023-07-02", "2023-07-03"]
    with Rig(shared / "cases/zeeland/site.toml", days[0], WIRING, tmp_path / "farm.db") as rig:
        options = [word for change in rig.changes for word in ("--set", change)]
        for now in range(at(days[0], rig.zone), at(days[2], rig.zone) + 1, 1800):
            rig.clock.now = now
            arguments = ["run", rig.path, "--db", rig.db, "--now", iso(rig.clock.now), *options]
            assert in_a_process_of_its_own(*arguments) == (0, "")
        for day, next_day in (days[:2], days[1:]):
            assert rig.hours_on("relays.relay1", day, next_day) == 12
            span = iso(at(day, rig.zone)), iso(at(next_day, rig.zone))
            ledger = "SELECT sum(amount) FROM ledger WHERE quantity = 'on_h' AND hour >= ? AND hour < ?"
            readings = "SELECT sum(value) / 2 FROM readings WHERE name = 'on' AND measured AND time >= ? AND time < ?"
            assert rig.rows(ledger, *span) == rig.rows(readings, *span) == [(12,)]
        logged = rig.rows("SELECT time, value FROM commands WHERE point = 'relays.relay1'")
        assert logged == [(iso(when), value) for when, value in rig.history("relays.relay1")]
        costs = dict(rig.rows("SELECT scenario, sum(amount) FROM ledger WHERE quantity = 'cost' GROUP BY 1"))
        assert costs["actual"] == pytest.approx(rig.cost, abs=0.05)
        assert costs["actual"] < costs["baseline"]
        assert min(value for _, value in rig.history("inverter.setpoint")) < 0
