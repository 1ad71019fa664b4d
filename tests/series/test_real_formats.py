"""Files as their publishers wrote them, against readings that were worked out independently."""

import re

import numpy as np
import pytest

from hubctl.clock import HOUR, iso
from hubctl.series.files import Files
from hubctl.series.source import Reading

# What a user would type, where that is not the listed name of the series. None: no column is needed.
COLUMNS = {
    "price": None,
    "71 points written": None,
    "48 points written": None,
    "sequence 1, 192 points written": None,
    "sequence 2, 191 points written": "sequence 2",
    "state (change events)": None,
    "Import T1+T2, differenced": "Import T1+T2",
}


def listed_readings(shared):
    for line in (shared / "data/SOURCES.md").read_text().splitlines():
        cells = [cell.strip(" `") for cell in line.split("|")[1:-1]]
        if len(cells) == 9 and (shared / "data/formats" / cells[0]).is_file():
            yield cells


def read_listed(path, name, unit):
    column = COLUMNS.get(name, re.sub(r" \((instants|stamps)\)", "", name))
    return Files().read(path, Reading(column=column, unit="W" if unit.startswith("W (assumed)") else None))


def test_every_listed_reading(shared):
    seen = set()
    for file, name, count, first, last, _, unit, first_value, mean in listed_readings(shared):
        series = read_listed(shared / "data/formats" / file, name, unit)
        values = series.values[~np.isnan(series.values)] / (1000 if unit.endswith("MW") else 1)
        times = series.starts + series.stamp_lag
        rows, blanks = (int(number) for number in [*re.findall(r"\d+", count), 0][:2])
        found = (len(times), len(times) - len(values), iso(times[0]), iso(times[-1]))
        assert found == (rows, blanks, first, last), (file, name)
        assert [values[0], values.mean()] == pytest.approx([float(first_value), float(mean)], rel=1e-5), file
        if "assumed" not in unit:
            assert series.unit == re.split(" -> | = ", unit)[-1].replace("MW", "kW").replace("²", "2"), file
        seen.add(file)
    assert seen == {path.name for path in (shared / "data/formats").iterdir()}


@pytest.mark.parametrize("column", [None, "watt_hours_period"])
@pytest.mark.parametrize(
    ("file", "daily_kwh"),
    [
        ("forecastsolar_30min.json", [5.788, 7.507, 7.256, 5.657]),
        ("forecastsolar_hourly.json", [6.660, 5.338]),
    ],
)
def test_forecast_solar_keeps_its_daily_energy(shared, file, daily_kwh, column):
    series = Files().read(shared / "data/formats" / file, Reading(column=column))
    midnights = (series.starts[1] // (24 * HOUR) + np.arange(len(daily_kwh) + 1)) * 24 * HOUR - 2 * HOUR
    means, seconds = series.curve().mean(midnights[:-1], midnights[1:])
    assert (seconds == 24 * HOUR).all()
    assert means * 24 == pytest.approx(daily_kwh, abs=0.01)


def test_home_assistant_states_hold_and_counters_are_differenced(shared):
    def energy(file, unit, rows):
        series = Files().read(shared / "data/formats" / file, Reading(unit=unit))
        return (series.values * (series.ends - series.starts) / HOUR)[rows].sum()

    # 0.6443 kWh by the file's milliseconds; summed apart with whole seconds, as hubctl keeps them, 0.64334.
    assert energy("homeassistant_history_power.csv", "W", slice(-1)) == pytest.approx(0.64334, abs=1e-5)
    assert energy("homeassistant_history_energy_counter.csv", "kWh", slice(None)) == pytest.approx(17.84, abs=1e-3)


@pytest.mark.parametrize(
    ("raw", "column", "tidy", "tidy_column"),
    [
        ("years/raw_ieso_PUB_PriceHOEPPredispOR_2022.csv", None, "ontario_prices_2022.csv", None),
        ("formats/entsoe_csv_nl_2023_july_negative.csv", None, "nl_prices_2023_2024.csv", None),
        (
            "formats/knmi_hourly_310_vlissingen_2023_june.txt",
            "T",
            "nl_weather_vlissingen_2023_2024.csv",
            "outdoor_temp",
        ),
    ],
)
def test_raw_files_give_the_means_of_the_tidy_ones(shared, raw, column, tidy, tidy_column):
    ours = Files().read(shared / "data" / raw, Reading(column=column))
    theirs = Files().read(shared / "data/years" / tidy, Reading(column=tidy_column))
    hours = ours.starts[1:], ours.ends[1:]
    assert ours.unit == theirs.unit
    tolerance = 1e-9 if column else 0  # prices agree to the last digit, so that plans do too
    np.testing.assert_allclose(ours.curve().mean(*hours)[0], theirs.curve().mean(*hours)[0], tolerance)
