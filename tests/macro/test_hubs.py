"""The real control cycle, on emulated hardware, through a real broker."""

import contextlib
import json
import re
import socket
import subprocess
import sys

import numpy as np
import pytest

from hubctl.clock import iso
from hubctl.log.book import Log
from hubctl.log.records import StoredPlan
from hubctl.planning import flexibility, planner
from hubctl.planning.planner import make_plan
from hubctl.site.profile import load_site
from tests.control.rig import HARDWARE, Rig
from tests.macro.broker import signal
from tests.sites import at, hubctl, write_profile

PRICE = np.linspace(0.1, 0.33, 24)  # so that, left alone, the pump runs from midnight
PUMP = {"kind": "shiftable", "power_kw": 4, "hours_per_day": 8, "switch": "relays.relay1"}
BASE = {"kind": "fixed_load", "power_kw": 1}
CAPS = {"accept": "import_cap_kw", "lowest_cap_kw": 2}
SIGNAL = "hubctl/site/signal"


def hub(folder, mqtt, devices=None, every="1h", **tables):
    folder.mkdir(exist_ok=True)
    used = ("relays", "meter") if "grid" in tables else ("relays",)
    tables |= {
        "hardware": {name: HARDWARE[name] for name in used},
        "control": {"every": every, "lease": "0s"},
    }
    tables |= {"mqtt": mqtt} if mqtt else {}
    tables["plan"] = {"replan_every": "1d"}
    devices = devices or {"base": BASE, "pump": PUMP}
    return Rig(write_profile(folder, devices, {"price": PRICE}, **tables), "00:00")


def test_twenty_hubs_follow_a_cap_through_a_restart_and_bad_messages(tmp_path, broker):
    names = [f"farm {number}/#+" for number in range(20)]

    def publish(now, caps):
        result = {"signals": {name: signal(import_cap_kw=caps) for name in names}}
        (tmp_path / "result.json").write_text(json.dumps(result))
        options = ("--broker", broker.url, "--timeout", "15s", "--now", iso(at(now)), "--json")
        return [
            each["topic"] for each in json.loads(hubctl("publish", tmp_path / "result.json", *options).stdout)["sent"]
        ]

    with contextlib.ExitStack() as stack:
        tables = (broker.table(name=name, **CAPS) for name in names)
        hubs = [stack.enter_context(hub(tmp_path / str(n), table)) for n, table in enumerate(tables)]

        def hour():
            """The feeder's load by the relays themselves, and the alarms that every hub has."""
            (alarms,) = {tuple(each.cycle().alarms) for each in hubs}
            return sum(1 + 4 * each["relays.relay1"] for each in hubs), *alarms

        assert hour() == (100,)
        topics = publish("00:30", [None, 3, 3, 3, 3, 3])
        assert hour() == (20,)
        broker.stop()
        assert hour() == (20, "mqtt")
        broker.start()
        assert hour() == (20,)
        states = broker.retained("hubctl/+/state").values()
        assert {state["hub"]: state["signal"]["import_cap_kw"] for state in states} == dict.fromkeys(names, 3)
        lifted = signal(issued="04:00", import_cap_kw=[99] * 8)
        bad = [
            b"{",
            lifted | {"end": 7},
            lifted | {"issued": iso(at("00:10"))},
            lifted | {"expires": iso(at("03:00"))},
        ]
        broker.put({topic: bad[number % 4] for number, topic in enumerate(topics)})
        assert hour() == (20, "mqtt:signal")
        publish("05:00", [None] * 6 + [3])
        assert [hour(), hour(), hour()] == [(100,), (20,), (100,)]


