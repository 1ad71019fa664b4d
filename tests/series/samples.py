"""Small inputs in each publisher's format, with values of our own: (content, settings, unit, rows)."""

import json

EPW_TAIL = ",0,0,0,0,180,4.5" + ",0" * 13


def a44(*series):
    return '<Publication_MarketDocument xmlns="urn:example">' + "".join(series) + "</Publication_MarketDocument>"


def auction(start, end, resolution, prices, curve="A01", sequence=None):
    tag = "classificationSequence_AttributeInstanceComponent.position"
    points = "".join(f"<Point><position>{n}</position><price.amount>{p}</price.amount></Point>" for n, p in prices)
    return (
        "<TimeSeries><currency_Unit.name>EUR</currency_Unit.name>"
        f"<price_Measure_Unit.name>MWH</price_Measure_Unit.name>{f'<{tag}>{sequence}</{tag}>' if sequence else ''}"
        f"<curveType>{curve}</curveType><Period><timeInterval><start>{start}</start><end>{end}</end></timeInterval>"
        f"<resolution>{resolution}</resolution>{points}</Period></TimeSeries>"
    )


def hours(*values, first=10):
    return [(f"2026-01-15T{first + n:02}:00", value) for n, value in enumerate(values)]


T10, T11, T12 = (f"2026-01-15T{hour}:00:00Z" for hour in (10, 11, 12))
UNIX10 = 1768471200

TABLES = {
    "ENTSO-E CSV": (
        '"MTU (CET/CEST)","Day-ahead Price [Currency/MWh]","Currency","BZN|PL"\n'
        '"15.01.2026 11:00 - 15.01.2026 12:00","410.5","PLN"\n"15.01.2026 12:00 - 15.01.2026 13:00","-3","PLN"\n',
        {},
        "PLN/kWh",
        hours(0.4105, -0.003),
    ),
    "SMARD CSV": (
        "Datum von;Datum bis;Last [MWh] Originalauflösungen\n"
        "15.01.2026 11:00;15.01.2026 11:15;1.000\n15.01.2026 11:15;15.01.2026 11:30;1.001\n",
        {},
        "kW",
        [("2026-01-15T10:00", 4e6), ("2026-01-15T10:15", 4.004e6)],
    ),
    "jeroen.nl CSV": (
        'datum;prijs_excl_belastingen\n"2026-01-15 11:00:00";0,1100\n"2026-01-15 12:00:00";0,1200\n',
        {},
        "EUR/kWh",
        hours(0.11, 0.12),
    ),
    "IESO CSV": (
        "\\\\Report,,,\nDate,Hour,HOEP,Hour 1 Predispatch\n2026-01-15,6,30,1\n2026-01-15,7,40,2\n",
        {},
        "CAD/kWh",
        hours(0.03, 0.04),
    ),
    "Electricity Maps CSV": (
        "Datetime (UTC),Zone Id,Carbon Intensity gCO₂eq/kWh (direct),Carbon Intensity gCO₂eq/kWh (LCA)\n"
        "2026-01-15 10:00:00,NL,200,300\n2026-01-15 11:00:00,NL,210,310\n",
        {"column": "lca"},
        "kg/kWh",
        hours(0.3, 0.31),
    ),
    "Open-Meteo CSV": (
        "latitude,longitude,utc_offset_seconds\n52.1,5.1,3600\n\ntime,shortwave_radiation (W/m²)\n"
        "2026-01-15T12:00,80\n2026-01-15T13:00,90\n",
        {},
        "W/m2",
        hours(80, 90),
    ),
    "EPW": (
        "LOCATION,Here,,,,,52,5,1.0,0\nDATA PERIODS,1,1,Data,Sunday,1/1,12/31\n"
        + "".join(f"2026,1,15,{h},60,?,{t},0,80,101000,0,0,300,70,0,0{EPW_TAIL}\n" for h, t in ((12, 3), (13, 4))),
        {"wanted": "°C"},
        "°C",
        hours(3, 4),
    ),
    "TMY3": (
        '1,"HERE",XX,-5.0,36,-80,0\nDate (MM/DD/YYYY),Time (HH:MM),ETR (W/m^2),GHI (W/m^2),Dry-bulb (C)\n'
        "01/15/2026,06:00,9,5,1.0\n01/15/2026,07:00,99,50,2.0\n",
        {"wanted": "W/m2"},
        "W/m2",
        hours(5, 50),
    ),
    "PVGIS CSV": (
        "Latitude (decimal degrees):\t52.000\n\ntime,P,G(i),T2m,WS10m\n"
        "20260115:1011,1500,90,3,2\n20260115:1111,2500,150,4,2\n\nP: power (W)\n",
        {},
        "kW",
        hours(1.5, 2.5),
    ),
    "KNMI hourly": (
        "Q = straling, per uur\n\n# STN,YYYYMMDD,   HH,    T,    Q\n\n"
        "  999,20260115,   11,   35,   36\n  999,20260115,   12,     ,   72\n",
        {"column": "Q"},
        "W/m2",
        hours(100, 200),
    ),
    "Home Assistant history": (
        f"entity_id,state,last_changed\nsensor.a,500,{T10}\nsensor.a,700,{T11}\nsensor.b,1,{T10}\n",
        {"column": "sensor.a", "unit": "W"},
        "kW",
        hours(0.5, 0.7),
    ),
    "HomeWizard CSV": (
        "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh\n"
        "2026-01-15 11:00,10.0,20.0,5.0,5.0\n2026-01-15 12:00,11.0,20.5,5.0,5.0\n2026-01-15 13:00,11.0,20.5,7.0,5.0\n",
        {"column": "import - export"},
        "kW",
        hours(1.5, -2),
    ),
}

