"""Named blocks of variables and rows, compiled to arrays."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hubctl.milp.expression import Constraint, Expr, Floats, Ints, Mask, Operand, total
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


class Junction(NamedTuple):
    """A hint for the search. In each step one equation sets `taken - given` to the sum of all loads."""

    taken: Ints
    given: Ints


class Buffer(NamedTuple):
    """A hint for the search. Two of the junction's loads fill and drain a level that carries over between steps."""

    fill: Ints
    drain: Ints
    level: Ints
    surplus_only: bool  # it fills only in steps that take nothing


class Model:
    def __init__(self) -> None:
        self.blocks: list[Block] = []
        self.rows: list[tuple[str, Constraint]] = []
        self.eithers: list[Either] = []
        self.junctions: list[Junction] = []
        self.ceilings: list[Ints] = []
        self.buffers: list[Buffer] = []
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
        facts = self._facts[:, first : self.size]
        facts[0], facts[1], facts[2] = lower, upper, integer
        columns = np.arange(first, self.size)
        stages = np.arange(float(size)) if stage is None else np.zeros(size) + np.asarray(stage)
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
        slacks = []
        for word, limit in (("short", low), ("over", high)):
            if math.isfinite(limit):
                slacks.append(self.variable(f"{name}.{word}", len(body)))
                body = body + slacks[-1] if word == "short" else body - slacks[-1]
        self.require(name, Constraint(body, low, high))
        return total(slacks or [np.zeros(len(body))])

    def either(self, name: str, first: Expr, second: Expr, likely: ArrayLike = False, most: ArrayLike = np.inf) -> None:
        """At most one of two bounded blocks is positive in each entry. Other rows may keep the first under `most`.

        The binaries bind only where a solution breaks the rule, or from the start where `likely`.
        """
        most_first, most_second = np.minimum(self.range(first)[1], most), self.range(second)[1]
        both = np.flatnonzero((most_first > NEGLIGIBLE) & (most_second > NEGLIGIBLE))
        if len(both):
            choice = self.binary(name, len(both), stage=both)
            self.require(f"{name}.first", first[both] <= most_first[both] * choice)
            self.require(f"{name}.second", second[both] <= most_second[both] * (1 - choice))
            likely = np.broadcast_to(np.asarray(likely, dtype=bool), len(first))[both]
            self.eithers.append(Either(choice.columns[:, 0], first[both], second[both], likely))

    def mark_junction(self, taken: Expr, given: Expr) -> None:
        self.junctions.append(Junction(taken.columns[:, 0], given.columns[:, 0]))

    def mark_ceiling(self, ceiling: Expr) -> None:
        """A hint for the search: rows hold means of what the junction takes under these columns."""
        self.ceilings.append(ceiling.columns[:, 0])

    def mark_buffer(self, fill: Expr, drain: Expr, level: Expr, surplus_only: bool) -> None:
        self.buffers.append(Buffer(fill.columns[:, 0], drain.columns[:, 0], level.columns[:, 0], surplus_only))

    def range(self, operand: Operand) -> tuple[Floats, Floats]:
        """The least and most that each entry can be, going by its variables' bounds."""
        expr = Expr.of(operand)
        ends = expr.weights * np.where(expr.weights == 0, 0, self._facts[:2].take(expr.columns, 1))
        return expr.constant + np.minimum(ends[0], ends[1]).sum(1), expr.constant + np.maximum(ends[0], ends[1]).sum(1)

    def restrict(self, variable: Expr, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
        """Narrow a variable's bounds, never past one another."""
        columns = variable.columns[:, 0]
        lowers, uppers = self._facts[0], self._facts[1]
        most = uppers[columns]
        lowers[columns] = least = np.minimum(np.maximum(lower, lowers[columns]), most)
        uppers[columns] = np.minimum(np.maximum(upper, least), most)

    def copy(self, whole: bool = True) -> "Model":
        """One whose rows and bounds can change apart from this one's; without `whole`, no variable is integer."""
        twin = Model()
        twin.blocks, twin.rows, twin.size = list(self.blocks), list(self.rows), self.size
        twin.junctions, twin.ceilings, twin.buffers = list(self.junctions), list(self.ceilings), list(self.buffers)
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
        bodies = [body for _, (body, _, _) in rows]
        constant = np.concatenate([[], *(body.constant for body in bodies)])
        weights = np.concatenate([[], *(body.weights.ravel() for body in bodies)])
        if not (np.isfinite(weights).all() and np.isfinite(constant).all()):
            name = next(n for n, (body, _, _) in rows if not np.isfinite(np.append(body.weights, body.constant)).all())
            raise ValueError(f"{name} holds a number that is not finite")
        sizes = np.array([len(body) for body in bodies], np.int64)
        lower, upper, integer = self._facts[:, : self.size].copy()
        lower, upper = np.where(integer, [np.ceil(lower - 1e-9), np.floor(upper + 1e-9)], [lower, upper])
        if not (lower <= upper).all():
            block = next(b for b in self.blocks if not (lower[b.columns] <= upper[b.columns]).all())
            raise ValueError(f"{block.name} has a lower bound above its upper bound")
        return Problem(
            _matrix(bodies, sizes, weights, self.size),
            np.repeat([row.low for _, row in rows], sizes) - constant,
            np.repeat([row.high for _, row in rows], sizes) - constant,
            lower,
            upper,
            integer.astype(bool),
            *self.costs(Expr.of(objective)),
        )


def _matrix(bodies: list[Expr], sizes: Ints, weights: Floats, width: int) -> Matrix:
    """Merge repeated entries: GLPK aborts the process on one. `weights` are all the bodies', row after row."""
    terms = np.array([body.columns.shape[1] for body in bodies], np.int64).repeat(sizes)
    place = np.concatenate([np.empty(0, np.int64), *(body.columns.ravel() for body in bodies)])
    place += (np.arange(len(terms)) * width).repeat(terms)
    used = weights != 0
    place, weights = place[used], weights[used]
    order = np.argsort(place, kind="stable")
    place = place[order]
    is_first = np.diff(place, prepend=-1) != 0
    merged = np.bincount(np.cumsum(is_first) - 1, weights[order]).astype(float)
    kept = np.abs(merged) > NEGLIGIBLE
    rows, columns = np.divmod(place[is_first][kept], max(width, 1))
    return Matrix(rows, columns, merged[kept])
