"""What each schedule should expect of the others, by belief propagation (Kschischang, Frey and Loeliger, 2001).

Every solution has a chance of exp(-cost / softness). The schedules and the steps tell one another how likely each
load is, until they roughly agree. Unlike a relaxation, this knows which lumps fit together under a cap.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hubctl.milp.expression import Floats, Ints
from hubctl.milp.packing.lattice import TINY, Lattice, weights
from hubctl.milp.packing.store import Store
from hubctl.milp.packing.sums import Aim, Flows, Sums

MOST_CELLS = 200  # of load, from none to the most that is of interest
DAMPING = 0.5
THRIFT = 0.2  # of equally cheap plans, those that lean less on the store are less likely to empty it
DEAD_END = 1000  # times the fine for the largest load: worse than any way on
WORTH_STEP = 3.0  # the most that an exchange changes the cost of filling with half the largest load, over the softness


class Outlook(NamedTuple):
    """What is expected of the store in each step."""

    filled: Floats
    drained: Floats
    inflow: Floats  # to its level, less what it has to drain
    variance: Floats  # of that
    draining: Floats  # the chance that it has to keep the cap


class Beliefs:
    """Loads count in whole cells above each schedule's least. A level is one of the loads of one schedule."""

    def __init__(self, lattice: Lattice, sums: Sums, background: Floats, top: Floats) -> None:
        """`background` is the load of all else, and `top` the largest sum of interest."""
        self.lattice, self.sums, self.background = lattice, sums, background
        loads = [np.concatenate([arcs.load for arcs in each]) for each in lattice.paths]
        self.least = np.array([each.min(initial=0) for each in loads], float)
        most = np.array([each.max() for each in loads], float) - self.least
        self.lump, base = max(float(most.max()), 1e-6), background + self.least.sum()
        span = max(min(most.sum(), (top - base).max()), self.lump)
        self.unit = _unit(most, span)
        self.cells = int(span / self.unit) + 2
        self.load = base + self.unit * np.arange(self.cells)[:, None]  # by cell and step
        self._find_levels(loads)
        self.price = self.level[:, None] * self.unit * sums.price  # what each step asks for each level
        self.softness, self.own_weight = 0.0, np.empty(0)
        self.rest: list[Floats] = []  # how welcome each partial sum is, with the schedules from some number on to come

    def _find_levels(self, loads: list[NDArray[np.float32]]) -> None:
        """`message` is each arc's place in an array of levels by steps."""
        steps, levels, messages = self.sums.steps, list[Ints](), []
        for load, least, paths in zip(loads, self.least, self.lattice.paths, strict=True):
            cells, sizes = np.rint((load - least) / self.unit).astype(np.int64), [len(arcs.load) for arcs in paths]
            is_level = np.bincount(cells) > 0
            level = (sum(map(len, levels)) + is_level.cumsum() - 1)[cells]
            message = (level * steps + np.arange(steps).repeat(sizes)).astype(np.int32)
            messages.append(np.split(message, np.cumsum(sizes[:-1])))
            levels.append(np.flatnonzero(is_level))
        self.message = np.concatenate([piece for pieces in zip(*messages, strict=True) for piece in pieces])
        self.level, self.owner = np.concatenate(levels), np.arange(len(levels)).repeat([*map(len, levels)])
        self.first_level = np.searchsorted(self.owner, np.arange(len(levels)))

    def exchange(self, aim: Aim, softness: float, reserve: float) -> Aim:
        """One round of messages. Returns the aim with worths at which the store can drain `reserve` (a share) more."""
        if softness != self.softness:
            self.softness, self.own_weight = softness, weights(self.lattice.cost, softness)
        sums, first = self.sums, self.first_level
        self.rest.clear()
        asked = weights(self.price - np.minimum.reduceat(self.price, first)[self.owner], softness)
        offer = self._chances(asked) / asked + TINY
        offer /= np.add.reduceat(offer, first)[self.owner]
        caps = sums.caps(aim.ceiling)
        flows = sums.flows(np.arange(sums.steps), self.load, caps, aim)
        fine = np.where(caps < sums.limit, sums.fine, sums.limit_fine)
        cost = flows.cost + fine * flows.excess
        welcome = np.exp(np.maximum((cost.min(axis=0) - cost) / softness, -200))
        answer, belief = self._answers(offer, welcome)
        answer /= np.maximum.reduceat(answer, first)[self.owner] + TINY
        self.price += DAMPING * (-softness * np.log(answer + 1e-30) - self.price)
        self.outlook = _outlook(belief / (belief.sum(axis=0) + TINY), flows, sums.store)
        least = aim.resale * (1 + THRIFT * aim.ample)
        return aim._replace(worth=np.maximum(self._worth(aim.worth, float(fine.max()), reserve), least))

    def _chances(self, asked: Floats) -> Floats:
        """Of each level in each step."""
        weight = asked.ravel()[self.message]
        weight *= self.own_weight
        return np.bincount(self.message, self.lattice.chances(weight), asked.size).astype(float).reshape(asked.shape)

    def _answers(self, offer: Floats, welcome: Floats) -> tuple[Floats, Floats]:
        """How welcome each level is among the others' offers, and the weight of each sum."""
        levels = np.split(np.arange(len(self.level)), self.first_level[1:])
        self.rest.append(welcome)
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

    def _worth(self, worth: Floats, fine: float, reserve: float) -> Floats:
        """A step towards balance, taking flows to grow and shrink exponentially with the worth."""
        store = self.sums.store
        if not store.most_drain.any():
            return worth
        pace = store.gain.max() * self.lump / 2 / self.softness
        reach, most = WORTH_STEP / pace, fine / store.loss.max()
        anchors = np.sort(worth)[np.linspace(0, len(worth) - 1, 5).astype(np.int64)]
        tried = np.sort(np.append(anchors[:, None] + reach * np.linspace(-1, 1, 15) ** 3, most).clip(0, most))
        factor = np.exp((pace * (tried - worth[:, None])).clip(-5, 5))
        gained, lost = store.gain * self.outlook.filled, store.loss * self.outlook.drained
        choice = store.balancing(gained[:, None] * factor - (1 + reserve) * lost[:, None] / factor)
        return np.asarray(worth + (tried[choice] - worth).clip(-reach, reach))

    def costs_ahead(self, daring: float) -> list[list[Floats]]:
        """What each node can expect to cost. Without `daring` (a share), having many ways to go on counts too."""
        lattice = self.lattice
        least = lattice.least_costs(lattice.cost + self.price.ravel()[self.message])
        cost = daring * np.where(least < np.inf, least, 0) - (1 - daring) * self.softness * np.log(lattice.ahead + TINY)
        return lattice.by_layer(np.where(least < np.inf, cost, DEAD_END * self.sums.limit_fine * self.lump))

    def cost_of_step(self, step: int, schedules: int, load: Floats) -> Floats:
        """What a step can be expected to cost, once the first so many schedules have made this load."""
        cell = ((load - self.least[:schedules].sum()) / self.unit + 0.5).astype(np.int64)
        return np.asarray((-self.softness * np.log(self.rest[schedules][:, step] + TINY)).take(cell, mode="clip"))


def _outlook(belief: Floats, flows: Flows, store: Store) -> Outlook:
    def expected(by_cell: Floats) -> Floats:
        return np.asarray(np.einsum("ij,ij->j", belief, by_cell))

    inflow = store.gain * flows.filled - store.loss * flows.drained
    mean = expected(inflow)
    return Outlook(
        expected(flows.filled),
        expected(flows.drained),
        mean,
        expected((inflow - mean) ** 2),
        expected(np.sign(flows.drained)),
    )


def _unit(loads: Floats, span: float) -> float:
    """A cell of load of which the loads are, as near as can be, whole multiples. Ratings tend to be round numbers."""
    units = max(loads.max(), 1e-6) / np.arange(1, MOST_CELLS + 1)
    units = units[units >= span / MOST_CELLS]
    if not len(units):
        return span / MOST_CELLS
    counts = loads / units[:, None]
    error = np.abs(counts - np.rint(counts)).sum(axis=1) * units
    return float(units[np.argmin((error / span).round(6))])
