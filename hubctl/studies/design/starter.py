"""Write one site of a design as a profile for `plan`, with a year of its data beside it."""

import json
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from hubctl.clock import HOUR
from hubctl.series.timegrid import Floats, TimeGrid
from hubctl.site.profile import FORMAT
from hubctl.studies.design.equipment import ChpOffer
from hubctl.studies.design.front import Answer
from hubctl.studies.design.history import SOLAR_YIELD, year_span
from hubctl.studies.design.result import Design

Table = dict[str, Any]

_HEAD = """\
# A starting point from `hubctl design`. The series are the study's typical days laid out over a year{made_up}.
# Replace them with real prices and forecasts, and add [hardware], before `hubctl run` controls anything.
# The heat and cooling loads are net of the roof's insulation and of what pipes bring and take.
format = {format}
"""


def data_path(profile: Path) -> Path:
    return profile.with_name(f"{profile.stem}-series.csv")


def write_starter(path: Path, answer: Answer, design: Design, site: str) -> None:
    starter = _Starter(answer, design, site)
    tables = {"grid": starter.grid()} | dict(starter.fuels())
    tables |= {f"devices.{name}": table for name, table in (*starter.loads(), *starter.machines(), *starter.stores())}
    about, file = answer.study.about, data_path(path).name
    place = {"name": site, "timezone": about.timezone.key, "currency": answer.study.currency}
    series = {
        f"series.{name}": {"file": file, "column": name, "unit": unit, "typical_year": True}
        for name, (unit, _) in starter.columns.items()
    }
    tables = {"site": place | {"latitude": about.latitude, "longitude": about.longitude}} | series | tables
    head = _HEAD.format(format=FORMAT, made_up=", partly MADE UP" * bool(answer.study.made_up()))
    if starter.columns:
        data_path(path).write_text("".join(starter.rows()), encoding="utf-8")
    path.write_text(head + "".join(_toml(name, table) for name, table in tables.items()), encoding="utf-8")


def _toml(name: str, table: Table) -> str:
    """JSON spells these values as TOML does."""
    values = {k: float(f"{v:.7g}") if isinstance(v, float) else v for k, v in table.items() if v is not None}
    return f"\n[{name}]\n" + "".join(f"{k} = {json.dumps(v, ensure_ascii=False)}\n" for k, v in values.items())


