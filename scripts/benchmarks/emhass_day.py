"""Plan a day of the home-battery case with EMHASS, in its own environment: emhass_day.py FOLDER DAY

It calls the optimiser directly. That spares EMHASS its web server, forecasts and Home Assistant client.
"""

import asyncio
import json
import logging
import sys
import tomllib
from pathlib import Path

import pandas as pd
from emhass import utils
from emhass.optimization import Optimization

STEP_H = 0.25


def configuration(site: dict) -> dict:
    battery, grid = site["devices"]["battery"], site["grid"]
    loads = [device for device in site["devices"].values() if device["kind"] == "shiftable"]
    return {
        "optimization_time_step": int(60 * STEP_H),
        "lp_solver_mip_rel_gap": 0.001,  # hubctl's default
        "num_threads": 1,
        "maximum_power_from_grid": 1000 * grid["import_limit_kw"],
        "maximum_power_to_grid": 1000 * grid["export_limit_kw"],
        "nominal_power_of_deferrable_loads": [1000.0 * load["power_kw"] for load in loads],
        "operating_hours_of_each_deferrable_load": [load["hours_per_day"] for load in loads],
        "treat_deferrable_load_as_semi_cont": [True] * len(loads),
        "set_use_pv": True,
        "set_use_battery": True,
        "set_nodischarge_to_grid": not battery["grid_export"],
        "set_nocharge_from_grid": not battery["grid_charging"],
        "battery_nominal_energy_capacity": 1000 * battery["capacity_kwh"],
        "battery_charge_power_max": 1000 * battery["charge_kw"],
        # EMHASS limits what leaves the cells, and hubctl what reaches the house.
        "battery_discharge_power_max": round(1000 * battery["discharge_kw"] / battery["discharge_efficiency"]),
        "battery_charge_efficiency": battery["charge_efficiency"],
        "battery_discharge_efficiency": battery["discharge_efficiency"],
        "battery_minimum_state_of_charge": battery["min_soc_pct"] / 100,
        "battery_maximum_state_of_charge": battery["max_soc_pct"] / 100,
        "battery_target_state_of_charge": battery["final_soc_pct"] / 100,
    }


def main() -> None:
    folder, day, logger = Path(sys.argv[1]), sys.argv[2], logging.getLogger("emhass")
    data = Path(utils.__file__).with_name("data")
    paths = {"associations_path": data / "associations.csv", "data_path": data, "root_path": data.parent}
    config = json.loads((data / "config_defaults.json").read_text())
    config |= configuration(tomllib.loads((folder / "site.toml").read_text()))
    params = asyncio.run(utils.build_params(paths, {"time_zone": "UTC"}, config, logger))
    inputs = pd.read_csv(folder / "inputs.csv", index_col="time", parse_dates=True).loc[day].asfreq("15min")
    prices = {"unit_load_cost": inputs["buy_eur_per_kwh"], "unit_prod_price": inputs["sell_eur_per_kwh"]}
    optimiser = Optimization(
        *utils.get_yaml_parse(params, logger), *prices, "profit", paths, logger, num_timesteps=len(inputs)
    )
    plan = optimiser.perform_dayahead_forecast_optim(
        pd.DataFrame(prices), 1000 * inputs["solar_kw"], 1000 * inputs["load_kw"]
    )
    grid_kwh = plan["P_grid"] / 1000 * STEP_H
    cost = grid_kwh.clip(lower=0) @ prices["unit_load_cost"] + grid_kwh.clip(upper=0) @ prices["unit_prod_price"]
    print(json.dumps({"totals": {"cost": float(cost)}}))


if __name__ == "__main__":
    main()
