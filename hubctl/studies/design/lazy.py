"""Solve a large linear problem while showing the solver only the rows that have been seen to matter."""

import time

import numpy as np

from hubctl.milp.expression import Floats, Ints, Mask
from hubctl.milp.problem import Effort, Engine, Matrix, Outcome, Problem

SHARE = 0.25  # of a block's broken rows, shown in one round
FEWEST = 4


class LazyRows:
    """Rows are only ever appended, so the engine keeps its basis.

    `group` numbers the blocks of rows that may wait, and is -1 for the others. The `hidden` columns never
    reach the solver: a row that holds one counts once that column is fixed, and is waived until then.
    """

    def __init__(self, engine: Engine, matrix: Matrix, group: Ints, hidden: Mask) -> None:
        self.engine, self.matrix, self.group, self.hidden = engine, matrix, group, hidden
        self.rows = np.empty(0, np.int64)
        self._show(np.flatnonzero(group < 0))

    def _show(self, more: Ints) -> None:
        self.rows = np.concatenate([self.rows, more])
        place = np.full(len(self.group), -1)
        place[self.rows] = np.arange(len(self.rows))
        rows, columns, weights = self.matrix
        kept = np.flatnonzero((place[rows] >= 0) & ~self.hidden[columns])
        kept = kept[np.argsort(place[rows[kept]], kind="stable")]
        self._shown = Matrix(place[rows[kept]], (np.cumsum(~self.hidden) - 1)[columns[kept]], weights[kept])

    def _activity(self, values: Floats) -> Floats:
        rows, columns, weights = self.matrix
        return np.bincount(rows, weights * values[columns], len(self.group)).astype(float)

    def solve(self, problem: Problem, deadline: float) -> Outcome:
        """The linear relaxation. Hidden columns come back at their lower bounds."""
        free, seen = self.hidden & (problem.lower < problem.upper), ~self.hidden
        waived = np.bincount(self.matrix.rows, free[self.matrix.columns], len(self.group)) > 0
        lower, upper = (
            np.where(waived, -np.inf, problem.row_lower),
            np.where(waived, np.inf, problem.row_upper),
        )
        values = np.where(self.hidden, problem.lower, 0.0)
        given = self._activity(values)
        columns = problem.lower[seen], problem.upper[seen], np.zeros(seen.sum(), bool), problem.cost[seen]
        while True:
            part = Problem(self._shown, (lower - given)[self.rows], (upper - given)[self.rows], *columns)
            outcome = self.engine.solve(part, Effort(deadline - time.monotonic()))
            if outcome.status != "optimal":
                return Outcome(outcome.status, bound=outcome.bound)
            values[seen] = outcome.values
            activity = self._activity(values)
            excess = np.maximum(lower - activity, activity - upper)
            excess[self.rows] = 0
            if not len(broken := np.flatnonzero(excess > 1e-6)):
                return Outcome("optimal", values, problem.objective(values))
            self._show(self._worst(broken, excess))

    def _worst(self, broken: Ints, excess: Floats) -> Ints:
        """Some from each block: holding a flow to a size in its highest hours mends most of the others."""
        broken = broken[np.lexsort((-excess[broken], self.group[broken]))]
        _, first, count = np.unique(self.group[broken], return_index=True, return_counts=True)
        rank = np.arange(len(broken)) - np.repeat(first, count)
        return broken[rank < np.repeat(np.maximum(FEWEST, SHARE * count), count)]
