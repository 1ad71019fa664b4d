"""What to ask each service. The replies are read by the same readers as downloaded files."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Any, NamedTuple
from urllib.parse import quote, urlencode
from zoneinfo import ZoneInfo

import numpy as np

from hubctl.clock import DAY, HOUR, iso, midnight
from hubctl.errors import nearest
from hubctl.series.data import Series
from hubctl.series.readers.json_text import at
from hubctl.series.services.web import FetchError
from hubctl.series.source import SeriesSource
from hubctl.series.text import listed

_MARKET = ZoneInfo("Europe/Brussels")
_HISTORY_DAYS = 7  # as much as an estimate draws on
_ENTSOE_AREAS = {
    "AT": "10YAT-APG------L",
    "BE": "10YBE----------2",
    "DE-LU": "10Y1001A1001A82H",
    "DK1": "10YDK-1--------W",
    "ES": "10YES-REE------0",
    "FR": "10YFR-RTE------C",
    "NL": "10YNL----------L",
    "SE3": "10Y1001A1001A46L",
}


@dataclass(frozen=True)
class Need:
    """What a client may go by."""

    source: SeriesSource
    now: int
    have: Series | None
    token: str
    currency: str
    location: tuple[float, float] | None
    columns: tuple[str, ...]  # of all the site's series from this service, so that one request serves them
    ask: Callable[[str], Any]  # the JSON at a path, for a service that takes two steps

    @property
    def area(self) -> str:
        return (self.source.area or "").strip().upper()

    @property
    def place(self) -> tuple[str, str]:
        if self.location is None:
            raise FetchError("it needs the site's latitude and longitude; add them to the profile", lasting=True)
        return f"{self.location[0]:.4f}", f"{self.location[1]:.4f}"

    @property
    def window(self) -> tuple[int, int]:
        """From where the data in hand ends, but at least today and at most a week back, to beyond tomorrow."""
        oldest, today = midnight(self.now, _MARKET, -_HISTORY_DAYS), midnight(self.now, _MARKET)
        ends = midnight(self.have.span[1], _MARKET) if self.have else 0
        return min(max(ends, oldest), today), midnight(self.now, _MARKET, 3)

    def days(self) -> Iterator[date]:
        """Today, tomorrow and yesterday by the market's clock: those not yet in hand, or else today."""
        starts = np.array([midnight(self.now, _MARKET, day) for day in (0, 1, -1)])
        ends = np.array([midnight(start, _MARKET, 1) for start in starts])
        in_hand = self.have.curve().mean(starts, ends)[1] if self.have else 0
        for start in starts[in_hand < ends - starts].tolist() or starts[:1].tolist():
            yield datetime.fromtimestamp(start, _MARKET).date()


class Client(NamedTuple):
    title: str
    base: str
    paths: Callable[[Need], list[str]]  # with their queries
    every_s: int  # between fetches, and between tries for a day that is not yet published
    notice_s: int = 0  # how long before the end of its data the next day is published
    not_yet: tuple[int, ...] = (204,)  # statuses that mean "not yet published"
    column: str | None = None
    only: str | None = None  # the rows to take, where an interval is listed more than once
    ban_s: int = 600  # how long to keep away when throttled without being told
    bearer: bool = False  # the token goes in a header
    body: bytes | None = None  # to post
    polite: bool = False  # its terms ask to heed cache headers, take gzip and avoid the full hour
    credit: str = ""  # that its licence asks for


def _query(**parameters: object) -> str:
    return "?" + urlencode({key: value for key, value in parameters.items() if value != ""}, safe=":,")


def _utc(instant: int, style: str) -> str:
    return datetime.fromtimestamp(instant, UTC).strftime(style)


def _entsoe(need: Need) -> list[str]:
    code = _ENTSOE_AREAS.get(need.area, need.area)
    if not re.fullmatch(r"\d\dY[\w-]{13}", code):
        hint = nearest(need.area, _ENTSOE_AREAS)
        raise FetchError(f"unknown area {need.area!r}; {hint}, or give its 16-character EIC code", lasting=True)
    start, end = (_utc(instant, "%Y%m%d%H%M") for instant in need.window)
    asked = {
        "documentType": "A44",
        "contract_MarketAgreement.type": "A01",
        "in_Domain": code,
        "out_Domain": code,
    }
    return ["/api" + _query(securityToken=need.token, **asked, periodStart=start, periodEnd=end)]


