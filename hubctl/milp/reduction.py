"""Drop what a problem's bounds have already settled, so that each of many solves is quicker."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hubctl.milp.expression import Floats, Ints
from hubctl.milp.problem import Matrix, Problem

ROUNDS = 4
PLAY = 1e-9


class Reduced(NamedTuple):
    problem: Problem
    columns: Ints  # of the original, that are left
    settled: Floats  # a value for every column of the original

    def expanded(self, values: Floats) -> Floats:
        whole = self.settled.copy()
        whole[self.columns] = values
        return whole


def tightened(problem: Problem) -> Problem:
    """Fixed columns and rows that cannot bind lose their entries, and rows of one column become bounds.

    The problem must be feasible.
    """
    (rows, columns, weights), height = problem.matrix, len(problem.row_lower)
    lower, upper = problem.lower.copy(), problem.upper.copy()
    low, high = problem.row_lower, problem.row_upper
    for number in range(ROUNDS + 1):
        fixed = (upper - lower < PLAY)[columns]
        known = np.bincount(rows[fixed], weights[fixed] * lower[columns[fixed]], height)
        low, high = low - known, high - known
        rows, columns, weights = rows[~fixed], columns[~fixed], weights[~fixed]
        if number == ROUNDS:
            break
        alone = np.bincount(rows, minlength=height)[rows] == 1
        ends = np.sort(np.stack([low[rows[alone]], high[rows[alone]]]) / weights[alone], axis=0)
        ends = np.where(problem.integer[columns[alone]], [np.ceil(ends[0] - 1e-6), np.floor(ends[1] + 1e-6)], ends)
        np.maximum.at(lower, columns[alone], ends[0])
        np.minimum.at(upper, columns[alone], ends[1])
        lower = np.minimum(lower, upper)
        least = np.bincount(rows, weights * np.where(weights > 0, lower[columns], upper[columns]), height)
        most = np.bincount(rows, weights * np.where(weights > 0, upper[columns], lower[columns]), height)
        binds = ((least < low - PLAY) | (most > high + PLAY))[rows] & ~alone
        rows, columns, weights = rows[binds], columns[binds], weights[binds]
    empty = np.bincount(rows, minlength=height) == 0
    return replace(
        problem,
        matrix=Matrix(rows, columns, weights),
        row_lower=np.where(empty, -np.inf, low),
        row_upper=np.where(empty, np.inf, high),
        lower=lower,
        upper=np.where(upper - lower < PLAY, lower, upper),
    )


def reduced(problem: Problem) -> Reduced:
    """The tightened problem without its fixed columns and empty rows."""
    problem = tightened(problem)
    rows, columns, weights = problem.matrix
    kept_rows, rows = np.unique(rows, return_inverse=True)
    kept = np.flatnonzero(free := problem.lower < problem.upper)
    settled = np.where(free, 0.0, problem.lower)
    smaller = Problem(
        Matrix(rows, np.searchsorted(kept, columns), weights),
        problem.row_lower[kept_rows],
        problem.row_upper[kept_rows],
        problem.lower[kept],
        problem.upper[kept],
        problem.integer[kept],
        problem.cost[kept],
        problem.objective(settled),
    )
    return Reduced(smaller, kept, settled)
