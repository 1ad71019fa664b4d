"""Monte Carlo trials: a plan is made on the forecast, and the controller follows it through what then happens."""

import math
import multiprocessing
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, get_args

import numpy as np

from hubctl.control.controller import Controller
from hubctl.control.forecasts import Timeline
from hubctl.control.memory import Estimate, Memory
from hubctl.core.control_settings import control_of
from hubctl.core.forecast import Forecast
from hubctl.core.site import Site
from hubctl.core.step import Step
from hubctl.core.trace import Trace
from hubctl.planning.deviations import Role, blended, deviated
from hubctl.planning.planner import Plan
from hubctl.planning.running import RunningPlan
from hubctl.series.timegrid import Floats, TimeGrid
from hubctl.simulation.loop import ClosedLoop, trial_planner
from hubctl.simulation.plant import Plant, under_baseline
from hubctl.simulation.reality import Reality, paced
from hubctl.simulation.recording import Recording
from hubctl.site.wiring import Wiring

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
    reality: Reality = field(default_factory=Reality)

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
        site, expected = paced(plan.request.site), plan.request.forecast
        start, end = expected.grid.edges[[0, -1]].tolist()
        knowledge = _Knowledge(site, expected, self._what_happens(site, expected, number))
        true_site, actual = self.reality.plant_of(site), knowledge.actual
        if true_site is not site:
            true_series = Forecast.sample(true_site, true_site.catalog(), expected.grid, lenient=True)
            changed = [name for name in true_site.series_units if true_site.series[name] != site.series.get(name)]
            true_expected = expected.with_values({name: true_series[name] for name in changed})
            actual = self._what_happens(true_site, true_expected, number)
        states = plan.trace.before[0]
        true_states = Step(true_site, actual, 0, states).before
        wiring, truth = self.reality.wiring_of(site, states), _timeline(true_site, actual)

        planner = trial_planner(site, states, end) if self.replan else None
        controller = Controller(wiring, _memory(plan), knowledge, planner, RunningPlan.of(plan))
        plant = Plant(wiring, truth, true_states, start)
        trace = ClosedLoop(controller, plant, self.reality.noise, (self.seed, number, 1)).run(actual)
        baseline = Recording(true_site, actual).of(under_baseline(wiring, truth, true_states, start, end))
        missed: dict[str, float] = {}
        for violation in trace.violations:
            goal = f"{violation.device}.{violation.goal}"
            missed[goal] = max(missed.get(goal, 0.0), float(violation.amount))
        return Trial(trace.totals["cost"], baseline.totals["cost"], missed, bool(baseline.violations))

    def _what_happens(self, site: Site, expected: Forecast, number: int) -> Forecast:
        far = deviated(site, expected, (self.seed, number), get_args(Role))
        return blended(site, expected, far.values)


def followed(plan: Plan) -> Trace:
    """The controller keeps to a plan until its end, and the forecast comes true."""
    site, expected, states = paced(plan.request.site), plan.request.forecast, plan.trace.before[0]
    wiring = Wiring(site)
    controller = Controller(wiring, _memory(plan), _Knowledge(site, expected, expected), None, RunningPlan.of(plan))
    plant = Plant(wiring, _timeline(site, expected), states, int(expected.grid.starts[0]))
    return ClosedLoop(controller, plant, {}).run(expected)


def _memory(plan: Plan) -> Memory:
    return Memory(estimate=Estimate(plan.trace.before[0]), holds=dict(plan.request.holds))


_inherited: list[Trials] = []


def _inherited_trial(number: int) -> dict[str, Trial]:
    return _inherited[0].trial(number)


def _collect(
    found: Iterable[dict[str, Trial]], results: list[dict[str, Trial]], on_progress: Callable[[int], None]
) -> None:
    for result in found:
        results.append(result)
        on_progress(1)


def _timeline(site: Site, actual: Forecast) -> Timeline:
    return Timeline(site, control_of(site).every.seconds, partial(_on_grid, actual))


def _on_grid(forecast: Forecast, grid: TimeGrid) -> Forecast:
    """Steps that lie within a forecast's own, or past its end, where its last one goes on."""
    within = np.minimum(np.searchsorted(forecast.grid.edges, grid.starts, side="right"), len(forecast.grid)) - 1
    return Forecast(grid, {name: values[within] for name, values in forecast.values.items()})


class _Knowledge:
    """The controller knows the cycle that it is in, and expects the error of the step before to fade."""

    def __init__(self, site: Site, expected: Forecast, actual: Forecast) -> None:
        self.site, self.expected, self.actual = site, expected, actual
        self.catalog, self.timeline = site.catalog(), _timeline(site, actual)

    def ahead(self, grid: TimeGrid) -> Forecast:
        first = self.actual.grid.index(grid.starts[0])
        steps = slice(first, first + len(grid))
        far, near = {}, {}
        for name, expected in self.expected.values.items():
            past = self.actual[name][:first]
            error = past[-1] - expected[first - 1] if first else 0.0
            far[name] = expected[steps]
            least = np.minimum(far[name], past.min(initial=0))
            near[name] = np.maximum(far[name] + error * (far[name] != 0), least)
        estimated = {name: mask[steps] for name, mask in self.expected.estimated.items()}
        return blended(self.site, Forecast(grid, near, estimated), far)

    def news(self, plan: RunningPlan, now: int) -> str:
        return ""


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
