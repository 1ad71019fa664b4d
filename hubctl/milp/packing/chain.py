"""Find a bounded state that other columns push along: state[t] = kept * state[t-1] + pull[t] + pushes."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from hubctl.milp.expression import Floats, Ints, Mask
from hubctl.milp.problem import Matrix, Problem

PLAY = 1e-9
STRONG = 0.2  # of the largest push of a switch


class Chain(NamedTuple):
    rows: Ints  # all that it answers for
    columns: Ints  # the states, and the columns that measure how far they stray
    fluid: Ints  # the continuous columns that push it
    kept: Floats
    pull: Floats
    pushes: Matrix  # of integer columns, by step
    low: Floats
    high: Floats
    hinges: dict[int, list[tuple[float, float]]]  # by step, the terms max(0, slope * state + offset) of the cost
    give: Floats  # by step, how far continuous columns could push it further down, and further up
    strain: float = 0.0  # what a unit of that is taken to cost

    def settle(self, step: int, state: Floats) -> tuple[Floats, Floats]:
        """The states once they are pushed into bounds, and what it costs to end the step there; inf if none can."""
        low, high, (down, up) = self.low[step], self.high[step], self.give[step]
        toll = np.where((state >= low - up) & (state <= high + down), 0.0, np.inf)
        if up or down:
            inside = np.minimum(np.maximum(state, low), high)
            state, toll = inside, toll + self.strain * np.abs(state - inside)
        for slope, offset in self.hinges.get(step, ()):
            toll += np.maximum(slope * state + offset, 0)
        return state, toll


def chain_of(problem: Problem, states: Ints, reference: Floats) -> Chain | None:
    """The chain, if equations tie each of these columns to the one before, and only bounds and costs bear on them.

    Continuous columns that push it are taken at their reference values.
    """
    rows, columns, weights = problem.matrix
    step = np.full(len(problem.cost), -1)
    step[states] = np.arange(len(states))
    is_state, height = step[columns] >= 0, len(problem.row_lower)
    measures = ((problem.cost > 0) & ~problem.integer & (problem.lower == 0))[columns] & ~is_state
    is_hinge = (np.bincount(rows, ~measures, height) == 1) & (np.bincount(rows, is_state, height) == 1)
    entries = np.flatnonzero(is_state & ~is_hinge[rows])
    if not np.array_equal(columns[entries], np.repeat(states, 2)[:-1]):
        return None
    defining, own = rows[entries[::2]], weights[entries[::2]]
    if (defining[1:] != rows[entries[1::2]]).any() or (problem.row_lower != problem.row_upper)[defining].any():
        return None
    pushing = np.isin(rows, defining) & ~is_state
    when = np.searchsorted(defining, rows[pushing])
    pushers, push = columns[pushing], -weights[pushing] / own[when]
    whole, steps = problem.integer[pushers], len(states)
    most = np.abs(push) * (problem.upper - problem.lower)[pushers]
    # A weak one has a job of its own, as a fridge in a room has, and cannot be called on in every step.
    is_helper = ~whole & (most >= STRONG * most[whole].max(initial=0))
    ends = np.array([problem.lower[pushers], problem.upper[pushers]]) - reference[pushers]
    reach = np.sort(np.where(is_helper, push * ends, 0), axis=0)
    return Chain(
        np.append(defining, np.flatnonzero(is_hinge)),
        np.append(states, columns[is_hinge[rows] & measures]),
        pushers[~whole],
        np.append(0.0, -weights[entries[1::2]] / own[1:]),
        problem.row_lower[defining] / own + np.bincount(when, ~whole * push * reference[pushers], steps),
        Matrix(when[whole], pushers[whole], push[whole]),
        problem.lower[states] - PLAY,
        problem.upper[states] + PLAY,
        _hinges(problem, step, is_hinge[rows] & is_state, is_hinge[rows] & measures),
        np.column_stack([np.bincount(when, np.abs(each), steps) for each in reach]),
    )


def _hinges(problem: Problem, step: Ints, subjects: Mask, measures: Mask) -> dict[int, list[tuple[float, float]]]:
    rows, columns, weights = problem.matrix
    subject = dict(zip(rows[subjects].tolist(), np.flatnonzero(subjects).tolist(), strict=True))
    hinges = defaultdict(list)
    for entry in np.flatnonzero(measures):
        row, price = int(rows[entry]), problem.cost[columns[entry]] / weights[entry]
        if np.isfinite(edge := (problem.row_lower if price > 0 else problem.row_upper)[row]):
            hinges[int(step[columns[subject[row]]])].append((-price * weights[subject[row]], price * edge))
    return hinges
