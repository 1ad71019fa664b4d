"""The junction's account for each of many partial solutions: the store's level, and how far the ceiling has risen."""

import numpy as np

from hubctl.milp.expression import Floats, Ints
from hubctl.milp.packing.beliefs import Outlook
from hubctl.milp.packing.sums import Aim, Sums

CAUTION = 0.5  # standard deviations of what the store has still to do, over which running short starts to count
FORBIDDEN = 20  # times the fine, for a unit over a limit


class Ledger:
    """The store fills whenever it can and drains only to keep the cap. Its other uses count by its worth."""

    def __init__(self, sums: Sums, aim: Aim, outlook: Outlook) -> None:
        self.sums, self.aim, self.caps = sums, aim, sums.caps(aim.ceiling)
        self.drains_left = _after(outlook.draining)
        # The level below which a later bound is out of reach, and the one that what is expected calls for.
        self.held = _to_reach(sums.store.low, sums.store.gain * outlook.filled)
        self.needed = sums.store.low[-1] - _after(outlook.inflow)
        self.doubt = CAUTION * np.sqrt(_after(outlook.variance) + outlook.variance) + 1e-6
        # How much more than its worth a unit costs once the store has run out.
        self.dread = np.maximum(sums.fine / (1 + outlook.draining.sum()) / sums.store.loss - aim.worth, 0)
        paid = np.where(sums.store.surplus_only, sums.surplus_price, sums.price) / sums.store.gain
        self.fill_gain = np.maximum(aim.margin - paid, 0)  # counted for each unit filled, before the level is known
        self.fall = -np.diff(aim.margin, append=aim.margin[-1])
        # The level, the rise of the cap, the steps that the cap has bound, and what `ample` overcharged.
        self.accounts = np.zeros((4, 1))

    def enter(self, step: int, parent: Ints, load: Floats, score: Floats) -> tuple[Floats, Floats]:
        """The scores with one more step's load, and those to rank by, which fear an empty store."""
        sums, store, aim, loss = self.sums, self.sums.store, self.aim, self.sums.store.loss[step]
        self.accounts = self.accounts.take(parent, 1)
        level, rise, drains, overcharged = self.accounts
        if step and sums.under[step] != sums.under[step - 1]:
            rise[:] = 0
        room = sums.limit[step] - self.caps[step]
        flows = sums.flows(step, load, self.caps[step] + np.minimum(rise, room), aim)
        level[:] = store.kept[step] * level + store.pull[step] + store.gain[step] * flows.filled
        drained = np.minimum(flows.drained, np.maximum(level - self.held[step], 0) / loss)
        level -= loss * drained
        spilled = np.maximum(level - store.high[step], 0)
        level -= spilled
        # A higher cap would have left more in store, in each step that the cap bound since it was last full.
        lacking = flows.drained - drained
        raised = flows.excess + lacking / (1 + drains)
        rise += raised
        forbidden = (rise > room + 1e-9) * (flows.excess + lacking) + np.maximum(store.low[step] - level, 0) / loss
        score = score + flows.cost + sums.fine[step] * raised + FORBIDDEN * sums.limit_fine * forbidden
        score -= lacking * (aim.worth[step] * loss - sums.price[step])
        score += spilled * self.fill_gain[step]
        if fall := self.fall[step]:  # what is in store is worth that much less from here on
            score += fall * (level - (store.low if fall > 0 else store.high)[step])
        held_back = (not store.surplus_only) & (flows.filled < store.most_fill[step]) & (lacking == 0)
        drains += (drained > 1e-9) | held_back
        drains *= level < store.high[step]
        overcharged += (aim.worth[step] - aim.margin[step]) * loss * drained
        if not (self.dread[step] and store.most_drain[step]):
            return score, score
        short = self.needed[step] - level - rise * self.drains_left[step] * loss
        return score, score + self.dread[step] * self.doubt[step] * np.logaddexp(0, short / self.doubt[step])

    def keep(self, lines: Ints) -> None:
        self.accounts = self.accounts.take(lines, 1)

    def final(self, score: Floats) -> Floats:
        """The scores with what is left in store at what it can really save."""
        sums, aim, last = self.sums, self.aim, self.sums.under[-1]
        level, rise, drains, overcharged = self.accounts
        left = level - sums.store.low[-1]
        above_floor = (aim.ceiling - sums.floor)[last] + rise
        lowered = np.minimum(left / sums.store.loss[-1] / np.maximum(drains, 1), above_floor)
        cost = score - overcharged + left * (aim.margin[-1] - aim.resale[-1])
        return np.asarray(cost - lowered * np.where(lowered > 0, sums.charge[last], sums.fine[-1]))


def _to_reach(low: Floats, inflow: Floats) -> Floats:
    """The least level after each step from which the inflows keep it above its bounds."""
    total = inflow.cumsum()
    return np.asarray(np.maximum.accumulate((low - total)[::-1])[::-1] + total)


def _after(by_step: Floats) -> Floats:
    """The sum over the later steps."""
    return np.asarray(np.append(by_step[:0:-1].cumsum()[::-1], 0.0))
