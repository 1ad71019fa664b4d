"""Damaged input gives a sound series or an InputError, never anything else."""

import random
import re
from contextlib import suppress
from datetime import UTC
from pathlib import Path

import numpy as np
import pytest

from hubctl.errors import InputError
from hubctl.series import checks
from hubctl.series.data import Series
from hubctl.series.text import decode
from hubctl.site.profile import load_site
from tests.series.cases import CASES, FOLDER
from tests.series.helpers import AMSTERDAM, read, tidy
from tests.series.samples import SAMPLES

ODD = [
    *(
        "",
        " ",
        "\n",
        ",",
        ";",
        "\t",
        '"',
        "-",
        "#",
        "[",
        "]",
        "{",
        "}",
        "<",
        "/",
        ":",
        "=",
        "\0",
        "°",
        "²",
        "٣",
        "\\ud800",
    ),
    *(
        "0",
        "-1",
        "24",
        "25",
        "99",
        "1e999",
        "1e-320",
        "9" * 30,
        "nan",
        "null",
        "true",
        "[]",
        "{}",
        "[[]]",
        '""',
        "1,5",
    ),
    *(
        "2026-03-29 02:30",
        "2026-10-25 02:00",
        "0000-00-00",
        "9999-12-31",
        "1950-01-01",
        "1784809800",
        "45000",
        "24:00",
    ),
]
ORDINARY = [
    tidy("2026-01-15T10:00Z", [5000, 5001, 5003, None, 5004], "meter_kwh"),
    "Title\n\nDate;Hour;Price (ct/kWh)\n24/10/2026;24;1,5\n25/10/2026;1;2\n25/10/2026;2;2\n25/10/2026;3;4\n",
    "Year,Month,Day,Hour,Minute,Temp F\n2026,10,25,0,30,50\n2026,10,25,2,30,51\n2026,10,25,2,30,52\n",
    "date,from,to,kw\n46226,23:00,00:00,1\n46227,00:00,01:00,2\n",
    '{"columns": ["a"], "index": [1784809800, 1784813400], "data": [[1], [2]], "b": {"2026-01-01": 1}}',
]
SETTINGS = [
    {},
    {},
    {},
    {"stamps": "end"},
    {"stamps": "instant"},
    {"counter": True},
    {"timezone": "UTC-5"},
    {"only": "1"},
]


def damaged(text, rng):
    pieces = re.findall(rng.choice([r'"[^"\n]*"|[\w.:+-]+|\W', r"\w+|\W", r".*\n|.+"]), text)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, other = rng.randrange(len(pieces)), rng.choice(pieces)
        pieces[at] = rng.choice([rng.choice(ODD), rng.choice(ODD), other, pieces[at] * 2, ""])
    return "".join(pieces[: rng.choice([None] * 9 + [rng.randrange(len(pieces))])])


def check_sound(series):
    assert (series.ends > series.starts).all() and (series.starts[1:] >= series.ends[:-1]).all()
    assert not np.isinf(series.values).any()
    first, last = series.span
    assert np.isfinite(series.curve().mean(np.array([first]), np.array([last]))[0]).all()
    assert Series.from_bytes(series.to_bytes()).span == series.span
    checks.warnings(series, UTC)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(len(SAMPLES) + len(ORDINARY)))
def test_damaged_series(seed, rounds=150):
    cases = [sample[:2] for sample in SAMPLES.values()] + [(text, {}) for text in ORDINARY]
    (text, settings), rng = cases[seed % len(cases)], random.Random(seed)
    for _ in range(rounds):
        with suppress(InputError):
            check_sound(read(damaged(text, rng), site_zone=AMSTERDAM, **settings | rng.choice(SETTINGS)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", CASES)
def test_damaged_layouts(name, rounds=25):
    text, rng = decode((FOLDER / name).read_bytes(), name), random.Random(name)
    for _ in range(rounds):
        with suppress(InputError):
            check_sound(read(damaged(text, rng), site_zone=AMSTERDAM, **CASES[name].settings | rng.choice(SETTINGS)))


@pytest.mark.filterwarnings("ignore::UnicodeWarning")
def test_damaged_profiles(tmp_path, rounds=400):
    profiles = sorted(Path(__file__).parents[2].glob("profiles/*.toml"))
    assert profiles
    rng, path = random.Random(1), tmp_path / "site.toml"
    for _ in range(rounds):
        text = re.sub(r"(?m)^#.*\n|  +#.*", "", rng.choice(profiles).read_text("utf-8"))
        values = list(re.finditer(r'(?<== )("[^"\n]*"|[\w.-]+)', text))
        value, odd = (
            rng.choice(values),
            rng.choice([*ODD, *(f'"{word}"' for word in ODD), rng.choice(values)[0]]),
        )
        text = rng.choice([damaged(text, rng), text[: value.start()] + odd + text[value.end() :]])
        path.write_bytes(text.encode(rng.choice(["utf-8", "utf-16", "cp1252"]), "replace"))
        with suppress(InputError):
            assert load_site(str(path), ()).devices
