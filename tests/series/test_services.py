"""Each client against a server on the loopback interface. The replies follow the services' documentation."""

import gzip
import json
import socket
import threading
from contextlib import suppress
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

import pytest

from hubctl.clock import DAY, HOUR, from_iso, iso
from hubctl.series.catalog import SeriesUnavailable
from hubctl.series.feeds import MemoryStore
from tests.series.helpers import catalog, edges, tidy
from tests.series.samples import a44, auction

MIDNIGHT = from_iso("2026-01-14T23:00Z")
NOW = MIDNIGHT + 9 * HOUR
TOKEN = "0f3c9a7e-secret-5d21-b8e4c6a90017"
NO_MATCH = (
    "<Acknowledgement_MarketDocument><Reason><text>No matching data found</text></Reason>"
    "</Acknowledgement_MarketDocument>"
)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        self.server.headers = self.headers
        answer = self.server.answer
        with suppress(OSError):
            if answer := answer(self) if callable(answer) else answer:
                status, body, *headers = answer
                body = (
                    body if isinstance(body, bytes) else (body if isinstance(body, str) else json.dumps(body)).encode()
                )
                self.send_response(status)
                for name, value in ({"Content-Length": len(body)} | dict(*headers)).items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body)

    def do_POST(self):
        self.server.posted = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.do_GET()

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("MY_TOKEN", TOKEN)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.url, server.over = (
            [],
            f"http://127.0.0.1:{server.server_port}",
            threading.Event(),
        )
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        yield server
        server.over.set()
        server.shutdown()


def day(first=MIDNIGHT, count=24):
    return [(start, start + HOUR) for start in range(first, first + count * HOUR, HOUR)]


def tibber(**homes):
    def home(name, prices):
        today = [{"total": v, "energy": 0, "tax": v, "startsAt": iso(a), "currency": "NOK"} for a, v in prices]
        subscription = {"priceInfo": {"today": today, "tomorrow": []}}
        return {"id": f"id-{name}", "appNickname": name, "currentSubscription": subscription}

    return {"data": {"viewer": {"homes": [home(*each) for each in homes.items()]}}}


def met_norway(details):
    series = [{"time": iso(time), "data": {"instant": {"details": each}}} for time, each in details.items()]
    units = {"wind_speed": "m/s", "air_temperature": "celsius", "cloud_area_fraction": "%"}
    return {"properties": {"meta": {"units": units}, "timeseries": series}}


class Service(NamedTuple):
    keys: dict
    success: object  # (periods, number) -> body
    empty: list
    value: float  # what the number 50 means
    path: str
    query: dict
    wanted: str = "price"
    currency: str = "EUR"


