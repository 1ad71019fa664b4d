"""Results as plain data, for --json."""

from typing import Any

import numpy as np

from hubctl.clock import iso
from hubctl.planning.summary import device_data, rounded
from hubctl.studies.feeder.compare import Hosting, demand_kg_per_day, food_figures, saving_pct
from hubctl.studies.feeder.dispatch import Dispatch, import_caps
from hubctl.studies.feeder.loadflow import Flow
from hubctl.studies.feeder.robust import Robust
from hubctl.studies.feeder.run import Result


def _figures(figures: dict[str, Any], digits: int = 6) -> dict[str, float]:
    return {name: round(float(value), digits) + 0.0 for name, value in figures.items()}


def flow_data(flow: Flow) -> dict[str, Any]:
    """Of a load flow with one case."""
    network, voltage, angle = flow.network, flow.voltage_pu[0], flow.angle_deg[0]
    sent, loss, loading = flow.sent_kva[0], flow.line_loss_kva[0], flow.loading[0]
    buses = [
        {"bus": name} | _figures({"voltage_pu": voltage[bus], "angle_deg": angle[bus]}, 9)
        for bus, name in enumerate(network.names)
    ]
    lines = [
        {"from_bus": network.names[network.parent[line]], "to_bus": network.names[line]}
        | _figures({"power_kw": sent[line].real, "power_kvar": sent[line].imag, "loss_kw": loss[line].real})
        | {"loading_pct": round(100 * float(loading[line]), 6) if network.rating_kva[line] < np.inf else None}
        for line in network.lines
    ]
    totals = {
        "loss_kw": flow.loss_kw[0],
        "loss_kvar": loss.imag.sum(),
        "load_kw": network.load_kva.real.sum(),
        "load_kvar": network.load_kva.imag.sum(),
        "import_kw": sent[0].real,
        "import_kvar": sent[0].imag,
        "min_voltage_pu": voltage.min(),
        "max_voltage_pu": voltage.max(),
    }
    return _figures(totals, 9) | {
        "min_voltage_bus": network.names[voltage.argmin()],
        "sources": [
            {"bus": name} | _figures({"import_kw": kva[0].real, "import_kvar": kva[0].imag})
            for name, kva in flow.supplied_kva.items()
        ],
        "buses": buses,
        "lines": lines,
    }


def totals_data(result: Result, dispatch: Dispatch) -> dict[str, float]:
    without = result.scenarios.get("no_farms")
    food = food_figures(result.case, dispatch, without) if without else {}
    return _figures(dispatch.totals | food | {"objective": dispatch.objective}) | {"overloads": len(dispatch.overloads)}


def savings_data(result: Result) -> list[dict[str, Any]]:
    """What flexible farms save against their own timers, and then against each other setting."""
    if "fixed_farms" not in result.scenarios:
        return []
    flexible, without, rows = result.scenarios["flexible"], result.scenarios["no_farms"], []
    for hour, fixed in ((None, result.scenarios["fixed_farms"]), *result.retimed.items()):
        saved = saving_pct(flexible, fixed, without)
        rows.append(
            {
                "lights_from_h": hour,
                "saving_pct": None if saved is None else round(saved, 6) + 0.0,
                "totals": totals_data(result, fixed),
                "violations": [breach._asdict() | {"time": iso(breach.time)} for breach in fixed.breaches],
            }
        )
    return rows


def quality(result: Result) -> tuple[str, float]:
    """The status and the gap of the schedule to run."""
    gap = result.robust.gap if result.robust else result.chosen.gap
    certain = result.robust is None or result.robust.proven
    return "optimal" if certain and gap <= result.case.study.plan.gap + 1e-6 else "feasible", gap


