"""Self-contained HTML pages. Every `str` is escaped; only an `Html` is taken as markup.

Charts are drawn here, so they print and need no script; the script adds values on hover.
"""

from hubctl.review.html.axes import Axis, category_axis, day_axis, time_axis
from hubctl.review.html.blocks import (
    Tile,
    aside,
    columns,
    details,
    note,
    paragraph,
    section,
    table,
    tiles,
    write_page,
)
from hubctl.review.html.charts import Points, Series, Style, chart, scatter
from hubctl.review.html.maps import Edge, Node, heat_map, network, strips
from hubctl.review.html.markup import Html, number

__all__ = [
    "Axis",
    "Edge",
    "Html",
    "Node",
    "Points",
    "Series",
    "Style",
    "Tile",
    "aside",
    "category_axis",
    "chart",
    "columns",
    "day_axis",
    "details",
    "heat_map",
    "network",
    "note",
    "number",
    "paragraph",
    "scatter",
    "section",
    "strips",
    "table",
    "tiles",
    "time_axis",
    "write_page",
]
