"""Round a relaxed solution one column at a time: on a large model, far quicker than branching."""

import numpy as np

from hubctl.milp.expression import Floats, Mask
from hubctl.milp.problem import Effort, Engine, Problem

WHOLE = 1e-6


def dive(engine: Engine, problem: Problem, columns: Mask, slight: float) -> Floats | None:
    """Values in which `columns` are whole, or None at a dead end.

    The largest fraction is rounded up, or down where that is better by more than `slight`. Rounding down
    first would leave the quotas to be filled last, in the hours that nothing else wanted.
    """
    problem = problem.relaxed()
    values = engine.solve(problem, Effort()).values
    while values is not None:
        fractions = np.where(columns & (np.abs(values - np.round(values)) > WHOLE), values % 1, 0)
        if not fractions.any():
            break
        column = np.argmax(fractions, keepdims=True)
        below, before, best = float(np.floor(values[column[0]])), problem.objective(values), np.inf
        values, parent = None, problem
        for side in (below + 1, below):
            child = parent.fixing(column, side)
            outcome = engine.solve(child, Effort())
            if outcome.values is not None and outcome.bound < best:
                problem, values, best = child, outcome.values, outcome.bound
            if best <= before + slight:
                break
    return values
