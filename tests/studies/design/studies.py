"""Small studies, and an audit of the JSON answer that shares no code with the model."""

import csv
import json
import math
import tomllib

import numpy as np
import pytest

from hubctl.studies.design.crops import BUNDLED_TABLE
from tests.sites import hubctl, toml_value

NOON_SUN = [0] * 10 + [1000] * 4 + [0] * 10
SOLAR = {
    "cost_per_kw": 1000,
    "life_years": 10,
    "irradiance_w_m2": NOON_SUN,
    "performance_ratio": 1,
    "kw_per_m2": 0.1,
}
BATTERY = {"cost_per_kwh": 300, "life_years": 10, "efficiency": 0.9}
BOILER = {"cost_per_kw": 100, "life_years": 10, "efficiency": 0.8}
CHP = {"cost_per_kw": 1000, "life_years": 10, "electrical_efficiency": 0.4, "heat_to_power": 1}
MAKES = {
    "electricity": ("solar", "battery", "chp"),
    "heat": ("boiler", "heat_pump"),
    "cooling": ("chiller", "absorption_chiller", "chilled_tank"),
}
GAS = {"price": 0.04, "carbon_kg_per_kwh": 0.2}


def write_study(folder, sites, **tables):
    """Without interest, so that an investment costs its price over its life each year."""
    document = tables | {
        "study": {"timezone": "UTC", "currency": "USD", "interest_pct": 0, "gap": 0} | tables.get("study", {}),
        "days": {"per_season": 1, "seasons": {"year": list(range(1, 13))}} | tables.get("days", {}),
        "grid": {"import_price": 0.3, "carbon_kg_per_kwh": 0.5} | tables.get("grid", {}),
        "sites": sites,
    }
    path = folder / "study.toml"
    path.write_text("".join(f"{key} = {toml_value(value)}\n" for key, value in document.items()))
    return path


def design(path, *options, points=1, exits=(0,)):
    """The command's JSON, of which every design has passed the audit."""
    options += ("--set", "study.time_limit=1h")  # so that a busy machine changes nothing
    result = hubctl("design", path, "--points", points, "--json", "--hourly", *options)
    assert result.exit_code in exits, result.output
    answer, study = json.loads(result.stdout), tomllib.loads(path.read_text())
    others = [answer["reference"], *(each for pair in answer["roofs"].values() for each in pair.values())]
    for each in filter(None, [*answer["front"], *others]):
        Audit(study, answer, each).check()
    return answer


def refusal(path, *options):
    result = hubctl("design", path, *options)
    assert result.exit_code == 2, result.output
    return result.stderr


def close(left, right):
    np.testing.assert_allclose(left, right, rtol=1e-6, atol=2e-3)


def one_way(first, second):
    assert np.minimum(first, second).max() < 1e-3


