"""The store at a junction, and what a unit of its level is worth."""

from typing import NamedTuple

import numpy as np

from hubctl.milp.expression import Floats, Ints
from hubctl.milp.model import Buffer
from hubctl.milp.problem import Problem


class Store(NamedTuple):
    """level[t] = kept * level[t-1] + pull + gain * fill - loss * drain"""

    kept: Floats
    gain: Floats
    loss: Floats
    wear: Floats  # the cost of each unit drained
    pull: Floats
    most_fill: Floats
    most_drain: Floats
    low: Floats
    high: Floats
    surplus_only: bool

    def balancing(self, inflow: Floats) -> Ints:
        """For each step, the choice of worth that keeps the level in bounds, as the taut string does.

        `inflow` is by step and by worth, and rises with the worth.
        """
        level, reached = np.zeros(inflow.shape[1]), inflow + self.pull[:, None]
        for line, kept, low, high in zip(reached, self.kept, self.low, self.high, strict=True):
            line += kept * level
            level = np.minimum(np.maximum(line, low), high)
        least = np.minimum((reached < self.low[:, None] - 1e-9).sum(axis=1), len(level) - 1)
        most = np.maximum((reached <= self.high[:, None] + 1e-9).sum(axis=1) - 1, 0)
        choices = [0]
        for low, high in zip(least[::-1].tolist(), most[::-1].tolist(), strict=True):
            choices.append(max(min(choices[-1], high), low))
        return np.array(choices[:0:-1])


def store_of(buffers: list[Buffer], problem: Problem, tight: Problem, steps: int) -> Store:
    """Several buffers count as one, and none as one that holds nothing."""
    if not buffers:
        none, ones = np.zeros(steps), np.ones(steps)
        return Store(none, ones, ones, none, none, none, none, none, none, True)
    facts = np.array([_facts(buffer, problem, tight) for buffer in buffers])
    (kept, gain, loss, wear), (pull, fill, drain, low, high) = facts[:, :4].mean(axis=0), facts[:, 4:].sum(axis=0)
    return Store(kept, gain, loss, wear, pull, fill, drain, low, high, any(each.surplus_only for each in buffers))


def defining(problem: Problem, block: Ints) -> tuple[Ints, Floats]:
    """The first equation of each column of a block, and the column's weight there."""
    rows, columns, weights = problem.matrix
    inside = (columns >= block[0]) & (columns <= block[-1])
    entries = np.flatnonzero(inside & (problem.row_lower == problem.row_upper)[rows])
    entries = entries[np.unique(columns[entries], return_index=True)[1]]
    return rows[entries], weights[entries]


def _facts(buffer: Buffer, problem: Problem, tight: Problem) -> list[Floats]:
    fill, drain, level, _ = buffer
    (rows, columns, weights), (equations, own) = problem.matrix, defining(problem, level)
    places = rows * len(problem.cost) + columns

    def share(block: Ints) -> Floats:
        return np.asarray(-weights[np.searchsorted(places, equations * len(problem.cost) + block)] / own)

    kept = np.append(0.0, share(level - 1)[1:])
    rates = [kept, share(fill), -share(drain), problem.cost[drain], problem.row_lower[equations] / own]
    return [*rates, tight.upper[fill], tight.upper[drain], tight.lower[level], tight.upper[level]]
