import re

from hubctl.review import html


def test_idle_sites_are_blank_and_the_outermost_names_have_room():
    names = {"a rather long name": 40.0, "idle": 0.0, "taker": -20.0}
    nodes = [html.Node(name, x, 0, sent) for x, (name, sent) in enumerate(names.items())]
    page = str(html.network("Pipes", "MWh", nodes, [html.Edge("a rather long name", "taker")], signed=True))
    shades = re.findall(r'<i style="opacity:([\d.]+)" class="(red|blue)"></i><span>', page)
    assert shades == [("1.00", "red"), ("0.00", "red"), ("0.50", "blue")]
    width, beside = map(int, re.search(r"min-width:(\d+)px;margin-inline:(\d+)px", page).groups())
    assert beside >= 3 * len("a rather long name") and width + 2 * beside < 320  # so it fits a phone unscrolled
