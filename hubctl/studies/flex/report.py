"""A site's flexibility as tables, and as a page."""

from pathlib import Path

import numpy as np

from hubctl.clock import HOUR, local
from hubctl.planning.flexibility import WAYS, Offer
from hubctl.review import html
from hubctl.review.html.blocks import Section
from hubctl.review.wording import made_up_notice
from hubctl.studies.flex.shifts import ShiftTable
from hubctl.studies.flex.study import Flexibility

Table = tuple[list[str], list[list[str]]]

LEGEND = (
    "In every step of a call the meter stays under the limit (shed) or above it (absorb), with crop and comfort",
    "kept as well as in the plan. Firm kW is from the plan's mean to that limit; kWh is all that moves.",
    "Each offer has been run through the controller, on the site's model.",
    "Before and rebound move the other way. Cost is what is added to the whole plan's bill.",
)


def heading(found: Flexibility) -> str:
    trace, style = found.plan.trace, "%a %Y-%m-%d %H:%M"
    return f"against the plan from {trace.when(0, style)} to {trace.when(-1, style)}"


def offer_table(found: Flexibility) -> Table:
    site = found.plan.trace.site
    header = [
        "call",
        "from",
        "hours",
        "planned kW",
        "limit kW",
        "firm kW",
        "kWh",
        f"cost {site.currency}",
        "per kWh",
    ]
    rows = []
    for each in found.offers:
        call = [each.way, local(each.start, site.zone, "%a %H:%M"), f"{(each.end - each.start) / HOUR:g}"]
        cells = [_cell(each.planned_kw), _cell(each.limit_kw) if each.power_kw else "", _cell(each.power_kw)]
        if each.power_kw:
            cells += [_cell(each.energy_kwh), _cell(each.cost), _cell(each.cost / each.energy_kwh, 3)]
            cells += map(_cell, (each.before_kwh, each.rebound_kwh, each.rebound_peak_kw))
        rows.append([*call, *cells, *[""] * (9 - len(cells))])
    return [*header, "before kWh", "rebound kWh", "its peak kW"], rows


def _cell(value: float, digits: int = 2) -> str:
    return f"{round(value, digits) + 0.0:,.{digits}f}"


def doubts(found: Flexibility) -> list[str]:
    if found.plan.status == "fallback":
        return [f"There is no plan to make an offer against: {found.plan.failure}."]
    missed = [f"The plan itself misses a goal: {v.device} {v.message}." for v in found.plan.trace.violations]
    for each in found.offers:
        if (each.given_up_kw or 0) >= 0.005:
            planned_kw = each.power_kw + (each.given_up_kw or 0)
            kept = f"kept only {each.power_kw:,.2f}" if each.power_kw else "kept none, or missed a goal"
            missed.append(
                f"To {each.way} from {_when(found, each)}, a plan has {planned_kw:,.2f} kW, but the controller {kept}."
            )
    if unproven := sum(not each.proven for each in found.offers):
        missed.append(f"{unproven} offer(s) are the best found: more, or a lower cost, may be possible.")
    return missed


def shift_title(table: ShiftTable) -> str:
    low, high = table.room.band_c
    window = f"kWh in {len(table.hours)} h with the thermostat raised at first"
    return f"{table.room.name}: {window}; {table.base_kwh:.2f} kWh at {low:g} to {high:g} °C"


def shift_note(table: ShiftTable) -> str:
    room = table.room
    note = "kWh includes cooling the room down again. Shed is what is not used while it is raised; most of it rebounds."
    too_warm = f" * More than {room.most_warm_h:g} h above {room.warm_above_c:g} °C."
    return note if table.allowed.all() else note + too_warm


def shift_table(table: ShiftTable) -> Table:
    header = [title for shift in table.shifts_k for title in (f"+{shift:g} K", "saved %", "shed kWh", "")]
    rows = []
    for row, hours in enumerate(table.hours):
        texts = []
        for cell in ((row, column) for column in range(len(table.shifts_k))):
            texts += [_cell(table.energy_kwh[cell] + table.put_off_kwh[cell]), _cell(table.energy_saved_pct[cell], 1)]
            texts += [_cell(table.shed_kwh[cell]), "" if table.allowed[cell] else "*"]
        rows.append([str(hours), *texts])
    return ["hours raised", *header], rows


def write_report(found: Flexibility, path: Path) -> None:
    notes = [html.note(doubt, "warn") for doubt in doubts(found)]
    if found.made_up:
        notes.append(html.note(made_up_notice(found.made_up), "warn"))
    largest = [
        max(offers, key=lambda each: (round(each.power_kw, 2), each.energy_kwh))
        for way in WAYS
        if (offers := [each for each in found.offers if each.way == way and each.trace])
    ]
    header, rows = offer_table(found)
    html.write_page(
        path,
        f"{found.plan.trace.site.name}: flexibility",
        heading(found).replace("against", "Against", 1),
        html.section("", html.tiles(*(_tile(found, each) for each in largest)), *notes),
        html.section(
            "Offers",
            html.table(header, rows, note=" ".join(LEGEND)),
            html.columns(*(_call_chart(found, each) for each in largest)),
        ),
        *map(_shift_section, found.tables),
    )


def _when(found: Flexibility, each: Offer) -> str:
    zone = found.plan.trace.site.zone
    return f"{local(each.start, zone, '%H:%M')} to {local(each.end, zone, '%H:%M')}"


def _tile(found: Flexibility, each: Offer) -> html.Tile:
    cost = f"{html.number(each.cost, 2)} {found.plan.trace.site.currency}"
    return html.Tile(f"Most to {each.way}, firm", html.number(each.power_kw), "kW", f"{_when(found, each)}, for {cost}")


def _call_chart(found: Flexibility, each: Offer) -> html.Html:
    assert each.trace
    grid, planned = each.trace.grid, found.plan.trace.column("grid", "power_kw")
    called = each.trace.column("grid", "power_kw")
    during = (grid.ends > each.start) & (grid.starts < each.end)
    return html.chart(
        f"At the meter when called to {each.way}, {_when(found, each)}",
        "kW",
        html.time_axis(grid.edges, grid.zone),
        html.Series("In the call", np.where(during, called, 0), "bar", "orange"),
        html.Series("Before and after", np.where(during, 0, called), "bar", "blue"),
        html.Series("Plan", planned, "step", "grey"),
        html.Series("Limit", np.where(during, each.limit_kw, np.nan), "step", "red", dashed=True),
    )


def _shift_section(table: ShiftTable) -> Section:
    axis = html.category_axis(table.hours, "hours raised")
    lines = (html.Series(f"+{shift:g} K", table.energy_saved_pct[:, i]) for i, shift in enumerate(table.shifts_k))
    return html.section(
        f"Thermostat of {table.room.name}",
        html.table(*shift_table(table), title=shift_title(table), note=shift_note(table)),
        html.chart(f"Energy saved in {len(table.hours)} h", "%", axis, *lines),
    )
