"""Run the planner in closed loop over past data, beside the baseline."""

from collections.abc import Callable
from dataclasses import dataclass, field

from hubctl.clock import local, midnight
from hubctl.core.device import Commands, States
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.core.step import Step, by_baseline, by_plan
from hubctl.core.trace import Trace
from hubctl.errors import InputError
from hubctl.planning.planner import Request, make_plan
from hubctl.planning.situation import assumed_states, horizon, next_replan
from hubctl.series.catalog import Catalog

LONGEST_DAYS = 3660


@dataclass
class Backtest:
    scenarios: dict[str, Trace]
    statuses: list[str] = field(default_factory=list)  # of each plan made


def backtest(
    site: Site,
    catalog: Catalog,
    start: int,
    end: int,
    on_progress: Callable[[int], None] = lambda seconds: None,
) -> Backtest:
    """No plan looks past `end`, so that no quota is put off beyond the comparison."""
    if not start < end <= midnight(start, site.zone, LONGEST_DAYS):
        raise InputError(f"--to must come after --from, by at most {LONGEST_DAYS} days")
    actual = Forecast.sample(site, catalog, site.steps(start, end))
    _require_data(site, actual)
    states: States = assumed_states(site, catalog, start)
    trace, policy = Trace(site, actual), by_plan()
    result = Backtest({"baseline": Trace.simulate(site, actual, states, by_baseline), "optimized": trace})
    ahead: list[Commands] = []
    due = start
    for index, now in enumerate(actual.grid.starts.tolist()):
        if now >= due or not ahead:
            grid = site.steps(now, min(int(horizon(site, now).ends[-1]), end))
            plan = make_plan(Request(site, Forecast.sample(site, catalog, grid), states, running=ahead))
            result.statuses.append(plan.status)
            ahead, due = plan.commands or [{}] * len(grid), next_replan(site, now)
        step = Step(site, actual, index, states)
        step.planned, *ahead = ahead
        states = trace.record(step.run(policy))
        on_progress(int(actual.grid.ends[index]) - now)
    return result


def _require_data(site: Site, actual: Forecast) -> None:
    problems = [
        f"series.{name}: has no data for {mask.sum()} steps, "
        f"from {local(actual.grid.starts[mask.argmax()], site.zone)}; choose --from and --to within the data"
        for name, mask in actual.estimated.items()
        if mask.any()
    ]
    if problems:
        raise InputError(*problems)
