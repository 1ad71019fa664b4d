"""Propose whole-number solutions where many on/off schedules add up at one junction.

A relaxation spreads lumpy loads thinly, so it says little about the highest sum that they make, and branching on it
stalls. Each round here aims at a ceiling, lets beliefs settle, and sends a beam through all schedules at once. A linear
problem then judges the proposal, and its ceiling sets the next aim.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from hubctl.milp.expression import Floats
from hubctl.milp.model import Model
from hubctl.milp.packing.aiming import Aiming
from hubctl.milp.packing.beam import Beam, Style
from hubctl.milp.packing.beliefs import Beliefs
from hubctl.milp.packing.diagram import TooLargeError
from hubctl.milp.packing.judge import Judge
from hubctl.milp.packing.lattice import Lattice
from hubctl.milp.packing.paths import Arcs, chained_paths, plain_paths
from hubctl.milp.packing.schedules import Schedule, parts, schedule, steps_of
from hubctl.milp.packing.sums import Sums
from hubctl.milp.problem import Problem
from hubctl.milp.reduction import tightened

CROWD = 3  # separate schedules, from which on packing them is worth trying
FIRST_EXCHANGES, EXCHANGES = 8, 6
IDLE_ROUNDS, PROGRESS = 4, 0.001  # so many rounds that gain less than this share end the search for a lower ceiling


class _Round(NamedTuple):
    below: float  # how far it aims under the best ceiling at least, as a share of the largest load
    style: Style
    afresh: bool = False  # it expects guests to run as in the relaxation, not as in the best solution


# The beliefs are rough, so each round leans another way.
ROUNDS = (
    _Round(0.0, Style(width=100, daring=0.0, lateness=1.1)),
    _Round(0.045, Style(width=200, daring=0.4, lateness=1.1)),
    _Round(0.014, Style(width=200, daring=0.0, lateness=1.25), afresh=True),
    _Round(0.027, Style(width=200, daring=0.8, lateness=1.1)),
    _Round(0.007, Style(width=200, daring=0.4, lateness=1.0)),
    _Round(0.018, Style(width=200, daring=0.0, lateness=1.1)),
    _Round(0.01, Style(width=200, daring=0.6, lateness=1.25), afresh=True),
    _Round(0.005, Style(width=200, daring=0.2, lateness=1.0)),
)


class Packing:
    def __init__(self, sums: Sums, schedules: list[Schedule], relaxed: Floats) -> None:
        self.sums, self.schedules, self.relaxed = sums, schedules, relaxed
        self.switched = np.zeros(len(relaxed), bool)
        self.switched[np.concatenate([each.columns for each in schedules])] = True
        self.lump = float(np.abs(sums.loads.weights[self.switched[sums.loads.columns]]).max(initial=1e-6))
        self.paths: list[list[Arcs]] = [[] if each.chain else plain_paths(each.layers) for each in schedules]
        self.guests: dict[int, Floats] = {}
        self.chained = any(each.chain for each in schedules)
        # Continuous columns that do much of a chain's work are held still here, which leaves room for other searches.
        self.thorough = not any(each.chain.give.any() for each in schedules if each.chain)

    @classmethod
    def of(
        cls,
        model: Model,
        problem: Problem,
        misses: Floats,
        relaxed: Floats,
        stop: Callable[[], bool],
        only_hard: bool = False,
    ) -> Self | None:
        """None unless the problem falls into several schedules that each have a solution.

        `only_hard` also asks for a chain or a charged ceiling, without which branching is usually quicker.
        Each schedule keeps only its solutions of least cost by `misses`.
        """
        tight = tightened(problem)
        sums = Sums(model, problem, tight)
        sizes = [len(each.columns) for each in model.blocks]
        apart, found = parts(tight, np.arange(len(sizes)).repeat(sizes), sums, relaxed)
        has_chain = any(part.chain for part in found)
        if len(found) < CROWD or (only_hard and not has_chain and not len(sums.ceilings)):
            return None
        step, schedules = steps_of(apart, sizes, sums.steps), []
        for number in range(len(found)):
            try:
                if stop() or (drawn := schedule(apart, misses, found, number, step, sums)) is None:
                    return None
            except TooLargeError:  # it stays as in the relaxation, until the others are decided
                integer = problem.integer.copy()
                integer[found[number].columns] = False
                return cls.of(model, replace(problem, integer=integer), misses, relaxed, stop, only_hard)
            schedules.append(drawn)
        packing = cls(sums, schedules, relaxed)
        return packing if packing._expect(relaxed) or not has_chain else None

    def _expect(self, values: Floats) -> bool:
        """Draw the chains' paths for guests that run as in these values. Returns whether any has been drawn anew."""
        drawn = False
        for number, (own, layers, _, chain) in enumerate(self.schedules):
            if chain:
                (step, columns, weights), others = chain.pushes, values.copy()
                others[own] = 0
                guests = np.bincount(step, weights * others[columns], self.sums.steps).astype(float)
                is_new = number not in self.guests or not np.allclose(guests, self.guests[number])
                if is_new and (paths := chained_paths(layers, chain, guests)):
                    self.paths[number], self.guests[number], drawn = paths, guests, True
        return drawn and all(self.paths)

    def _beliefs(self) -> Beliefs:
        top = self.sums.caps(self.sums.ceiling_in(self.relaxed)) + self.sums.store.most_drain + self.lump
        return Beliefs(Lattice(self.paths), self.sums, self.sums.load(self.relaxed, ~self.switched), top)

    def search(self, judge: Judge, stop: Callable[[], bool]) -> Floats | None:
        """The best values that the judge has made of any proposal."""
        beliefs = self._beliefs()
        aiming = Aiming(self.sums, self.relaxed, self.lump, float(beliefs.lattice.cost.mean()))
        best, latest, least, idle = None, None, np.inf, 0
        for number, (below, style, afresh) in enumerate(ROUNDS):
            if stop() or (best is not None and idle >= IDLE_ROUNDS and not aiming.aim.ample):
                break
            if number:
                beliefs.price *= aiming.learn(latest, best, below)
            if best is not None and self._expect(self.relaxed if afresh else best):
                level, price = beliefs.level, beliefs.price
                del beliefs  # before the next, as they are what takes most memory
                if np.array_equal((beliefs := self._beliefs()).level, level):
                    beliefs.price = price
            for _ in range(EXCHANGES if number else FIRST_EXCHANGES):
                aiming.aim = beliefs.exchange(aiming.aim, aiming.softness, aiming.reserve)
            proposal = Beam(self.schedules, self.guests, beliefs, aiming, style).search(len(self.relaxed), stop)
            cost, latest = (proposal is not None and judge(proposal)) or (np.inf, None)
            idle = 0 if cost + PROGRESS * abs(cost) < least else idle + 1
            if cost < least:
                best, least = latest, cost
        return best
