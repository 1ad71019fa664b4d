"""The charts that cover the whole period."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from hubctl.review import html
from hubctl.review.history import MOST_DETAIL_STEPS, History
from hubctl.review.html import Html, Series
from hubctl.review.report.goals import Light, whole_days
from hubctl.review.report.summary import own_label
from hubctl.review.report.timeline import is_source
from hubctl.series.timegrid import Floats, Ints

MOST_CHARTS = 6
MOST_DAILY_BARS = 45
MOST_DAILY_ROWS = 31


def _months(history: History) -> tuple[list[str], Ints]:
    """The months' names, and each day's place among them."""
    firsts, places = np.unique([day.replace(day=1).toordinal() for day in history.days], return_inverse=True)
    return [f"{date.fromordinal(first):%b '%y}" for first in firsts.tolist()], places


def costs(history: History) -> Html:
    if len(history.days) < 2:
        return Html()
    own, baseline = (history.daily(history.amounts("cost", scenario=s)) for s in ("actual", "baseline"))
    period, axis = "day", html.day_axis(history.days)
    saved_axis, saved = axis, np.cumsum(baseline - own)
    if len(history.grid) <= MOST_DETAIL_STEPS:
        saved_axis = html.time_axis(history.grid.edges, history.grid.zone)
        saved = np.cumsum(history.amounts("cost", scenario="baseline") - history.amounts("cost"))
    if len(own) > MOST_DAILY_BARS:
        names, places = _months(history)
        period, axis = "month", html.category_axis(names)
        own, baseline = (np.bincount(places, cost).astype(float) for cost in (own, baseline))
    bars = Series("Baseline", baseline, "bar", "grey"), Series(own_label(history), own, "bar", "green")
    return html.columns(
        html.chart(f"Cost per {period}", history.currency, axis, *bars, stacked=False),
        html.chart("Saving so far", history.currency, saved_axis, Series("Modelled", saved, "area", "green")),
    )


def light(history: History, lights: dict[str, Light]) -> Html:
    """Of many lights, those that fell short most often."""
    axis, whole, charts = html.day_axis(history.days), whole_days(history), []
    for name in sorted(lights, key=lambda name: -lights[name].short.sum())[:MOST_CHARTS]:
        unit, delivered, wanted, short = lights[name]
        kinds = (
            ("Delivered", whole & ~short, "yellow"),
            ("Fell short", short, "red"),
            ("Part of a day", ~whole, "grey"),
        )
        style: html.Style = "bar" if len(delivered) <= 2 * MOST_DAILY_BARS else "area"
        bars = [
            Series(label, np.where(days, delivered, np.nan), style, color) for label, days, color in kinds if days.any()
        ]
        goal = Series("Goal", wanted, "step", "ink", dashed=True)
        note = "Modelled from how the lamps ran and from any sunlight; no light sensor is read."
        charts.append(html.chart(f"{name}: light per day", unit, axis, *bars, goal, note=note, short=True))
    return html.columns(charts)


def temperatures(history: History) -> Iterator[Html]:
    if history.detail.grid.edges[0] == history.grid.edges[0]:
        return
    firsts = history.day_firsts
    for name in sorted(name for name, key in history.extremes if key == "temp_c")[:MOST_CHARTS]:
        lows, highs = history.extremes[name, "temp_c"]
        yield html.chart(
            f"{name}: each day's temperatures",
            "°C",
            html.day_axis(history.days),
            Series("Highest", np.fmax.reduceat(highs, firsts), "line", "red"),
            Series("Lowest", np.fmin.reduceat(lows, firsts), "line", "blue"),
        )


def heat_maps(history: History) -> Html:
    if len(history.days) < 2:
        return Html()
    names, places = _months(history)
    if len(history.days) <= MOST_DAILY_ROWS:
        names, places = [f"{day.day} {day:%b}" for day in history.days], np.arange(len(history.days))
    cells = places[history.grid.day_index] * 24 + history.grid.clock_hour.astype(int)
    hours = np.bincount(cells, history.amounts("hours"), 24 * len(names))

    def heat_map(title: str, unit: str, amounts: Floats, color: str) -> Html:
        means = np.bincount(cells, amounts, len(hours)) / np.where(hours > 0, hours, np.nan)
        return html.heat_map(
            title,
            unit,
            names,
            range(24),
            means.reshape(-1, 24),
            color=color,
            column_title="hour of the day",
        )

    saved = history.amounts("cost", scenario="baseline") - history.amounts("cost")
    net = history.amounts("import_kwh") - history.amounts("export_kwh")
    maps = [
        heat_map("Mean power from the grid", "kW", net, "blue"),
        heat_map("Mean saving", f"{history.currency}/h", saved, "green"),
    ]
    for name in history.devices:
        energy = history.amounts("drawn_kwh", name) - history.amounts("supplied_kwh", name)
        power = (energy / history.amounts("hours").clip(1e-9))[history.amounts("hours") > 0]
        if len(maps) < MOST_CHARTS and np.ptp(power) > 0.01 * np.abs(power).max():
            what, sign, color = ("output", -1, "yellow") if is_source(power) else ("power", 1, "purple")
            maps.append(heat_map(f"{name}: mean {what}", "kW", sign * energy, color))
    return html.columns(maps)