def study_data(result: Result) -> dict[str, Any]:
    case, chosen, grid = result.case, result.chosen, result.case.forecast.grid
    times, (status, gap) = [iso(start) for start in grid.starts.tolist()], quality(result)
    data = {
        "study": case.study.name,
        "currency": case.study.site.currency.upper(),
        "minimize": case.study.plan.minimize,
        "objective_unit": case.unit,
        "status": status,
        "gap": round(gap, 9),
        "out_of_time": result.out_of_time,
        "times": times,
        "end": iso(grid.ends[-1]),
        "totals": totals_data(result, chosen),
        "scenarios": {name: totals_data(result, each) for name, each in result.scenarios.items()},
        "against_timers": savings_data(result),
        **_day_data(chosen),
        "relaxation": {
            "bound": round(chosen.bound, 6),
            "looseness_kw": rounded(chosen.looseness_kw),
            "inexact_times": [times[step] for step in np.flatnonzero(chosen.inexact).tolist()],
        },
        "violations": [breach._asdict() | {"time": iso(breach.time)} for breach in chosen.breaches],
        "signals": _signals(chosen, times, iso(grid.ends[-1])),
        "made_up": list(case.made_up),
    }
    if result.robust:
        data["robust"] = _robust_data(result, result.robust, times)
    if result.hosting:
        data["penetration"] = [
            {
                "penetration_pct": round(100 * share, 6),
                "fixed_farms": totals_data(result, a),
                "flexible": totals_data(result, b),
            }
            for share, a, b in result.levels
        ]
        data["hosting"] = {name: hosting_data(result, each) for name, each in result.hosting.items()}
    return data


def _day_data(day: Dispatch) -> dict[str, Any]:
    case, flow = day.case, day.flow
    feeder = {
        "import_kw": flow.import_kw.clip(0),
        "export_kw": (-flow.import_kw).clip(0),
        "loss_kw": flow.loss_kw,
        "demand_kw": day.outlook.demand_kw.sum(axis=1),
        "lost_load_kw": day.lost_kw,
        "curtailed_kw": day.curtailed_kw,
        "max_loading_pct": 100 * flow.loading.max(axis=1),
    }
    return {
        "feeder": {name: rounded(values) for name, values in feeder.items()},
        "voltage_pu": {name: rounded(flow.voltage_pu[:, bus]) for bus, name in enumerate(case.network.names)},
        "sources": [{"bus": name, "power_kw": rounded(kva.real)} for name, kva in flow.supplied_kva.items()],
        "solar": {
            name: {
                "bus": case.network.names[bus],
                "output_kw": rounded(day.sun_kw[:, unit]),
                "curtailed_kw": rounded(day.outlook.sun_kw[:, unit] - day.sun_kw[:, unit]),
            }
            for unit, (name, bus) in enumerate(case.solar.items())
        },
        "hubs": {
            member.name: {
                "bus": case.network.names[member.bus],
                "scale": member.scale,
                "power_kw": rounded(member.drawn_kva.real),
                "power_kvar": rounded(member.drawn_kva.imag),
                "devices": {name: keys for name, keys in device_data(member.trace).items() if name != "grid"},
            }
            for member in case.members
            if member.trace
        },
    }


def _signals(day: Dispatch, times: list[str], end: str) -> dict[str, Any]:
    """For one copy of each hub's profile, in the study's currency."""
    plan, caps = day.case.study.plan, import_caps(day)
    prices = day.marginal * (plan.carbon_price_per_t / 1000 if plan.minimize == "carbon" else 1)
    return {
        member.name: {
            "times": times,
            "end": end,
            "import_cap_kw": rounded(caps[:, index] / member.scale),
            "price": rounded(prices[:, index]),
        }
        for index, member in enumerate(day.case.members)
    }


def _robust_data(result: Result, robust: Robust, times: list[str]) -> dict[str, Any]:
    case = result.case
    units = [
        *(("load", case.network.names[bus]) for bus in case.loads.tolist()),
        *(("solar", n) for n in case.solar),
    ]
    percent = case.study.uncertainty.deviation_pct
    return {
        **_figures({"lower_bound": robust.lower, "upper_bound": robust.upper, "unguarded": robust.unguarded}),
        "worst_case": "proven" if robust.proven else "searched",
        "budget": robust.budget,
        "iterations": [_figures({"lower_bound": low, "upper_bound": high}) for low, high in robust.history],
        "worst_totals": _figures(robust.worst.totals),
        "worst_violations": [breach._asdict() | {"time": iso(breach.time)} for breach in robust.worst.breaches],
        "deviations": [
            {
                "time": times[step],
                units[unit][0]: units[unit][1],
                "deviation_pct": percent * float(robust.signs[step, unit]),
            }
            for step, unit in np.argwhere(robust.signs).tolist()
        ],
    }


def hosting_data(result: Result, hosting: Hosting) -> dict[str, Any]:
    case, grown = result.case, hosting.size * result.case.grown_kg_per_day
    figures = {
        "size": hosting.size,
        "kg_per_day": grown,
        "penetration_pct": 100 * grown / demand_kg_per_day(case),
    }
    return _figures(figures) | {"size_too_large": hosting.too_large}