class _Starter:
    def __init__(self, answer: Answer, design: Design, site: str) -> None:
        self.study, self.days, self.site = answer.study, answer.days, design.sites[site]
        self.premises = answer.study.sites[site]
        # Rounded up, so that what just met a peak still does.
        self.sizes = {kind: np.ceil(size * 10 - 1e-6) / 10 for kind, size in self.site.sizes.items() if size}
        self.columns: dict[str, tuple[str, Floats]] = {}

    def _quantity(self, name: str, unit: str, values: Floats) -> float | str:
        if np.ptp(values) < 1e-9:
            return float(values[0])
        self.columns[name] = unit, values
        return name

    def _price(self, name: str, key: str) -> float | str:
        return self._quantity(name, f"{self.study.currency}/kWh", self.days.values[key])

    def grid(self) -> Table:
        return {
            "import_price": self._price("import_price", "grid.import_price"),
            "export_price": self._price("export_price", "grid.export_price"),
            "carbon_kg_per_kwh": self._quantity("carbon", "kg/kWh", self.days.values["grid.carbon_kg_per_kwh"]),
            "demand_charge_per_kw": self.study.grid.demand_charge_per_kw_year / 12 or None,
            "import_limit_kw": self.premises.import_limit_kw,
            "export_limit_kw": self.premises.export_limit_kw,
        }

    def fuels(self) -> Iterator[tuple[str, Table]]:
        burners = {self._fuel(kind) for kind in self.sizes.keys() & {"boiler", "chp"}}
        if gas := self.study.gas:
            carbon = {"carbon_kg_per_kwh": gas.carbon_kg_per_kwh}
            if "gas" in burners:
                yield "gas", {"price": self._price("gas_price", "gas.price")} | carbon
            if "chp_gas" in burners:
                price = self._price("chp_price", "gas.chp_price")
                yield "devices.chp_gas", {"kind": "fuel", "price": price} | carbon

    def _fuel(self, kind: str) -> str:
        return f"{kind}_gas" if f"gas.{kind}_price" in self.days.values else "gas"

    def loads(self) -> Iterator[tuple[str, Table]]:
        for carrier, water in (("electricity", ""), ("heat", "hot"), ("cooling", "chilled")):
            drawn, supplied = self.site.draws[carrier], self.site.supplies[carrier]
            net = np.zeros(len(self.days.hours)) + drawn.get("demand", 0) + drawn.get("pipes", 0)
            net = net - supplied.get("insulation", 0) - supplied.get("pipes", 0)
            if np.abs(net).max() > 0:
                power = self._quantity(carrier, "kW", net)
                thermal = {"kind": "thermal_load", "water": water, "demand_kw": power}
                yield f"{carrier}_load", thermal if water else {"kind": "fixed_load", "power_kw": power}

    def machines(self) -> Iterator[tuple[str, Table]]:
        offer, sizes = self.study.equipment, self.sizes
        if "solar" in sizes:
            sun = self._quantity("solar", "kW", sizes["solar"] * self.days.values[SOLAR_YIELD])
            yield "solar", {"kind": "solar", "output_kw": sun, "peak_kw": sizes["solar"], "curtailable": True}
        if offer.chp and "chp" in sizes:
            yield "chp", self._chp(offer.chp)
        if offer.boiler and "boiler" in sizes:
            efficiency = offer.boiler.efficiency
            yield (
                "boiler",
                {"kind": "boiler", "power_kw": sizes["boiler"] / efficiency, "efficiency": efficiency},
            )
        for name, kind in (("heat_pump", "central_heat_pump"), ("chiller", "chiller")):
            if name in sizes:
                cop = getattr(offer, name).cop
                yield name, {"kind": kind, "power_kw": sizes[name] / cop, "cop": cop}
        if offer.absorption_chiller and (size := sizes.get(kind := "absorption_chiller")):
            yield kind, {"kind": kind, "cooling_kw": size, "cop": offer.absorption_chiller.cop}

    def _chp(self, chp: ChpOffer) -> Table:
        shared = ("electrical_efficiency", "heat_to_power", "upkeep_per_kwh", "ramp_pct_per_h")
        runs_at_midnight = np.any(self.site.supplies["electricity"].get("chp", np.zeros(24))[23::24] > 1e-3)
        return {
            "kind": "chp",
            "electric_kw": self.sizes["chp"],
            "fuel": self._fuel("chp"),
            **{key: getattr(chp, key) for key in shared},
            "min_load_pct": max(chp.min_load_pct, 1.0),
            "max_starts_per_day": chp.max_starts_per_day,
            "initial_load_pct": chp.ramp_pct_per_h if runs_at_midnight else None,
        }

    def stores(self) -> Iterator[tuple[str, Table]]:
        if (battery := self.study.equipment.battery) and (size := self.sizes.get("battery")):
            table = {"kind": "battery", "capacity_kwh": size, "min_soc_pct": 100 - battery.usable_pct}
            table |= dict.fromkeys(("charge_kw", "discharge_kw"), size * battery.kw_per_kwh)
            table |= dict.fromkeys(("charge_efficiency", "discharge_efficiency"), battery.efficiency)
            yield "battery", table | {"initial_soc_pct": 100 - battery.usable_pct / 2, "grid_export": True}
        if (store := self.study.equipment.chilled_tank) and (size := self.sizes.get("chilled_tank")):
            table = {
                "kind": "thermal_store",
                "water": "chilled",
                "capacity_kwh": size * store.usable_pct / 100,
            }
            yield "chilled_tank", table | {"loss_pct_per_h": store.loss_pct_per_h}

    def rows(self) -> Iterator[str]:
        """Each day of a year gets the day that stood for the nearest such date in the study."""
        zone = self.study.about.timezone
        grid = TimeGrid.between(*year_span(zone), zone, HOUR)
        dates, stand_ins = zip(*reversed(self.days.stand_in.items()), strict=True)
        apart = np.arange(365)[:, None] - [day.timetuple().tm_yday - 1 for day in dates]
        chosen = np.array(stand_ins)[np.abs((apart + 182) % 365 - 182).argmin(axis=1)]
        steps = 24 * chosen[grid.day_index] + grid.clock_hour.astype(int)
        yield ",".join(["time", *self.columns]) + "\n"
        for start, step in zip(grid.starts.tolist(), steps.tolist(), strict=True):
            cells = (f"{round(values[step], 5) + 0.0:.10g}" for _, values in self.columns.values())
            yield ",".join([datetime.fromtimestamp(start, zone).isoformat(timespec="minutes"), *cells]) + "\n"
