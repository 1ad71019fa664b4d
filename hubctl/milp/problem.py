"""What a solver is given and what it answers: the whole interface between models and solvers."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Protocol

import numpy as np

from hubctl.milp.expression import Floats, Ints, Mask


class Matrix(NamedTuple):
    """Non-zero entries in row order, each place at most once."""

    rows: Ints
    columns: Ints
    weights: Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `cost @ x + offset` with `row_lower <= matrix @ x <= row_upper` and `lower <= x <= upper`."""

    matrix: Matrix
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Mask
    cost: Floats
    offset: float = 0.0

    def objective(self, values: Floats) -> float:
        return float(self.cost @ values + self.offset)

    def relaxed(self) -> "Problem":
        return replace(self, integer=np.zeros_like(self.integer))

    def fixing(self, columns: Mask | Ints, values: Floats | float) -> "Problem":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = np.clip(values, lower[columns], upper[columns])
        return replace(self, lower=lower, upper=upper)

    def admits(self, values: Floats, tolerance: float = 1e-5) -> bool:
        """Whether values keep every row and bound, checked here and not taken on a solver's word."""
        rows, columns, weights = self.matrix
        terms = weights * values[columns]
        activity = np.bincount(rows, terms, len(self.row_lower))
        slack = tolerance * (1 + np.bincount(rows, np.abs(terms), len(self.row_lower)))
        play = tolerance * (1 + np.abs(values))
        return bool(
            np.all((activity >= self.row_lower - slack) & (activity <= self.row_upper + slack))
            and np.all((values >= self.lower - play) & (values <= self.upper + play))
        )


class Effort(NamedTuple):
    """When a solver may stop."""

    seconds: float = 3600.0
    gap: float = 0.0
    nodes: int | None = None  # since the last better solution; unlike time, the same on every machine


class Outcome(NamedTuple):
    status: Literal["optimal", "stopped", "infeasible"]  # "stopped" covers limits and numerical failure
    values: Floats | None = None
    bound: float = -np.inf  # no solution is better


class Engine(Protocol):
    """A solver. It may keep its basis between problems that differ only in bounds, costs or added rows."""

    def solve(self, problem: Problem, effort: Effort, start: Floats | None = None) -> Outcome: ...

    def row_duals(self) -> Floats:
        """The objective's change per unit of each row's bound, after a linear problem."""
        ...


def relative_gap(objective: float, bound: float) -> float:
    """How far an objective may be from the best, as a share of the smaller of the two."""
    if objective - bound <= 1e-6 * max(1.0, min(abs(objective), abs(bound))):
        return 0.0
    return (objective - bound) / max(min(abs(objective), abs(bound)), 1e-3)
