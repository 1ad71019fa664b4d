"""One HTML page from the log, a plan or a back-test."""

from pathlib import Path

from hubctl.clock import local
from hubctl.log.book import Log
from hubctl.review import html
from hubctl.review.history import History
from hubctl.review.log_history import log_history
from hubctl.review.report import summary, timeline, trends, watched
from hubctl.review.report.goals import daily_light


def write_log_report(db: Path, out: Path) -> None:
    with Log(db, read_only=True) as log:
        history = log_history(log)
    write_report(history, out)


def write_report(history: History, out: Path) -> None:
    zone, lights = history.grid.zone, daily_light(history)
    start, end = (local(history.grid.edges[i], zone, "%a %d %b %Y %H:%M") for i in (0, -1))
    origin = {"log": "From the log", "plan": "Plan", "back-test": "Back-test"}[history.origin]
    html.write_page(
        out,
        history.name,
        f"{origin}, {start} to {end} ({zone})",
        html.section("", summary.opening(history, lights)),
        html.section("Timeline", timeline.devices(history)),
        html.section("Energy", timeline.flows(history), summary.accounts(history)),
        html.section("Storage", timeline.storage(history)),
        html.section("Climate", timeline.climate(history), trends.temperatures(history)),
        html.section("Watched", watched.charts(history)),
        html.section("Against the plan", timeline.against_plan(history)),
        html.section("Day by day", trends.costs(history), trends.light(history, lights)),
        html.section("By hour of the day", trends.heat_maps(history)),
        html.section("Faults and fallbacks", summary.incidents(history, lights)),
    )
