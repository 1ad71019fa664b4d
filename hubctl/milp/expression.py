"""Vectors of linear expressions, with arithmetic that works on a whole block at a time."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


class Expr:
    """Entry i is `constant[i] + sum over k of weights[i, k] * x[columns[i, k]]`.

    Every entry has as many terms, padded with zero weights, so that shifts, windows and sums are plain
    indexing. A single entry broadcasts, as in NumPy.
    """

    __slots__ = ("columns", "constant", "weights")
    __array_ufunc__ = None  # so that `array * expr` comes here and is not looped over

    def __init__(self, columns: Ints, weights: Floats, constant: Floats) -> None:
        self.columns = columns
        self.weights = weights
        self.constant = constant

    @staticmethod
    def of(value: "Operand") -> "Expr":
        if isinstance(value, Expr):
            return value
        constant = np.atleast_1d(np.asarray(value, dtype=float))
        return Expr(np.empty((len(constant), 0), np.int64), np.empty((len(constant), 0)), constant)

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, index: Any) -> "Expr":
        if isinstance(index, int | np.integer):
            index = [index]
        return Expr(self.columns[index], self.weights[index], self.constant[index])

    def spread(self, size: int) -> "Expr":
        if len(self.constant) == size:
            return self
        if len(self) != 1:
            raise ValueError(f"a block of {len(self)} does not fit one of {size}")
        return self[np.zeros(size, np.int64)]

    def __add__(self, other: "Operand") -> "Expr":
        if isinstance(other, int | float):
            return Expr(self.columns, self.weights, self.constant + other)
        return total([self, other])

    __radd__ = __add__

    def __neg__(self) -> "Expr":
        return Expr(self.columns, -self.weights, -self.constant)

    def __sub__(self, other: "Operand") -> "Expr":
        return self + (-other if isinstance(other, int | float) else -Expr.of(other))

    def __rsub__(self, other: "Operand") -> "Expr":
        return -self + other

    def __mul__(self, factor: ArrayLike) -> "Expr":
        if isinstance(factor, int | float):
            return Expr(self.columns, self.weights * factor, self.constant * factor)
        factors = np.atleast_1d(np.asarray(factor, dtype=float))
        wide = self if len(factors) == 1 else self.spread(len(factors))
        return Expr(wide.columns, wide.weights * factors[:, None], wide.constant * factors)

    __rmul__ = __mul__

    def __truediv__(self, divisor: ArrayLike) -> "Expr":
        return self.__mul__(1 / np.asarray(divisor, dtype=float))

    def __le__(self, other: "Operand") -> "Constraint":
        return Constraint(self - other, -np.inf, 0.0)

    def __ge__(self, other: "Operand") -> "Constraint":
        return Constraint(self - other, 0.0, np.inf)

    def __eq__(self, other: "Operand") -> "Constraint":  # type: ignore[override]
        return Constraint(self - other, 0.0, 0.0)

    def previous(self, first: "Operand" = 0.0) -> "Expr":
        """Each entry's predecessor; `first` stands before entry 0."""
        return concatenate([first, self[:-1]])

    def sum(self) -> "Expr":
        return Expr(self.columns.reshape(1, -1), self.weights.reshape(1, -1), self.constant.sum(keepdims=True))

    def gather(self, index: Ints, weights: ArrayLike = 1.0) -> "Expr":
        """Entry i is the sum over j of `weights[i, j] * self[index[i, j]]`; indices out of range add nothing."""
        inside = (index >= 0) & (index < len(self))
        index, factors = np.where(inside, index, 0), inside * np.asarray(weights, dtype=float)
        shape = len(index), index.shape[1] * self.columns.shape[1]
        return Expr(
            self.columns[index].reshape(shape),
            (self.weights[index] * factors[..., None]).reshape(shape),
            (self.constant[index] * factors).sum(axis=1),
        )

    def sum_between(self, first: ArrayLike, stop: ArrayLike) -> "Expr":
        """Entry i is the sum of `self[first[i]:stop[i]]`."""
        firsts, stops = np.broadcast_arrays(np.atleast_1d(first), np.atleast_1d(stop))
        index = firsts[:, None] + np.arange((stops - firsts).max(initial=0))
        return self.gather(np.where(index < stops[:, None], index, -1))

    def sum_by(self, group: Ints, groups: int | None = None) -> "Expr":
        """Entry g is the sum of the entries whose group is g."""
        order = np.argsort(group, kind="stable")
        count = int(group.max(initial=-1)) + 1 if groups is None else groups
        edges = np.searchsorted(group[order], np.arange(count + 1))
        return self[order].sum_between(edges[:-1], edges[1:])

    def value(self, solution: Floats) -> Floats:
        values: Floats = self.constant + (self.weights * solution[self.columns]).sum(axis=1)
        return values


Operand = Expr | ArrayLike


class Constraint(NamedTuple):
    """`low <= body <= high`, entry by entry."""

    body: Expr
    low: float
    high: float

    def where(self, selection: Any) -> "Constraint":
        return self._replace(body=self.body[selection])

    def __bool__(self) -> bool:
        raise TypeError("a constraint has no truth value; write `a <= x <= b` as two")


def total(terms: Iterable[Operand]) -> Expr:
    """The sum of any number of blocks, in one copy."""
    blocks, constant = [], np.zeros(1)
    for term in terms:
        if isinstance(term, Expr):
            blocks.append(term)
        constant = constant + (term.constant if isinstance(term, Expr) else np.asarray(term, dtype=float))
    blocks = [block.spread(len(constant)) for block in blocks if block.columns.shape[1]] or [Expr.of(constant)]
    if len(blocks) == 1:
        return Expr(blocks[0].columns, blocks[0].weights, constant)
    columns, weights = [block.columns for block in blocks], [block.weights for block in blocks]
    return Expr(np.concatenate(columns, axis=1), np.concatenate(weights, axis=1), constant)


def concatenate(blocks: Iterable[Operand]) -> Expr:
    parts = [Expr.of(block) for block in blocks]
    shape = sum(map(len, parts)), max(part.columns.shape[1] for part in parts)
    joined = Expr(np.zeros(shape, np.int64), np.zeros(shape), np.concatenate([p.constant for p in parts]))
    row = 0
    for part in parts:
        place = slice(row, row + len(part)), slice(part.columns.shape[1])
        joined.columns[place], joined.weights[place] = part.columns, part.weights
        row += len(part)
    return joined
