"""Vectors of linear expressions, with arithmetic that works on a whole block at a time."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

_NUMBER = (int, float)


class Expr:
    """Entry i is `constant[i] + sum over k of weights[i, k] * x[columns[i, k]]`.

    Every entry has as many terms, padded with zero weights, so that shifts, windows and sums are plain
    indexing. A single entry broadcasts, as in NumPy. Blocks share arrays, so none is ever changed in place.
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
        constant = _vector(value)
        return Expr(np.empty((len(constant), 0), np.int64), np.empty((len(constant), 0)), constant)

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, index: Any) -> "Expr":
        if isinstance(index, (int, np.integer)):
            index = np.array([index])
        return Expr(self.columns[index], self.weights[index], self.constant[index])

    def spread(self, size: int) -> "Expr":
        if len(self.constant) == size:
            return self
        if len(self.constant) != 1:
            raise ValueError(f"a block of {len(self)} does not fit one of {size}")
        return Expr(self.columns.repeat(size, 0), self.weights.repeat(size, 0), self.constant.repeat(size))

    def __add__(self, other: "Operand") -> "Expr":
        if not isinstance(other, Expr):
            return self._with_constant(self.constant + (other if isinstance(other, _NUMBER) else _vector(other)))
        if len(other.constant) != len(self.constant):
            return total([self, other])
        return self._joined(other.columns, other.weights, self.constant + other.constant)

    __radd__ = __add__

    def __neg__(self) -> "Expr":
        return Expr(self.columns, -self.weights, -self.constant)

    def __sub__(self, other: "Operand") -> "Expr":
        if not isinstance(other, Expr):
            return self._with_constant(self.constant - (other if isinstance(other, _NUMBER) else _vector(other)))
        if len(other.constant) != len(self.constant):
            return total([self, -other])
        return self._joined(other.columns, -other.weights, self.constant - other.constant)

    def __rsub__(self, other: "Operand") -> "Expr":
        return -self + other

    def _with_constant(self, constant: Floats) -> "Expr":
        wide = self.spread(len(constant))
        return Expr(wide.columns, wide.weights, constant)

    def _joined(self, columns: Ints, weights: Floats, constant: Floats) -> "Expr":
        """`total` for two blocks of one length, which most of a build's sums are."""
        return Expr(np.concatenate((self.columns, columns), 1), np.concatenate((self.weights, weights), 1), constant)

    def __mul__(self, factor: ArrayLike) -> "Expr":
        if isinstance(factor, _NUMBER):
            return self if factor == 1 else Expr(self.columns, self.weights * factor, self.constant * factor)
        factors = _vector(factor)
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
        if not (isinstance(first, _NUMBER) and len(self.constant)):
            return concatenate([first, self[:-1]])
        shape = self.columns.shape
        shifted = Expr(np.zeros(shape, np.int64), np.zeros(shape), np.empty(shape[0]))
        shifted.columns[1:], shifted.weights[1:] = self.columns[:-1], self.weights[:-1]
        shifted.constant[0], shifted.constant[1:] = first, self.constant[:-1]
        return shifted

    def sum(self) -> "Expr":
        return Expr(self.columns.reshape(1, -1), self.weights.reshape(1, -1), self.constant.sum(keepdims=True))

    def gather(self, index: Ints, weights: ArrayLike = 1.0) -> "Expr":
        """Entry i is the sum over j of `weights[i, j] * self[index[i, j]]`; indices out of range add nothing."""
        inside = (index >= 0) & (index < len(self))
        index, factors = np.where(inside, index, 0), inside * np.asarray(weights, dtype=float)
        shape = len(index), index.shape[1] * self.columns.shape[1]
        return Expr(
            self.columns.take(index, 0).reshape(shape),
            (self.weights.take(index, 0) * factors[..., None]).reshape(shape),
            (self.constant[index] * factors).sum(axis=1),
        )

    def sum_between(self, first: ArrayLike, stop: ArrayLike) -> "Expr":
        """Entry i is the sum of `self[first[i]:stop[i]]`."""
        firsts, stops = np.array(first, ndmin=1), np.array(stop, ndmin=1)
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
        return Constraint(self.body[selection], self.low, self.high)

    def __bool__(self) -> bool:
        raise TypeError("a constraint has no truth value; write `a <= x <= b` as two")


def _vector(value: ArrayLike) -> Floats:
    vector = np.asarray(value, dtype=float)
    return vector if vector.ndim else vector.reshape(1)


def total(terms: Iterable[Operand]) -> Expr:
    """The sum of any number of blocks, in one copy."""
    blocks, constants = [], []
    for term in terms:
        constants.append(term.constant if isinstance(term, Expr) else _vector(term))
        if isinstance(term, Expr) and term.columns.shape[1]:
            blocks.append(term)
    constant = sum(constants[1:], constants[0]) if constants else np.zeros(1)
    if len(blocks) <= 1:
        return blocks[0]._with_constant(constant) if blocks else Expr.of(constant)
    blocks = [block.spread(len(constant)) for block in blocks]
    columns, weights = [block.columns for block in blocks], [block.weights for block in blocks]
    return Expr(np.concatenate(columns, 1), np.concatenate(weights, 1), constant)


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
