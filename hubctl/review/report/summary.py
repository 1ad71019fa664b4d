"""The figures that open a report, its accounts, and what went wrong."""

from collections import Counter
from collections.abc import Iterator

from hubctl.clock import DAY, HOUR, local
from hubctl.review import html
from hubctl.review.history import History, Incident
from hubctl.review.html import Html, Tile, number
from hubctl.review.report.goals import Light, days_missed, misses
from hubctl.review.wording import made_up_notice

MOST_ROWS = 200
ROWS_IN_VIEW = 12
MOST_STANDING = 5
_TOTALS = {
    "cost": "Cost, {currency}",
    "demand_charge": "of which demand charge",
    "wear_cost": "of which battery wear",
    "import_kwh": "From the grid, kWh",
    "export_kwh": "To the grid, kWh",
    "negative_price_export_kwh": "of which at negative prices",
    "gas_kwh": "Gas, kWh",
    "energy_kwh": "Used on the site, kWh",
    "peak_kw": "Peak import, kW",
    "co2_kg": "CO₂, kg",
    "out_of_band_h": "Climate outside its limits, h",
}
_KINDS = {
    "alarm": "Alarm",
    "goal": "Goal",
    "gap": "Gap",
    "fallback": "Fallback",
    "changed": "Switched from outside",
}


def own_label(history: History) -> str:
    return "With hubctl" if history.origin == "log" else "Planned"


def money(amount: float) -> str:
    return number(amount, 2 if abs(amount) < 1000 else 0)


def opening(history: History, lights: dict[str, Light]) -> Iterator[Html]:
    yield html.tiles(*_money_tiles(history), *_grid_tiles(history), *_health_tiles(history, lights))
    standing = [i for i in history.incidents if i.end is None and i.kind != "fallback"]
    for incident in standing[:MOST_STANDING]:
        since = local(incident.start, history.grid.zone, "%d %b %H:%M")
        yield html.note(f"Needs attention, since {since}: {incident.message}", "bad")
    own, baseline = (history.total("out_of_band_h", scenario=s) for s in ("actual", "baseline"))
    if own > baseline + 1:
        hours = f"{number(own, 0)} h against the baseline's {number(baseline, 0)}"
        yield html.note(f"The climate was outside its limits for {hours}, so the costs do not buy the same.", "warn")
    if history.total("demand_charge", scenario="baseline") and len(history.days) < 28:
        yield html.note("The costs include a demand charge for a whole month, so this saving does not repeat daily.")
    if history.emulated or history.made_up:
        emulated = "This is a demonstration on an emulated site. " * history.emulated
        made_up = made_up_notice(history.made_up) * bool(history.made_up)
        yield html.note(emulated + made_up, "warn")
    yield html.aside(" ".join([_provenance(history), *history.notes]))


def _money_tiles(history: History) -> Iterator[Tile]:
    cost, baseline = history.total("cost"), history.total("cost", scenario="baseline")
    share = f"{abs(baseline - cost) / baseline * 100:.1f} % of baseline" if baseline > 0 else ""
    if cost > baseline + 0.005:
        yield Tile("Extra cost", money(cost - baseline), history.currency, share, "warn")
    else:
        yield Tile("Saved", money(baseline - cost), history.currency, share, "good")
    yield Tile("Energy cost", money(cost), history.currency, f"baseline {money(baseline)}")


def _grid_tiles(history: History) -> Iterator[Tile]:
    for label, quantity, unit in (("Carbon", "co2_kg", "kg CO₂"), ("Peak import", "peak_kw", "kW")):
        own, baseline = history.total(quantity), history.total(quantity, scenario="baseline")
        if own or baseline or quantity == "peak_kw":
            yield Tile(label, number(own), unit, f"baseline {number(baseline)}")
        else:
            yield Tile(label, "–", note="no carbon data")


