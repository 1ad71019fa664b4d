"""Split a problem into the small ones that remain once its shared rows are taken out."""

from dataclasses import dataclass, field, replace

import numpy as np

from hubctl.milp.chain import Chain
from hubctl.milp.expression import Floats, Ints, Mask
from hubctl.milp.glpk import Glpk
from hubctl.milp.problem import Effort, Matrix, Problem

OWNS = 0.3  # a block with this share of the largest weight in some rows answers for them
NODES = 200


@dataclass
class Schedule:
    """Some blocks of integer columns, with the rows that are theirs alone."""

    problem: Problem
    columns: Ints  # its columns' places in the whole problem
    guests: Mask  # other schedules' columns, which have a small say in its rows
    loads: Matrix  # what its own columns add to each shared row
    chain: Chain | None
    _engine: Glpk = field(default_factory=Glpk)
    _last: tuple[bytes, Floats | None] = (b"", None)

    def load(self, values: Floats, sums: int) -> Floats:
        rows, columns, weights = self.loads
        return np.bincount(rows, weights * values[self.columns][columns], sums).astype(float)

    def answer(self, values: Floats, extra_cost: Floats, seconds: float) -> Floats | None:
        """Cheap values for its columns, the guests staying as they are."""
        guests = values[self.columns[self.guests]]
        if self._last[0] != (asked := np.round(extra_cost, 9).tobytes() + guests.tobytes()):
            part = replace(self.problem, cost=self.problem.cost + extra_cost).fixing(self.guests, guests)
            found = self._solve(part, Effort(seconds, 0.01, NODES))
            self._last = asked, None if found is None else np.where(part.integer, np.round(found), found)
        return self._last[1]

    def _solve(self, part: Problem, effort: Effort) -> Floats | None:
        """The chain's answer if the other rows allow it; else the relaxation's, rounded from the front."""
        whole, relaxed = np.flatnonzero(part.integer), part.relaxed()
        if self.chain and (switches := self.chain.cheapest(part)) is not None:
            if (found := self._engine.solve(relaxed.fixing(whole, switches[whole]), effort).values) is not None:
                return found
            self.chain = None
        found = self._engine.solve(relaxed, effort).values
        while found is not None and len(first := whole[np.abs(found[whole] - np.round(found[whole])) > 1e-6][:1]):
            for value in (np.ceil(found[first]), np.floor(found[first])):
                if (found := self._engine.solve(tried := relaxed.fixing(first, value), effort).values) is not None:
                    break
            relaxed = tried
        return self._engine.solve(part, effort).values if found is None else found


def schedules(problem: Problem, block: Ints, shared_rows: Ints, scale: Floats) -> list[Schedule]:
    """Largest loads first, and last those that must suit their guests. `scale` multiplies each shared row."""
    rows, columns, weights = problem.matrix
    place = np.full(len(problem.row_lower), -1)
    place[shared_rows] = np.arange(len(shared_rows))
    row_group, column_group = _groups(problem, block, place < 0)
    found = []
    for group in np.unique(column_group[problem.integer]):
        own, own_rows = column_group == group, row_group == group
        inside, loading = own_rows[rows], own[columns] & (place[rows] >= 0)
        kept = np.union1d(np.flatnonzero(own), columns[inside])
        part = Problem(
            Matrix(np.cumsum(own_rows)[rows[inside]] - 1, np.searchsorted(kept, columns[inside]), weights[inside]),
            problem.row_lower[own_rows],
            problem.row_upper[own_rows],
            problem.lower[kept],
            problem.upper[kept],
            (problem.integer & own)[kept],
            (problem.cost * own)[kept],
        )
        sums = place[rows[loading]]
        loads = Matrix(sums, np.searchsorted(kept, columns[loading]), weights[loading] * scale[sums])
        chain = Chain.find(part, block[kept])
        found.append(Schedule(part, kept, ~own[kept], loads, chain))
    return sorted(found, key=lambda each: (each.guests.any(), -np.abs(each.loads.weights).max(initial=0)))


def _groups(problem: Problem, block: Ints, private: Mask) -> tuple[Ints, Ints]:
    """A label for each row and column: continuous columns tie rows into pieces, and a piece joins its owners."""
    (rows, columns, weights), kept = problem.matrix, private[problem.matrix.rows]
    rows, columns, weights = rows[kept], columns[kept], weights[kept]
    height, whole = len(private), problem.integer[columns]
    piece = _components(height + len(block), rows[~whole], height + columns[~whole])
    largest = np.zeros(height)
    np.maximum.at(largest, piece[rows[whole]], np.abs(weights[whole]))
    owns = whole & (np.abs(weights) >= OWNS * largest[piece[rows]])
    group = _components(len(piece) + block.max() + 1, piece[rows[owns]], len(piece) + block[columns[owns]])
    return group[piece[:height]], np.where(problem.integer, group[len(piece) + block], group[piece[height:]])


def _components(size: int, first: Ints, second: Ints) -> Ints:
    """For each node of a graph, the lowest node that it is connected to."""
    label = np.arange(size)
    while (label[first] != label[second]).any():
        ends = label[first], label[second]
        np.minimum.at(label, np.maximum(*ends), np.minimum(*ends))
        while (label[label] != label).any():
            label = label[label]
    return label
