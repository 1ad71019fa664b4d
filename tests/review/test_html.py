import re
from html.parser import HTMLParser
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hubctl.review import html
from hubctl.review.html.axes import Scale
from tests.sites import at


class Outline(HTMLParser):
    """Elements and attribute names, without any text."""

    def __init__(self, markup):
        super().__init__()
        self.parts = []
        self.feed(markup)

    def handle_starttag(self, tag, attrs):
        self.parts.append((tag, [name for name, _ in attrs]))


def everything(text):
    axis = html.category_axis([text], text)
    nodes = [html.Node(text, 0, 0, 1, text), html.Node("other", 1, 1, 2)]
    return [
        html.tiles(html.Tile(text, text, text, text)),
        html.table([text], [[text]], text, text),
        html.details(text, html.note(text), html.paragraph(text)),
        html.chart(text, text, axis, html.Series(text, [1]), note=text),
        html.strips(text, text, axis, {text: [1]}),
        html.scatter(text, text, text, html.Points(text, [1], [1], [text])),
        html.heat_map(text, text, [text], [text], [[1]]),
        html.network(text, text, nodes, [html.Edge(text, "other", 1, text)]),
    ]


@given(st.lists(st.sampled_from(["<b>", '"', "'", "&", " x=", "</svg>", "<!--", "|", "\\"]), min_size=1, max_size=5))
def test_no_text_changes_the_structure(pieces):
    assert Outline("".join(everything("".join(pieces)))).parts == Outline("".join(everything("plain"))).parts


@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=4))
def test_a_scale_holds_its_values_with_a_few_distinct_labels(values):
    scale = Scale.around(np.array(values))
    assert (np.abs(scale.place(values) - 0.5) <= 0.531).all()
    assert 2 <= len({label for _, label in scale.ticks}) == len(scale.ticks) <= 8


def outlines(*series):
    return re.findall(r' d="([^"]*)"', html.chart("", "", html.category_axis("ab"), *series))


def test_areas_stack_away_from_zero():
    first, second = outlines(html.Series("", [1, -1], "area"), html.Series("", [1, -1], "area"))
    assert first == "M0 1000V500H1000V1000zM1000 1000V1500H2000V1000z"
    assert second == "M0 500V0H1000V500zM1000 1500V2000H2000V1500z"


@pytest.mark.parametrize("style", ["line", "step", "bar", "area"])
def test_unknown_values_draw_nothing(style):
    assert outlines(html.Series("", [np.nan, np.inf], style)) == [""]


def test_time_ticks_follow_the_clocks_on_a_short_day():
    start = at("2026-03-29", "Europe/Amsterdam")
    axis = html.time_axis(start + 3600 * np.arange(24), ZoneInfo("Europe/Amsterdam"))
    assert axis.ticks[:2] == [(0, "Sun 29"), (3 / 23, "04:00")]


def test_numbers():
    shown = [html.number(value) for value in (1234.5, -0.01234, -1e-12, None, np.nan)]
    assert shown == ["1,234", "−0.0123", "0", "–", "–"]


def test_dots_and_nodes_answer_the_pointer(browser, tmp_path):
    html.write_page(page := tmp_path / "a.html", "Title", "", html.section("All", everything("<i>")))
    browser.open(page)
    assert browser.hover(".plot .dot").splitlines() == ["<i>", "<i>: 1.000", "<i>: 1.000"]
    assert browser.hover(".node").splitlines() == ["<i>", "1.0 <i>", "<i>"]
    assert not browser.complaints
