"""The tables and sentences that the terminal and the HTML report share."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hubctl.clock import local
from hubctl.studies.feeder.dispatch import Dispatch
from hubctl.studies.feeder.loadflow import Flow
from hubctl.studies.feeder.robust import Robust
from hubctl.studies.feeder.run import Result
from hubctl.studies.feeder.summary import hosting_data, quality, savings_data, totals_data

Table = tuple[list[str], list[list[str]]]

LABELS = {
    "no_farms": "no farms",
    "timers": "all on timers",
    "fixed_farms": "fixed farms",
    "flexible": "flexible",
}
_COLUMNS = {
    "co2_kg": ("CO2 kg", ",.0f"),
    "cost": ("cost {currency}", ",.0f"),
    "peak_kw": ("peak kW", ",.0f"),
    "loss_kwh": ("loss kWh", ",.0f"),
    "curtailed_kwh": ("curtailed kWh", ",.0f"),
    "lost_load_kwh": ("lost load kWh", ",.1f"),
    "min_voltage_pu": ("lowest pu", ".3f"),
    "co2_kg_per_kg": ("CO2 kg/kg food", ".3f"),
    "community_co2_kg": ("with field CO2 kg", ",.0f"),
}
_OF_SCENARIOS = list(_COLUMNS)[:-1]
_OF_LEVELS = ["co2_kg", "community_co2_kg", "co2_kg_per_kg", "cost", "curtailed_kwh", "lost_load_kwh"]


def heading(result: Result) -> str:
    case, grid = result.case, result.case.forecast.grid
    first, last = (local(edge, grid.zone, "%a %Y-%m-%d %H:%M") for edge in grid.edges[[0, -1]].tolist())
    aim = {"both": "cost and carbon"}.get(case.study.plan.minimize, case.study.plan.minimize)
    counts = f"buses: {len(case.network)}, hubs: {len(case.members)}, solar units: {len(case.solar)}"
    return f"{first} to {last} ({grid.zone}), for least {aim}; {counts}"


def _table(result: Result, keys: Sequence[str], rows: Mapping[str, tuple[Dispatch, dict[str, float]]]) -> Table:
    keys = [key for key in keys if any(key in totals for _, totals in rows.values())]
    currency = result.case.study.site.currency.upper()
    return ["", *(_COLUMNS[key][0].format(currency=currency) for key in keys)], [
        [
            label + " (overloaded)" * bool(day.overloads),
            *(format(totals[key], _COLUMNS[key][1]) if key in totals else "" for key in keys),
        ]
        for label, (day, totals) in rows.items()
    ]


def scenario_table(result: Result) -> Table:
    rows = {LABELS[name]: (day, totals_data(result, day)) for name, day in result.scenarios.items()}
    if robust := result.robust:
        rows["robust"] = robust.expected, totals_data(result, robust.expected)
        rows["robust, worst day"] = robust.worst, robust.worst.totals
    return _table(result, _OF_SCENARIOS, rows)


def level_table(result: Result) -> Table:
    days = {"no farms": result.scenarios["no_farms"]}
    for share, fixed, flexible in result.levels:
        days |= {f"{100 * share:g} % fixed": fixed, f"{100 * share:g} % flexible": flexible}
    return _table(result, _OF_LEVELS, {label: (day, totals_data(result, day)) for label, day in days.items()})


def findings(result: Result) -> Iterator[str]:
    case, flexible = result.case, result.scenarios["flexible"]
    totals = totals_data(result, flexible)
    if "co2_kg_per_kg" in totals:
        food, fixed = case.study.food, totals_data(result, result.scenarios["fixed_farms"])
        yield (
            f"A kg of food adds {totals['co2_kg_per_kg']:.3f} kg of CO2 from flexible farms and "
            f"{fixed['co2_kg_per_kg']:.3f} from fixed ones, against "
            f"{food.field_co2_kg_per_kg + food.haulage_co2_kg_per_kg:.3g} for field farming and haulage."
        )
    yield from _savings(result)
    if result.robust:
        yield from _robustness(result, result.robust)
    else:
        status, gap = quality(result)
        day, word = result.chosen, "optimal" if status == "optimal" else "the best found"
        share = f" ({gap:.2%})" if gap < 0.2 else ""
        yield f"The schedule is {word}: {day.objective - day.bound:,.1f} {case.unit}{share} above the lower bound."
    yield _tightness(result.chosen)


def _savings(result: Result) -> Iterator[str]:
    rows = [row for row in savings_data(result) if row["saving_pct"] is not None]
    if not rows:
        return
    aim = {"carbon": "CO2", "cost": "cost", "both": "cost and priced CO2"}[result.case.study.plan.minimize]
    parts = []
    for row in rows:
        timers = "their own timers"
        if row["lights_from_h"] is not None:
            timers = "lights from {:02}:{:02}".format(*divmod(round(60 * row["lights_from_h"]), 60))
        parts.append(f"{row['saving_pct']:.1f} % against {timers}{' (misses a goal)' if row['violations'] else ''}")
    least, most = (f"{pick(row['saving_pct'] for row in rows):.0f}" for pick in (min, max))
    share = most if least == most else f"{least} to {most}"
    yield f"Flexibility saves {share} % of the farms' {aim}: {', '.join(parts)}."


def _robustness(result: Result, robust: Robust) -> Iterator[str]:
    unit, doubt = result.case.unit, result.case.study.uncertainty
    yield (
        f"With up to {robust.budget} of {robust.signs.size} values of load and sun off by {doubt.deviation_pct:g} %, "
        f"the robust schedule's worst day comes to {robust.upper:,.1f} {unit}, lost load included; "
        f"no schedule can do better than {robust.lower:,.1f}."
    )
    yield f"The schedule that trusts the forecast can come to {robust.unguarded:,.1f} {unit}."
    if robust.proven:
        yield "The worst case is proven: every outlook was tried."
    else:
        yield "The worst case was searched for, not proven: there are too many outlooks to try them all."


def _when(day: Dispatch, steps: Sequence[int]) -> str:
    grid = day.case.forecast.grid
    style = "%H:%M" if grid.day[0] == grid.day[-1] else "%a %H:%M"
    return ", ".join(local(grid.starts[step], grid.zone, style) for step in steps[:8]) + ", ..." * (len(steps) > 8)


def _tightness(day: Dispatch) -> str:
    if not (steps := np.flatnonzero(day.inexact).tolist()):
        return "The cone relaxation is exact in every step. All figures come from an AC load flow."
    return (
        f"The cone relaxation was not exact at {_when(day, steps)}, by up to {day.looseness_kw.max():,.1f} kW, so "
        "those steps were solved again without it. All figures come from an AC load flow."
    )


def hosting_lines(result: Result) -> Iterator[str]:
    for name, hosting in result.hosting.items():
        data = hosting_data(result, hosting)
        reach = "at least" if hosting.too_large is None else "up to"
        yield (
            f"{'Flexible' if name == 'flexible' else 'Fixed'} farms fit without lost load {reach} "
            f"{data['size']:.2f} times their size: {data['kg_per_day']:,.0f} kg a day, "
            f"{data['penetration_pct']:.0f} % of demand."
        )


def troubles(result: Result) -> Iterator[str]:
    """What makes a result degraded."""
    day = result.chosen
    if day.sheds:
        steps = np.flatnonzero(day.sheds_beyond()).tolist()
        yield f"LOST LOAD: {day.totals['lost_load_kwh']:,.2f} kWh is shed, at {_when(day, steps)}"
    for breach in day.breaches:
        yield f"MISSED: {breach.device} {breach.message}"
    if result.out_of_time:
        yield "OUT OF TIME: plan.time_limit ended the search, so these are the best results so far"


def flow_findings(flow: Flow) -> Iterator[str]:
    network, voltage, loading = flow.network, flow.voltage_pu[0], flow.loading[0]
    loss = complex(flow.loss_kw[0], flow.line_loss_kva.imag.sum())
    powers = {"Load": network.load_kva.sum(), "Loss": loss, "Import": flow.sent_kva[0, 0]}
    if len(flow.supplied_kva) > 1:
        powers |= {f"Import at bus {name}": kva[0] for name, kva in flow.supplied_kva.items()}
    for name, power in powers.items():
        yield f"{name}: {power.real:,.2f} kW, {power.imag:,.2f} kvar"
    yield f"Lowest voltage: {voltage.min():.5f} pu, at bus {network.names[voltage.argmin()]}"
    if outside := int(((voltage < network.min_pu) | (voltage > network.max_pu))[network.lines].sum()):
        yield f"Buses outside their voltage band: {outside}"
    if loading.any():
        yield f"Fullest line: {network.line_name(int(loading.argmax()))}, at {loading.max():.1%} of its rating"


def flow_table(flow: Flow) -> Table:
    network = flow.network
    entering = flow.sent_kva[0].copy()
    entering[0] = flow.supplied_kva[network.names[0]][0]
    columns = flow.voltage_pu[0], flow.angle_deg[0], entering, flow.line_loss_kva[0].real
    return ["bus", "fed from", "voltage pu", "angle °", "line kW", "line kvar", "loss kW"], [
        [
            name,
            "-" if network.is_source[bus] else network.names[network.parent[bus]],
            f"{voltage:.5f}",
            f"{angle:.3f}",
            *(f"{power:,.2f}" for power in (sent.real, sent.imag, loss)),
        ]
        for bus, (name, voltage, angle, sent, loss) in enumerate(zip(network.names, *columns, strict=True))
    ]