PAIRS = ((T10, T11, 20), (T11, T12, 30))
_DOCUMENTS = {
    "Nord Pool JSON": (
        {
            "currency": "SEK",
            "multiAreaEntries": [
                {"deliveryStart": a, "deliveryEnd": b, "entryPerArea": {"SE3": v}} for a, b, v in PAIRS
            ],
        },
        "SEK/kWh",
        hours(0.02, 0.03),
    ),
    "Energy-Charts JSON": (
        {"unix_seconds": [UNIX10, UNIX10 + 3600], "price": [20, 30], "unit": "No Unit"},
        "EUR/kWh",
        hours(0.02, 0.03),
    ),
    "Octopus JSON": (
        {
            "results": [
                {"value_exc_vat": 1, "value_inc_vat": v, "valid_from": a, "valid_to": b} for a, b, v in PAIRS[::-1]
            ]
        },
        "GBP/kWh",
        hours(0.2, 0.3),
    ),
    "aWATTar JSON": (
        {
            "data": [
                {
                    "start_timestamp": UNIX10 * 1000,
                    "end_timestamp": UNIX10 * 1000 + 3600000,
                    "marketprice": 20,
                    "unit": "Eur/MWh",
                }
            ]
        },
        "EUR/kWh",
        hours(0.02),
    ),
    "Tibber JSON": (
        {
            "priceInfo": {
                "today": [{"total": 0.2, "tax": 0.1, "startsAt": "2026-01-15T11:00:00.000+01:00"}],
                "tomorrow": [{"total": 0.3, "tax": 0.1, "startsAt": "2026-01-15T12:00:00.000+01:00"}],
            }
        },
        "currency/kWh",
        hours(0.2, 0.3),
    ),
    "EnergyZero JSON": (
        {"base": [{"start": a, "end": b, "price": {"value": f"0.{v}"}} for a, b, v in PAIRS]},
        "EUR/kWh",
        hours(0.2, 0.3),
    ),
    "Solcast JSON": (
        {"forecasts": [{"pv_estimate": v, "pv_estimate10": 1, "period_end": b, "period": "PT1H"} for _, b, v in PAIRS]},
        "kW",
        hours(20, 30),
    ),
    "UK carbon intensity JSON": (
        {
            "data": {
                "regionid": 3,
                "data": [{"from": a, "to": b, "intensity": {"forecast": v}} for a, b, v in PAIRS],
            }
        },
        "kg/kWh",
        hours(0.02, 0.03),
    ),
    "Open-Meteo JSON": (
        {
            "utc_offset_seconds": 7200,
            "hourly_units": {"temperature_2m": "°F"},
            "hourly": {"time": [UNIX10, UNIX10 + 3600], "temperature_2m": [32, 50]},
        },
        "°C",
        hours(0, 10),
    ),
    "MET Norway JSON": (
        {
            "properties": {
                "meta": {"units": {"air_temperature": "celsius"}},
                "timeseries": [
                    {"time": a, "data": {"instant": {"details": {"air_temperature": v}}}} for a, _, v in PAIRS
                ],
            }
        },
        "°C",
        hours(20, 30),
    ),
    "Forecast.Solar JSON": ({"result": {"watts": {T10: 0, T11: 800, T12: 0}}}, "kW", hours(0, 0.8, 0)),
}
SAMPLES = TABLES | {name: (json.dumps(document), {}, *rest) for name, (document, *rest) in _DOCUMENTS.items()}
SAMPLES["ENTSO-E XML"] = (
    a44(
        auction("2026-01-15T10:00Z", "2026-01-15T14:00Z", "PT60M", [(1, 99)], "A03", sequence=2),
        auction("2026-01-15T10:00Z", "2026-01-15T14:00Z", "PT60M", [(1, 20), (3, 30)], "A03", sequence=1),
    ),
    {},
    "EUR/kWh",
    hours(0.02, 0.02, 0.03, 0.03),
)
