"""The schedule whose worst day is least bad, by column-and-constraint generation (Zeng and Zhao, 2013).

Lights and irrigation are fixed first. Then some loads and solar units, as many as the budget allows, miss
their forecast by the whole deviation, and everything else adapts.
"""

import time
from collections.abc import Callable, Iterator
from itertools import combinations, product
from math import comb
from typing import NamedTuple

import numpy as np

from hubctl.milp.expression import Floats
from hubctl.milp.problem import relative_gap
from hubctl.studies.feeder.case import Case, Outlook
from hubctl.studies.feeder.dispatch import Dispatch, confirm
from hubctl.studies.feeder.program import Program, Solved

MOST_OUTLOOKS = 20  # in the master
MOST_COLUMNS = 25_000  # of the master, whose time grows with their square
MOST_CLIMBS = 6
FOCUSED_STARTS = 4
PROOF_WORK = 1e6  # outlooks times columns: up to here, every outlook is tried


class Trial(NamedTuple):
    signs: Floats  # by step, then loads and solar units: 1 above the forecast, -1 below, or 0
    objective: float
    harm: Floats  # what each value being above its forecast adds, to first order
    draws: Floats
    solved: Solved


class Robust(NamedTuple):
    expected: Dispatch  # the robust schedule when the forecast comes true
    worst: Dispatch
    signs: Floats
    lower: float  # no schedule's worst day is better
    upper: float  # this schedule's worst day
    proven: bool  # whether every outlook was tried, and not only searched among
    unguarded: float  # the worst day found for the schedule that trusts the forecast
    budget: int
    history: list[tuple[float, float]]  # both bounds, after each iteration

    @property
    def gap(self) -> float:
        return relative_gap(self.upper, self.lower)


class Adversary:
    """Finds the outlook that costs a schedule most."""

    def __init__(self, case: Case, deadline: float) -> None:
        doubt = case.study.uncertainty
        self.case, self.loads, self.deadline = case, len(case.loads), deadline
        self.deviation = np.hstack(case.expected) * doubt.deviation_pct / 100
        self.budget = int(self.deviation.size * doubt.budget_pct / 100 + 1e-9)
        self.program = Program(case, case.expected, case.study.plan.gap / 2, deadline)
        is_load = np.arange(self.deviation.shape[1]) < self.loads
        self.adverse = np.where(is_load, 1.0, -1.0) * (self.deviation > 0)
        self.feared: list[Floats] = []

    def outlook(self, signs: Floats) -> Outlook:
        values = np.hstack(self.case.expected) + signs * self.deviation
        return Outlook(values[:, : self.loads], values[:, self.loads :])

    def best_for(self, signs: Floats) -> tuple[Floats, float]:
        """The schedule for an outlook that is known beforehand, and its bound."""
        self.program.held = None
        solved = self.trial(signs).solved
        return self.program.schedule(solved.point), solved.bound

    def trial(self, signs: Floats) -> Trial:
        scenario = self.program.scenarios[0]
        scenario.outlook = self.outlook(signs)
        solved = self.program.solve()
        slope = scenario.slopes(solved.point.reduced_costs)
        values = solved.point.values
        return Trial(signs, scenario.true_objective(values), slope * self.deviation, values[scenario.draws], solved)

    def search(self) -> Trial:
        """Climb from several starts. The forecast's own slopes do not show where load would be shed."""
        calm = self.trial(np.zeros(self.deviation.shape))
        storm = self.trial(self.adverse)
        starts = [self._steepest(calm.harm), self._steepest(storm.harm), *self.feared]
        for step in np.argsort(-np.abs(storm.harm - calm.harm).sum(axis=1))[:FOCUSED_STARTS]:
            focus = np.where(np.arange(len(calm.harm)) == step, 1e6, 1.0)[:, None]
            starts.append(self._steepest(focus * storm.harm))
        worst, seen = calm, {calm.signs.tobytes()}
        for signs in starts:
            for _ in range(MOST_CLIMBS):
                if signs.tobytes() in seen:
                    break
                seen.add(signs.tobytes())
                trial = self.trial(signs)
                worst = trial if trial.objective > worst.objective else worst
                if ((signs := self._steepest(trial.harm)) - trial.signs).ravel() @ trial.harm.ravel() <= (
                    self.program.gap / 10 * abs(trial.objective)
                ):
                    break
        return worst

    def _steepest(self, harm: Floats) -> Floats:
        signs = np.zeros(harm.size)
        chosen = np.argsort(-np.abs(harm), axis=None, kind="stable")[: self.budget]
        signs[chosen] = np.sign(harm.ravel()[chosen]) + 0.0
        return signs.reshape(harm.shape)

    def _ways(self) -> list[tuple[int, tuple[int, ...]]]:
        """Each value that can be off, with its directions. More sun does no harm: it can be curtailed."""
        width = self.deviation.shape[1]
        places = np.flatnonzero(self.deviation).tolist()
        return [(place, (1, -1) if place % width < self.loads else (-1,)) for place in places]

    def can_try_all(self) -> bool:
        loads, units = (int(np.count_nonzero(part)) for part in np.hsplit(self.deviation, [self.loads]))
        count = 0
        for off in range(min(self.budget, loads + units) + 1):
            count += sum(comb(loads, k) * 2**k * comb(units, off - k) for k in range(off + 1))
            if count * max(self.program.model.size, 200) > PROOF_WORK:
                return False
        return True

    def _every(self) -> Iterator[Floats]:
        ways = self._ways()
        for off in range(min(self.budget, len(ways)) + 1):
            for chosen in combinations(ways, off):
                for directions in product(*(directions for _, directions in chosen)):
                    signs = np.zeros(self.deviation.size)
                    signs[[place for place, _ in chosen]] = directions
                    yield signs.reshape(self.deviation.shape)

    def try_all(self, worst: Trial) -> tuple[Trial, bool]:
        """The worst of all, and whether there was time to try them all."""
        for signs in self._every():
            if time.monotonic() > self.deadline:
                return worst, False
            trial = self.trial(signs)
            worst = trial if trial.objective > worst.objective else worst
        return worst, True


