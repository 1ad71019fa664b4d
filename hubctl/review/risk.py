"""Monte Carlo trials: a plan is made on the forecast, and judged on what then happens."""

import math
import multiprocessing
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, get_args

import numpy as np

from hubctl.core.forecast import Forecast
from hubctl.core.step import by_baseline, by_plan
from hubctl.core.trace import Trace
from hubctl.planning.deviations import Role, blended, deviated
from hubctl.planning.planner import Plan
from hubctl.review.closed_loop import ClosedLoop
from hubctl.series.timegrid import Floats, TimeGrid

Z_95 = 1.959964
PERCENTILES = (5, 50, 95)


class Trial(NamedTuple):
    cost: float
    baseline_cost: float
    missed: dict[str, float]  # "device.goal" -> the largest amount by which it was missed
    baseline_missed: bool


@dataclass(frozen=True)
class Trials:
    plans: Mapping[str, Plan]
    seed: int = 0
    replan: bool = False

    def run(
        self, count: int, jobs: int = 1, on_progress: Callable[[int], None] = lambda done: None
    ) -> dict[str, list[Trial]]:
        """A trial's number and the seed fix its errors, whichever plan meets them and whichever core runs it."""
        results: list[dict[str, Trial]] = []
        if jobs == 1:
            _collect(map(self.trial, range(count)), results, on_progress)
        else:
            context = multiprocessing.get_context("fork")  # the plans are inherited, not pickled
            with ProcessPoolExecutor(jobs, context, _inherited.append, (self,)) as pool:
                chunk = 1 if self.replan else 8
                _collect(pool.map(_inherited_trial, range(count), chunksize=chunk), results, on_progress)
        return {label: [result[label] for result in results] for label in self.plans}

    def trial(self, number: int) -> dict[str, Trial]:
        return {label: self._judged(plan, number) for label, plan in self.plans.items()}

    def _judged(self, plan: Plan, number: int) -> Trial:
        site, expected, states = plan.request.site, plan.request.forecast, plan.request.states
        far = deviated(site, expected, (self.seed, number), get_args(Role))
        actual = blended(site, expected, far.values)
        if self.replan:
            trace = ClosedLoop(site, actual, partial(_outlook, plan, actual)).run(states)
        else:
            trace = Trace.simulate(site, actual, states, by_plan(), plan.commands)
        baseline = Trace.simulate(site, actual, states, by_baseline)
        missed: dict[str, float] = {}
        for violation in trace.violations:
            goal = f"{violation.device}.{violation.goal}"
            missed[goal] = max(missed.get(goal, 0.0), float(violation.amount))
        return Trial(trace.totals["cost"], baseline.totals["cost"], missed, bool(baseline.violations))


_inherited: list[Trials] = []


def _inherited_trial(number: int) -> dict[str, Trial]:
    return _inherited[0].trial(number)


def _collect(
    found: Iterable[dict[str, Trial]], results: list[dict[str, Trial]], on_progress: Callable[[int], None]
) -> None:
    for result in found:
        results.append(result)
        on_progress(1)


def _outlook(plan: Plan, actual: Forecast, grid: TimeGrid) -> Forecast:
    """A later forecast knows the error of the step before, and expects it to fade."""
    site, expected = plan.request.site, plan.request.forecast
    steps = slice(first := actual.grid.index(grid.starts[0]), first + len(grid))
    far = {name: values[steps] for name, values in expected.values.items()}
    errors = {name: (actual[name] - expected[name])[:first][-1:].sum() for name in far}
    near = {
        name: np.maximum(values + errors[name] * (values != 0), np.minimum(values, actual[name][:first].min(initial=0)))
        for name, values in far.items()
    }
    estimated = {name: mask[steps] for name, mask in expected.estimated.items()}
    return blended(site, Forecast(grid, near, estimated), far)


def summary(trials: list[Trial]) -> dict[str, Any]:
    """Each figure is {"value", "low", "high"}, with its 95 % confidence interval."""
    costs = np.array([trial.cost for trial in trials])
    savings = np.array([trial.baseline_cost for trial in trials]) - costs
    goals = {}
    for goal in sorted({goal for trial in trials for goal in trial.missed}):
        amounts = [trial.missed[goal] for trial in trials if goal in trial.missed]
        goals[goal] = {"chance": chance(len(amounts), len(trials)), "largest": round(max(amounts), 6)}
    return {
        "cost": _distribution(costs),
        "saving": _distribution(savings),
        "loses_money": chance(int((savings < -1e-6).sum()), len(trials)),
        "misses_a_goal": chance(sum(bool(trial.missed) for trial in trials), len(trials)),
        "baseline_misses_a_goal": chance(sum(trial.baseline_missed for trial in trials), len(trials)),
        "goals": goals,
    }


def _distribution(samples: Floats) -> dict[str, Any]:
    return {"mean": mean(samples)} | {f"p{pct}": percentile(samples, pct) for pct in PERCENTILES}


def _figure(value: float, low: float | None, high: float | None) -> dict[str, float | None]:
    named = {"value": value, "low": low, "high": high}
    return {name: None if amount is None else round(float(amount), 6) + 0.0 for name, amount in named.items()}


def mean(samples: Floats) -> dict[str, float | None]:
    """Student's interval, its quantile from the first terms of the Cornish-Fisher expansion."""
    freedom = len(samples) - 1
    student = Z_95 + (Z_95**3 + Z_95) / (4 * freedom) + (5 * Z_95**5 + 16 * Z_95**3 + 3 * Z_95) / (96 * freedom**2)
    centre, reach = float(samples.mean()), student * float(samples.std(ddof=1)) / math.sqrt(len(samples))
    return _figure(centre, centre - reach, centre + reach)


def percentile(samples: Floats, pct: float) -> dict[str, float | None]:
    """Between order statistics, so for any distribution. An end that too few trials leave open is None."""
    count, share = len(samples), pct / 100
    below = np.arange(count)
    ratios = np.log((count - below) / (below + 1) * share / (1 - share))
    at_most = np.cumsum(np.exp(count * math.log(1 - share) + np.concatenate([[0.0], np.cumsum(ratios)])))
    low, high = int(np.searchsorted(at_most, 0.025, side="right")) - 1, int(np.searchsorted(at_most, 0.975))
    ordered = np.sort(samples)
    value = float(np.percentile(samples, pct))
    return _figure(value, ordered[low] if low >= 0 else None, ordered[high] if high < count else None)


def chance(hits: int, count: int) -> dict[str, float | None]:
    """Wilson's interval, which stays honest at no hits."""
    centre = (hits + Z_95**2 / 2) / (count + Z_95**2)
    reach = Z_95 * math.sqrt(hits * (count - hits) / count + Z_95**2 / 4) / (count + Z_95**2)
    return _figure(hits / count, centre - reach, centre + reach)