SERVICES = {
    "entsoe": Service(
        {"area": "nl", "token": "env:MY_TOKEN"},
        lambda spans, v: a44(auction(iso(spans[0][0]), iso(spans[-1][1]), "PT15M", [(1, v)], "A03")),
        [(200, NO_MATCH), (400, NO_MATCH)],
        0.05,
        "/api",
        {
            "securityToken": TOKEN,
            "documentType": "A44",
            "in_Domain": "10YNL----------L",
            "out_Domain": "10YNL----------L",
            "periodStart": "202601072300",
            "periodEnd": "202601172300",
        },
    ),
    "energy_charts": Service(
        {"area": "DE-LU"},
        lambda spans, v: {
            "unix_seconds": [a for a, _ in spans],
            "price": [v] * len(spans),
            "unit": "No Unit",
        },
        [(404, "no content available"), (200, {"unix_seconds": [], "price": []})],
        0.05,
        "/price",
        {"bzn": "DE-LU", "start": "2026-01-08", "end": "2026-01-18"},
    ),
    "nordpool": Service(
        {"area": "SE3"},
        lambda spans, v: {
            "currency": "SEK",
            "multiAreaEntries": [
                {"deliveryStart": iso(a), "deliveryEnd": iso(b), "entryPerArea": {"SE3": v}} for a, b in spans
            ],
        },
        [(204, ""), (200, {"currency": "SEK", "multiAreaEntries": []})],
        0.05,
        "/api/DayAheadPrices",
        {"market": "DayAhead", "date": "2026-01-15", "deliveryArea": "SE3", "currency": "SEK"},
        currency="SEK",
    ),
    "energyzero": Service(
        {},
        lambda spans, v: {
            name: [{"start": iso(a), "end": iso(b), "price": {"value": str(v / 1000 + extra)}} for a, b in spans]
            for name, extra in (("base", 0), ("all_in_with_vat", 0.2))
        },
        [(404, ""), (200, {"base": [], "all_in_with_vat": []})],
        0.05,
        "/public/v1/prices",
        {"date": "15-01-2026", "energyType": "ENERGY_TYPE_ELECTRICITY", "interval": "INTERVAL_QUARTER"},
    ),
    "awattar": Service(
        {"area": "AT"},
        lambda spans, v: {
            "data": [
                {"start_timestamp": a * 1000, "end_timestamp": b * 1000, "marketprice": v, "unit": "Eur/MWh"}
                for a, b in spans
            ]
        },
        [(200, {"object": "list", "data": []})],
        0.05,
        "/v1/marketdata",
        {"start": f"{MIDNIGHT - 7 * DAY}000", "end": f"{MIDNIGHT + 3 * DAY}000"},
    ),
    "octopus": Service(
        {"area": "C", "product": "AGILE-24-10-01"},
        lambda spans, v: {
            "next": None,
            "results": [
                {
                    "value_inc_vat": v + extra,
                    "valid_from": iso(a),
                    "valid_to": iso(b),
                    "payment_method": method,
                }
                for a, b in spans[::-1]
                for method, extra in (("DIRECT_DEBIT", 0), ("NON_DIRECT_DEBIT", 2))
            ],
        },
        [(200, {"count": 0, "next": None, "results": []})],
        0.5,
        "/v1/products/AGILE-24-10-01/electricity-tariffs/E-1R-AGILE-24-10-01-C/standard-unit-rates/",
        {"period_from": "2026-01-07T23:00:00Z"},
        currency="GBP",
    ),
    "open_meteo": Service(
        {"column": "wind_speed_10m"},
        lambda spans, v: {
            "utc_offset_seconds": 0,
            "hourly_units": {"wind_speed_10m": "km/h", "shortwave_radiation": "W/m²"},
            "hourly": {
                "time": [a for a, _ in spans],
                "wind_speed_10m": [v] * len(spans),
                "shortwave_radiation": list(range(len(spans))),
            },
        },
        [(200, {"utc_offset_seconds": 0, "hourly": {"time": [NOW], "wind_speed_10m": [None]}})],
        50 / 3.6,
        "/v1/forecast",
        {"latitude": "51.4400", "longitude": "3.6000", "hourly": "wind_speed_10m", "timeformat": "unixtime"},
        "m/s",
    ),
    "forecast_solar": Service(
        {"peak_kw": 5.5, "tilt_deg": 30, "azimuth_deg": 90, "token": "env:MY_TOKEN"},
        lambda spans, v: {
            "result": {"watts": {iso(a): v * (7 < n % 24 < 17) for n, (a, _) in enumerate(spans) if 6 < n % 24 < 18}}
        },
        [(200, {"result": {"watts": {}}})],
        0.05,
        f"/{TOKEN}/estimate/51.4400/3.6000/30/-90/5.5",
        {"time": "utc"},
        "kW",
    ),
    "uk_carbon": Service(
        {"area": "rg10 9nx"},
        lambda spans, v: {
            "data": {"data": [{"from": iso(a), "to": iso(b), "intensity": {"forecast": v}} for a, b in spans]}
        },
        [(200, {"data": []}), (200, {"data": {"data": []}})],
        0.05,
        "/regional/intensity/2026-01-15T07:00Z/fw48h/postcode/RG10",
        {},
        "kg/kWh",
    ),
    "energi_data_service": Service(
        {"area": "dk2"},
        lambda spans, v: {
            "records": [{"TimeUTC": iso(a)[:-1], "PriceArea": "DK2", "DayAheadPriceDKK": v} for a, _ in spans[::-1]]
        },
        [(200, {"total": 0, "dataset": "DayAheadPrices", "records": []})],
        0.05,
        "/dataset/DayAheadPrices",
        {"start": "2026-01-08", "end": "2026-01-18", "filter": '{"PriceArea":["DK2"]}', "limit": "0"},
        currency="DKK",
    ),
    "tibber": Service(
        {"token": "env:MY_TOKEN"},
        lambda spans, v: tibber(Home=[(a, v / 1000) for a, _ in spans]),
        [(200, tibber(Home=[]))],
        0.05,
        "/v1-beta/gql",
        {},
        currency="NOK",
    ),
    "met_norway": Service(
        {"contact": "farm@example.com", "column": "wind_speed"},
        lambda spans, v: met_norway({a: {"wind_speed": v / 10, "air_temperature": 3} for a, _ in spans}),
        [(200, met_norway({}))],
        5,
        "/weatherapi/locationforecast/2.0/complete",
        {"lat": "51.4400", "lon": "3.6000"},
        "m/s",
    ),
    "url": Service(
        {"unit": "EUR/MWh", "token": "env:MY_TOKEN"},
        lambda spans, v: tidy(iso(spans[0][0]), [v] * len(spans), "price"),
        [(204, ""), (200, "time,price\n")],
        0.05,
        "/prices.csv",
        {"key": TOKEN},
    ),
}
every_service = pytest.mark.parametrize("name", SERVICES)


