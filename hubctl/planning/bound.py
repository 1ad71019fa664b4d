"""A lower bound for a model with products: their McCormick envelopes, tightened by branching on the factors."""

import heapq
import itertools
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hubctl.core.hub import Hub
from hubctl.milp.envelope import Product
from hubctl.milp.expression import Expr, Floats
from hubctl.milp.glpk import Glpk
from hubctl.milp.model import Model
from hubctl.milp.problem import Effort, Outcome, relative_gap

BRANCHING_WORK = 6e4  # nodes times matrix entries, so that the gap does not depend on the machine's speed
_EXACT = 1e-6


def proven_gap(
    hub: Hub, objectives: Sequence[Expr], reached: Sequence[float], deadline: float, work: float
) -> float | None:
    """The widest gap over the ranks, for a relaxed hub and a plan that meets every goal."""
    model, gaps = hub.model, []
    for misses in hub.goals().values():
        model.forbid(misses)
    for objective, value in zip(objectives, reached, strict=True):
        bound = lower_bound(model, hub.products, objective, value, hub.site.plan.gap, deadline, work)
        if not np.isfinite(bound) or bound > value + 0.01 * abs(value) + _EXACT:
            return None  # the plan is no solution of this model, so the bound says nothing about it
        gaps.append(relative_gap(value, bound))
        model.require("held", objective <= value + _EXACT * (1 + abs(value)))
    return max(gaps)


def lower_bound(
    model: Model, products: Sequence[Product], objective: Expr, best: float, gap: float, deadline: float, work: float
) -> float:
    """Best first, until the bound is within `gap` of `best` or the work or the time is spent."""
    tree = _Tree(model, products, objective, deadline)
    root = model.compile()
    tree.visit(root.lower, root.upper, -np.inf)
    two_nodes = 2 * tree.work
    while tree.leaves and tree.work + two_nodes <= work and time.monotonic() < deadline:
        bound, _, lower, upper, values = tree.leaves[0]
        if relative_gap(best, bound) <= gap or values is None or (column := tree.worst_factor(values)) is None:
            break
        heapq.heappop(tree.leaves)
        below, above = upper.copy(), lower.copy()
        if root.integer[column]:
            below[column], above[column] = 0.0, 1.0
        else:
            edge = 0.1 * (upper[column] - lower[column])
            below[column] = above[column] = np.clip(values[column], lower[column] + edge, upper[column] - edge)
        tree.visit(lower, below, bound)
        tree.visit(above, upper, bound)
    return tree.leaves[0][0] if tree.leaves else np.inf


class _Tree:
    def __init__(self, model: Model, products: Sequence[Product], objective: Expr, deadline: float) -> None:
        self.model, self.products, self.objective, self.deadline = model, products, objective, deadline
        self.engine, self.work, self.ties = Glpk(), 0, itertools.count()
        self.leaves: list[tuple[float, int, Floats, Floats, Floats | None]] = []

    def visit(self, lower: Floats, upper: Floats, parent_bound: float) -> None:
        """A node that the solver fails on keeps its parent's bound."""
        outcome = self._solve(lower, upper)
        if outcome.status != "infeasible":
            bound = max(parent_bound, outcome.bound)
            heapq.heappush(self.leaves, (bound, next(self.ties), lower, upper, outcome.values))

    def _solve(self, lower: Floats, upper: Floats) -> Outcome:
        node = self.model.copy()
        for product in self.products:
            columns = product.variable.columns[:, 0]
            for side in product.envelope(lower[columns], upper[columns]):
                node.require("envelope", side)
        problem = replace(node.compile(self.objective).relaxed(), lower=lower, upper=upper)
        self.work += len(problem.matrix.weights)
        return self.engine.solve(problem, Effort(self.deadline - time.monotonic()))

    def worst_factor(self, values: Floats) -> int | None:
        """The column whose products are furthest from true, each against the range of its other factor."""
        error = np.zeros(len(values))
        for result, variable, other, low, high in self.products:
            wrong = np.abs(result.value(values) - variable.value(values) * other.value(values))
            error[variable.columns[:, 0]] += wrong / np.maximum(high - low, _EXACT)
        return int(error.argmax()) if error.max(initial=0) > _EXACT else None
