"""Propose whole-number solutions where many on/off schedules add up under one ceiling.

A relaxation spreads lumpy loads thinly, so it says little about the highest sum that they make, and branching on it
stalls. Here each schedule is re-solved in turn against the exact cost of adding its lumps to the others'. Sums that
stay too high get dearer until something gives way, as in the negotiated routing of McMurchie and Ebeling (1995).
"""

import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hubctl.milp.expression import Floats, Ints, Mask
from hubctl.milp.glpk import Glpk
from hubctl.milp.problem import Effort, Problem
from hubctl.milp.reduction import reduced
from hubctl.milp.schedules import schedules

SUM = np.inf  # the stage of columns that each take up a sum of loads, in their first equation

LIFT = 0.4  # the highest chance that a schedule is lifted out at the start of a round
NEAR = 6  # sums on either side of the highest
NODES = 100
ROUNDS = 24
SWEEPS = 3  # sweeps after which the search goes back to the best solution, with another aim


class _Terms(NamedTuple):
    """What the sweeps take each sum to cost. Only the judge knows the truth, storage and all."""

    price: Floats
    surplus_price: Floats
    cap: Floats
    fine: Floats
    reach: float  # an excess this large is fined twice as much for each unit, since the highest one counts

    def cost(self, rows: Ints, amount: Floats) -> Floats:
        price = np.where(amount > 0, self.price[rows], self.surplus_price[rows])
        over = np.maximum(amount - self.cap[rows], 0)
        return price * amount + self.fine[rows] * over * (1 + over / self.reach)


