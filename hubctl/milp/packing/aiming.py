"""Choose each round's aim from how the earlier ones came out."""

import numpy as np

from hubctl.milp.expression import Floats
from hubctl.milp.packing.sums import Aim, Sums

SOFTNESS_OF_CHARGE, SOFTNESS_OF_PRICE, SOFTNESS_OF_OWN_COST = (
    0.002,
    0.25,
    0.03,
)  # shares of what the largest load, or an arc, costs
HARDENING, SOFTENING, HARDEST = 0.4, 1.2, 1 / 12
FIRST_WORTH = 20.0  # times the softness, for draining the largest load
RESERVE = 0.1  # more of the store is held back each time that a missed aim has to be tried again
CHEAP = 20  # a charge below so many times the dearest price no longer outweighs the prices
ASIDE = 8  # times as far from the best ceiling go the aims then
PLAY = 1e-6


class Aiming:
    """The ceiling closes in from above on the least that can be kept. At the relaxation's, only prices are left."""

    def __init__(self, sums: Sums, relaxed: Floats, lump: float, arc_cost: float) -> None:
        self.sums, self.lump = sums, lump
        self.lowest = self.missed = sums.ceiling_in(relaxed)
        of_load = lump * max(SOFTNESS_OF_CHARGE * sums.charge.max(), SOFTNESS_OF_PRICE * sums.dearest)
        self.softness = self.first_softness = max(of_load, SOFTNESS_OF_OWN_COST * arc_cost, 1e-9)
        worth = np.full(sums.steps, FIRST_WORTH * self.softness / lump / sums.store.loss.max())
        self.aim, self.reserve = Aim(self.lowest, worth, sums.resale(relaxed)), 0.0
        self.safe, self.too_ample = 0.0, 1.5
        self.is_cheap, self.side = 0 < sums.charge.max() < CHEAP * sums.dearest, -1

    def learn(self, latest: Floats | None, best: Floats | None, below: float) -> float:
        """Aim at least `below` (a share of the largest load) under the best. Returns the factor on the softness."""
        sums, before = self.sums, self.aim.ceiling
        over = np.ones(len(before), bool) if latest is None else sums.ceiling_in(latest) > before + PLAY
        if best is None:
            self.reserve += RESERVE
            return 1.0
        top = sums.ceiling_in(best)
        self.missed = np.where(over & (latest is not None), np.maximum(self.missed, before), self.missed)
        self.missed = np.where(self.missed > top, self.lowest, self.missed)
        ceiling = np.maximum(top - np.maximum(below * self.lump, (top - self.missed) / 2), self.lowest)
        if self.is_cheap:  # the best ceiling is then seldom the least, so aims fall on both sides of it
            self.side = -self.side
            ceiling = np.maximum(top + self.side * ASIDE * below * self.lump, self.lowest)
            over &= latest is None
        elif (top > self.lowest + PLAY).any():
            self.reserve += RESERVE * (over.any() and np.array_equal(ceiling, before))
            self.aim = self.aim._replace(ceiling=ceiling)
            return 1.0
        factor = max(SOFTENING if over.any() else HARDENING, HARDEST * self.first_softness / self.softness)
        self.softness *= factor
        resale = sums.resale(best)
        worth = resale + np.maximum(self.aim.worth - resale, 0) * factor
        self.aim = Aim(ceiling, worth, resale, self._ample(bool(over.any())))
        return factor

    def _ample(self, ran_short: bool) -> float:
        """Bisection, whose ends give way, since one round can go wrong by chance."""
        tried = self.aim.ample
        if ran_short:
            self.safe, self.too_ample = 0.8 * min(self.safe, tried), tried
        else:
            self.safe, self.too_ample = tried, max(self.too_ample, tried + 0.3)
        return min((self.safe + self.too_ample) / 2, 1.0)
