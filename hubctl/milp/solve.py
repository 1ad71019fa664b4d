"""Solve a model for soft goals and objectives, strictly in order of rank."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from hubctl.milp.eithers import IDLE
from hubctl.milp.expression import Expr, Floats, Ints, Mask
from hubctl.milp.glpk import Glpk
from hubctl.milp.model import Model
from hubctl.milp.problem import Effort, Engine, Problem, relative_gap
from hubctl.milp.search import MOST_BRANCHED, Search

OUTWEIGHS = 30.0  # where ranks have to share one objective
HIGHER_RANK_GAP = 0.1  # share of the gap allowed above the last rank, where slack is traded for nothing


class Solution(NamedTuple):
    status: Literal["optimal", "feasible", "infeasible", "failed"]
    values: Floats | None = None
    gap: float | None = None  # the widest over the ranks, or None where one has no bound
    bounds: tuple[float, ...] = ()  # per objective, given the ranks above it

    def __call__(self, expr: Expr) -> Floats:
        if self.values is None:
            raise ValueError(f"there is no solution: {self.status}")
        return expr.value(self.values)


class Preference(NamedTuple):
    """Values to keep for some columns, if that costs no more than `margin` (a share) on any objective."""

    columns: Ints
    values: Floats
    margin: float


def solve(
    model: Model,
    objectives: Sequence[Expr],
    *,
    goals: Sequence[Expr] = (),
    seconds: float = 3600.0,
    gap: float = 0.001,
    patience: float = 1.0,
    prefer: Sequence[Preference] = (),
    engine: Engine | None = None,
    on_better: Callable[[Solution], None] = lambda solution: None,
) -> Solution:
    """Minimise each of `goals` (weighted misses, from `Model.soften`) and then each objective.

    The search ends at the gap, at the deadline, or when branching has stopped finding better solutions;
    `patience` scales how long it waits for that. The first preference that is cheap enough wins.
    """
    deadline = time.monotonic() + seconds
    search = Search(model, engine or Glpk(), deadline, lambda x: on_better(Solution("feasible", x)))
    ranks = _Ranks(model, goals, objectives, search, gap, patience)
    solution = ranks.solve(ranks.problem)
    if solution.values is None:
        return solution
    on_better(solution)
    search.on_better = lambda values: None
    for columns, values, margin in prefer:
        if np.allclose(solution.values[columns], values, atol=1e-6):
            break
        if (kept := ranks.near(solution, ranks.problem.fixing(columns, values), margin)) is not None:
            return kept
    return solution


def relaxed_optima(model: Model, objectives: Sequence[Expr], goals: Sequence[Expr], seconds: float) -> list[Floats]:
    """Each objective's own best solution that keeps the goals, whole numbers aside. Stops at the first failure."""
    problem, engine, optima = model.compile(free_rows=goals).relaxed(), Glpk(), []
    deadline = time.monotonic() + seconds
    for row, aim in enumerate((*goals, *objectives), -len(goals)):
        cost, _ = model.costs(aim)
        values = engine.solve(replace(problem, cost=cost), Effort(deadline - time.monotonic())).values
        if values is None:
            break
        if row < 0:
            row_upper = problem.row_upper.copy()
            row_upper[row] = cost @ values + 1e-7 * (1 + abs(cost @ values))
            problem = replace(problem, row_upper=row_upper)
        else:
            optima.append(values)
    return optima


