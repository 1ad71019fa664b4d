"""Pictures in which a shade stands for a value: heat maps, on/off strips and networks."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hubctl.review.html.axes import Axis, category_axis
from hubctl.review.html.blocks import figure
from hubctl.review.html.charts import COLORS, boxes, canvas, hover, polyline, tick_labels
from hubctl.review.html.markup import Html, decimals_for, number, percent, tag
from hubctl.series.timegrid import Floats

PX_PER_LETTER = 7
PX_PER_NODE = 30
WIDEST_PX = 560


class Node(NamedTuple):
    name: str
    x: float
    y: float  # upwards; both in any unit
    value: float = math.nan
    note: str = ""
    marked: bool = False


class Edge(NamedTuple):
    start: str
    end: str
    weight: float = 1.0  # its thickness, against the heaviest
    note: str = ""
    dashed: bool = False


def heat_map(
    title: str,
    unit: str,
    rows: Sequence[str],
    columns: Sequence[object],
    values: ArrayLike,
    *,
    color: str = "blue",
    below_zero: str = "orange",
    column_title: str = "",
    note: str = "",
) -> Html:
    """`values` has a line for each row; NaN is an empty cell."""
    grid, axis = np.asarray(values, dtype=float), category_axis(columns, column_title)
    known = grid[np.isfinite(grid)]
    low, high = float(known.min(initial=0)), float(known.max(initial=0))
    size = max(high, -low)
    decimals, lines = decimals_for(size), []
    for name, line in zip(rows, grid.tolist(), strict=True):
        cells = (
            tag(f"i.{below_zero * (v < 0)}", style=f"opacity:{0.06 + 0.94 * abs(v) / (size or 1):.2f}")
            if math.isfinite(v)
            else tag("i.empty")
            for v in line
        )
        tip = hover(axis, unit, [(name, color, "|".join(number(v, decimals) for v in line))])
        lines.append(tag(f"div.cells.{color}", tag("span.name", name), cells, data_hover=tip))
    below = (number(low, decimals), _ramp(f"falling.{below_zero}", -low / size)) if low < 0 else ()
    above = (_ramp(color, high / size), number(high, decimals)) if high > 0 else ()
    keys = tag("div.legend", tag("span", below, "0", above))
    frame = tag("div.frame", lines, tick_labels(axis.ticks, column_title))
    return figure(title, unit, keys, frame, note=note)


def _ramp(classes: str, strength: float = 1.0) -> Html:
    return tag(f"i.ramp.{classes}", style=f"opacity:{0.06 + 0.94 * strength:.2f}")


def strips(
    title: str,
    unit: str,
    axis: Axis,
    rows: Mapping[str, ArrayLike],
    note: str = "",
    colors: Sequence[str] = COLORS,
) -> Html:
    """A low chart for each row, at a scale of its own: when things ran, and how hard."""
    lines, readings = [], []
    for i, (name, row) in enumerate(rows.items()):
        values, color = np.asarray(row, dtype=float), colors[i % len(colors)]
        known = values[np.isfinite(values)]
        low, high = float(known.min(initial=0)), float(known.max(initial=0))
        span, decimals = high - low or 1.0, decimals_for(max(high, -low))
        zero = np.full(len(values), -low / span)
        shape = tag(f"path.bar.{color}", d=boxes(axis.edges[:-1], axis.edges[1:], zero, zero + values / span))
        reach = f"{number(low, decimals)} to" if low < 0 else "up to"
        label = tag("span", name, " ", tag("small", f"{reach} {number(high, decimals if high else 0)} {unit}"))
        lines.append(tag("div.strip", label, canvas(name, shape)))
        readings.append((name, color, "|".join(number(v, decimals) for v in values.tolist())))
    body = tag("div.strips", lines, data_hover=hover(axis, unit, readings))
    return figure(title, unit, tag("div.frame", body, tick_labels(axis.ticks)), note=note)


def network(
    title: str,
    unit: str,
    nodes: Sequence[Node],
    edges: Sequence[Edge],
    *,
    palest: float | None = None,
    darkest: float | None = None,
    signed: bool = False,
    to_scale: bool = False,
    note: str = "",
) -> Html:
    """Nodes are shaded from the value `palest` to `darkest`, by default the least and the most.

    With `signed`, zero is blank, and values above and below it each have a colour.
    With `to_scale`, x and y share one scale; otherwise each is stretched to fill the picture.
    """
    known = [node.value for node in nodes if math.isfinite(node.value)] or [0.0]
    palest, darkest = min(known) if palest is None else palest, max(known) if darkest is None else darkest
    if signed:
        palest, darkest = 0.0, max(map(abs, known))
    decimals = decimals_for(abs(darkest - palest) * 10)
    x, y = (np.array([getattr(node, side) for node in nodes], dtype=float) for side in "xy")
    width, height = _frame(x, y) if to_scale else (np.ptp(x), np.ptp(y))
    x, y = _centred(x, width), _centred(y, height)
    place = {node.name: i for i, node in enumerate(nodes)}
    heaviest, lines, dots = max((abs(edge.weight) for edge in edges), default=0.0) or 1.0, [], []
    for edge in edges:
        ends = [place[edge.start], place[edge.end]]
        lines.append(
            tag(
                f"path.line.grey.{'dashed' * edge.dashed}",
                d=polyline(x[ends], y[ends]),
                style=f"stroke-width:{1.5 + 6 * abs(edge.weight) / heaviest:.1f}px",
                data_tip=f"{edge.start} – {edge.end}\n{edge.note}".strip(),
            )
        )
    for i, node in enumerate(nodes):
        share = np.nan_to_num((node.value - palest) / (darkest - palest or 1))
        color, shade = ("blue", -share) if signed and share < 0 else ("red", np.clip(share, 0, 1))
        reading = f"{number(node.value, decimals)} {unit}" if math.isfinite(node.value) else ""
        dots.append(
            tag(
                f"b.node.{'marked' * node.marked}",
                tag(f"i.{color}", style=f"opacity:{shade:.2f}"),
                tag("span", node.name),
                style=f"left:{percent(x[i])};bottom:{percent(y[i])}",
                data_tip="\n".join(filter(None, (node.name, reading, node.note))),
            )
        )
    below = (number(-darkest, decimals), _ramp("falling.blue")) if signed else ()
    scale = (below, "0" if signed else number(palest, decimals), _ramp("red"), number(darkest, decimals))
    keys = tag("div.legend", tag("span", scale))
    # Names are centred on their nodes, so the outermost need room beside the map. Only a crowded map scrolls.
    beside = max((len(node.name) for node in nodes), default=0) * PX_PER_LETTER // 2 + 12
    style = f"min-width:{min(PX_PER_NODE * len(nodes), WIDEST_PX)}px;margin-inline:{min(beside, WIDEST_PX // 4)}px"
    if to_scale:
        style += f";max-width:{WIDEST_PX}px;height:auto;aspect-ratio:{width / height:.4f}"
    body = tag("div.scroll", tag("div.network", canvas(title, lines), dots, style=style))
    return figure(title, unit, keys if palest != darkest else "", body, note=note)


def _frame(x: Floats, y: Floats) -> tuple[float, float]:
    """The width and height of the smallest frame around the points that is one to four times as wide as high."""
    width = float(max(np.ptp(x), np.ptp(y))) or 1.0
    return width, max(float(np.ptp(y)), width / 4)


def _centred(values: Floats, span: float) -> Floats:
    """As shares of the span."""
    shares: Floats = (values - values.min() + (span - np.ptp(values)) / 2) / span if span else np.full(len(values), 0.5)
    return shares