class Cron:
    """A new catalog for every step, as with cron: only the store is remembered."""

    def __init__(self, server, name, **keys):
        self.server, self.service, self.store = server, SERVICES[name], MemoryStore()
        origin = (
            {"url": server.url + "/prices.csv?key={token}"}
            if name == "url"
            else {"service": name, "base_url": server.url}
        )
        self.sources = {"a": origin | self.service.keys | keys}
        self.good = (200, self.service.success(day(), 50))

    def catalog(self):
        return catalog(Path(), self.service.wanted, currency=self.service.currency, store=self.store, **self.sources)

    def run(self, answer, now=NOW, force=False, deadline_s=20):
        self.server.answer = answer
        self.server.asked.clear()
        return self.catalog().refresh(now, deadline_s, force).get("a")

    def at(self, instant=NOW):
        values, estimated = self.catalog().sample("a", edges(iso(instant), 1))
        return pytest.approx(values[0]), estimated[0]


@every_service
def test_success(server, name):
    cron = Cron(server, name)
    assert cron.run(cron.good) is None
    asked = urlsplit(server.asked[0])
    assert asked.path == cron.service.path
    assert dict(parse_qsl(asked.query)).items() >= cron.service.query.items()
    assert cron.at() == (cron.service.value, False)
    assert cron.at(NOW + DAY) == (cron.service.value, True)
    assert cron.run(cron.good, NOW + 300) is None and not server.asked


@every_service
def test_not_yet_published_is_no_fault_until_the_present_is_uncovered(server, name):
    cron = Cron(server, name)
    for empty in cron.service.empty:
        assert "no data yet" in cron.run(empty, force=True)
    with pytest.raises(SeriesUnavailable, match="nothing has been fetched"):
        cron.at()
    cron.run(cron.good, force=True)
    for empty in cron.service.empty:
        assert cron.run(empty, force=True) is None and server.asked
    assert "its data ended at 2026-01-16" in cron.run(cron.service.empty[0], NOW + DAY)
    assert cron.at(NOW + DAY) == (cron.service.value, True)


