import math
import re
from types import SimpleNamespace

import pytest

from hubctl.review import html
from hubctl.studies.design.summary import reference_text


def test_idle_sites_are_blank_and_the_outermost_names_have_room():
    names = {"a rather long name": 40.0, "idle": 0.0, "taker": -20.0}
    nodes = [html.Node(name, x, 0, sent) for x, (name, sent) in enumerate(names.items())]
    page = str(html.network("Pipes", "MWh", nodes, [html.Edge("a rather long name", "taker")], signed=True))
    shades = re.findall(r'<i style="opacity:([\d.]+)" class="(red|blue)"></i><span>', page)
    assert shades == [("1.00", "red"), ("0.00", "red"), ("0.50", "blue")]
    width, beside = map(int, re.search(r"min-width:(\d+)px;margin-inline:(\d+)px", page).groups())
    assert beside >= 3 * len("a rather long name") and width + 2 * beside < 320  # so it fits a phone unscrolled


@pytest.mark.parametrize(
    "places", [[(0, 0), (100, 0), (200, 5)], [(7, 0), (7, 300), (40, 90)], [(0, 0), (80, 40), (0, 9)]]
)
def test_a_map_to_scale_keeps_the_ratios_of_distances(places):
    page = str(html.network("Pipes", "MWh", [html.Node(str(place), *place) for place in places], [], to_scale=True))
    aspect = float(re.search(r"aspect-ratio:([\d.]+)", page)[1])
    shares = [tuple(map(float, pair)) for pair in re.findall(r"left:([\d.]+)%;bottom:([\d.]+)%", page)]
    drawn = [(left * aspect, bottom) for left, bottom in shares]
    scales = [math.dist(drawn[i], drawn[i - 1]) / math.dist(places[i], places[i - 1]) for i in range(3)]
    assert scales == pytest.approx([scales[0]] * 3, rel=0.005) and max(map(max, shares)) == 100


@pytest.mark.parametrize(
    ("sizes", "plant"),
    [({}, ""), ({"boiler": 1, "chp": 0}, " and boiler"), ({"boiler": 1, "chiller": 2}, ", boiler and chiller")],
)
def test_the_reference_is_listed_as_a_sentence(sizes, plant):
    answer = SimpleNamespace(reference=SimpleNamespace(sites={"a": SimpleNamespace(sizes=sizes)}))
    assert reference_text(answer) == f"The reference has only the grid{plant}."
