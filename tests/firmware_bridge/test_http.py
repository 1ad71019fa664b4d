"""Web APIs: replies in the shapes that their makers document, the emulator, and servers that misbehave."""

import json
import socket
import ssl
import subprocess
import threading
import time
import traceback
from contextlib import contextmanager, suppress
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge import Bridge, BridgeError, MapError, NotApplied, Unit, check_units, load_model
from firmware_bridge.drivers.fields import document_of, number_in
from firmware_bridge.drivers.login import digest_response, parameters
from tests.firmware_bridge.peers import need

SECRET = "s3cr3t &=+%é"
LEASE = {"safe": 0, "hold_s": 960}


def http(body, status="200 OK", *headers):
    body = body if isinstance(body, bytes) else json.dumps(body).encode()
    return "\r\n".join([f"HTTP/1.1 {status}", f"Content-Length: {len(body)}", *headers, "", ""]).encode() + body


@contextmanager
def serving(answer, tls=None):
    """Yields the link, and the requests as text. `answer` gives the reply's bytes, or its pieces one by one."""
    requests = []

    def serve():
        with suppress(OSError):
            while True:
                connection = listener.accept()[0]
                with suppress(OSError), tls.wrap_socket(connection, server_side=True) if tls else connection as peer:
                    requests.append(peer.recv(65536).decode())
                    reply = answer(requests[-1])
                    for piece in [reply] if isinstance(reply, bytes) else reply:
                        peer.sendall(piece)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        (thread := threading.Thread(target=serve, daemon=True)).start()
        try:
            yield f"http{'s' if tls else ''}://127.0.0.1:{listener.getsockname()[1]}", requests
        finally:
            listener.shutdown(socket.SHUT_RDWR)
            thread.join()


@pytest.fixture
def web(stack):
    """A bridge to one unit "u" on a scripted server: a function of the request, or a table of JSON by target."""

    def connect(model, script, tls=None, **settings):
        answer = script if callable(script) else lambda request: http(script.get(request.split()[1], {}))
        link, requests = stack.enter_context(serving(answer, tls))
        unit = Unit("u", replace(load_model(model), settle_s=0), link, **settings)
        return stack.enter_context(Bridge([unit])), requests

    return connect


def reading(bridge, point):
    return bridge.read([f"u.{point}"])[f"u.{point}"]


def targets(requests):
    return [request.split()[1] for request in requests]


GEN1 = {"relays": [{"ison": False, "has_timer": False}, {"ison": True, "has_timer": True, "timer_remaining": 959}]}
GEN2 = {"id": 1, "output": True, "apower": 8.9, "aenergy": {"total": 6532}, "timer_duration": 960}
TASMOTA = {
    "/cm?cmnd=Status%2011": {"StatusSTS": {"Uptime": "0T01:02:03", "POWER": "ON"}},
    "/cm?cmnd=Status%2010": {"StatusSNS": {"ENERGY": {"Total": 3.1, "Power": 1800}}},
    "/cm?cmnd=PulseTime1": {"PulseTime1": {"Set": 1060, "Remaining": 700}},
    "/cm?cmnd=PowerOnState": {"PowerOnState": 0},
}
TWO = {"channels": 2}


@pytest.mark.parametrize(
    ("model", "options", "script", "values"),
    [
        (
            "shelly-gen1",
            TWO,
            {"/status": GEN1 | {"meters": [{"power": 0}, {"power": 70.24}]}},
            {"relay1": 0, "relay2": 1, "power2": 0.07024},
        ),
        ("shelly-gen2", TWO, {"/rpc/Switch.GetStatus?id=1": GEN2}, {"relay2": 1, "power2": 0.0089, "energy2": 6.532}),
        ("shelly-gen2", {}, {"/rpc/Switch.GetStatus?id=0": {"output": False}}, {"relay1": 0, "power1": None}),
        ("shelly-em", {}, {"/status": {"emeters": [{"power": -500}, {"power": 20}]}}, {"power1": -0.5, "power": None}),
        ("shelly-em", {}, {"/status": {"emeters": [{"power": -500}, {"power": 20}, {"power": 80}]}}, {"power": -0.4}),
        ("shelly-pro-3em", {}, {"/rpc/EM.GetStatus?id=0": {"total_act_power": -2484.8}}, {"power": -2.4848}),
        ("tasmota", TWO, TASMOTA, {"relay1": 1, "power1": 1.8, "relay2": None, "power2": None}),
        (
            "tasmota",
            TWO,
            {
                "/cm?cmnd=Status%2011": {"StatusSTS": {"POWER1": "OFF", "POWER2": "ON"}},
                "/cm?cmnd=Status%2010": {"StatusSNS": {"ENERGY": {"Power": [0, 60]}}},
            },
            {"relay1": 0, "relay2": 1, "power1": 0, "power2": 0.06},
        ),
        (
            "homewizard-meter",
            {},
            {"/api/v1/data": {"active_power_w": -543, "total_power_import_t1_kwh": 9, "total_power_import_t2_kwh": 4}},
            {"power": -0.543, "import_energy": 13, "export_energy": None},
        ),
    ],
)
def test_replies_in_their_makers_shapes(web, model, options, script, values):
    bridge, requests = web(model, script, options=options)
    assert [found.value for found in bridge.read(f"u.{name}" for name in values).values()] == [*values.values()]
    assert len(requests) == len(set(targets(requests)))