def _energy_charts(need: Need) -> list[str]:
    start, end = (datetime.fromtimestamp(instant, _MARKET).date() for instant in need.window)
    return ["/price" + _query(bzn=need.source.area, start=start, end=end)]


def _nordpool(need: Need) -> list[str]:
    currency = need.currency if need.currency in ("SEK", "NOK", "DKK", "PLN", "RON", "BGN") else "EUR"
    asked = {"deliveryArea": need.area, "currency": "EUR" if need.source.exchange_rate else currency}
    return ["/api/DayAheadPrices" + _query(market="DayAhead", date=day, **asked) for day in need.days()]


def _energyzero(need: Need) -> list[str]:
    asked = {"energyType": "ENERGY_TYPE_ELECTRICITY", "interval": "INTERVAL_QUARTER"}
    return ["/public/v1/prices" + _query(date=f"{day:%d-%m-%Y}", **asked) for day in need.days()]


def _awattar(need: Need) -> list[str]:
    if need.area not in ("DE", "AT"):
        raise FetchError(f"unknown area {need.area!r}; choose from DE, AT", lasting=True)
    return ["/v1/marketdata" + _query(start=need.window[0] * 1000, end=need.window[1] * 1000)]


def _octopus(need: Need) -> list[str]:
    if not re.fullmatch("[A-P]", need.area):
        raise FetchError(f"unknown area {need.area!r}; give your region's letter, A to P", lasting=True)
    product = quote((need.source.product or "").upper(), safe="")
    query = _query(period_from=iso(need.window[0]), period_to=iso(need.window[1]), page_size=1500)
    return [f"/v1/products/{product}/electricity-tariffs/E-1R-{product}-{need.area}/standard-unit-rates/{query}"]


def _open_meteo(need: Need) -> list[str]:
    source, (latitude, longitude) = need.source, need.place
    variables = {name.strip().lower() for column in need.columns for name in re.split(r"\+| - ", column)}
    asked: dict[str, object] = {
        "hourly": ",".join(sorted(variables)),
        "timezone": "GMT",
        "timeformat": "unixtime",
    }
    if any("tilted" in name for name in variables):
        asked |= _panels(source)
    asked |= {"past_days": 1, "forecast_days": 8, "apikey": need.token}
    return ["/v1/forecast" + _query(latitude=latitude, longitude=longitude, **asked)]


def _panels(source: SeriesSource) -> dict[str, str]:
    """The services count the azimuth from south, a compass from north."""
    if source.tilt_deg is None or source.azimuth_deg is None:
        raise FetchError("irradiance on panels needs tilt_deg and azimuth_deg", lasting=True)
    return {"tilt": f"{source.tilt_deg:g}", "azimuth": f"{source.azimuth_deg - 180:g}"}


def _forecast_solar(need: Need) -> list[str]:
    key = f"/{quote(need.token, safe='')}" if need.token else ""
    plane = "/".join((*need.place, *_panels(need.source).values(), f"{need.source.peak_kw:g}"))
    return [f"{key}/estimate/{plane}?time=utc"]