class _Candidate(NamedTuple):
    schedule: Floats
    worst: Trial
    proven: bool


def robust(case: Case, deadline: float, advance: Callable[[float], None] = lambda share: None) -> Robust:
    """A master program proposes the schedule that is best against the outlooks so far, which bounds the
    answer from below. The adversary's worst day for it bounds it from above, and joins the master."""
    gap, adversary = case.study.plan.gap, Adversary(case, deadline)
    trusting, lower = adversary.best_for(np.zeros(adversary.adverse.shape))
    best = _judged(adversary, trusting, np.inf)
    history = [(min(lower, best.worst.objective), best.worst.objective)]
    if time.monotonic() < deadline:  # a schedule that stands every error at once is often hard to beat
        wary = _judged(adversary, adversary.best_for(adversary.adverse)[0], best.worst.objective)
        best = min(best, wary, key=lambda candidate: candidate.worst.objective)
    master, found = Program(case, adversary.outlook(best.worst.signs), gap / 2, deadline), best
    most = min(MOST_OUTLOOKS, max(MOST_COLUMNS // master.model.size, 2))
    while relative_gap(best.worst.objective, lower) > gap and time.monotonic() < deadline:
        if adversary.feared:
            master.add(adversary.outlook(found.worst.signs), found.worst.draws)
        adversary.feared.append(found.worst.signs)
        advance(len(master.scenarios) / (most + 1))
        solved = master.solve()
        found = _judged(adversary, master.schedule(solved.point), best.worst.objective)
        best = min(best, found, key=lambda candidate: candidate.worst.objective)
        lower = max(lower, solved.bound)
        history.append((min(lower, best.worst.objective), best.worst.objective))
        known = any(np.array_equal(found.worst.signs, signs) for signs in adversary.feared)
        # Another outlook cannot pay where it is worse by less than the master's own uncertainty.
        slight = best.worst.objective - solved.point.objective <= solved.point.objective - solved.bound
        if known or slight or len(master.scenarios) == most:
            break
    return _concluded(adversary, best, lower, history)


def _judged(adversary: Adversary, schedule: Floats, to_beat: float) -> _Candidate:
    adversary.program.held = schedule
    worst = adversary.search()
    if worst.objective < to_beat and adversary.can_try_all():
        return _Candidate(schedule, *adversary.try_all(worst))
    return _Candidate(schedule, worst, False)


def _concluded(adversary: Adversary, best: _Candidate, lower: float, history: list[tuple[float, float]]) -> Robust:
    adversary.program.held, worst = best.schedule, best.worst
    if not best.proven:  # outlooks that were found later may hurt it more
        worst = max([worst, *map(adversary.trial, adversary.feared)], key=lambda trial: trial.objective)
    days = [confirm(adversary.program, adversary.trial(signs).solved) for signs in (0 * worst.signs, worst.signs)]
    upper, unguarded = worst.objective, history[0][1]
    return Robust(
        days[0],
        days[1],
        worst.signs,
        min(lower, upper),
        upper,
        best.proven,
        unguarded,
        adversary.budget,
        history,
    )