class _Ranks:
    """Each rank has a row of its own in the matrix, which holds it at its best for the ranks below."""

    def __init__(
        self,
        model: Model,
        goals: Sequence[Expr],
        objectives: Sequence[Expr],
        search: Search,
        gap: float,
        patience: float,
    ) -> None:
        self.costs = [model.costs(rank) for rank in (*goals, *objectives)]
        self.problem = model.compile(free_rows=[*goals, *objectives[:-1]])
        self.first_row = len(self.problem.row_upper) - len(self.costs) + 1
        self.goals, self.search, self.gap, self.patience = len(goals), search, gap, patience
        self.all_bounds: list[float] = []

    def solve(self, problem: Problem) -> Solution:
        if self.goals:
            # Nearly always every goal can be met, and then none needs a search of its own.
            hopeful = self._descend(problem.fixing(self._misses(self.goals), 0.0), [0.0] * self.goals)
            if hopeful.values is not None:
                return hopeful
        if (unavoidable := self._unavoidable(problem)) is None:
            return self._descend(problem, [])
        if (values := self._missing_about(problem, unavoidable)) is None or self._out_of_order(
            problem, values, unavoidable
        ):
            return self._descend(problem, [], values)
        solution = self._descend(problem.fixing(problem.integer, values[problem.integer]), [], values)
        self.all_bounds = [-np.inf] * len(self.costs)  # those found hold only for these switches
        return self._judged(values if solution.values is None else solution.values)

    def _unavoidable(self, problem: Problem) -> Floats | None:
        """What even the relaxation misses, such as the first steps of a room that starts cold, and a little more.

        Only for many binaries, where a search for goals alone has nothing to steer by.
        """
        if not self.goals or problem.integer.sum() <= MOST_BRANCHED:
            return None
        relaxed, values = problem.relaxed(), None
        for rank in range(self.goals):
            effort = Effort(self.search.deadline - time.monotonic())
            if (values := self.search.engine.solve(self._aimed(relaxed, rank), effort).values) is None:
                return None
            relaxed = self._held(relaxed, rank, values, 0.0)
        assert values is not None
        return np.where(self._misses(self.goals) & (values > IDLE), 1.02 * values + 0.05, 0.0)  # whole steps need play

    def _missing_about(self, problem: Problem, unavoidable: Floats) -> Floats | None:
        """A solution that aims at these misses. Packing may pass those of the junction, and finds a quota's own."""
        aimed, misses = self._aimed(problem, self.goals), self._misses(self.goals)
        values = self.search.despite_misses(
            aimed, self._outweighing(aimed), misses & ~_beside_integers(problem), unavoidable
        )
        if values is not None or not unavoidable.any():  # to miss nothing has just been tried
            return values
        return self._descend(problem.fixing(misses, unavoidable[misses]), [0.0] * self.goals).values

    def _out_of_order(self, problem: Problem, values: Floats, unavoidable: Floats) -> bool:
        """Whether a goal may have given way to a lower one."""
        excess = np.where(_beside_integers(problem), 0, values - unavoidable)
        return any(cost @ excess > IDLE for cost, _ in self.costs[: self.goals - 1])

    def _outweighing(self, problem: Problem) -> Floats:
        """A cost for the misses of all goals, each rank outweighing the next, and the last the problem's own cost."""
        cost, weight = np.zeros(len(problem.cost)), OUTWEIGHS * max(np.abs(problem.cost).max(), 1e-3)
        for missing, _ in reversed(self.costs[: self.goals]):
            cost, weight = cost + weight * missing, weight * OUTWEIGHS
        return cost

    def _misses(self, ranks: int) -> Mask:
        """The columns that measure what the first so many goals miss."""
        misses = np.zeros(len(self.problem.cost), bool)
        for cost, _ in self.costs[:ranks]:
            misses |= cost > 0
        return misses

    def _descend(self, problem: Problem, bounds: list[float], best: Floats | None = None) -> Solution:
        deadline, hopeful = self.search.deadline, bool(bounds)
        for rank in range(len(bounds), len(self.costs)):
            is_last = rank == len(self.costs) - 1
            if not is_last or (hopeful and best is None):  # leave time for what may follow
                self.search.deadline = (time.monotonic() + 2 * deadline) / 3
            self.search.settled = self._misses(min(rank, self.goals))
            gap = self.gap if is_last else self.gap * HIGHER_RANK_GAP
            self.search.crowded &= rank > self.goals
            outcome = self.search.minimise(self._aimed(problem, rank), gap, best, self.patience)
            self.search.deadline = deadline
            if outcome.values is None:
                return Solution("infeasible" if outcome.status == "infeasible" else "failed")
            best, bounds = outcome.values, [*bounds, outcome.bound]
            if not is_last:
                problem = self._held(problem, rank, best, 0.0)
        assert best is not None
        self.all_bounds = bounds
        return self._judged(best)

    def near(self, solution: Solution, problem: Problem, margin: float) -> Solution | None:
        """The best solution of a narrower problem, if it meets the same goals within the margin."""
        assert solution.values is not None
        last = len(self.costs) - 1
        for rank in range(last):
            problem = self._held(problem, rank, solution.values, margin if rank >= self.goals else 0.0)
        problem = self._aimed(problem, last)
        if not solution.values[misses := self._misses(self.goals)].any():
            problem = problem.fixing(misses, 0.0)
        best = problem.objective(solution.values)
        cutoff = best + margin * abs(best) + 1e-6
        values = self.search.minimise(problem, self.gap, None, patience=0, cutoff=cutoff).values
        if values is None or problem.objective(values) > cutoff:
            return None
        return self._judged(values)

    def _aimed(self, problem: Problem, rank: int) -> Problem:
        cost, offset = self.costs[rank]
        return replace(problem, cost=cost, offset=offset)

    def _held(self, problem: Problem, rank: int, values: Floats, margin: float) -> Problem:
        cost, offset = self.costs[rank]
        reached, row_upper = float(cost @ values), problem.row_upper.copy()
        row_upper[self.first_row + rank] = reached + margin * abs(reached + offset) + 1e-7 * (1 + abs(reached))
        return replace(problem, row_upper=row_upper)

    def _judged(self, values: Floats) -> Solution:
        bounds = tuple(self.all_bounds[self.goals :])
        if not np.isfinite(self.all_bounds).all():
            return Solution("feasible", values, None, bounds)
        reached = [float(cost @ values + offset) for cost, offset in self.costs]
        gap = max(map(relative_gap, reached, self.all_bounds))
        return Solution("optimal" if gap <= self.gap + 1e-9 else "feasible", values, gap, bounds)


def _beside_integers(problem: Problem) -> Mask:
    """The continuous columns whose rows hold only integer columns and others like them, as a quota's misses do."""
    rows, columns, _ = problem.matrix
    bounded = (np.isfinite(problem.row_lower) | np.isfinite(problem.row_upper))[rows]
    alone = np.bincount(columns, bounded, len(problem.cost)) == 1
    mixed = np.bincount(rows, ~(problem.integer | alone)[columns], len(problem.row_lower)) > 0
    return np.asarray(alone & (np.bincount(columns, bounded & mixed[rows], len(problem.cost)) == 0))