def _uk_carbon(need: Need) -> list[str]:
    starts = [need.now // 1800 * 1800 - HOUR] + ([] if need.have else [need.now // 1800 * 1800 - DAY - HOUR])
    paths = [f"/intensity/{_utc(start, '%Y-%m-%dT%H:%MZ')}/fw48h" for start in starts]
    if not need.area:
        return paths
    if need.area.isdigit():
        return [f"/regional{path}/regionid/{need.area}" for path in paths]
    district = re.fullmatch(r"([A-Z][A-Z]?\d[A-Z\d]?)(?: ?\d[A-Z]{2})?", need.area)  # the rest stays private
    if not district:
        raise FetchError(f"unknown area {need.area!r}; give a region's number or a postcode", lasting=True)
    return [f"/regional{path}/postcode/{district[1]}" for path in paths]


def _energi_data_service(need: Need) -> list[str]:
    if not re.fullmatch(r"[A-Z]{2}\d?", need.area):
        raise FetchError(f"unknown area {need.area!r}; give DK1 or DK2", lasting=True)
    start, end = (datetime.fromtimestamp(instant, _MARKET).date() for instant in need.window)  # in Danish time
    currency = "DKK" if need.currency == "DKK" and not need.source.exchange_rate else "EUR"
    columns = f"TimeUTC,PriceArea,DayAheadPrice{currency}"
    area = json.dumps({"PriceArea": [need.area]}, separators=(",", ":"))
    return ["/dataset/DayAheadPrices" + _query(start=start, end=end, filter=area, columns=columns, limit=0)]


def _amber(need: Need) -> list[str]:
    """`area` is a meter's NMI, and is needed only for an account with several sites."""
    sites = need.ask("/v1/sites")
    if not isinstance(sites, list) or not all(isinstance(at(site, "id"), str) for site in sites):
        raise FetchError("the reply is no list of sites")
    active = [site for site in sites if site.get("status", "active") == "active"]
    meant = [site for site in active if need.area in ("", str(site.get("nmi")).upper(), site["id"].upper())]
    if len(meant) != 1:
        choice = f"set area to one of {listed(str(site.get('nmi') or site['id']) for site in active)}"
        raise FetchError(choice if active else "the account has no active site", lasting=True)
    return [f"/v1/sites/{quote(meant[0]['id'], safe='')}/prices/current" + _query(previous=48, next=576)]


def _met_norway(need: Need) -> list[str]:
    latitude, longitude = need.place  # it refuses more than four decimals
    return ["/weatherapi/locationforecast/2.0/complete" + _query(lat=latitude, lon=longitude)]


_TIBBER_PRICES = "{ total energy tax startsAt currency }"
_TIBBER_QUERY = (
    "{ viewer { homes { id appNickname currentSubscription { priceInfo(resolution: QUARTER_HOURLY) "
    f"{{ today {_TIBBER_PRICES} tomorrow {_TIBBER_PRICES} }} }} }} }} }}"
)

CLIENTS = {
    "entsoe": Client("ENTSO-E", "https://web-api.tp.entsoe.eu", _entsoe, 900, 11 * HOUR),
    "energy_charts": Client(
        "Energy-Charts", "https://api.energy-charts.info", _energy_charts, 900, 11 * HOUR, (204, 404)
    ),
    "nordpool": Client("Nord Pool", "https://dataportal-api.nordpoolgroup.com", _nordpool, 900, 11 * HOUR),
    "energyzero": Client(
        "EnergyZero", "https://public.api.energyzero.nl", _energyzero, 900, 10 * HOUR, (204, 404), "base"
    ),
    "awattar": Client("aWATTar", "https://api.awattar.{area}", _awattar, 1800, 10 * HOUR, ban_s=HOUR),
    "octopus": Client("Octopus", "https://api.octopus.energy", _octopus, 900, 7 * HOUR, only="DIRECT_DEBIT"),
    "open_meteo": Client("Open-Meteo", "https://{customer}api.open-meteo.com", _open_meteo, HOUR),
    "forecast_solar": Client("Forecast.Solar", "https://api.forecast.solar", _forecast_solar, HOUR, ban_s=HOUR),
    "uk_carbon": Client("UK carbon intensity", "https://api.carbonintensity.org.uk", _uk_carbon, 1800),
    "energi_data_service": Client(
        "Energi Data Service",
        "https://api.energidataservice.dk",
        _energi_data_service,
        900,
        11 * HOUR,
        credit="Prices from Energinet (www.energidataservice.dk).",
    ),
    "tibber": Client(
        "Tibber",
        "https://api.tibber.com",
        lambda need: ["/v1-beta/gql"],
        900,
        11 * HOUR,
        bearer=True,
        body=json.dumps({"query": _TIBBER_QUERY}).encode(),
    ),
    "amber": Client("Amber", "https://api.amber.com.au", _amber, 290, only="general", ban_s=300, bearer=True),
    "met_norway": Client(
        "MET Norway",
        "https://api.met.no",
        _met_norway,
        HOUR,
        ban_s=HOUR,
        polite=True,
        credit="Weather from MET Norway, under CC BY 4.0.",
    ),
}
ANY_URL = Client("the URL", "", lambda need: [""], HOUR)


def addresses(client: Client, need: Need) -> list[str]:
    if need.source.url:
        return [need.source.url.replace("{token}", quote(need.token, safe=""))]
    return [address(client, need.source, need.token, path) for path in client.paths(need)]


def address(client: Client, source: SeriesSource, token: str, path: str) -> str:
    area = (source.area or "").strip().lower()
    base = source.base_url or client.base.format(area=area, customer="customer-" if token else "")
    # ENTSO-E documents its address with the path, and users copy it so.
    return base.rstrip("/").removesuffix("/api" if path.startswith("/api") else "") + path
