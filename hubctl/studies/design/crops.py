"""What a roof may grow: a table of crops and conditions, per hectare and year."""

from collections.abc import Iterable
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from hubctl.errors import InputError, nearest
from hubctl.series.numbers import parse_numbers
from hubctl.series.table import Table, read_table
from hubctl.series.text import shown
from hubctl.settings import LARGEST_NUMBER, setting, settings_class
from hubctl.studies.design.equipment import Asset

BUNDLED_TABLE = Path(__file__).with_name("crops.csv")
MOST_CROPS = 5000
CO2_PER_CARBON = 44 / 12
_RUNNING_COSTS = ("fertiliser_per_ha", "water_per_ha", "energy_per_ha", "labour_per_ha")
_EXCHANGES = {"nee_kg_co2_per_ha": 1.0, "nee_kg_c_per_ha": CO2_PER_CARBON}
_NEEDED = ("crop", "condition", "yield_kg_per_ha", "price_per_kg", "capital_per_ha", "insulation_pct")
_SPELLINGS = {"fertiliser_per_ha": "fertilizer_per_ha", "labour_per_ha": "labor_per_ha"}


@settings_class
class Farms(Asset):
    """Rooftop farms. Without this table no roof is farmed."""

    life_years: float = setting("The investment is paid off over this time.", 15.0, low=1, high=100)
    table: str | None = setting("Your own crop table. Default: that of Jing et al. (2021), in USD.", None)
    decimal: Literal[".", ","] | None = setting("The table's decimal mark, if its numbers leave it open.", None)
    exchange_rate: float | None = setting("The study's currency per unit of the table's.", None, above=0)
    crops: tuple[str, ...] = setting("Only these crops. Default: all.", ())
    price_per_kg: dict[str, float] = setting("Your own selling price, by crop.", {}, low=0)


class Crop(NamedTuple):
    name: str
    condition: str
    yield_kg_per_ha: float
    price_per_kg: float
    capital_per_ha: float
    running_per_ha: float
    co2_kg_per_ha: float  # net ecosystem exchange: negative where the roof takes carbon up
    insulation_pct: float  # of the heat and cooling demand below, saved
    assumed: str

    def net_cost_per_ha(self, recovery: float) -> float:
        return self.capital_per_ha * recovery + self.running_per_ha - self.yield_kg_per_ha * self.price_per_kg


def offered_crops(farms: Farms, folder: Path) -> list[Crop]:
    """The table in the study's currency, with the study's own choice of crops and prices."""
    crops = read_crops(folder / farms.table if farms.table else BUNDLED_TABLE, farms.decimal)
    names, rate = {crop.name for crop in crops}, farms.exchange_rate or 1.0
    for key, named in (("crops", farms.crops), ("price_per_kg", farms.price_per_kg)):
        if unknown := [name for name in named if name.casefold() not in names]:
            raise InputError(f"farms.{key}: no crop {unknown[0]!r} in the table; {nearest(unknown[0], names)}")
    wanted = {name.casefold() for name in farms.crops} or names
    prices = {name.casefold(): price for name, price in farms.price_per_kg.items()}
    return [
        crop._replace(
            price_per_kg=prices.get(crop.name, crop.price_per_kg * rate),
            capital_per_ha=crop.capital_per_ha * rate,
            running_per_ha=crop.running_per_ha * rate,
        )
        for crop in crops
        if crop.name in wanted
    ]


def contenders(crops: Iterable[Crop], recovery: float) -> list[Crop]:
    """Those that no crop with the same insulation beats on both cost and carbon."""
    kept, least_co2 = [], dict[float, float]()
    for crop in sorted(crops, key=lambda crop: (crop.net_cost_per_ha(recovery), crop.co2_kg_per_ha)):
        if crop.co2_kg_per_ha < least_co2.get(crop.insulation_pct, np.inf):
            least_co2[crop.insulation_pct] = crop.co2_kg_per_ha
            kept.append(crop)
    return kept


def read_crops(path: Path, decimal: str | None = None) -> list[Crop]:
    table = read_table(path)
    if len(table.rows) > MOST_CROPS:
        raise InputError(f"{path}: more than the limit of {MOST_CROPS} rows; leave some out")
    columns = _columns(table)
    numbers = {name: _numbers(table, name, at, decimal) for name, at in columns.items() if "_p" in name}
    exchange = next(name for name in _EXCHANGES if name in numbers)
    crops: dict[tuple[str, str], Crop] = {}
    for row, cells in enumerate(table.rows):
        crop = Crop(
            name=cells[columns["crop"]].casefold(),
            condition=cells[columns["condition"]],
            running_per_ha=sum(numbers[name][row] for name in _RUNNING_COSTS),
            co2_kg_per_ha=numbers[exchange][row] * _EXCHANGES[exchange],
            assumed=cells[columns["assumed"]] if "assumed" in columns else "",
            **{name: numbers[name][row] for name in _NEEDED[2:]},
        )
        if not (crop.name and crop.condition):
            raise InputError(f"{table.where(row)}: name both the crop and its condition")
        if crops.setdefault((crop.name, crop.condition.casefold()), crop) is not crop:
            raise InputError(f"{table.where(row)}: repeats {crop.name}, {crop.condition}; keep one row")
    return list(crops.values())


def _columns(table: Table) -> dict[str, int]:
    names = (*_NEEDED, *_RUNNING_COSTS, *_EXCHANGES, "assumed")
    found = {name: at for name in names if (at := table.find(name, _SPELLINGS.get(name, name))) is not None}
    missing = [name for name in (*_NEEDED, *_RUNNING_COSTS) if name not in found]
    if len(found.keys() & _EXCHANGES) != 1:
        missing.append("one of " + " and ".join(_EXCHANGES))
    if missing:
        header = shown(", ".join(table.header), 200)
        raise InputError(f"{table.label}: a crop table needs the columns {', '.join(missing)}; it has {header}")
    return found


def _numbers(table: Table, name: str, column: int, decimal: str | None) -> list[float]:
    cells = [cell.strip("%$€£ \u00a0") for cell in table.cells(column)]
    values = parse_numbers(cells, table.where, decimal or table.decimal_mark(cells))
    low, high = -LARGEST_NUMBER if name in _EXCHANGES else 0, 100 if name.endswith("pct") else LARGEST_NUMBER
    if len(bad := np.flatnonzero(~((values >= low) & (values <= high)))):
        row = int(bad[0])
        raise InputError(
            f"{table.where(row)}: {name} must be a number from {low:g} to {high:g}, not {shown(cells[row])}"
        )
    return list(map(float, values))
