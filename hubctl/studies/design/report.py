"""A study's answer as one HTML page."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hubctl.review import html
from hubctl.studies.design import summary
from hubctl.studies.design.front import Answer
from hubctl.studies.design.result import Design
from hubctl.studies.design.study import CARRIERS

_COLORS = {
    "grid": "blue",
    "solar": "yellow",
    "chp": "orange",
    "boiler": "red",
    "heat_pump": "teal",
    "chiller": "blue",
    "absorption_chiller": "orange",
    "battery": "purple",
    "chilled_tank": "purple",
    "insulation": "green",
}
_CHARTED_DAYS = 12


def write_report(path: Path, answer: Answer, point: int) -> None:
    """`point` counts from 1, and is shown in full; the others fold out."""
    chosen, notes = answer.front[point - 1], [summary.made_up_text(answer), *answer.warnings]
    others = (
        html.details(f"Point {number}", *_build(answer, design))
        for number, design in enumerate(answer.front, 1)
        if number != point
    )
    html.write_page(
        path,
        answer.study.name,
        "What to build: yearly cost against CO2",
        html.section("", _tiles(answer, point), *(html.note(note, "warn") for note in notes if note)),
        html.section("Front", _front(answer), html.table(*summary.front_table(answer), note=_terms(answer))),
        html.section(f"Point {point}", html.paragraph(summary.verdict(answer, chosen)), *_build(answer, chosen)),
        html.section("Operation", *_operation(answer, chosen)),
        html.section("Roofs", html.table(*summary.roofs_table(answer)) if answer.roofs else ""),
        html.section("Other points", *others),
        html.section("Days", html.paragraph(summary.days_text(answer)), *_days(answer)),
    )


def _terms(answer: Answer) -> str:
    return (
        f"{summary.reference_text(answer)} Yearly costs include repayments. The gap is how much better a design "
        "could be at most: in CO2 for the cleanest, and in cost for the others."
    )


def _tiles(answer: Answer, point: int) -> html.Html:
    design, money = answer.front[point - 1], answer.study.currency
    payback = answer.reference and design.payback_years(answer.reference)
    return html.tiles(
        html.Tile("Cost", summary.figure(design.cost), f"{money} a year", f"point {point} of {len(answer.front)}"),
        html.Tile("CO2", summary.figure(design.co2_kg / 1000), "t a year"),
        html.Tile("Investment", summary.figure(design.investment), money),
        *([html.Tile("Payback", f"{payback:.1f}", "years", "against the reference")] if payback else []),
    )


def _front(answer: Answer) -> html.Html:
    def points(label: str, designs: dict[str, Design], joined: bool = False) -> html.Points:
        co2, costs = zip(*((design.co2_kg / 1000, design.cost) for design in designs.values()), strict=True)
        return html.Points(label, co2, costs, list(designs), joined)

    groups = [points("front", {f"point {n}": design for n, design in enumerate(answer.front, 1)}, True)]
    groups += [points("reference", {"reference": answer.reference})] if answer.reference else []
    for use, (cheapest, cleanest) in answer.roofs.items():
        groups.append(points(f"{use} roofs", {f"{use}, cheapest": cheapest, f"{use}, cleanest": cleanest}))
    return html.scatter("Cost against CO2", "CO2, t a year", f"Cost, {answer.study.currency} a year", *groups)


def _build(answer: Answer, design: Design) -> Iterator[html.Html]:
    yield html.table(*summary.sizes_table(answer, design), title="Sizes and roofs")
    if design.pipes:
        yield html.columns(*(_pipe_map(answer, design, carrier) for carrier in CARRIERS[1:]))
        yield html.table(*summary.pipes_table(answer, design))
    accounts = (
        ("Cost", answer.study.currency, design.costs, 1),
        ("CO2", "t", design.emissions_kg, 1000),
    )
    yield html.columns(
        *(
            html.table(
                [title, f"{unit} a year"],
                [[item.replace("_", " "), summary.figure(amount / per)] for item, amount in items.items() if amount],
            )
            for title, unit, items, per in accounts
        )
    )


def _pipe_map(answer: Answer, design: Design, carrier: str) -> html.Html:
    nodes, edges, lengths = [], [], []
    for name, site in design.sites.items():
        sent, received = (flows[carrier].get("pipes", 0.0) for flows in (site.draws, site.supplies))
        net_mwh = float(np.sum(answer.days.hours * (sent - received))) / 1000
        east, north = answer.study.sites[name].position_m
        nodes.append(html.Node(name, east, north, net_mwh, f"roof: {site.roof_text}"))
    for pipe in design.pipes:
        if pipe.route.carrier == carrier:
            mwh = sum(summary.carried_kwh(answer, pipe)) / 1000
            edges.append(html.Edge(*pipe.route.ends, mwh, f"{summary.figure(mwh)} MWh a year"))
            lengths.append(f"{' – '.join(pipe.route.ends)} {summary.figure(pipe.route.length_m)} m")
    if not edges:
        return html.Html("")
    title = f"{carrier.capitalize()} pipes"
    note = f"To scale, with north at the top. Pipe lengths: {'; '.join(lengths)}."
    return html.network(title, "MWh a year sent, net", nodes, edges, signed=True, to_scale=True, note=note)


def _operation(answer: Answer, design: Design) -> Iterator[html.Html]:
    """All sites together, on the days that weigh most and the peak days."""
    days = answer.days.days
    shown = sorted(sorted(range(len(days)), key=lambda d: (not days[d].peak_of, -days[d].weight))[:_CHARTED_DAYS])
    steps = (24 * np.array(shown)[:, None] + np.arange(24)).ravel()
    labels = [f"{days[d].date.day} {days[d].date:%b}{' peak' * bool(days[d].peak_of)}" for d in shown]
    axis = html.category_axis([f"{label} {hour:02}:00" for label in labels for hour in range(24)])
    axis = axis._replace(ticks=[((n + 0.5) / len(shown), label) for n, label in enumerate(labels)])
    for carrier in CARRIERS:
        series, sites = [], design.sites.values()
        for source, color in _COLORS.items():
            if flows := [site.supplies[carrier][source] for site in sites if source in site.supplies[carrier]]:
                series.append(html.Series(source.replace("_", " "), np.sum(flows, axis=0)[steps], "bar", color))
        if demands := [site.draws[carrier]["demand"] for site in sites if "demand" in site.draws[carrier]]:
            series.append(html.Series("demand", np.sum(demands, axis=0)[steps], "step", "grey"))
            note = "Supply above the demand goes to machines, stores, losses or the grid."
            yield html.chart(carrier.capitalize(), "kW", axis, *series, note=note)


def _days(answer: Answer) -> Iterator[html.Html]:
    days = [[str(day.date), day.season, f"{day.weight:.1f}", ", ".join(day.peak_of)] for day in answer.days.days]
    yield html.details("The chosen days", html.table(["date", "season", "days a year", "peak of"], days))
    if losses := answer.days.losses:
        head = ["series", "total before scaling", "total", "peak", "hourly RMS", "duration curve RMS"]
        rows = [[summary.series_name(k), *(f"{round(e, 1) + 0.0:.1f}" for e in loss)] for k, loss in losses.items()]
        yield html.table(head, rows, "Error of the reduction, %", "The last three are against the series' peak.")
