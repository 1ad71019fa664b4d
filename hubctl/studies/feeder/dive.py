"""Make a relaxed solution whole one device at a time: on a large model, far quicker than a full search."""

from collections.abc import Sequence

import numpy as np

from hubctl.milp.expression import Floats, Ints
from hubctl.milp.problem import Effort, Engine, Problem

WHOLE = 1e-6
PATIENCE = 12  # further solves for a device that has a whole solution
MOST_SOLVES = 300  # for one that has none


def dive(engine: Engine, problem: Problem, groups: Sequence[Ints], slight: float) -> Floats | None:
    """Values in which every group of columns is whole, or None at a dead end.

    A device's rules bind its own columns only, so a dead end can nearly always be left within its group.
    """
    problem = problem.relaxed()
    values = engine.solve(problem, Effort()).values
    while values is not None:
        open_groups = [group for group in groups if _fractions(values[group]).any()]
        if not open_groups:
            break
        group = open_groups[0]
        values = _settle(engine, problem, group, values, slight)
        if values is not None:
            problem = problem.fixing(group, np.round(values[group]))
    return values


def _fractions(values: Floats) -> Floats:
    return np.where(np.abs(values - np.round(values)) > WHOLE, values % 1, 0)


def _settle(engine: Engine, problem: Problem, group: Ints, values: Floats, slight: float) -> Floats | None:
    """Depth first, with the largest fraction rounded up first. Rounding down would leave a quota to be
    filled last, in the hours that nothing else wanted. Where a step costs much, the other side goes first."""
    best, cutoff, solves, most = None, np.inf, 0, MOST_SOLVES
    waiting = [(problem.objective(values), problem, values)]
    while waiting and solves < most:
        reached, node, values = waiting.pop()
        if reached >= cutoff:
            continue
        if not (fractions := _fractions(values[group])).any():
            best, cutoff, most = values, reached - slight, min(most, solves + PATIENCE)
            continue
        column, children = group[[fractions.argmax()]], []
        for side in (np.ceil, np.floor):
            child = node.fixing(column, side(values[column]))
            outcome, solves = engine.solve(child, Effort()), solves + 1
            if outcome.values is not None:
                children.append((outcome.bound, child, outcome.values))
        if len(children) == 2 and children[0][0] <= children[1][0] + slight:
            children.reverse()
        waiting += children
    return best