@pytest.mark.parametrize(
    ("model", "point", "script", "timer", "sent"),
    [
        ("shelly-gen1", "relay2", {"/status": GEN1}, LEASE, ["/relay/1?turn=on&timer=960"]),
        ("shelly-gen1", "relay2", {"/status": GEN1}, {}, ["/relay/1?turn=on"]),
        (
            "shelly-gen2",
            "relay2",
            {"/rpc/Switch.GetStatus?id=1": GEN2},
            LEASE,
            ["/rpc/Switch.Set?id=1&on=true&toggle_after=960"],
        ),
        ("tasmota", "relay1", TASMOTA, LEASE, ["/cm?cmnd=Power1%20ON"]),
    ],
)
def test_the_requests_that_switch(web, model, point, script, timer, sent):
    bridge, requests = web(model, script, options=TWO)
    assert bridge.write(f"u.{point}", 1, **timer) == 1
    assert [target for target in targets(requests) if target not in script] == sent
    assert all("\r\nReferer: http://127.0.0.1:" in request for request in requests)


@pytest.mark.parametrize(("hold_s", "pulse_time"), [(12, 112), (120, 220), (64800, 64900), (11, 0), (64801, 0)])
def test_tasmotas_pulse_time_is_seconds_plus_100_or_none(web, hold_s, pulse_time):
    bridge, requests = web("tasmota", TASMOTA)
    with suppress(BridgeError):  # this script never takes the new time
        bridge.write("u.relay1", 1, safe=0, hold_s=hold_s)
    assert f"/cm?cmnd=PulseTime1%20{pulse_time}" in targets(requests)
    assert ("/cm?cmnd=Power1%20ON" in targets(requests)) == (pulse_time == 0)
    assert load_model("tasmota").points["relay1"].protects(0, hold_s) == (pulse_time != 0)


@pytest.mark.parametrize("state", [4, 5])
def test_a_tasmota_whose_timer_would_not_switch_off_is_not_switched_on(web, state):
    bridge, requests = web("tasmota", TASMOTA | {"/cm?cmnd=PowerOnState": {"PowerOnState": state}})
    with pytest.raises(BridgeError, match="set PowerOnState 0"):
        bridge.write("u.relay1", 1, **LEASE)
    assert not any("%20" in target for target in targets(requests))


@pytest.mark.parametrize("call", ["write", "renew"])
def test_a_shelly_that_starts_no_timer_is_switched_back(web, call):
    bridge, requests = web("shelly-gen2", {"/rpc/Switch.GetStatus?id=0": {"output": True}})
    with pytest.raises(BridgeError, match="did not start its timer"):
        getattr(bridge, call)("u.relay1", 1, **LEASE)
    assert targets(requests)[-1] == "/rpc/Switch.Set?id=0&on=false"


def test_a_timer_that_would_undo_the_safe_state_is_reported(web):
    bridge, _ = web("shelly-gen2", {"/rpc/Switch.GetStatus?id=0": {"output": False, "timer_duration": 5}})
    with pytest.raises(BridgeError, match="will undo that"):
        bridge.write("u.relay1", 0, **LEASE)