def _health_tiles(history: History, lights: dict[str, Light]) -> Iterator[Tile]:
    days, missed = len(history.days), days_missed(history, lights)
    note = f"missed or at risk on {missed}" if missed else "none missed"
    yield Tile(
        "Goals kept",
        str(days - missed),
        f"of {days} day" + "s" * (days > 1),
        note,
        "warn" if missed else "good",
    )
    alarms = [i for i in history.incidents if i.kind in ("alarm", "goal")]
    if history.origin == "log":
        standing = sum(alarm.end is None for alarm in alarms)
        note = f"{standing} still standing" if standing else "all cleared" if alarms else "none raised"
        gaps = sum(incident.kind == "gap" for incident in history.incidents)
        note += "; the log has gaps" if gaps else ""
        yield Tile("Alarms", str(len(alarms)), "", note, "bad" if standing else "warn" if alarms or gaps else "good")


def _provenance(history: History) -> str:
    baseline = "The baseline is the site on its timers and thermostats"
    if history.origin != "log":
        return f"Every figure is modelled. {baseline}."
    share = history.total("metered_h") / (history.total("hours") or 1)
    if not share:
        source = "No meter was read, so energy and cost are modelled from what the outputs did."
    else:
        source = "Energy, cost and peak are measured: the meter was read in "
        source += (
            "every cycle."
            if share > 0.9995
            else f"{min(share, 0.999) * 100:.1f} % of the time, and the rest is modelled."
        )
    return f"{source} {baseline}. It and the saving are modelled."


def accounts(history: History) -> Html:
    totals = []
    for quantity, label in _TOTALS.items():
        own, baseline = history.total(quantity), history.total(quantity, scenario="baseline")
        if own or baseline:
            decimals = 0 if max(abs(own), abs(baseline)) >= 1000 else 2 if quantity.endswith(("cost", "charge")) else 1
            change = "+" * (round(own - baseline, decimals) > 0) + number(own - baseline, decimals)
            label = label.format(currency=history.currency)
            totals.append((label, number(own, decimals), number(baseline, decimals), change))
    devices = [
        (name, *(history.total(q, name) or None for q in ("drawn_kwh", "supplied_kwh", "on_h")))
        for name in history.devices[:MOST_ROWS]
    ]
    return html.columns(
        html.table(("", own_label(history), "Baseline", "Change"), totals, "The whole period"),
        html.table(
            ("", "Used, kWh", "Supplied, kWh", "On, h"),
            devices,
            "Electricity by device",
            "Modelled from each device's rating and how it ran.",
        ),
    )


def incidents(history: History, lights: dict[str, Light]) -> Iterator[Html]:
    found = [*(i for i in history.incidents if i.kind != "goal"), *misses(history, lights)]
    if not found:
        logged = "No alarm, fallback, override or missed goal in this period."
        yield html.note(logged if history.origin == "log" else "No goal is missed.", "good")
        return
    found.sort(key=lambda incident: (incident.end is not None, -incident.start))
    rows = [_row(history, incident) for incident in found[:MOST_ROWS]]
    counts = ", ".join(f"{count} × {kind.lower()}" for kind, count in Counter(map(_kind, found)).most_common())
    head = ("When", "Kind", "Lasted", "What happened")
    yield html.table(head, rows[:ROWS_IN_VIEW], "Newest first", f"In all: {counts}.")
    if rest := rows[ROWS_IN_VIEW:]:
        more = (
            "The command “hubctl log events” lists them all."
            if len(found) > MOST_ROWS and history.origin == "log"
            else ""
        )
        yield html.details(f"{len(rest)} earlier", html.table(head, rest, note=more))


def _kind(incident: Incident) -> str:
    return _KINDS.get(incident.kind, incident.kind.capitalize())


def _row(history: History, incident: Incident) -> tuple[str, ...]:
    when = local(incident.start, history.grid.zone, "%d\xa0%b\xa0%Y %H:%M")
    return when, _kind(incident), _lasted(incident), incident.message[:400]


def _lasted(incident: Incident) -> str:
    if incident.end is None:
        return "still"
    seconds = incident.end - incident.start
    size, unit = (DAY, "d") if seconds >= 2 * DAY else (HOUR, "h") if seconds >= 2 * HOUR else (60, "min")
    return f"{seconds / size:.0f}\xa0{unit}" if seconds > 0 else ""
