"""CPU time of reading and sampling series, and the error of estimates on real prices.

Usage: python scripts/bench_series.py [PRICES.csv]
"""

import json
import os
import sys
import tempfile
import time
import tracemalloc
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from hubctl.clock import DAY, HOUR, iso, midnight
from hubctl.series.catalog import Catalog
from hubctl.series.files import Files
from hubctl.series.source import Reading, SeriesSource

ZONE = ZoneInfo("Europe/Amsterdam")
FIRST = 1420066800  # 1 January 2015


def tidy(rows):
    return "time,price_eur_per_kwh\n" + "".join(f"{iso(start)},{price / 1000:.5f}\n" for start, price in rows)


def spreadsheet(rows):
    lines = (f"{datetime.fromtimestamp(start, ZONE):%d.%m.%Y %H:%M};{price:.2f}" for start, price in rows)
    return "Zeit;Preis [EUR/MWh]\r\n" + "".join(line[:16] + line[16:].replace(".", ",") + "\r\n" for line in lines)


def entsoe(rows):
    def stamp(instant):
        return f"{datetime.fromtimestamp(instant, ZONE):%d.%m.%Y %H:%M}"

    lines = (f'"{stamp(start)} - {stamp(start + 900)}","{price:.2f}","EUR"\n' for start, price in rows)
    return '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|NL"\n' + "".join(lines)


def records(rows):
    return json.dumps([{"start": datetime.fromtimestamp(t, UTC).isoformat(), "eur_per_mwh": p} for t, p in rows])


def least_cpu_s(work, repeats=3):
    def once():
        began = time.process_time()
        work()
        return time.process_time() - began

    return min(once() for _ in range(repeats))


def catalog_of(path):
    sources = {"price": SeriesSource(file=path.name)}
    return Catalog(
        sources, folder=path.parent, zone=ZONE, currency="EUR", location=None, wanted_units={"price": "price"}
    )


def time_reading(path):
    def afresh():
        with tempfile.TemporaryDirectory() as cache:
            os.environ["XDG_CACHE_HOME"] = cache
            Files(ZONE).read(path, Reading())

    parsed = least_cpu_s(afresh)
    tracemalloc.start()
    afresh()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    os.environ["XDG_CACHE_HOME"] = str(path.parent)
    return parsed, least_cpu_s(lambda: Files(ZONE).read(path, Reading())), peak


def estimate_errors(path):
    """Mean absolute error for the next day: of the estimate, and of repeating the day before."""
    catalog, errors = catalog_of(path), []
    first, last = catalog.span("price")
    for day in range(8, (last - first) // DAY - 1):
        edges = midnight(first, ZONE, day) + HOUR * np.arange(25)
        guess = catalog.known_until({"price": int(edges[0])}).sample("price", edges)[0]
        actual, before = (catalog.sample("price", times)[0] for times in (edges, edges - DAY))
        errors.append([np.abs(guess - actual).mean(), np.abs(before - actual).mean()])
    return len(errors), *np.mean(errors, axis=0)


def main():
    with tempfile.TemporaryDirectory() as folder:
        print("file         years     MB  parsed s  cached s  peak MB")
        for years in (1, 10):
            prices = np.random.default_rng(1).normal(90, 40, years * 35040).round(2).tolist()
            rows = [(FIRST + 900 * step, price) for step, price in enumerate(prices)]
            for write in (tidy, spreadsheet, entsoe, records):
                path = Path(folder, write.__name__)
                path.write_text(write(rows))
                parsed, cached, peak = time_reading(path)
                size = path.stat().st_size / 1e6
                print(f"{path.name:12} {years:5} {size:6.1f} {parsed:9.2f} {cached:9.3f} {peak / 1e6:8.0f}")
        catalog, edges = catalog_of(Path(folder, "tidy")), FIRST + 900 * DAY + HOUR * np.arange(49)
        for name, view in (
            ("known", catalog),
            ("half estimated", catalog.known_until({"price": int(edges[24])})),
        ):
            seconds = least_cpu_s(lambda view=view: [view.sample("price", edges) for _ in range(1000)])
            print(f"sampling 48 steps, {name}: {seconds:.2f} ms")
        for argument in sys.argv[1:]:
            days, ours, naive = estimate_errors(Path(argument))
            print(f"next-day error over {days} days: estimate {ours:.4f}, the day before {naive:.4f} per kWh")


if __name__ == "__main__":
    main()