class Audit:
    def __init__(self, study, answer, design):
        self.study, self.design, self.offers = study, design, study.get("equipment", {})
        self.inputs = {key: np.array(values) for key, values in answer["inputs"].items()}
        self.hours = np.repeat([day["weight"] for day in answer["days"]], 24)
        self.cost = self.co2 = 0.0

    def check(self):
        close(self.hours.sum(), 8760)
        for name, site in self.design["sites"].items():
            self.site(name, site)
        for pipe in self.design["pipes"]:
            offer, ends = self.study["pipes"][pipe["carrier"]], (pipe["from_site"], pipe["to_site"])
            length = math.dist(*(self.study["sites"][end]["position_m"] for end in ends))
            self.invest(offer["cost_per_m"] * length, offer.get("life_years", 30))
            assert np.abs(pipe["flow_kw"]).max() <= offer["capacity_kw"] + 1e-3
        assert (self.design["cost"], self.design["co2_kg"]) == pytest.approx((self.cost, self.co2), rel=1e-6, abs=0.1)

    def invest(self, amount, years):
        self.cost += amount / sum((1 + self.study["study"]["interest_pct"] / 100) ** -(n + 1) for n in range(years))

    def site(self, name, site):
        def flow(way, carrier, source):
            return np.zeros(len(self.hours)) + site[f"{way}_kw"].get(carrier, {}).get(source, 0)

        saving = self.roof(name, site)
        for carrier in ("electricity", "heat", "cooling"):
            supplied, drawn = (site[f"{way}_kw"].get(carrier, {}) for way in ("supplied", "drawn"))
            close(sum(map(np.array, supplied.values())), sum(map(np.array, drawn.values())))
            close(flow("drawn", carrier, "demand"), demand := self.inputs[f"sites.{name}.{carrier}_kw"])
            close(flow("supplied", carrier, "insulation"), demand * saving * (carrier != "electricity"))
            self.pipes(name, carrier, flow("drawn", carrier, "pipes"), flow("supplied", carrier, "pipes"))
        bought, sold = flow("supplied", "electricity", "grid"), flow("drawn", "electricity", "grid")
        one_way(bought, sold)
        assert bought.max() <= self.study["sites"][name].get("import_limit_kw", math.inf) + 1e-3
        assert sold.max() <= self.study["sites"][name].get("export_limit_kw", math.inf) + 1e-3
        self.cost += self.hours @ (bought * self.inputs["grid.import_price"] - sold * self.inputs["grid.export_price"])
        self.cost += bought.max() * self.study["grid"].get("demand_charge_per_kw_year", 0)
        self.co2 += self.hours @ (bought * self.inputs["grid.carbon_kg_per_kwh"])
        for kind, offer in self.offers.items():
            self.equipment(name, site, kind, offer, flow)

    def pipes(self, name, carrier, sent, received):
        """A pipe reports one signed flow, so this also fails if it ran both ways."""
        for pipe in self.design["pipes"]:
            if pipe["carrier"] == carrier and name in (pipe["from_site"], pipe["to_site"]):
                outwards = np.array(pipe["flow_kw"]) * (1 if name == pipe["from_site"] else -1)
                sent -= np.maximum(outwards, 0)
                received -= np.maximum(-outwards, 0) * (1 - self.study["pipes"][carrier].get("loss_pct", 5) / 100)
        close([sent, received], 0)

    def roof(self, name, site):
        if not site["crop"]:
            return 0
        assert not site["sizes"].get("solar_kw")
        lines = (line for line in BUNDLED_TABLE.read_text().splitlines() if line[0] != "#")
        chosen = site["crop"]["name"], site["crop"]["condition"]
        row = next(row for row in csv.DictReader(lines) if (row["crop"], row["condition"]) == chosen)
        hectares = self.study["sites"][name]["roof_m2"] / 1e4
        self.invest(hectares * float(row["capital_per_ha"]), self.study["farms"].get("life_years", 15))
        self.cost += hectares * sum(
            float(row[f"{item}_per_ha"]) for item in ("fertiliser", "water", "energy", "labour")
        )
        self.cost -= hectares * float(row["yield_kg_per_ha"]) * float(row["price_per_kg"])
        self.co2 += hectares * float(row["nee_kg_co2_per_ha"])
        return float(row["insulation_pct"]) / 100

    def equipment(self, name, site, kind, offer, flow):
        unit = "kwh" if kind in ("battery", "chilled_tank") else "kw"
        size, price = site["sizes"][f"{kind}_{unit}"], offer[f"cost_per_{unit}"]
        carrier = next(carrier for carrier, kinds in MAKES.items() if kind in kinds)
        output = flow("supplied", carrier, kind)
        existing = self.study["sites"][name].get("existing", {}).get(f"{kind}_{unit}", 0)
        self.invest(price * (size - existing), offer.get("life_years", 20))
        self.cost += price * size * offer.get("upkeep_pct_per_year", 0) / 100
        self.cost += offer.get("upkeep_per_kwh", 0) * self.hours @ output
        assert output.min() > -1e-3 and output.max() <= size * offer.get("kw_per_kwh", 1) + 1e-3
        if unit == "kwh":
            self.store(offer, size, flow("drawn", carrier, kind), output, site["stored_kwh"].get(kind, 0))
        elif kind == "solar":
            assert (output <= size * self.inputs["solar_kw_per_kw"] + 1e-2).all()
            assert size <= max(existing, self.study["sites"][name].get("roof_m2", 0) * offer["kw_per_m2"]) + 1e-3
        elif "cop" in offer:
            close(flow("drawn", "heat" if "absorption" in kind else "electricity", kind) * offer["cop"], output)
        else:
            gas = output / offer["electrical_efficiency" if kind == "chp" else "efficiency"]
            self.cost += self.hours @ (gas * self.inputs.get(f"gas.{kind}_price", self.inputs["gas.price"]))
            self.co2 += self.hours @ gas * self.study["gas"]["carbon_kg_per_kwh"]
        if kind == "chp":
            close(heat := flow("supplied", "heat", "chp"), output * offer["heat_to_power"])
            assert (flow("drawn", "heat", "dumped") <= heat + 1e-3).all()
            self.engine(offer, size, output.reshape(-1, 24))

    def store(self, offer, size, charge, discharge, stored):
        one_way(charge, discharge)
        stored, efficiency = (np.zeros(len(charge)) + stored).reshape(-1, 24), offer["efficiency"]
        kept = np.roll(stored, 1, axis=1) * (1 - offer.get("loss_pct_per_h", 0) / 100)
        close((stored - kept).ravel(), charge * efficiency - discharge / efficiency)
        assert stored.min() > -1e-3 and stored.max() <= size * offer.get("usable_pct", 100) / 100 + 1e-3
        assert max(charge.max(), discharge.max()) <= size * offer.get("kw_per_kwh", 0.5) + 1e-3

    def engine(self, offer, size, days):
        on = days > 1e-3
        assert (days[on] >= size * offer.get("min_load_pct", 30) / 100 - 1e-3).all()
        assert (on & ~np.roll(on, 1, axis=1)).sum(axis=1).max() <= offer.get("max_starts_per_day", 1)
        assert np.abs(days - np.roll(days, 1, axis=1)).max() <= size * offer.get("ramp_pct_per_h", 50) / 100 + 1e-3
