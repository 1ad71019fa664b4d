"""The hourly tariff that earns most from hubs that plan, by cutting planes with the real planner as the follower.

A hub keeps to a plan as long as no other is cheaper, and every plan that it has shown so far is a linear limit on
the prices under which that holds. Within those limits a linear programme moves the markup to the hours in which
the hubs buy most. The hubs then answer the new prices: they confirm the gain, or show a plan that is the next limit.
"""

import heapq
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, count

import numpy as np

from hubctl.milp.expression import Expr
from hubctl.milp.model import Model
from hubctl.milp.solve import solve
from hubctl.series.timegrid import Floats, Mask
from hubctl.studies.market.hubs import Customer, Trial
from hubctl.studies.market.tariffs import Contract

# The best prices leave a hub all but indifferent between plans that earn the aggregator very different margins.
# So tariffs are judged with their markup this much larger outside the high band, which settles near ties against
# the aggregator and the network.
CAUTION = 0.05
CLEAR_BY = 0.002  # of the mean price, for each kWh moved: how much dearer another plan should stay
FIRST_REACH = 0.15  # of the mean price: how far a price may move in one round
WIDER, NARROWER = 1.3, 0.85  # the reach after a gain, and after none
WORTH_A_ROUND = 1e-4  # of the bill


class HubSearch:
    """Every tariff tried so far, with the cautious answers to it."""

    def __init__(self, customers: Sequence[Customer], contract: Contract, fixed: Trial, high: Mask) -> None:
        self.customers, self.contract, self.fixed, self.high = customers, contract, fixed, high
        self.caution = np.where(high, 0.0, CAUTION)
        self.tried: list[Trial] = []

    def _cautious(self, prices: Floats) -> Floats:
        return prices + self.caution * (prices - self.contract.supplier)

    def attempt(self, prices: Floats) -> Trial:
        """The prices must keep the contract."""
        trial = Trial.of(self.customers, self._cautious(prices))._replace(prices=prices)
        self.tried.append(trial)
        return trial

    def merit(self, trial: Trial) -> tuple[bool, float]:
        """No margin makes up for harm to a hub or to the network."""
        return not trial.harms(self.fixed, self.high), trial.margin(self.contract.supplier)

    def best_of(self, trials: Sequence[Trial]) -> Trial:
        """The best, with the hubs' answers to its prices as they stand. Caution does not rule out all harm."""
        ranked = sorted(trials, key=self.merit, reverse=True)
        best = Trial.of(self.customers, ranked[0].prices)
        others = (Trial.of(self.customers, trial.prices) for trial in ranked[1:] if self.merit(trial)[0])
        return next((trial for trial in chain([best], others) if self.merit(trial)[0]), best)

    def hourly(self, rounds: int, seconds: float, progress: Callable[[float], None]) -> bool:
        """Try so many more tariffs, or until none promises a gain. Whether that ended in time."""
        contract, deadline = self.contract, time.monotonic() + seconds
        self.attempt(contract.even_markup())
        last = len(self.tried) + rounds
        for reach in (FIRST_REACH * contract.mean, contract.cap - contract.floor.min()):
            for _ in self._climb(reach, last):
                progress(1 - (last - len(self.tried)) / rounds)
                if time.monotonic() > deadline:
                    return len(self.tried) == last
        return True

    def _climb(self, first_reach: float, last: int) -> Iterator[Trial]:
        """Go on from whichever tariff promises most. New limits only lower a promise, so old ones are bounds."""
        order = count()
        queue = [(-np.inf, next(order), trial, first_reach) for trial in self.tried]
        while queue and len(self.tried) < last:
            _, _, start, reach = heapq.heappop(queue)
            prices = self._step(start, reach)
            harmless, promise = self.merit(start._replace(prices=prices))
            needed = promise - WORTH_A_ROUND * abs(self.fixed.bill)
            if (harmless, needed) <= max(map(self.merit, self.tried)):
                continue
            if not queue or promise >= -queue[0][0]:
                trial = self.attempt(prices)
                gained = self.merit(trial) > self.merit(start)
                heapq.heappush(queue, (-np.inf, next(order), trial, reach * (WIDER if gained else NARROWER)))
                reach *= NARROWER
                yield trial
            heapq.heappush(queue, (-promise, next(order), start, reach))

    def _step(self, start: Trial, reach: float) -> Floats:
        """The prices within reach that earn most if every hub keeps its plan, and for which none knows a cheaper."""
        contract, model = self.contract, Model()  # in units of the mean price
        down = np.clip(contract.floor - start.prices, -reach, 0) / contract.mean
        up = np.clip(contract.cap - start.prices, 0, reach) / contract.mean
        move = model.variable("move", len(up), down, up)
        model.require("daily_mean", move.sum() == 0)
        asked = self._cautious(start.prices)
        for index, kept in enumerate(start.answers):
            others = [trial.answers[index] for trial in (self.fixed, *self.tried)]
            more_kwh = kept.billed_kwh - np.array([other.billed_kwh for other in others])
            lead = np.array([other.other_cost for other in others]) - kept.other_cost - more_kwh @ asked
            moved = np.abs(more_kwh).sum(axis=1)
            differs = moved > 1e-4 * kept.billed_kwh.sum() + 1e-9
            # A hub with other aims than its bill may have chosen a dearer plan; then that must get no dearer.
            spare = np.maximum(lead[differs] / moved[differs] / contract.mean - CLEAR_BY, 0)
            weights = (1 + self.caution) * np.round(more_kwh[differs] / moved[differs, None], 6)
            columns = np.broadcast_to(move.columns[:, 0], weights.shape)
            model.require(f"hub_{index}_keeps_its_plan", Expr(columns, weights, -spare) <= 0)
        solution = solve(model, [-(start.kwh / (start.kwh.max() or 1) * move).sum()], gap=0.0)
        return start.prices if solution.values is None else start.prices + contract.mean * solution(move)
