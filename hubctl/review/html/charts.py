"""Lines, steps, bars and dots.

Shapes are SVG stretched to the plot and labels are HTML, so text keeps its size on any screen.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hubctl.review.html.axes import Axis, Scale, Ticks
from hubctl.review.html.blocks import figure
from hubctl.review.html.markup import Content, Html, decimals_for, number, percent, tag
from hubctl.series.timegrid import Floats

COLORS = ("blue", "orange", "green", "purple", "teal", "red", "yellow", "grey")
SIDE = 2000  # of the SVG's square, in whole units
PHONE_CHARACTERS = 44  # of tick labels that fit across a phone
Style = Literal["line", "step", "bar", "area", "band"]


class Series(NamedTuple):
    """One value per slot of the axis; NaN leaves a gap. Bars stack, and so do areas."""

    label: str
    values: ArrayLike
    style: Style = "line"
    color: str = ""  # one of COLORS, or "ink"; by default the next
    dashed: bool = False
    upper: ArrayLike = ()  # of a band, whose lower edge is `values`
    at_ends: bool = False  # a line's values hold at the end of each slot, not in its middle


class Points(NamedTuple):
    label: str
    x: ArrayLike
    y: ArrayLike
    names: Sequence[str] = ()  # of each point, for the hover
    joined: bool = False
    color: str = ""


def chart(
    title: str,
    unit: str,
    axis: Axis,
    *series: Series,
    note: str = "",
    stacked: bool = True,
    short: bool = False,
) -> Html:
    """Without `stacked`, bars stand side by side."""
    series = tuple(s._replace(color=s.color or COLORS[i % len(COLORS)]) for i, s in enumerate(series))
    extents = list(_extents(series, len(axis.names), stacked))
    scale = Scale.around(np.concatenate([np.empty(0), *(edge for extent in extents for edge in extent)]))
    bars = [i for i, s in enumerate(series) if s.style == "bar"]
    shapes = []
    for i, (one, (low, high)) in enumerate(zip(series, extents, strict=True)):
        lane = (bars.index(i), len(bars)) if i in bars and not stacked else (0, 1)
        outline = _outline(one, axis, scale.place(low), scale.place(high), lane)
        shapes.append(tag(f"path.{one.style}.{one.color}.{'dashed' * one.dashed}", d=outline))
    decimals = max(decimals_for(max(-scale.low, scale.high)), scale.decimals + 1 if scale.step < 10 else 0)
    rows = [(s.label, s.color, _readings(s, len(axis.names), decimals)) for s in series]
    plot = tag("div.plot", _rules(scale.ticks), canvas(title, shapes), data_hover=hover(axis, unit, rows))
    keys = legend((s.label, f"{s.style}.{s.color}.{'dashed' * s.dashed}") for s in series)
    frame = tag(f"div.frame.{'short' * short}", plot, tick_labels(axis.ticks, axis.title))
    return figure(title, unit, keys, frame, note=note)


def _floats(values: ArrayLike, count: int) -> Floats:
    floats = np.broadcast_to(np.asarray(values, dtype=float), count)
    return np.where(np.isfinite(floats), floats, np.nan)


def _extents(series: Sequence[Series], count: int, stacked: bool) -> Iterator[tuple[Floats, Floats]]:
    above, below = np.zeros(count), np.zeros(count)
    for one in series:
        values = _floats(one.values, count)
        if one.style in ("bar", "area"):
            base = np.where(values < 0, below, above)
            yield base, base + values
            if stacked:
                above, below = above + np.fmax(values, 0), below + np.fmin(values, 0)
        else:
            yield values, _floats(one.upper, count) if one.style == "band" else values


def _outline(series: Series, axis: Axis, low: Floats, high: Floats, lane: tuple[int, int]) -> str:
    if series.style == "line":
        return polyline(axis.edges[1:] if series.at_ends else axis.middles, high)
    if series.style == "step":
        return polyline(np.repeat(axis.edges, 2)[1:-1], np.repeat(high, 2))
    left, width = axis.edges[:-1], np.diff(axis.edges)
    if series.style == "bar":
        left, width = left + width * (0.12 + 0.76 * lane[0] / lane[1]), width * 0.76 / lane[1]
    return boxes(left, left + width, low, high)


def polyline(x: Floats, y: Floats) -> str:
    parts, last = [], None
    for point in zip(np.round(x * SIDE).tolist(), np.round((1 - y) * SIDE).tolist(), strict=True):
        if np.isnan(point[0] + point[1]):
            last = None
        elif point != last:
            pair = "{:.0f} {:.0f}".format(*point)
            parts.append(f" {pair}" if last else f"M{pair} {pair}")  # twice, so that a lone point shows
            last = point
    return "".join(parts)


def boxes(left: Floats, right: Floats, low: Floats, high: Floats) -> str:
    """Neighbours of one height become one box."""
    corners = np.round(np.column_stack([left, right, 1 - low, 1 - high]) * SIDE)
    merged: list[list[int]] = []
    for box in corners[np.abs(corners[:, 2] - corners[:, 3]) > 0].astype(int).tolist():
        if merged and merged[-1][1] == box[0] and merged[-1][2:] == box[2:]:
            merged[-1][1] = box[1]
        else:
            merged.append(box)
    return "".join(f"M{x0} {y0}V{y1}H{x1}V{y0}z" for x0, x1, y0, y1 in merged)


def _readings(series: Series, count: int, decimals: int) -> str:
    texts = [number(value, decimals) for value in _floats(series.values, count).tolist()]
    if series.style == "band":
        tops = _floats(series.upper, count).tolist()
        texts = [f"{low} to {number(top, decimals)}" for low, top in zip(texts, tops, strict=True)]
    return "|".join(texts)


def hover(axis: Axis, unit: str, rows: Sequence[tuple[str, str, str]]) -> str:
    """For page.js. A row is a label, a colour and each slot's value, between bars."""
    names = "|".join(name.replace("|", "¦") for name in axis.names)
    data = {"edges": np.round(axis.edges, 4).tolist(), "names": names, "unit": unit, "rows": rows}
    return json.dumps(data, separators=(",", ":"), ensure_ascii=False)


