"""CPU time and memory of reading series, the time of sampling them, and the error of estimates on real prices.

Usage: python scripts/bench_series.py [PRICES.csv]
       python scripts/bench_series.py --limits [NAME ...]    files at the stated limits; takes some minutes
"""

import gzip
import json
import os
import random
import subprocess
import sys
import tempfile
import time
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


def a44(rows):
    def day(rows):
        points = "".join(
            f"\n<Point><position>{n}</position><price.amount>{price}</price.amount></Point>"
            for n, (_, price) in enumerate(rows, 1)
        )
        span = f"<start>{iso(rows[0][0])}</start><end>{iso(rows[-1][0] + 900)}</end>"
        return f"<TimeSeries><Period><timeInterval>{span}</timeInterval><resolution>PT15M</resolution>{points}</Period>"

    days = (day(rows[first : first + 96]) + "</TimeSeries>" for first in range(0, len(rows), 96))
    return f"<Publication_MarketDocument>{''.join(days)}</Publication_MarketDocument>"


def save_workbook(path, rows):
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    page = book.create_sheet()
    for row in rows:
        page.append(row)
    book.save(path)


def at_the_limits():
    """Files that are as hard on memory as the limits allow: each name with its lines, and options to read it."""
    rng, minutes = random.Random(1), range(FIRST, FIRST + 60 * 1_999_990, 60)

    def local(instant):
        return f"{datetime.fromtimestamp(instant, ZONE):%d.%m.%Y %H:%M}"

    def numbers(count, digits):
        return ",".join(str(rng.randrange(10**digits)) for _ in range(count))

    def table(header, lines):
        yield header + "\n"
        yield from (line + "\n" for line in lines)

    def listed(before, items, after):
        yield before
        yield from ("," * bool(number) + item for number, item in enumerate(items))
        yield after

    zone, meters = ["--timezone", ZONE.key], [f"m{n}_kwh" for n in range(11)]
    ranges = (f"{local(t)} - {local(t + 60)},{rng.random():.9f}" for t in minutes)
    yield "ranges", table("time,kw", ranges), zone
    cells = (f"{iso(t)},{numbers(11, 1)}" for t in minutes)
    yield "cells", table(f"time,{','.join(meters)}", cells), ["--column", " + ".join(meters), "--counter"]
    yield (
        "wide",
        table(
            f"time,{','.join(f'c{n}' for n in range(999))}", (f"{iso(t)},{numbers(999, 3)}" for t in minutes[:24_900])
        ),
        ["--column", "c7"],
    )
    labelled = (f"{local(t - t % 120)},{'€ab'[t // 60 % 2]},{rng.randbytes(9).hex()},{numbers(1, 6)}" for t in minutes)
    yield "labels", table("time,register,note,kw", labelled), [*zone, "--only", "a"]
    yield "gaps", table("time,kw", (f"{iso(t)},{'1' * (t // 60 % 2)}" for t in minutes)), []
    yield "repeats", table("time,kw", (f"{local(t - t % 120)},1" for t in minutes)), zone
    yield (
        "long lines",
        table("time,kw,note", (f"{iso(t)},1,😀{rng.randbytes(49_000).hex()}" for t in minutes[:1000])),
        [],
    )
    yield "packed", table("time,kw,note", (f"{iso(t)},1,{rng.randbytes(12).hex()}" for t in minutes)), []
    yield (
        "records",
        listed('{"name":"😀","data":[', (f'{{"t":"{iso(t)}","kw":{rng.random():.9f}}}' for t in minutes), "]}"),
        [],
    )
    yield "keyed", listed('{"kw":{', (f'"{iso(t)}":{rng.random()}' for t in minutes), "}}"), []
    arrays = (f'"c{n}":[{",".join(map(str, minutes)) if n == 0 else numbers(len(minutes), 2)}]' for n in range(12))
    yield "arrays", listed("{", arrays, "}"), ["--column", "c7"]
    yield "small lists", listed("{", (f'"k{n}":[{"[]," * 7_900}[]]' for n in range(1000)), "}"), []
    yield "xml", (a44([(FIRST + 900 * n, 1) for n in range(count)]) for count in [1_400_000]), []
    yield (
        "workbook",
        ([datetime.fromtimestamp(t, UTC).replace(tzinfo=None), 1.5] for t in minutes[:1_048_000]),
        ["--timezone", "UTC"],
    )


_MEASURED = """
import atexit, re, sys
from hubctl.cli import main
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1], file=sys.stderr))
main()
"""


def peak_mb(path, *options):
    """Of the whole process that runs `hubctl series --json`, with Python and NumPy; and how it ended."""
    with tempfile.TemporaryDirectory() as cache:
        done = subprocess.run(
            [sys.executable, "-c", _MEASURED, "series", path, "--json", *options],
            env=os.environ | {"XDG_CACHE_HOME": cache},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )
    *said, kibibytes = done.stderr.splitlines()
    return int(kibibytes) * 1024 / 1e6, said[0].replace(str(path), "")[:90] if done.returncode else "read"


def measure_limits(names):
    print("file            MB  peak MB  CPU s")
    for name, lines, options in at_the_limits():
        if names and name not in names:
            continue
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "file")
            if name == "workbook":
                save_workbook(path, lines)
            else:
                with (
                    gzip.open(path, "wt", 0, "utf-8") if name == "packed" else path.open("w", encoding="utf-8") as file
                ):
                    file.writelines(lines)
            began = os.times()
            peak, outcome = peak_mb(path, *options)
            seconds = sum(os.times()[2:4]) - sum(began[2:4])
            print(f"{name:12} {path.stat().st_size / 1e6:5.0f} {peak:8.0f} {seconds:6.0f}  {outcome}", flush=True)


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
    peak, outcome = peak_mb(path, "--timezone", ZONE.key)
    assert outcome == "read", outcome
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
            for write in (tidy, spreadsheet, entsoe, records, a44):
                path = Path(folder, write.__name__)
                path.write_text(write(rows))
                parsed, cached, peak = time_reading(path)
                size = path.stat().st_size / 1e6
                print(f"{path.name:12} {years:5} {size:6.1f} {parsed:9.2f} {cached:9.3f} {peak:8.0f}")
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
    if sys.argv[1:2] == ["--limits"]:
        measure_limits(sys.argv[2:])
    else:
        main()
