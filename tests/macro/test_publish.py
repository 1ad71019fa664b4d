"""`hubctl publish`, and credentials and TLS at a real broker."""

import json
import re
import subprocess
from pathlib import Path

import pytest

from hubctl.clock import iso
from hubctl.macro import client
from hubctl.macro.settings import Broker
from hubctl.macro.signal import Signal
from hubctl.settings import read_settings
from tests.control.rig import Rig
from tests.macro.broker import signal
from tests.sites import DAY, at, hubctl

SECRET = "correct horse"
RESULT = {
    "currency": "EUR",
    "signals": {"north": signal(price=[0.1, 0.2]), "south": signal(import_cap_kw=[3])},
}


def publish(folder, url, *options, result=RESULT):
    (folder / "result.json").write_text(result if isinstance(result, str) else json.dumps(result))
    usual = ("--broker", url, "--timeout", "15s", "--now", iso(at("00:00")))
    return hubctl("publish", folder / "result.json", *usual, *options)


def held(broker, hub):
    settings = read_settings(Broker, {"broker": broker.url, "timeout": "15s"}, "")
    payload = client.retained(settings, Path(), f"hubctl/{hub}/signal")
    return payload and Signal.decode(payload)


def test_choosing_moving_expiring_and_withdrawing(tmp_path, broker):
    done = publish(tmp_path, broker.url, "--hub", "north", "--start", iso(at("06:00")), "--expire-after", "7h")
    assert done.exit_code == 0 and "hubctl/north/signal" in done.stdout and held(broker, "south") is None
    stretches = [(at("06:00"), at("07:00"), None, 0.1), (at("07:00"), at("08:00"), None, 0.2)]
    assert held(broker, "north") == (at("00:00"), at("07:00"), stretches, "EUR")
    assert hubctl("publish", "--withdraw", "--hub", "north", "--broker", broker.url, "--timeout", "15s").exit_code == 0
    assert held(broker, "north").stretches == []


def test_a_markets_tariff_reaches_a_hub(tmp_path, broker):
    options = (
        "--start",
        DAY,
        "--set",
        "room.shifts_k=1",
        "--set",
        "search_rounds=1",
        "--set",
        "room.set=[]",
        "--set",
        "bands.flat_price=0.2",
    )
    result = json.loads(hubctl("market", "flower-market", *options, "--json").stdout)
    assert publish(tmp_path, broker.url, "--hub", "site", result=result).exit_code == 0
    table = broker.table(accept="price", lowest_price=0, highest_price=1)
    with Rig.small(tmp_path, {}, start="05:00", mqtt=table, site={"currency": "USD"}) as rig:
        assert not rig.cycle().alarms
    prices = broker.retained()["hubctl/site/plan"]["grid"]["import_price"]
    assert prices == pytest.approx(result["signals"]["Flower cold room"]["price"], abs=1e-4)


@pytest.mark.parametrize(
    ("result", "options", "message"),
    [
        ("{", (), "not valid JSON at line 1"),
        ({"totals": {}}, (), "holds no signals"),
        ({"signals": {"north": signal(price=["dear"])}}, (), "signals.'north': each of price"),
        (RESULT, ("--hub", "nort"), "did you mean 'north'?"),
        (RESULT, ("--now", "2026-02-01"), "move it with --start"),
        (RESULT, ("--start", "soon"), "--start: cannot read"),
        (RESULT, ("--expire-after", "0s"), "at least"),
        (RESULT, ("--username", "me", "--password", SECRET), "--password: would be logged"),
    ],
)
def test_bad_input_sends_nothing(tmp_path, broker, result, options, message):
    done = publish(tmp_path, broker.url, *options, result=result)
    assert done.exit_code == 2 and message in done.stderr and held(broker, "north") is None


def test_a_broker_that_is_down_is_a_failure(tmp_path, stopped_broker):
    done = publish(tmp_path, stopped_broker.url)
    assert done.exit_code == 1 and "Connection refused" in done.stderr


def test_passwords_and_access_rules(tmp_path, stopped_broker, program, monkeypatch):
    broker, folder = stopped_broker, stopped_broker.folder
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", folder / "users", "site", SECRET], check=True)
    manual = (Path(__file__).parents[2] / "docs" / "mqtt.md").read_text(encoding="utf-8")
    (folder / "rules").write_text("\n".join(re.findall(r"^    ((?:user|topic|pattern) .*)", manual, re.MULTILINE)))
    broker.start(f"password_file {folder / 'users'}", f"acl_file {folder / 'rules'}")
    (tmp_path / "password").write_text(f"{SECRET}\r\n")
    table = broker.table(username="site", password="env:BROKER_PASSWORD", discovery=True, offer_for="1h")
    with Rig.small(tmp_path, {}, mqtt=table) as rig:
        assert "variable that password names is missing" in rig.cycle().alarms["mqtt"].message
        monkeypatch.setenv("BROKER_PASSWORD", f"not {SECRET}")
        assert "connection was refused (Not authorized)" in rig.cycle().alarms["mqtt"].message
        monkeypatch.setenv("BROKER_PASSWORD", SECRET)
        assert not rig.cycle().alarms
        rig.changes.append("mqtt.password=file:password")
        assert not rig.cycle().alarms
        assert SECRET.encode() not in rig.db.read_bytes()
    done = publish(tmp_path, broker.url, "--username", "site", "--password", "env:BROKER_PASSWORD")
    assert done.exit_code == 1 and "writing hubctl/north/signal was refused" in done.stderr


def test_tls_with_a_client_certificate(tmp_path, stopped_broker, program):
    def certificate(name, host):
        pem, key = tmp_path / f"{name}.pem", tmp_path / f"{name}.key"
        kind = ("-x509", "-nodes", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1")
        subject = ("-subj", f"/CN={name}", "-addext", f"subjectAltName={host}")
        command = [program("openssl"), "req", *kind, *subject, "-out", pem, "-keyout", key]
        subprocess.run(command, check=True, capture_output=True)
        return pem, key

    def serve(pem, key):
        stopped_broker.stop()
        lines = (f"certfile {pem}", f"keyfile {key}", f"cafile {own}", "require_certificate true")
        stopped_broker.start(*lines, "allow_anonymous true")

    own, own_key = certificate("hub", "DNS:hub.invalid")
    serve(*(server := certificate("broker", "IP:127.0.0.1")))
    url, identity = stopped_broker.url.replace("mqtt:", "mqtts:"), ("--cert-file", own, "--key-file", own_key)
    assert publish(tmp_path, url, "--ca-file", server[0], *identity).exit_code == 0
    assert publish(tmp_path, url, "--ca-file", server[0]).exit_code == 1
    assert "not trusted" in publish(tmp_path, url, *identity).stderr
    assert "ca_file cannot be used" in publish(tmp_path, url, "--ca-file", tmp_path / "gone").stderr
    assert "whether it needs TLS" in publish(tmp_path, stopped_broker.url).stderr
    serve(own, own_key)
    assert "mismatch" in publish(tmp_path, url, "--ca-file", own, *identity).stderr