def canvas(title: str, *shapes: Content) -> Html:
    return tag("svg", *shapes, viewBox=f"0 0 {SIDE} {SIDE}", preserveAspectRatio="none", role="img", aria_label=title)


def legend(keys: Iterable[tuple[str, str]]) -> Html:
    return tag("div.legend", (tag("span", tag(f"i.{classes}"), label) for label, classes in keys if label))


def _rules(ticks: Ticks) -> Iterator[Html]:
    return (tag("div.rule", tag("span", text), style=f"bottom:{percent(place)}") for place, text in ticks)


def tick_labels(ticks: Ticks, title: str = "") -> Html:
    crowded = sum(len(text) + 1 for _, text in ticks) > PHONE_CHARACTERS
    labels = (tag("span", text, style=f"left:{percent(place)}") for place, text in ticks)
    return Html(tag(f"div.ticks.{'crowded' * crowded}", labels) + (title and tag("div.axis-title", title)))


def scatter(title: str, x_title: str, y_title: str, *groups: Points, note: str = "") -> Html:
    """Each axis title names its unit, as in "Cost, EUR a year"."""
    xs, ys = ([np.atleast_1d(np.asarray(getattr(g, side), dtype=float)) for g in groups] for side in "xy")
    across, up = (Scale.around(np.concatenate([np.empty(0), *side])) for side in (xs, ys))
    lines, dots, keys = [], [], []
    for i, (group, x, y) in enumerate(zip(groups, xs, ys, strict=True)):
        color, left, bottom = group.color or COLORS[i % len(COLORS)], across.place(x), up.place(y)
        keys.append((group.label, f"dot.{color}"))
        if group.joined:
            lines.append(tag(f"path.line.{color}", d=polyline(left, bottom)))
        for n in np.flatnonzero(np.isfinite(x + y)).tolist():
            tip = f"{group.names[n] if group.names else group.label}\n"
            tip += f"{x_title}: {number(x[n], across.decimals + 2 * (across.step < 100))}\n"
            tip += f"{y_title}: {number(y[n], up.decimals + 2 * (up.step < 100))}"
            style = f"left:{percent(left[n])};bottom:{percent(bottom[n])}"
            dots.append(tag(f"i.dot.{color}", style=style, data_tip=tip))
    plot = tag("div.plot", _rules(up.ticks), canvas(title, lines), dots)
    frame = tag("div.frame.tall", plot, tick_labels(across.ticks, x_title))
    return figure(title, y_title, legend(keys), frame, note=note)
