"""What each schedule should expect of the others, by belief propagation (Kschischang, Frey and Loeliger, 2001).

Every solution has a chance of exp(-cost / heat). The schedules and the steps tell one another in turn how likely each
load is, until they roughly agree. Unlike a relaxation, this knows which lumps fit together under a cap.
"""

from typing import NamedTuple

import numpy as np

from hubctl.milp.expression import Floats, Ints
from hubctl.milp.packing.lattice import TINY, Lattice, weights
from hubctl.milp.packing.sums import Aim, Flows, Sums

MOST_CELLS = 200  # of load, from none to the most that is of interest
DAMPING = 0.5
THRIFT = 0.2  # of equally cheap plans, those that lean less on the store are less likely to empty it
DEAD_END = 1000  # times the fine for the largest load: worse than any way on
WORTH_STEP = 3.0  # at most, in an exchange: in heats for each half of the largest load


class Outlook(NamedTuple):
    """What is expected of the store in each step."""

    filled: Floats
    inflow: Floats  # to its level, less what it has to drain
    variance: Floats  # of that
    draining: Floats  # the chance that it has to keep the cap


class Beliefs:
    """Loads count in whole cells above each schedule's least. A level is one of the loads of one schedule."""

    def __init__(self, lattice: Lattice, sums: Sums, background: Floats, top: Floats) -> None:
        """`background` is the load of all else, and `top` the largest sum of interest."""
        self.lattice, self.sums, self.background = lattice, sums, background
        self.least = lattice.least_loads()
        above = lattice.load - self.least[lattice.owner]
        self.lump, base = float(above.max()), background + self.least.sum()
        most = np.zeros(lattice.count)
        np.maximum.at(most, lattice.owner, above)
        span = max(min(most.sum(), (top - base).max()), self.lump, 1e-6)
        self.unit = _unit(most, span)
        self.cells = int(span / self.unit) + 2
        self.load = base + self.unit * np.arange(self.cells)[:, None]  # by cell and step
        key = lattice.owner * self.cells + np.rint(above / self.unit).astype(np.int64)
        is_level = np.bincount(key) > 0
        self.owner, self.level = np.divmod(np.flatnonzero(is_level), self.cells)
        self.first_level = np.searchsorted(self.owner, np.arange(lattice.count))
        self.message = (is_level.cumsum() - 1)[key] * sums.steps + lattice.step
        self.price = self.level[:, None] * self.unit * sums.price  # what each step asks for each level
        self.heat, self.own_weight = 0.0, np.empty(0)

    def exchange(self, aim: Aim, heat: float, reserve: float) -> Aim:
        """One round of messages. Returns the aim with worths at which the store can drain `reserve` (a share) more."""
        if heat != self.heat:
            self.heat, self.own_weight = heat, weights(self.lattice.cost, heat)
        sums, first = self.sums, self.first_level
        asked = weights(self.price - np.minimum.reduceat(self.price, first)[self.owner], heat)
        chances = self.lattice.chances(self.own_weight * asked.take(self.message))
        offer = np.bincount(self.message, chances, asked.size).reshape(asked.shape) / asked + TINY
        offer /= np.add.reduceat(offer, first)[self.owner]
        flows = sums.flows(np.arange(sums.steps), self.load, sums.caps(aim.ceiling), aim)
        cost = flows.cost + sums.fine * flows.excess
        welcome = np.exp(np.maximum((cost.min(axis=0) - cost) / heat, -200))
        answer, belief = self._answers(offer, welcome)
        answer /= np.maximum.reduceat(answer, first)[self.owner] + TINY
        self.price += DAMPING * (-heat * np.log(answer + 1e-30) - self.price)
        self._belief, self._flows = belief / (belief.sum(axis=0) + TINY), flows
        least = aim.resale * (1 + THRIFT * aim.ample)
        return aim._replace(worth=np.maximum(self._worth(aim.worth, flows, reserve), least))

    def _answers(self, offer: Floats, welcome: Floats) -> tuple[Floats, Floats]:
        """How welcome each level is among the others' offers, and the weight of each sum."""
        levels = np.split(np.arange(len(self.level)), self.first_level[1:])
        self.rest = [welcome]  # how welcome each partial sum is, with the schedules from some number on still to come
        for own in reversed(levels):
            self.rest.insert(0, np.zeros_like(welcome))
            for index, level in zip(own.tolist(), self.level[own].tolist(), strict=True):
                self.rest[0][: self.cells - level] += offer[index] * self.rest[1][level:]
        before, answer = np.zeros_like(welcome), np.empty_like(offer)
        before[0] = 1
        for own, rest in zip(levels, self.rest[1:], strict=True):
            after = np.zeros_like(before)
            for index, level in zip(own.tolist(), self.level[own].tolist(), strict=True):
                answer[index] = np.einsum("ij,ij->j", before[: self.cells - level], rest[level:])
                after[level:] += offer[index] * before[: self.cells - level]
            before = after
        return answer, before * welcome

    def _expected(self, by_cell: Floats) -> Floats:
        return np.asarray(np.einsum("ij,ij->j", self._belief, by_cell))

    def _worth(self, worth: Floats, flows: Flows, reserve: float) -> Floats:
        """A step towards balance, taking flows to grow and shrink exponentially with the worth."""
        store = self.sums.store
        if not store.most_drain.any():
            return worth
        pace = store.gain.max() * self.lump / 2 / self.heat
        reach, most = WORTH_STEP / pace, self.sums.fine.max() / store.loss.max()
        anchors = np.sort(worth)[np.linspace(0, len(worth) - 1, 5).astype(np.int64)]
        tried = np.sort(np.append(anchors[:, None] + reach * np.linspace(-1, 1, 15) ** 3, most).clip(0, most))
        factor = np.exp((pace * (tried - worth[:, None])).clip(-5, 5))
        gained, lost = store.gain * self._expected(flows.filled), store.loss * self._expected(flows.drained)
        choice = store.balancing(gained[:, None] * factor - (1 + reserve) * lost[:, None] / factor)
        return np.asarray(worth + (tried[choice] - worth).clip(-reach, reach))

    def outlook(self) -> Outlook:
        store, flows = self.sums.store, self._flows
        inflow = store.gain * flows.filled - store.loss * flows.drained
        mean = self._expected(inflow)
        return Outlook(
            self._expected(flows.filled),
            mean,
            self._expected((inflow - mean) ** 2),
            self._expected(np.sign(flows.drained)),
        )

    def costs_ahead(self, daring: float) -> list[list[Floats]]:
        """What each node can expect to cost. Without `daring` (a share), having many ways to go on counts too."""
        lattice = self.lattice
        least = lattice.least_costs(lattice.cost + self.price.take(self.message))
        cost = daring * np.where(least < np.inf, least, 0) - (1 - daring) * self.heat * np.log(lattice.ahead + TINY)
        return lattice.by_layer(np.where(least < np.inf, cost, DEAD_END * self.sums.fine.max() * self.lump))

    def cell(self, partial_sum: Floats, schedules: int) -> Ints:
        """Of the loads of the first so many schedules."""
        return np.asarray((partial_sum - self.least[:schedules].sum()) / self.unit + 0.5, np.int64)


def _unit(loads: Floats, span: float) -> float:
    """A cell of load of which the loads are, as near as can be, whole multiples. Ratings tend to be round numbers."""
    units = loads.max() / np.arange(1, MOST_CELLS + 1)
    units = units[units >= span / MOST_CELLS]
    if not len(units):
        return span / MOST_CELLS
    counts = loads / units[:, None]
    error = np.abs(counts - np.rint(counts)).sum(axis=1) * units
    return float(units[np.argmin((error / span).round(6))])