class Packing:
    """For a problem without fixed columns. `block` numbers the blocks that its columns came from."""

    def __init__(
        self,
        problem: Problem,
        stage: Floats,
        block: Ints,
        relaxed: Floats,
        deadline: float,
        enough: Callable[[], bool],
    ) -> None:
        rows, columns, weights = problem.matrix
        defines = np.flatnonzero((stage[columns] == SUM) & (problem.row_lower == problem.row_upper)[rows])
        entries = defines[np.unique(columns[defines], return_index=True)[1]]
        self.problem, self.relaxed, self.deadline, self.enough = problem, relaxed, deadline, enough
        self.sums, self.sum_rows, self.scale = columns[entries], rows[entries], -1 / weights[entries]
        self.schedules = schedules(problem, block, self.sum_rows, self.scale)
        self.fixed_load = -problem.row_lower[self.sum_rows] * self.scale
        self.price = problem.cost[self.sums]
        self.largest = max((np.abs(each.loads.weights).max(initial=1e-3) for each in self.schedules), default=1.0)
        self._find_ceilings()

    def _find_ceilings(self) -> None:
        """sum <= slope * ceiling + offset, from the rows that hold only a sum and a column that costs something."""
        rows, columns, weights = self.problem.matrix
        pairs = (np.bincount(rows) == 2)[rows] & np.isinf(self.problem.row_lower)[rows]
        row, (column, weight) = rows[pairs][::2], (each[pairs].reshape(-1, 2) for each in (columns, weights))
        found = np.isin(column[:, 0], self.sums) & (self.problem.cost[column[:, 1]] > 0) & (weight[:, 1] < 0)
        self.under, self.ceilings = np.searchsorted(self.sums, column[found, 0]), column[found, 1]
        self.slope = -weight[found, 1] / weight[found, 0]
        self.offset = self.problem.row_upper[row[found]] / weight[found, 0]

    def search(self, judge: Callable[[Floats], Floats | None]) -> None:
        """Offer whole-number columns to `judge`, which completes them and returns the best solution so far."""
        random = np.random.default_rng(0)  # seeded, so that every run gives the same plan
        seen, best = set[bytes](), None
        hard = np.abs(self.relaxed[self.sums] - self.problem.upper[self.sums]) < self.largest
        coupled = len(self.ceilings) or self.price.any() or hard.any()
        for number in range(ROUNDS if coupled else 1):
            for values in self._round(self.relaxed if best is None else best, random, settling=number % 3 == 2):
                if (switches := values[self.problem.integer].tobytes()) not in seen:
                    seen.add(switches)
                    best = judge(values)
            if not seen or self.enough():
                return
        if best is not None and (mended := self._around_the_top(best)) is not None:
            judge(mended)

    def _around_the_top(self, best: Floats) -> Floats | None:
        """Where a few sums close together set the ceiling, branch on all that lies near them at once."""
        tight = self.under[best[self.sums[self.under]] >= self.slope * best[self.ceilings] + self.offset - 1e-6]
        if not len(tight) or np.ptp(tight) > NEAR:
            return None
        held = self.problem.integer.copy()
        for each in self.schedules:
            near = np.abs(each.loads.rows - np.median(tight)) <= NEAR
            held[each.columns[each.loads.columns[near]]] = False
        part = reduced(self.problem.fixing(held, np.round(best[held])))
        effort = Effort(self.deadline - time.monotonic(), 0.001, NODES)
        found = Glpk().solve(part.problem, effort, best[part.columns]).values
        return None if found is None else np.round(part.expanded(found))

    def _round(self, best: Floats, random: "np.random.Generator", settling: bool) -> Iterator[Floats]:
        """Aim some way from the best solution's ceilings to the relaxation's; or, settling, only keep to them."""
        count, values = len(self.sums), best.copy()
        aim = best + (not settling) * 0.02 ** random.random() * np.minimum(self.relaxed - best, 0)
        hard = self.problem.upper[self.sums] + 1e-6
        caps = hard.copy()
        np.minimum.at(caps, self.under, self.slope * aim[self.ceilings] + self.offset + 1e-6)
        worth = max(self.problem.cost[self.ceilings].max(initial=0), 4 * np.abs(self.price).max(initial=0), 1e-3)
        fines = worth * (np.ones(count) if settling else 0.03 ** random.random() * random.lognormal(0, 0.5, count))
        # Storage and modulating loads can shift too, so they count as they stand in only some of the rounds.
        fluid = best[self.sums] - self.fixed_load - sum(each.load(best, count) for each in self.schedules)
        background = self.fixed_load + fluid * (random.random() < 0.4)
        # A surplus may be sold for little, or be stored and later keep a sum under its cap.
        surplus_price = self.price / 2 if random.random() < 0.5 else self.price + random.random() * np.median(fines)
        reach = self.largest * 10 ** random.uniform(-2, 1)
        # Schedules that are lifted out go back last, so that others can take their places.
        lifted = (random.random(len(self.schedules)) < LIFT * random.random()) * (not settling)
        for sweep in range(SWEEPS):
            terms = _Terms(self.price, surplus_price, caps, fines, reach)
            if (totals := self._sweep(values, background, terms, lifted & (sweep == 0))) is None:
                return
            over = np.maximum(totals - caps, 0)
            # Judging takes as long as a sweep, and the first one is rough.
            if sweep or settling or not over.any():
                yield values
            if not over.any():
                return
            fines = fines * (1 + (over > 0) + over / over.max() + 8 * (totals > hard))

    def _sweep(self, values: Floats, background: Floats, terms: _Terms, lifted: Mask) -> Floats | None:
        """Let each schedule answer the others, in `values`. Returns the sums, or None if one has no answer."""
        loads = np.array([each.load(values, len(self.sums)) for each in self.schedules]) * ~lifted[:, None]
        totals = background + loads.sum(axis=0)
        for index in np.lexsort((lifted, [each.guests.any() for each in self.schedules])):
            each, load = self.schedules[index], loads[index]
            rows, columns, weights = each.loads
            others = (totals - load)[rows]
            added = terms.cost(rows, others + weights) - terms.cost(rows, others)
            extra = np.bincount(columns, added, len(each.columns)).astype(float)
            if self.enough() or (found := each.answer(values, extra, self.deadline - time.monotonic())) is None:
                return None
            values[each.columns] = found
            totals += each.load(values, len(self.sums)) - load
        return np.asarray(totals)
