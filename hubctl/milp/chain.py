"""Dynamic programming for one bounded state that switches move: state[t] = kept * state[t-1] + move[choice]."""

from collections import defaultdict
from typing import NamedTuple, Self

import numpy as np

from hubctl.milp.expression import Floats, Ints, Mask
from hubctl.milp.problem import Problem

FINENESS = 6  # states closer than this part of the smallest move count as one
MOST_STATES = 300

Hinges = dict[int, list[tuple[float, float]]]
"""For a column x, the terms max(0, slope * x + offset) that its value adds to the cost."""


class Chain(NamedTuple):
    rows: Ints
    states: Ints  # the column that each row defines
    own: Floats  # its weight there
    kept: Floats
    switches: Ints  # steps by choices: the column that is 1, or -1 for none
    moves: Floats
    hinges: Hinges

    @classmethod
    def find(cls, problem: Problem, block: Ints) -> Self | None:
        """The first block of columns whose equations each tie one of them to the one before."""
        rows, columns, weights = problem.matrix
        hinges, hinge_rows = _hinges(problem)
        equation = ((problem.row_lower == problem.row_upper) & ~hinge_rows)[rows]
        for number in np.unique(block[columns[equation & ~problem.integer[columns]]]):
            states = np.flatnonzero(block == number)
            entries = np.flatnonzero(equation & (block[columns] == number))
            if len(states) > 1 and np.array_equal(columns[entries], np.repeat(states, 2)[:-1]):
                defining, own = rows[entries[::2]], weights[entries[::2]]
                if np.array_equal(defining[1:], rows[entries[1::2]]):
                    kept = np.append(0.0, -weights[entries[1::2]] / own[1:])
                    switches, moves = _switches(problem, defining, own)
                    if moves.any():
                        return cls(defining, states, own, kept, switches, moves, hinges)
        return None

    def cheapest(self, problem: Problem) -> Floats | None:
        """Values for the switches, at most one on in a step. The problem's other rows are not looked at."""
        rows, columns, weights = problem.matrix
        known = np.where(problem.lower == problem.upper, problem.lower, 0)
        known[self.states] = 0
        pull = problem.row_lower - np.bincount(rows, weights * known[columns], len(problem.row_lower))
        moves, costs = (
            self.moves + (pull[self.rows] / self.own)[:, None],
            np.append(problem.cost, 0)[self.switches],
        )
        width = np.abs(self.moves[self.moves != 0]).min() / FINENESS
        state, cost, trail = np.zeros(1), np.zeros(1), []
        facts = (self.states, self.kept, problem.lower[self.states] - 1e-9, problem.upper[self.states] + 1e-9)
        for move, price, column, kept, low, high in zip(moves, costs, *(each.tolist() for each in facts), strict=True):
            state, cost = (kept * state[:, None] + move).ravel(), (cost[:, None] + price).ravel()
            for slope, offset in self.hinges.get(column, ()):
                cost += np.maximum(slope * state + offset, 0)
            order = cost.argsort(kind="stable")[::-1]
            order = order[((state >= low) & (state <= high))[order]]
            if not len(order):
                return None
            cells = np.full(MOST_STATES, -1)
            cells[(state[order] / width).astype(np.int64) % MOST_STATES] = order  # the cheapest is written last
            trail.append(survivors := cells[cells >= 0])
            state, cost = state[survivors], cost[survivors]
        values, at = np.append(known, 0), int(cost.argmin())
        for survivors, switches in zip(trail[::-1], self.switches[::-1], strict=True):
            at, choice = divmod(int(survivors[at]), len(switches))
            values[switches[choice]] = 1
        return values[:-1]


def _switches(problem: Problem, defining: Ints, own: Floats) -> tuple[Ints, Floats]:
    rows, columns, weights = problem.matrix
    entries = np.isin(rows, defining) & problem.integer[columns]
    step = np.searchsorted(defining, rows[entries])
    choice = 1 + np.arange(len(step)) - np.searchsorted(step, step)
    switches = np.full((len(defining), 1 + choice.max(initial=0)), -1)
    moves = np.zeros(switches.shape)
    switches[step, choice], moves[step, choice] = columns[entries], -weights[entries] / own[step]
    return switches, moves


def _hinges(problem: Problem) -> tuple[Hinges, Mask]:
    """From rows in which one column stands beside others that cost something and measure how far it strays."""
    rows, columns, weights = problem.matrix
    height, measures = len(problem.row_lower), ((problem.cost > 0) & ~problem.integer)[columns]
    found = (np.bincount(rows, ~measures, height) == 1) & (np.bincount(rows, measures, height) > 0)
    subject = np.zeros(height, np.int64)
    subject[rows[~measures]] = np.flatnonzero(~measures)
    hinges: Hinges = defaultdict(list)
    for entry in np.flatnonzero(found[rows] & measures):
        row, price = rows[entry], problem.cost[columns[entry]] / weights[entry]
        if np.isfinite(edge := (problem.row_lower if price > 0 else problem.row_upper)[row]):
            hinges[int(columns[subject[row]])].append((-price * weights[subject[row]], price * edge))
    return hinges, found
