"""A chart for each point that is only watched."""

from collections.abc import Iterator

import numpy as np

from hubctl.core.watched import LOGGED_AS, watches_of
from hubctl.review import html
from hubctl.review.history import History
from hubctl.review.html import Html, Series

MOST_CHARTS = 24


def charts(history: History) -> Iterator[Html]:
    detail, units = history.detail, {key: unit for unit, key in LOGGED_AS.items()}
    watches = watches_of(history.sites[-1][1]) if history.sites else {}
    keys = sorted(key for key, values in detail.values.items() if key[1] in units and np.isfinite(values).any())
    for name, key in keys[:MOST_CHARTS]:
        values, watch = detail.values[name, key], watches.get(name)
        limits = {"Alarm below": watch.alarm_below, "Alarm above": watch.alarm_above} if watch else {}
        series = [
            Series(label, np.full(len(values), limit), "step", "red", dashed=True)
            for label, limit in limits.items()
            if limit is not None
        ]
        axis = html.time_axis(detail.grid.edges, history.grid.zone)
        yield html.chart(name, units[key], axis, *series, Series("Measured", values, "line", "blue"), short=True)
    if left_out := keys[MOST_CHARTS:]:
        yield html.note(f"{len(left_out)} more charts are left out.")