@every_service
def test_a_bad_reply_never_replaces_good_data_nor_leaks_the_token(server, name):
    cron = Cron(server, name)
    cron.run(cron.good)
    other = cron.service.success(day(), 70)
    other = other if isinstance(other, str) else json.dumps(other)
    for bad in (
        (200, ""),
        (200, "Try again later"),
        (200, "<html><body>Log in to use this network"),
        (200, other[: len(other) // 2], {"Content-Length": len(other)}),
        (200, other, {"Content-Length": 10**9}),
        (200, bytes(range(256))),
        (200, {"error": {"code": "400 Bad Request", "message": "no"}}),
        (500, other),
        lambda request: None,  # hangs up
        lambda request: (
            200,
            f"time,price\n2026-01-15T00:00Z,1\nyou asked for {request.path[-40:]},2\n2026-01-15T02:00Z,1\n",
        ),
        lambda request: (401, {"message": {"text": f"{'x' * 180} {request.path}"}}),
        lambda request: (302, "", {"Location": request.path}),
        (302, "", {"Location": "file:///nowhere"}),
    ):
        problem = cron.run(bad, force=True)
        assert problem and TOKEN[:8] not in problem and "could not be handled" not in problem
        assert cron.at() == (cron.service.value, False)
    assert not any(TOKEN[:8].encode() in key.encode() + value for key, value in cron.store.items())
    assert cron.run((200, other), force=True) is None
    assert cron.at() == (cron.service.value * 1.4, False)


@pytest.mark.parametrize(
    ("name", "number"), [("entsoe", 0), ("awattar", 50_000), ("open_meteo", 9999), ("url", 80_000)]
)
def test_a_well_formed_reply_of_nonsense_is_not_used(server, name, number):
    cron = Cron(server, name)
    cron.run(cron.good)
    assert "the reply is not used" in cron.run((200, cron.service.success(day(), number)), force=True)
    assert cron.at() == (cron.service.value, False)


@every_service
def test_a_throttled_service_is_left_alone_even_when_forced(server, name):
    cron = Cron(server, name)
    assert "too many requests" in cron.run((429, "", {"Retry-After": 5000}))
    assert len(server.asked) == 1
    cron.sources["b"] = cron.sources["a"] | {"stamps": "start"}  # another series from the same service
    assert "too many requests" in cron.run(cron.good, NOW + 4999, force=True) and not server.asked
    assert cron.run(cron.good, NOW + 5000) is None


@pytest.mark.parametrize(
    ("answer", "wait_s"),
    [
        ((429, {"result": None, "message": {"ratelimit": {"retry-at": "2026-01-15T11:00:00+01:00"}}}), 7200),
        ((429, "", {"X-Ratelimit-Retry-At": "2026-01-15T10:00:00+00:00"}), 7200),
        ((503, "", {"Retry-After": "Thu, 15 Jan 2026 10:00:00 GMT"}), 7200),
        ((429, "", {"Retry-After": "soon"}), HOUR),
        ((429, "", {"Retry-After": 10**11}), DAY),
    ],
)
def test_ways_of_asking_for_a_pause(server, answer, wait_s):
    cron = Cron(server, "forecast_solar")
    cron.run(answer)
    assert cron.catalog().feed("a").held_until(NOW) == NOW + wait_s


def requests_in_a_day(cron, answer):
    times = []
    for now in range(MIDNIGHT, MIDNIGHT + DAY, 300):
        cron.run(answer(now), now)
        times += [now - MIDNIGHT] * len(cron.server.asked)
    return times


def test_failures_back_off(server):
    minutes = [seconds // 60 for seconds in requests_in_a_day(Cron(server, "awattar"), lambda now: (500, ""))]
    assert minutes == [0, 15, 45, 105, 225, 465, 705, 945, 1185, 1425]


def test_prices_are_asked_for_only_from_their_publication_until_they_arrive(server):
    cron = Cron(server, "awattar")
    late = lambda now: (200, cron.service.success(day(count=48 if now >= MIDNIGHT + 15 * HOUR else 24), 50))  # noqa: E731
    assert [seconds / HOUR for seconds in requests_in_a_day(cron, late)] == [0, 14, 14.5, 15]


def test_a_clock_that_was_ahead_does_not_stop_fetching(server):
    cron = Cron(server, "energy_charts")
    cron.run((429, ""), NOW + 300 * DAY)
    assert cron.run(cron.good) is None


def test_pages_are_followed_on_our_own_server_only(server):
    cron = Cron(server, "octopus")

    def pages(request):
        page = int(dict(parse_qsl(urlsplit(request.path).query)).get("page", 1))
        link = f"{server.url}/elsewhere?page={page + 1}" if page < last else None
        return 200, cron.service.success(day(MIDNIGHT + (3 - page) * 8 * HOUR, 8), 10 + page) | {"next": link}

    last = 3
    assert cron.run(pages) is None
    assert [urlsplit(path).path for path in server.asked] == [cron.service.path] * 3
    assert [cron.at(MIDNIGHT + hour * HOUR) for hour in (0, 8, 23)] == [
        (0.13, False),
        (0.12, False),
        (0.11, False),
    ]
    last = 999
    assert "limit of 20 pages" in cron.run(pages, force=True)


def test_days_are_asked_for_singly_and_kept_when_a_later_one_fails(server):
    cron = Cron(server, "nordpool")

    def by_day(request):
        date = dict(parse_qsl(urlsplit(request.path).query))["date"]
        first = int(datetime.fromisoformat(f"{date}T00:00+01:00").timestamp())
        return (200, cron.service.success(day(first), int(date[-2:]))) if date <= published else (502, "")

    published = "2026-01-15"
    assert "HTTP 502" in cron.run(by_day)
    published = "2026-01-16"
    assert cron.run(by_day, NOW + 5 * HOUR) is None
    assert [path.split("date=")[1][:10] for path in server.asked] == ["2026-01-16", "2026-01-14"]
    assert [cron.at(NOW + n * DAY) for n in (-1, 0, 1)] == [(0.014, False), (0.015, False), (0.016, False)]


def test_one_request_serves_all_weather_series(server):
    weather = {"service": "open_meteo", "base_url": server.url}
    sources = {
        "wind": weather | {"column": "wind_speed_10m"},
        "sun": weather | {"column": "shortwave_radiation"},
    }
    site, server.answer = catalog(Path(), "", **sources), (200, SERVICES["open_meteo"].success(day(), 36))
    assert site.refresh(NOW, 20) == {} and len(server.asked) == 1
    assert "hourly=shortwave_radiation,wind_speed_10m&" in server.asked[0]
    assert site.sample("sun", edges(iso(NOW), 1))[0] == 10  # the value stamped an hour later


def test_a_solar_forecast_has_no_gaps_at_night_and_old_days_are_dropped(server):
    cron = Cron(server, "forecast_solar")
    for days_on in (0, 1):
        cron.run((200, cron.service.success(day(MIDNIGHT + days_on * DAY), 50)), NOW + days_on * DAY)
    assert [cron.at(MIDNIGHT + hour * HOUR) for hour in (0, 24, 47)] == [(0, False)] * 3
    assert cron.catalog().warnings("a") == []
    cron.run((200, cron.service.success(day(MIDNIGHT + 70 * DAY), 50)), NOW + 70 * DAY)
    assert cron.catalog().span("a")[0] > NOW + 69 * DAY


def test_a_changed_request_does_not_see_the_old_data(server):
    cron = Cron(server, "energy_charts")
    cron.run(cron.good)
    cron.sources["a"]["area"] = "FR"
    with pytest.raises(SeriesUnavailable):
        cron.at()


def test_a_damaged_store_is_fetched_anew(server):
    cron = Cron(server, "energy_charts")
    cron.run(cron.good)
    cron.store.update(dict.fromkeys(cron.store, b"\xff[1"))
    assert cron.run(cron.good) is None and cron.at() == (0.05, False)


def test_a_url_with_a_bearer_token_a_redirect_and_gzip(server):
    cron = Cron(server, "url", url=server.url + "/old")
    packed = (200, gzip.compress(cron.good[1].encode()))
    assert cron.run(lambda request: (301, "", {"Location": "/new"}) if request.path == "/old" else packed) is None
    assert server.headers["Authorization"] == f"Bearer {TOKEN}" and cron.at() == (0.05, False)


def test_an_octopus_price_without_an_end_holds_for_as_long_as_it_is_confirmed(server):
    def rate(pence, first, last):
        return {"value_inc_vat": pence, "valid_from": first, "valid_to": last, "payment_method": None}

    cron, change = Cron(server, "octopus"), iso(NOW + 10 * DAY)
    for days in (0, 5):
        assert cron.run((200, {"results": [rate(20, "2025-04-01T00:00:00Z", None)]}), NOW + days * DAY) is None
        assert cron.at(NOW + (days + 2) * DAY) == (0.2, False)
    both = [rate(30, change, None), rate(20, "2025-04-01T00:00:00Z", change)]
    assert cron.run((200, {"results": both}), NOW + 9 * DAY) is None
    assert [cron.at(NOW + days * DAY) for days in (9, 11)] == [(0.2, False), (0.3, False)]
    assert "its data ended" in cron.run((500, ""), NOW + 13 * DAY)


def test_tibber_is_posted_a_query_and_asks_which_home(server):
    cron = Cron(server, "tibber")
    homes = (200, tibber(Flat=[(a, 1) for a, _ in day()], Cabin=[(a, 2) for a, _ in day()]))
    assert "several series" in cron.run(homes)
    assert server.headers["Authorization"] == f"Bearer {TOKEN}" and "QUARTER_HOURLY" in server.posted["query"]
    cron.sources["a"]["only"] = "cabin"
    assert cron.run(homes) is None and cron.at() == (2, False)
    refusal = {"errors": [{"message": "invalid token", "extensions": {"code": "UNAUTHENTICATED"}}], "data": None}
    assert "'invalid token'; check the token" in cron.run((200, refusal), force=True)


def test_amber_finds_the_site_and_pays_for_feed_in(server):
    def answer(request):
        if request.path == "/v1/sites":
            return 200, sites
        times = [{"startTime": iso(t + 1), "endTime": iso(t + 300), "duration": 5} for t in range(NOW, NOW + HOUR, 300)]
        channels = (("general", 30), ("feedIn", -8))
        prices = [{"channelType": name, "perKwh": cents, **time} for name, cents in channels for time in times]
        return 200, [prices[0] | {"perKwh": 1900}, *prices[1:]]  # a spike, as the market has them

    amber = {"service": "amber", "token": "env:MY_TOKEN", "base_url": server.url}
    sites = [{"id": "OLD", "nmi": "1", "status": "closed"}, {"id": "NEW", "nmi": "2", "status": "active"}]
    site, server.answer = catalog(Path(), currency="AUD", buy=amber, sell=amber | {"only": "feedIn"}), answer
    assert site.refresh(NOW, 20) == {} and server.headers["Authorization"] == f"Bearer {TOKEN}"
    assert [urlsplit(path).path for path in server.asked] == ["/v1/sites", "/v1/sites/NEW/prices/current"]
    assert [site.series(name).values.tolist() for name in ("buy", "sell")] == [[19] + [0.3] * 11, [0.08] * 12]
    assert site.span("buy") == (NOW, NOW + HOUR) and not len(site.series("buy").gaps())
    sites[0]["status"] = "active"
    assert "set area to one of '1', '2'" in site.refresh(NOW, 20, force=True)["buy"]
    assert catalog(Path(), currency="AUD", buy=amber | {"area": "1"}).refresh(NOW, 20) == {}
    server.answer = (429, "", {"RateLimit-Reset": 200})
    site.refresh(NOW, 20, force=True)
    assert site.feed("buy").held_until(NOW) == NOW + 200


def test_met_norways_terms_are_kept(server):
    cron, modified = Cron(server, "met_norway"), "Thu, 15 Jan 2026 07:31:02 GMT"
    headers = {"Last-Modified": modified, "Expires": "Thu, 15 Jan 2026 10:00:00 GMT", "Content-Encoding": "gzip"}
    assert cron.run((200, gzip.compress(json.dumps(cron.good[1]).encode()), headers)) is None
    assert "farm@example.com" in server.headers["User-Agent"] and server.headers["Accept-Encoding"] == "gzip"
    assert "If-Modified-Since" not in server.headers
    assert cron.run(cron.good, NOW + 2 * HOUR - 1) is None and not server.asked
    assert cron.run((304, ""), NOW + 3 * HOUR) is None and server.headers["If-Modified-Since"] == modified
    assert cron.at() == (5, False)
    assert "upgrade hubctl" in cron.run((203, cron.service.success(day(), 70)), force=True)
    assert cron.at() == (7, False)


@pytest.mark.parametrize(("cover_pct", "share"), [(0, 1), (100, 0.25)])
@pytest.mark.parametrize("first", [MIDNIGHT, MIDNIGHT + 170 * DAY, MIDNIGHT + 280 * DAY])
def test_met_norways_clouds_give_irradiance(server, first, cover_pct, share):
    from pandas import to_datetime
    from pvlib.clearsky import haurwitz
    from pvlib.solarposition import get_solarposition

    sun = {"service": "met_norway", "contact": "example.com", "column": "irradiance", "base_url": server.url}
    server.answer = (200, met_norway({start: {"cloud_area_fraction": cover_pct} for start, _ in day(first)}))
    site = catalog(Path(), "W/m2", sun=sun)
    assert site.refresh(first, 20) == {}
    quarters = edges(iso(first), 96, 900)
    zenith = get_solarposition(to_datetime(quarters[:-1] + 450, unit="s", utc=True), 51.44, 3.6)["zenith"]
    assert site.sample("sun", quarters)[0] == pytest.approx(share * haurwitz(zenith)["ghi"].to_numpy(), abs=10)


def test_a_missing_token_is_named_and_nothing_is_sent(server, monkeypatch):
    monkeypatch.delenv("MY_TOKEN")
    cron = Cron(server, "entsoe")
    assert "MY_TOKEN is missing" in cron.run(cron.good) and not server.asked
    monkeypatch.setenv("MY_TOKEN", TOKEN)
    assert cron.run(cron.good) is None


def test_a_token_from_a_file_saved_by_notepad(server, tmp_path):
    (tmp_path / "token").write_text("abcdef-123\r\n", encoding="utf-8-sig")
    cron = Cron(server, "open_meteo", token=f"file:{tmp_path / 'token'}")
    assert cron.run(cron.good) is None and server.asked[0].endswith("&apikey=abcdef-123")


def test_a_dripping_reply_is_given_up(server):
    def drip(request):
        request.wfile.write(b"HTTP/1.0 200 OK\r\nX-Slow: ")
        while not server.over.wait(0.02):  # it never ends, so only the deadline lets the test go on
            request.wfile.write(b"x")

    assert "no complete reply in time" in Cron(server, "awattar").run(drip, deadline_s=0.2)


def test_a_hanging_name_look_up_is_given_up(server, monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *arguments: server.over.wait() and [])
    assert "no complete reply in time" in Cron(server, "awattar").run(None, deadline_s=0.1)


@pytest.mark.parametrize(
    ("name", "file", "now", "value"),
    [
        ("entsoe", "entsoe_a44_fr_a01_pt60m.xml", "2023-05-06T22:00Z", 0.10678),
        ("awattar", "awattar_at_autumn_dst.json", "2023-10-28T22:00Z", 0.04906),
        ("energyzero", "energyzero_rest_15min.json", "2025-12-15T23:00Z", 0.07994),
        ("octopus", "octopus_agile_2020_paged.json", "2020-05-23T20:00Z", 0.01155),
        ("nordpool", "nordpool_dayahead_se3.json", "2024-11-04T23:00Z", 0.02154),
        ("uk_carbon", "ukcarbon_national.json", "2017-10-01T11:30Z", 0.145),
        ("open_meteo", "openmeteo_hourly_berlin_time.json", "2026-03-01T23:00Z", 4.3 / 3.6),
        ("forecast_solar", "forecastsolar_hourly.json", "2024-04-26T05:00Z", 0.27),
    ],
)
def test_recorded_replies(shared, server, name, file, now, value):
    cron = Cron(server, name, **({"exchange_rate": 1} if name == "nordpool" else {}))
    assert cron.run((200, (shared / "data/formats" / file).read_bytes()), from_iso(now)) is None
    assert cron.catalog().sample("a", edges(now, 1, 1))[0] == pytest.approx([value], rel=1e-3)