def test_digest_against_the_examples_of_rfc_7616():
    fields = {"username": "Mufasa", "realm": "http-auth@example.org", "uri": "/dir/index.html", "nc": "00000001"}
    fields["nonce"] = "7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v"
    fields["cnonce"] = "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ"
    assert [digest_response(fields | {"algorithm": name}, "Circle of Life", "GET") for name in ("MD5", "SHA-256")] == [
        "8ca523f5e9506fed4657c9700eebdbec",
        "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1",
    ]


@pytest.mark.parametrize(
    ("model", "flag", "path"),
    [
        ("shelly-gen2", "--digest", "/rpc/Switch.Set?on=true&id=0&toggle_after=5"),
        ("shelly-gen1", "--basic", "/relay/0?timer=5&turn=on"),
    ],
)
def test_curl_can_log_in_to_the_emulator(rig, model, flag, path):
    need("curl")
    shelly = rig(model, password=SECRET)
    for password, state in (("wrong", 0), (SECRET, 1)):
        subprocess.run(
            ["curl", "-s", "--noproxy", "*", flag, "-u", f"admin:{password}", shelly.link + path], check=True
        )
        assert shelly.device.get("relay1") == state
    shelly.now = 5
    assert shelly.device.get("relay1") == 0


def test_a_nonce_is_used_again_with_a_rising_count_until_it_is_stale(web):
    nonces = iter(["first"] * 3 + ["second"] * 2)

    def answer(request):
        nonce = next(nonces)
        if f'nonce="{nonce}"' in request:
            return http({"output": True})
        return http(
            b"", "401 No", f'WWW-Authenticate: Digest qop="auth", realm="r", nonce="{nonce}", algorithm=SHA-256'
        )

    bridge, requests = web("shelly-gen2", answer, password=SECRET)
    assert [reading(bridge, "relay1").value for _ in range(3)] == [1, 1, 1]
    assert [int(parameters(request).get("nc", 0)) for request in requests] == [0, 1, 2, 3, 1]


LOGINS = [
    ("shelly-gen1", {}),
    ("shelly-gen2", {}),
    ("tasmota", {}),
    ("home-assistant", {"switch": {"relay1": "switch.fan"}}),
]


@pytest.mark.parametrize(("model", "options"), LOGINS)
def test_logins(rig, model, options):
    unit = rig(model, options=options, password=lambda: SECRET)
    assert unit.bridge.write("u.relay1", 1, **LEASE) == 1
    for password, problem in ((None, "wants a login"), ("guess", "refused the login"), (str, "missing, empty")):
        with Bridge([replace(unit.device.unit, link=unit.link, password=password)]) as bridge:
            assert problem in reading(bridge, "relay1").problem


@pytest.mark.parametrize(("model", "options"), LOGINS)
@pytest.mark.parametrize("status", ["200 OK", "302 Found", "401 {}", "500 {}", "{}"])
def test_a_secret_reaches_no_message_and_no_other_host(web, stack, model, options, status):
    elsewhere, strayed = stack.enter_context(serving(lambda _: http({})))

    def tell_tale(request):
        state = {"state": "s3cr3t", "output": "s3cr3t", "StatusSTS": {"POWER": "s3cr3t"}, "request": request}
        return http(state, status.format("s3cr3t"), f"Location: {elsewhere}/s3cr3t", "WWW-Authenticate: Basic")

    bridge, requests = web(model, tell_tale, options=options, password="s3cr3t")
    found = reading(bridge, "relay1")
    with pytest.raises(BridgeError) as caught:
        bridge.write("u.relay1", 1, **LEASE)
    assert found.value is None and not strayed
    assert "s3cr3t" not in found.problem + "".join(traceback.format_exception(caught.value)) + repr(bridge._units)
    assert model != "shelly-gen2" or not any("Authorization" in request for request in requests)


@pytest.mark.parametrize("link", ["http://admin:s3cr3t@plug", "http://plug/cm?user=admin&password=s3cr3t"])
def test_a_login_in_the_link_is_refused_unseen(link):
    with pytest.raises(MapError, match="link: ") as caught:
        Unit("u", load_model("tasmota"), link)
    assert "s3cr3t" not in str(caught.value)


def test_a_password_cannot_add_a_header(web):
    bridge, requests = web("home-assistant", {}, options=LOGINS[3][1], password="token\r\nX: 1")
    assert "line break" in reading(bridge, "relay1").problem and not requests
    with pytest.raises(MapError, match="username: must not"):
        web("shelly-gen2", {}, username="admin\r\nX: 1")


