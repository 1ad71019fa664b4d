"""A study or a load flow as one HTML page."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from hubctl.review import html
from hubctl.review.wording import made_up_notice
from hubctl.studies.feeder import wording
from hubctl.studies.feeder.dispatch import Dispatch
from hubctl.studies.feeder.loadflow import Flow
from hubctl.studies.feeder.robust import Robust
from hubctl.studies.feeder.run import Result
from hubctl.studies.feeder.summary import totals_data

MOST_DRAWN = 300  # buses


def write_flow(path: Path, flow: Flow) -> None:
    html.write_page(
        path,
        "Load flow",
        Path(flow.network.label).name,
        html.section("", *map(html.paragraph, wording.flow_findings(flow))),
        html.section("Network", _map("Voltage", flow, 0, {}), html.table(*wording.flow_table(flow))),
    )


def write_study(path: Path, result: Result) -> None:
    case, day, grid = result.case, result.chosen, result.case.forecast.grid
    axis = html.time_axis(grid.edges, grid.zone)
    warnings = [*wording.troubles(result), *case.warnings]
    if case.made_up:
        warnings.append(made_up_notice(case.made_up))
    html.write_page(
        path,
        case.study.name,
        wording.heading(result),
        html.section(
            "",
            html.tiles(*_tiles(result)),
            *(html.note(text, "warn") for text in warnings),
            html.table(*wording.scenario_table(result)),
            *map(html.paragraph, wording.findings(result)),
        ),
        html.section("Schedule", *_schedule(result, axis)),
        html.section("Network", *_network(day, axis)),
        html.section("Robustness", *(_robustness(result, result.robust, axis) if result.robust else ())),
        html.section("Penetration", *(_penetration(result) if result.hosting else ())),
    )


def _tiles(result: Result) -> Iterator[html.Tile]:
    totals, currency = totals_data(result, result.chosen), result.case.study.site.currency.upper()
    name = next((name for name in ("fixed_farms", "timers") if name in result.scenarios), None)
    for key, label, unit in (("co2_kg", "CO2", "kg"), ("cost", "Cost", currency)):
        if key in totals:
            note = f"{wording.LABELS[name]}: {result.scenarios[name].totals[key]:,.0f}" if name else ""
            yield html.Tile(label, f"{totals[key]:,.0f}", unit, note)
    if "co2_kg_per_kg" in totals:
        yield html.Tile("CO2 of a kg of food", f"{totals['co2_kg_per_kg']:.3f}", "kg")
    yield html.Tile("Curtailed sun", f"{totals['curtailed_kwh']:,.0f}", "kWh")
    yield html.Tile(
        "Lost load", f"{totals['lost_load_kwh']:,.0f}", "kWh", tone="bad" if result.chosen.sheds else "good"
    )


def _schedule(result: Result, axis: html.Axis) -> Iterator[html.Html]:
    case, day = result.case, result.chosen
    hubs = {member.name: member.drawn_kva.real for member in day.case.members}
    others = sum(hubs.values(), -day.farms_kw)
    uses = (("Loads", day.served_kw.sum(axis=1), "grey"), ("Farms", day.farms_kw, "green"))
    series = [html.Series(name, kw, "area", color) for name, kw, color in (*uses, ("Other hubs", others, "purple"))]
    series += [
        html.Series("Lost load", day.lost_kw, "area", "red"),
        html.Series("Sun used", day.sun_kw.sum(axis=1), "step", "orange"),
        html.Series("Sun curtailed", day.curtailed_kw, "step", "orange", dashed=True),
        html.Series("Import", day.flow.import_kw, "step", "blue"),
    ]
    yield html.chart("Power", "kW", axis, *(each for each in series if np.abs(each.values).max() > day.margin_kw))
    charts = [html.chart("What a kWh taken counts for", case.unit, axis, html.Series("", case.buying, "step"))]
    if fixed := result.scenarios.get("fixed_farms"):
        timed = html.Series("Fixed", fixed.farms_kw, "step", "grey", dashed=True)
        charts.append(html.chart("Farms", "kW", axis, html.Series("Scheduled", day.farms_kw, "area", "green"), timed))
    yield html.columns(*charts)
    if hubs:
        yield html.strips("Hubs", "kW", axis, hubs)


def _network(day: Dispatch, axis: html.Axis) -> Iterator[html.Html]:
    case, flow, network = day.case, day.flow, day.case.network
    step, sited = int(flow.voltage_pu.min(axis=1).argmin()), dict[int, str]()
    for name, bus in (*((member.name, member.bus) for member in case.members), *case.solar.items()):
        sited[bus] = f"{sited[bus]}, {name}" if bus in sited else name
    yield _map(f"Voltage at its lowest, {axis.names[step]}", flow, step, sited)
    voltages = (
        html.Series("All buses", flow.voltage_pu.min(axis=1), "band", "blue", upper=flow.voltage_pu.max(axis=1)),
        html.Series("Limits", float(network.min_pu[network.lines].min()), "step", "red", dashed=True),
        html.Series("", float(network.max_pu[network.lines].max()), "step", "red", dashed=True),
    )
    charts = [html.chart("Voltage", "pu", axis, *voltages)]
    if flow.loading.any():
        charts.append(html.chart("Fullest line", "%", axis, html.Series("", 100 * flow.loading.max(axis=1), "bar")))
    if day.inexact.any():
        note = "By this much the relaxation's solution was no AC solution, before it was repaired."
        charts.append(html.chart("Looseness", "kW", axis, html.Series("", day.looseness_kw, "bar"), note=note))
    yield html.columns(*charts)


def _map(title: str, flow: Flow, step: int, sited: Mapping[int, str]) -> html.Html:
    """Each bus lies one to the right of the bus that feeds it, and each side branch on a row of its own."""
    network = flow.network
    if len(network) > MOST_DRAWN:
        return html.note(f"A network of more than {MOST_DRAWN} buses is not drawn.")
    depth = network.upstream(1.0 * ~network.is_source)
    row = np.cumsum(network.parent != np.arange(len(network)) - 1)
    voltage, sent = flow.voltage_pu[step], flow.sent_kva[step]
    nodes = [
        html.Node(name, depth[bus], -float(row[bus]), voltage[bus], sited.get(bus, ""), bus in sited)
        for bus, name in enumerate(network.names)
    ]
    edges = [
        html.Edge(network.names[network.parent[bus]], name, abs(sent[bus]), f"{sent[bus].real:,.1f} kW")
        for bus, name in enumerate(network.names)
        if not network.is_source[bus]
    ]
    note = "Marked buses have a hub or a solar unit." if sited else ""
    return html.network(title, "pu", nodes, edges, palest=voltage.max(), darkest=voltage.min(), note=note)


def _robustness(result: Result, robust: Robust, axis: html.Axis) -> Iterator[html.Html]:
    lower, upper = zip(*robust.history, strict=True)
    rounds = html.category_axis([str(number) for number in range(1, len(lower) + 1)], "iteration")
    bounds = html.Series("Worst day of the best schedule", upper), html.Series("Lower bound", lower)
    expected, worst = robust.expected.outlook, robust.worst.outlook
    errors = (
        html.Series("Load", (worst.demand_kw - expected.demand_kw).sum(axis=1), "bar", "grey"),
        html.Series("Sun", (worst.sun_kw - expected.sun_kw).sum(axis=1), "bar", "orange"),
    )
    yield html.columns(
        html.chart("Bounds", result.case.unit, rounds, *bounds),
        html.chart("The worst day, against the forecast", "kW", axis, *errors, stacked=False),
    )


def _penetration(result: Result) -> Iterator[html.Html]:
    yield from map(html.paragraph, wording.hosting_lines(result))
    without = result.scenarios["no_farms"]
    axis = html.category_axis(["0", *(f"{100 * each.share:g}" for each in result.levels)], "% of food from farms")
    fixed = [totals_data(result, day) for day in (without, *(each.fixed for each in result.levels))]
    flexible = [totals_data(result, day) for day in (without, *(each.flexible for each in result.levels))]
    yield html.columns(
        *(
            html.chart(
                title,
                unit,
                axis,
                html.Series("Fixed", [totals.get(key, np.nan) for totals in fixed], "bar", "grey"),
                html.Series("Flexible", [totals.get(key, np.nan) for totals in flexible], "bar", "green"),
                stacked=False,
            )
            for key, title, unit in (
                ("community_co2_kg", "CO2 of feeder, fields and haulage", "kg"),
                ("co2_kg_per_kg", "CO2 of a kg of food from the farms", "kg"),
                ("curtailed_kwh", "Curtailed sun", "kWh"),
                ("lost_load_kwh", "Lost load", "kWh"),
            )
            if any(totals.get(key, 0) > 0.001 for totals in (*fixed, *flexible))
        )
    )
    yield html.table(*wording.level_table(result))
