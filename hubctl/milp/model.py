"""Named blocks of variables and rows, compiled to arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hubctl.milp.expression import Constraint, Expr, Floats, Ints, Mask, Operand
from hubctl.milp.problem import Matrix, Problem

NEGLIGIBLE = 1e-10  # smaller weights are rounding dust, and spoil the solver's scaling


class Block(NamedTuple):
    name: str
    columns: Ints
    stage: Floats  # the order in which a search decides these, usually time


class Either(NamedTuple):
    """Pairs of which at most one may be positive; `choice` is 1 where it is the first."""

    choice: Ints
    first: Expr
    second: Expr
    likely: Mask


class Model:
    def __init__(self) -> None:
        self.blocks: list[Block] = []
        self.rows: list[tuple[str, Constraint]] = []
        self.eithers: list[Either] = []
        self.size = 0
        self._facts = np.zeros((3, 256))  # lower, upper, integer; doubled when full

    @property
    def integer(self) -> Mask:
        return self._facts[2, : self.size].astype(bool)

    def variable(
        self,
        name: str,
        size: int = 1,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        *,
        integer: bool = False,
        stage: ArrayLike | None = None,
    ) -> Expr:
        first, self.size = self.size, self.size + size
        if self.size > self._facts.shape[1]:
            self._facts = np.concatenate([self._facts, np.zeros((3, self.size))], axis=1)
        for facts, value in zip(self._facts, (lower, upper, integer), strict=True):
            facts[first : self.size] = value
        columns = np.arange(first, self.size)
        stages = np.zeros(size) + (columns - first if stage is None else np.asarray(stage))
        self.blocks.append(Block(name, columns, stages))
        return Expr(columns[:, None], np.ones((size, 1)), np.zeros(size))

    def binary(self, name: str, size: int = 1, stage: ArrayLike | None = None) -> Expr:
        return self.variable(name, size, upper=1, integer=True, stage=stage)

    def require(self, name: str, constraint: Constraint) -> None:
        if len(constraint.body):
            self.rows.append((name, constraint))

    def soften(self, name: str, constraint: Constraint) -> Expr:
        """Require a constraint up to a miss, and return the miss of each entry."""
        body, low, high = constraint
        miss = Expr.of(np.zeros(len(body)))
        for word, sign, limit in (("short", 1, low), ("over", -1, high)):
            if np.isfinite(limit):
                slack = self.variable(f"{name}.{word}", len(body))
                body, miss = body + sign * slack, miss + slack
        self.require(name, Constraint(body, low, high))
        return miss

    def either(self, name: str, first: Expr, second: Expr, likely: ArrayLike = False) -> None:
        """At most one of two bounded, non-negative blocks is positive in each entry.

        The binaries bind only where a solution breaks the rule, or from the start where `likely`.
        """
        most_first, most_second = self.range(first)[1], self.range(second)[1]
        both = np.flatnonzero((most_first > NEGLIGIBLE) & (most_second > NEGLIGIBLE))
        if len(both):
            choice = self.binary(name, len(both), stage=both)
            self.require(f"{name}.first", first[both] <= most_first[both] * choice)
            self.require(f"{name}.second", second[both] <= most_second[both] * (1 - choice))
            likely = np.broadcast_to(np.asarray(likely, dtype=bool), len(first))[both]
            self.eithers.append(Either(choice.columns[:, 0], first[both], second[both], likely))

    def range(self, operand: Operand) -> tuple[Floats, Floats]:
        """The least and most that each entry can be, going by its variables' bounds."""
        expr = Expr.of(operand)
        lower, upper = (np.where(expr.weights == 0, 0, bound[expr.columns]) for bound in self._facts[:2])
        ends = expr.weights * lower, expr.weights * upper
        return expr.constant + np.minimum(*ends).sum(axis=1), expr.constant + np.maximum(*ends).sum(axis=1)

    def restrict(self, variable: Expr, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        """Narrow a variable's bounds, never past one another."""
        columns = variable.columns[:, 0]
        least, most = self._facts[:2, columns]
        self._facts[0, columns] = least = np.clip(np.asarray(lower), least, most)
        self._facts[1, columns] = np.clip(np.asarray(upper), least, most)

    def copy(self, whole: bool = True) -> "Model":
        """One whose rows and bounds can change apart from this one's; without `whole`, no variable is integer."""
        twin = Model()
        twin.blocks, twin.rows, twin.size = list(self.blocks), list(self.rows), self.size
        twin.eithers = list(self.eithers) if whole else []
        twin._facts = self._facts * np.array([[1], [1], [whole]])
        return twin

    def forbid(self, misses: Expr) -> None:
        """Allow none of the misses that `soften` made room for."""
        self._facts[1, misses.columns[misses.weights > 0]] = 0.0

    def costs(self, objective: Expr) -> tuple[Floats, float]:
        """An objective as a cost per column and a constant."""
        cost = np.bincount(objective.columns.ravel(), objective.weights.ravel(), self.size).astype(float)
        return np.where(np.abs(cost) <= NEGLIGIBLE, 0, cost), float(objective.constant.sum())

    def compile(self, objective: Operand = 0.0, free_rows: Sequence[Expr] = ()) -> Problem:
        """The arrays for a solver. `free_rows` come last, without their constants, for a search to bound."""
        rows = self.rows + [("objective", Constraint(body.sum(), -np.inf, np.inf)) for body in free_rows]
        for name, (body, _, _) in rows:
            if not (np.isfinite(body.weights).all() and np.isfinite(body.constant).all()):
                raise ValueError(f"{name} holds a number that is not finite")
        lower, upper, integer = self._facts[:, : self.size].copy()
        lower, upper = np.where(integer, [np.ceil(lower - 1e-9), np.floor(upper + 1e-9)], [lower, upper])
        if not (lower <= upper).all():
            block = next(b for b in self.blocks if not (lower[b.columns] <= upper[b.columns]).all())
            raise ValueError(f"{block.name} has a lower bound above its upper bound")
        return Problem(
            _matrix([body for _, (body, _, _) in rows], self.size),
            np.concatenate([[], *(low - body.constant for _, (body, low, _) in rows)]),
            np.concatenate([[], *(high - body.constant for _, (body, _, high) in rows)]),
            lower,
            upper,
            integer.astype(bool),
            *self.costs(Expr.of(objective)),
        )


def _matrix(bodies: list[Expr], width: int) -> Matrix:
    """Merge repeated entries: GLPK aborts the process on one."""
    places, weights, first_row = [np.empty(0, np.int64)], [np.empty(0)], 0
    for body in bodies:
        used = body.weights != 0
        places.append((np.nonzero(used)[0] + first_row) * width + body.columns[used])
        weights.append(body.weights[used])
        first_row += len(body)
    place = np.concatenate(places)
    order = np.argsort(place, kind="stable")
    place = place[order]
    is_first = np.diff(place, prepend=-1) != 0
    merged = np.bincount(np.cumsum(is_first) - 1, np.concatenate(weights)[order]).astype(float)
    kept = np.abs(merged) > NEGLIGIBLE
    rows, columns = np.divmod(place[is_first][kept], max(width, 1))
    return Matrix(rows, columns, merged[kept])
