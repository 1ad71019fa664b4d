from zoneinfo import ZoneInfo

import numpy as np

from hubctl.clock import HOUR, from_iso, iso
from hubctl.series.catalog import Catalog
from hubctl.series.readers.document import Document
from hubctl.series.source import Reading, SeriesSource
from hubctl.settings import read_settings

AMSTERDAM = ZoneInfo("Europe/Amsterdam")


def read(content, wanted="", site_zone=None, **reading):
    content = content.encode() if isinstance(content, str) else content
    return Document(content, "data.csv", reading.get("sheet")).series(Reading(**reading), wanted, site_zone)


def rows_of(series):
    return [(iso(start)[:16], value) for start, value in zip(series.starts, series.values.tolist(), strict=True)]


def tidy(first, values, name="price_eur_per_kwh", step=HOUR):
    rows = (f"{iso(from_iso(first) + step * n)},{'' if v is None else v}\n" for n, v in enumerate(values))
    return f"time,{name}\n" + "".join(rows)


def edges(first, count, step=HOUR):
    return from_iso(first) + step * np.arange(count + 1)


def catalog(folder, wanted="price", *, currency="EUR", store=None, location=(51.44, 3.6), **sources):
    """Each source is a profile's table. `wanted` is one unit for all, or one for each."""
    return Catalog(
        {name: read_settings(SeriesSource, table, name) for name, table in sources.items()},
        folder=folder,
        zone=AMSTERDAM,
        currency=currency,
        location=location,
        wanted_units=dict.fromkeys(sources, wanted) if isinstance(wanted, str) else wanted,
        store=store,
    )
