"""What it costs to add up loads at a junction: a price in each step, a charge on the highest, and a store to help."""

from typing import NamedTuple

import numpy as np

from hubctl.milp.expression import Floats, Ints, Mask
from hubctl.milp.model import Model
from hubctl.milp.packing.store import defining, store_of
from hubctl.milp.problem import Matrix, Problem

FINE = 30  # times the dearest price, for a unit over a limit
OUT_OF_REACH = 1e9


class Aim(NamedTuple):
    """What a round takes as given, though only the finished solution can tell."""

    ceiling: Floats  # a value for each
    worth: Floats  # by step, of a unit of the store's level that keeps a cap
    resale: Floats  # and of one that only saves the price
    ample: float = 0.0  # how far the store is taken to have more than the caps need, from 0 to 1

    @property
    def margin(self) -> Floats:
        """What one more unit is worth."""
        return self.worth + self.ample * (self.resale - self.worth)


class Flows(NamedTuple):
    cost: Floats  # with the store's level at its worth, and without the excess
    filled: Floats  # as much as can be
    drained: Floats  # only what keeps the cap
    spare: Floats  # what else could be drained
    excess: Floats  # over the cap, even so


class Sums:
    """Read from a problem, with the bounds of its tightened form."""

    def __init__(self, model: Model, problem: Problem, tight: Problem) -> None:
        (junction,), buffers = model.junctions, model.buffers
        (rows, columns, weights), (taken, given) = problem.matrix, junction
        self.steps = len(taken)
        self.rows, own = defining(problem, taken)
        self.store = store_of(buffers, problem, tight, self.steps)
        is_load, step = np.ones(len(problem.cost), bool), np.full(len(problem.row_lower), -1)
        self.junction, self.buffering = junction, [block for each in buffers for block in (each.fill, each.drain)]
        is_load[np.concatenate([taken, given, *self.buffering])] = False
        step[self.rows] = np.arange(self.steps)
        loading = (step[rows] >= 0) & is_load[columns]
        self.loads = Matrix(step[rows[loading]], columns[loading], -weights[loading] / own[step[rows[loading]]])
        self.fixed_load = problem.row_lower[self.rows] / own
        self.price, self.surplus_price, self.limit = problem.cost[taken], -problem.cost[given], tight.upper[taken]
        self._find_ceilings(problem, taken, np.concatenate([np.empty(0, np.int64), *model.ceilings]), tight)
        self.dearest = float(max(np.abs(self.price).max(), np.abs(self.surplus_price).max()))
        charge = self.charge[self.under] / self.slope
        self.limit_fine = max(FINE * self.dearest, np.abs(problem.cost).max(), charge.max(), 1e-6)
        self.fine = np.where(charge > 0, charge, self.limit_fine)  # for each unit by which a cap rises

    def _find_ceilings(self, problem: Problem, taken: Ints, marked: Ints, tight: Problem) -> None:
        """taken <= slope * ceiling + offset, from the rows that hold a mean of it under a marked column with a cost."""
        (rows, columns, weights), height = problem.matrix, len(problem.row_lower)
        is_taken = (columns >= taken[0]) & (columns <= taken[-1]) & (weights > 0)
        charged = np.zeros(len(problem.cost), bool)
        charged[marked] = problem.cost[marked] > 0
        is_ceiling = charged[columns] & (weights < 0)
        holds = (np.bincount(rows, ~is_taken, height) == 1) & (np.bincount(rows, is_ceiling, height) == 1)
        ceiling, slope = np.zeros(height, np.int64), np.zeros(height)
        ceiling[rows[is_ceiling]], slope[rows[is_ceiling]] = columns[is_ceiling], -weights[is_ceiling]
        entries = np.flatnonzero(is_taken & (holds & np.isinf(problem.row_lower))[rows])
        entries = entries[np.argsort(problem.cost[ceiling[rows[entries]]], kind="stable")]  # the dearest is kept
        row, step = rows[entries], columns[entries] - taken[0]
        self.ceilings = np.array(sorted(set(ceiling[row].tolist())), np.int64)
        # One more ceiling, at no charge and out of reach, is over the steps that have none.
        self.under, self.slope = np.full(self.steps, len(self.ceilings)), np.ones(self.steps)
        self.under[step] = np.searchsorted(self.ceilings, ceiling[row])
        self.offset, share = np.zeros(self.steps), np.bincount(rows, weights * is_taken, height)[row]
        self.slope[step], self.offset[step] = slope[row] / share, problem.row_upper[row] / share
        self.charge = np.append(problem.cost[self.ceilings], 0.0)
        self.floor = np.append(tight.lower[self.ceilings], OUT_OF_REACH)

    def load(self, values: Floats, counted: Mask | bool = True) -> Floats:
        """The sum in each step, of the fixed load and some columns."""
        rows, columns, weights = self.loads
        return np.asarray(self.fixed_load + np.bincount(rows, weights * (values * counted)[columns], self.steps))

    def unbuffered(self, values: Floats) -> Floats:
        """The values with the stores idle, and the junction taking or giving the whole load."""
        idle, load = values.copy(), self.load(values)
        for block in self.buffering:
            idle[block] = 0
        idle[self.junction.taken], idle[self.junction.given] = np.maximum(load, 0), np.maximum(-load, 0)
        return idle

    def ceiling_in(self, values: Floats) -> Floats:
        return np.append(values[self.ceilings], OUT_OF_REACH)

    def caps(self, ceiling: Floats) -> Floats:
        return np.asarray(np.minimum(self.slope * ceiling[self.under] + self.offset, self.limit))

    def flows(self, step: int | Ints, load: Floats, cap: Floats, aim: Aim) -> Flows:
        """The store's best answer to a load, its level aside."""
        store, price, surplus_price = self.store, self.price[step], self.surplus_price[step]
        fill_worth, wear = aim.margin[step] * store.gain[step], store.wear[step]
        wanted, surplus = np.maximum(load, 0), np.maximum(-load, 0)
        over = np.maximum(wanted - cap, 0)
        drained = np.minimum(over, store.most_drain[step])
        spare = np.minimum(wanted, store.most_drain[step]) - drained
        filled = np.minimum(surplus, store.most_fill[step])
        cost = price * wanted + (aim.worth[step] * store.loss[step] + wear - price) * drained
        cost -= np.maximum(price - aim.margin[step] * store.loss[step] - wear, 0) * spare
        cost -= surplus_price * surplus + np.maximum(fill_worth - surplus_price, 0) * filled
        if not store.surplus_only:
            bought = np.minimum(store.most_fill[step] - filled, cap - wanted + over)
            cost -= np.maximum(fill_worth - price, 0) * bought
            filled = filled + bought
        return Flows(cost, filled, drained, spare, over - drained)

    def resale(self, values: Floats) -> Floats:
        """What a unit of the store's level saves in price, around a solution."""
        store, ceiling, none = self.store, self.ceiling_in(values), np.zeros(self.steps)
        flows = self.flows(np.arange(self.steps), self.load(values), self.caps(ceiling), Aim(ceiling, none, none))
        selling, keeping = (self.price - store.wear) / store.loss, self.surplus_price / store.gain
        buying = np.where(store.surplus_only, keeping, self.price / store.gain)
        tried = np.sort(np.concatenate([[0.0], selling, buying]).clip(0))
        filled = flows.filled[:, None] * (tried >= buying[:, None])
        drained = flows.drained[:, None] + flows.spare[:, None] * (tried < selling[:, None])
        return np.asarray(tried[store.balancing(store.gain[:, None] * filled - store.loss[:, None] * drained)])