def test_a_hub_that_has_not_opted_in_or_has_no_broker_runs_as_one_without_mqtt(tmp_path, broker):
    def writes(name, mqtt):
        with hub(tmp_path / name, mqtt) as rig:
            rig.until("10:00")
            return rig.history("relays.relay1"), rig.events("mqtt")

    expected, _ = writes("plain", None)
    broker.put({SIGNAL: signal(import_cap_kw=[2] * 5, price=[9] * 5)})
    assert len(expected) >= 2 and writes("deaf", broker.table()) == (expected, [])
    outputs = {"commands": {"pump": {"on": 0}}, "relays.relay1": 0, "devices": {"pump": {"on": [0]}}}
    broker.put({SIGNAL: signal(import_cap_kw=[50]) | outputs, "hubctl/site/relays.relay1": 0})
    assert writes("told", broker.table(**CAPS)) == (expected, [])
    broker.stop()
    assert writes("alone", broker.table(**CAPS)) == (expected, ["alarm"])


def test_a_broker_that_never_answers_costs_one_timeout(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        table = {"broker": f"mqtt://127.0.0.1:{silent.getsockname()[1]}", "timeout": "1s"} | CAPS
        with hub(tmp_path, table) as rig:
            assert "no answer within 1s" in rig.cycle().alarms["mqtt"].message and rig["relays.relay1"] == 1
        silent.setblocking(False)
        silent.accept()[0].close()
        with pytest.raises(BlockingIOError):
            silent.accept()


def test_a_price_causes_one_replan_that_the_log_can_solve_again(tmp_path, broker):
    with hub(tmp_path, broker.table(accept="price", lowest_price=0, highest_price=0.5)) as rig:
        rig.cycle()
        broker.put({SIGNAL: signal("01:00", price=[7, 7, None, 0.01])})
        assert [outcome.replanned for outcome in rig.until("06:00")] == [
            "mqtt.price has new data",
            "",
            "",
            "",
            "",
        ]
        assert rig.hours_on("relays.relay1", "01:00", "03:00") == 0
        with Log(rig.db, read_only=True) as log:
            stored = StoredPlan(log.latest_plan(), load_site(rig.path))
        again = make_plan(stored.request()).trace
        assert again.totals["cost"] == pytest.approx(stored.row["cost"])
        assert again.column("grid", "import_price")[:4] == pytest.approx([0.5, 0.5, PRICE[3], 0.01])
        billed = "SELECT amount FROM ledger WHERE scenario = 'actual' AND quantity = 'cost' AND hour = ?"
        assert rig.rows(billed, iso(at("01:00"))) == [(pytest.approx(0.5),)]


def test_live_shedding_holds_a_cap_against_a_load_that_no_plan_knew(tmp_path, broker):
    broker.put({SIGNAL: signal(import_cap_kw=[6] * 4)})
    with hub(tmp_path, broker.table(**CAPS), every="15min", grid={"meter": "meter.power"}) as rig:
        rig.cycle()
        assert rig["relays.relay1"] == 1
        rig.emulated.plant.extra_kw = 3
        assert rig.cycle().why["pump"] == "shed to hold the import cap" and rig["relays.relay1"] == 0


def test_no_cap_takes_what_the_crop_needs(tmp_path, broker):
    broker.put({SIGNAL: signal(expires="2026-01-06", import_cap_kw=[0] * 24)})
    with hub(tmp_path, broker.table(**CAPS)) as rig:
        rig.until("2026-01-06T00:00")
        assert rig.hours_on("relays.relay1", "00:00", "2026-01-06") == pytest.approx(8, abs=0.01)
        assert "alarm" in rig.events("goal:grid:import_cap_kw")


@pytest.mark.parametrize("planned_before", [False, True])
def test_a_cap_that_no_plan_has_weighed_sheds_nothing(tmp_path, broker, monkeypatch, planned_before):
    with hub(tmp_path, broker.table(**CAPS)) as rig:
        rig.until("01:00" if planned_before else "00:00")
        broker.put({SIGNAL: signal(import_cap_kw=[2] * 4)})
        monkeypatch.setattr(planner, "make_plan", None)
        assert rig.cycle().source == ("last_plan" if planned_before else "baseline")
        assert rig["relays.relay1"] == 1


def test_state_plan_and_offer(tmp_path, broker, monkeypatch):
    with hub(tmp_path, broker.table(offer_for="2h"), every="30min") as rig:
        rig.cycle()
        state, plan, offer = (broker.retained()[f"hubctl/site/{leaf}"] for leaf in ("state", "plan", "offer"))
        assert state["devices"]["grid"]["import_kw"] == 5 and state["devices"]["pump"]["why"] == "plan"
        assert plan["grid"]["import_kw"] == [5] * 8 + [1] * 16 and len(plan["times"]) == 24
        shed, absorb = offer["offers"]
        assert (shed["start"], shed["end"]) == (iso(at("01:00")), iso(at("03:00")))
        assert (shed["power_kw"], shed["limit_kw"], shed["rebound_kwh"], absorb["power_kw"]) == (4, 1, 8, 0)
        assert shed["cost"] == pytest.approx(4 * (PRICE[8:10].sum() - PRICE[1:3].sum()))
        with monkeypatch.context() as patch:
            patch.setattr(flexibility, "offer", None)  # within the hour, nothing is solved again
            assert not rig.cycle().alarms
        rig.until("07:30")
        shed, absorb = broker.retained()["hubctl/site/offer"]["offers"]
        # What is left of the pump's day does not fill two hours, so nothing is firm.
        assert (shed["start"], shed["power_kw"], absorb["power_kw"]) == (iso(at("08:00")), 0, 0)


def test_nothing_is_sent_in_a_dry_or_offline_run(tmp_path, broker):
    with hub(tmp_path, broker.table(discovery=True)) as rig:
        rig.cycle(dry_run=True), rig.cycle(offline=True)
        assert broker.retained() == {}


def test_home_assistant_discovery(tmp_path, broker):
    odd = "pömp '}}{{ 1 /#"
    devices = {odd: PUMP, odd.replace("ö", "ä"): BASE}
    with hub(tmp_path, broker.table(discovery=True, name="Hof +1"), devices, every="15min") as rig:
        rig.cycle()
        configs, (topic, state) = broker.retained("homeassistant/#"), *broker.retained("+/+/state").items()
        assert len({config["unique_id"] for config in configs.values()}) == len(configs)
        shown = {}
        for place, config in configs.items():
            assert re.fullmatch(r"homeassistant/(binary_)?sensor/[a-z0-9_]+/[a-z0-9_]+/config", place)
            assert config["state_topic"] == topic and "command_topic" not in config
            assert config["device"]["name"] == "Hof +1" and config["expire_after"] == 2760
            expression = re.fullmatch(r"{{ ([^{}]*) }}", config["value_template"])[1]  # Jinja, and Python too
            value = eval(expression, {"value_json": type("State", (), state)})
            shown[config["name"]] = (value, config.get("unit_of_measurement"), config.get("device_class"))
        assert shown[f"{odd} power"] == (4, "kW", "power") and shown[odd] == ("ON", None, "running")
        assert shown["grid import price"] == (0.1, "EUR/kWh", None) and shown["alarm"][0] == "OFF"

        broker.stop(), broker.start()
        rig.until("01:15")
        assert broker.retained("homeassistant/#") == configs
        rig.changes.append("mqtt.discovery=false")
        rig.cycle()
        assert broker.retained("homeassistant/#") == {}


def test_a_site_without_the_table_never_loads_the_client(tmp_path):
    profile = write_profile(tmp_path, {"base": BASE})
    script = (
        "import sys; from hubctl.cli import cli\n"
        f"cli(['run', {str(profile)!r}, '--db', {str(tmp_path / 'log.db')!r}], standalone_mode=False)\n"
        "print([name for name in sys.modules if name.startswith(('paho', 'hubctl.macro.link', 'hubctl.studies'))])"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[]" and (tmp_path / "log.db").exists()


def test_without_the_extra_control_goes_on(tmp_path, stopped_broker, monkeypatch):
    monkeypatch.setitem(sys.modules, "paho.mqtt.client", None)
    with hub(tmp_path, stopped_broker.table()) as rig:
        assert "mqtt extra" in rig.cycle().alarms["mqtt"].message and rig["relays.relay1"] == 1