def dripping(_):
    for byte in http({"output": True}):
        time.sleep(0.02)
        yield bytes([byte])


def flooding(_):
    yield b"HTTP/1.1 200 OK\r\n\r\n"
    yield from [b" " * 65536] * 100


@pytest.mark.parametrize(
    ("answer", "problem"),
    [
        (dripping, "no reply from 127.0.0.1"),
        (flooding, "larger than 1 MB"),
        (lambda _: b"", "hung up"),
        (lambda _: b"\x00\xff SSH-2.0\r\n", "not HTTP"),
        (lambda _: http(b'{"output": true}     ')[:-2], "cut short"),
        (lambda _: b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nzz\r\n", "cut short"),
        (lambda _: http(b"<html>router</html>"), "not the JSON"),
        (lambda _: http(b"[" * 100_000), "not the JSON"),
        (lambda _: http(b'{"output": NaN}'), "reports it as nan"),
        (lambda _: http(b'{"output": 1' + b"0" * 400 + b"}"), "something other than"),
        (lambda _: http({"output": None}), "reports no output"),
        (lambda _: http({"output": True}, "403 No"), "enable its local API"),
        (lambda _: http({"output": True}, "404 No"), "check the model"),
        (lambda _: http({"output": True}, "503 No"), "HTTP 503"),
    ],
    ids=range(14),
)
def test_a_bad_reply_is_never_a_value(web, answer, problem):
    found = reading(web("shelly-gen2", answer, timeout_s=0.2 if answer is dripping else 10)[0], "relay1")
    assert found.value is None and problem in found.problem


def test_chunked_replies_and_a_first_hang_up(web):
    chunked = b'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n5\r\n{"out\r\na\r\nput":true}\r\n0\r\n\r\n'
    replies = iter([b"", chunked])
    assert reading(web("shelly-gen2", lambda _: next(replies))[0], "relay1").value == 1


def test_a_dead_device_is_asked_once_a_round(web):
    bridge, requests = web("shelly-gen2", dripping, timeout_s=0.1, options=TWO)
    bridge.read(["u.relay1", "u.relay2"])
    with pytest.raises(BridgeError, match="no reply"):
        bridge.write("u.relay1", 0)
    assert len(requests) == 1


def test_https_checks_the_certificate(web, certificate, monkeypatch):
    (tls := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(certificate)
    bridge, requests = web("shelly-gen2", lambda _: http({"output": True}), tls)
    assert "certificate is not trusted" in reading(bridge, "relay1").problem and not requests
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    assert reading(web("shelly-gen2", lambda _: http({"output": True}), tls)[0], "relay1").value == 1


@pytest.mark.parametrize("fault", ["ignores_writes", "exception", "short_reply"])
def test_a_lying_socket_fails_the_write(rig, fault):
    plug = rig(replace(load_model("homewizard-socket"), settle_s=0))
    plug.device.fault = fault
    with pytest.raises(BridgeError) as caught:
        plug.bridge.write("u.relay1", 1)
    assert isinstance(caught.value, NotApplied) == (fault == "ignores_writes")


def entity(state, unit=None, reported="2026-07-01T11:00:00+00:00"):
    state = {"state": state, "attributes": {"unit_of_measurement": unit}, "last_updated": reported}
    return lambda _: http(state, "200 OK", "Date: Wed, 01 Jul 2026 12:00:00 GMT")


@pytest.mark.parametrize(
    ("kind", "answer", "expected"),
    [
        ("temperature", entity("21.5", "°C"), 21.5),
        ("temperature", entity("68", "°F"), 20),
        ("power", entity("-1500", "W"), -1.5),
        ("energy", entity("1500", "Wh", "2020-01-01T00:00:00+00:00"), 1.5),
        ("sensor", entity("7.1", "pH"), 7.1),
        ("contact", entity("on"), 1),
        ("temperature", entity("unavailable", "°C"), "reports it as unavailable"),
        ("switch", entity("unknown"), "reports it as unknown"),
        ("switch", entity("open"), "other than on or off"),
        ("temperature", entity("21.5", "°C", "2026-07-01T11:00:00+02:00"), "stale: its last report is 180 min old"),
        ("temperature", entity("21.5", "°C", "yesterday"), "age is unknown"),
        ("temperature", entity("55", "%"), "does not report it in °C"),
        ("power", entity("3"), "does not report it in kW"),
        ("humidity", entity("140", "%"), "outside the plausible"),
    ],
)
def test_home_assistant_states(web, kind, answer, expected):
    found = reading(web("home-assistant", answer, options={kind: {"it": "sensor.it"}})[0], "it")
    assert expected in found.problem if isinstance(expected, str) else found.value == expected


@pytest.mark.parametrize(
    ("second_opinion", "value"),
    [(http(b"2026-07-01T11:59:00+00:00"), 21), (http(b"2026-07-01T09:00:00+00:00"), None), (http(b"", "401 No"), None)],
)
def test_a_steady_value_is_stale_only_if_its_reports_have_stopped(web, second_opinion, value):
    def answer(request):
        state = entity("21", "°C", "2026-07-01T09:00:00+00:00")
        return second_opinion if request.startswith("POST /api/template") else state(request)

    bridge, _ = web("home-assistant", answer, options={"temperature": {"a": "sensor.a"}, "sensor": {"b": "sensor.b"}})
    for names in (["u.a", "u.b"], ["u.b", "u.a"]):
        assert {name: found.value for name, found in bridge.read(names).items()} == {"u.a": value, "u.b": 21}


def test_a_number_in_another_unit_is_not_written(web):
    limit = {"id": "number.limit", "unit": "kW", "minimum": 0, "maximum": 5, "stored": False}
    bridge, requests = web("home-assistant", entity("3000", "W"), options={"number": {"it": limit}})
    with pytest.raises(BridgeError, match="does not report it in kW"):
        bridge.write("u.it", 2)
    assert not any(request.startswith("POST") for request in requests)


def test_a_thermostat_is_written_in_its_own_steps_and_only_in_celsius(rig):
    home = rig("home-assistant", options={"thermostat": {"hall": "climate.hall"}})
    assert home.bridge.write("u.hall", 19.4) == 19.5
    home.device.set("_celsius", 0)
    with pytest.raises(BridgeError, match="unit system to metric"):
        home.bridge.write("u.hall", 21)
    assert home.device.writes == {"hall": 1}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"switch": "switch.fan"}, "options.switch: must be a table of names and ids"),
        ({"switch": {"fan": 'switch.fan", "x": "'}}, "options.switch.fan.id: must be an id like"),
        ({"switch": {"fan": "../config"}}, "options.switch.fan.id: must be an id like"),
        ({"switch": {"fan": {"invert": True}}}, "options.switch.fan.id: missing"),
        ({"switch": {"my fan": "switch.fan"}}, "options.switch.my fan: a point's name"),
        ({"switch": {"_celsius": "switch.fan"}}, "rename it"),
        ({"switch": {"a": "switch.a"}, "contact": {"a": "binary_sensor.a"}}, "a is defined twice"),
        ({"switch": {"a": "switch.a", "b": "switch.a"}}, "a and b are the same output"),
        ({"number": {"a": "number.a"}}, "needs both minimum and maximum"),
        ({"temprature": {}}, "did you mean 'temperature'"),
    ],
)
def test_bad_entities(options, message):
    with pytest.raises(MapError, match=message):
        Unit("u", load_model("home-assistant"), "http://127.0.0.1:8123", options=options)


def test_units_on_one_host_conflict_only_over_an_output():
    names = {"a": "shelly-gen1", "b": "shelly-em", "c": "shelly-gen1"}
    units = [Unit(name, load_model(model), "http://127.0.0.1") for name, model in names.items()]
    assert [conflict[:18] for conflict in check_units(units)] == ["a and c both drive"]


KEYS = st.sampled_from(["state", "attributes", "unit_of_measurement", "last_updated", "0"])
LEAVES = (
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5) | st.sampled_from(["°C", "1e999"])
)


@given(st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner), max_leaves=6))
def test_any_json_is_a_number_or_is_explained(document):
    for point in (
        load_model("home-assistant").all_points({"temperature": {"a": "a.a"}, "sensor": {"b": "b.b"}}).values()
    ):
        with suppress(BridgeError):
            assert isinstance(number_in(document_of(json.dumps(document).encode()), point, 0), float | int)
