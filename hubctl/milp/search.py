"""Minimise one objective: branch briefly, then use the model's structure where branching alone stalls."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hubctl.milp.expression import Floats, Ints, Mask
from hubctl.milp.glpk import Glpk
from hubctl.milp.model import Model
from hubctl.milp.packing import Packing
from hubctl.milp.problem import Effort, Engine, Outcome, Problem, relative_gap
from hubctl.milp.reduction import Reduced, reduced

# Budgets count nodes times matrix entries, so that a plan does not depend on the machine's speed.
BRIEF_WORK = 3e5
PATIENT_WORK = 4e6
WINDOW = 24  # integer columns decided together in relax-and-fix
POLISH_PASSES = 3
CROWD = 3  # separate schedules, from which on packing them is worth trying
MOST_BRANCHED = 200  # with on/off thermostats among more binaries, branching adds only seconds
REPAIRS = 6
IDLE = 1e-6  # less than this is zero


class _Crowd(NamedTuple):
    small: Reduced
    packing: Packing
    beyond_branching: bool


class Search:
    def __init__(self, model: Model, engine: Engine, deadline: float, on_better: Callable[[Floats], None]) -> None:
        self.model = model
        self.engine = engine
        self.deadline = deadline
        self.on_better = on_better
        self.stage = np.concatenate([[], *(block.stage for block in model.blocks)])
        self.dormant = np.zeros(model.size, bool)  # either-or binaries that no solution has needed yet
        for either in model.eithers:
            self.dormant[either.choice] = ~either.likely
        self.settled = np.zeros(model.size, bool)  # columns that a higher rank has decided
        self.best: Floats | None = None
        self.bound = -np.inf

    def minimise(
        self,
        problem: Problem,
        gap: float,
        start: Floats | None,
        patience: float = 1.0,
        cutoff: float = np.inf,
    ) -> Outcome:
        """The best solution found from `start` on, and a proven bound. Gives up once that passes `cutoff`."""
        self.cutoff = cutoff
        self.problem, self.gap, self.best, self.bound = problem, gap, start, -np.inf
        relaxation = self._run(problem.relaxed())
        if relaxation.values is None:
            return relaxation if start is None else Outcome("stopped", start)
        self.bound = relaxation.bound
        self._wake(relaxation.values)
        crowd = None if self._done() else self._crowd(relaxation.values)
        beyond_branching = crowd is not None and crowd.beyond_branching
        if not (self._done() or beyond_branching):
            self._branch(BRIEF_WORK)
        if crowd and not self._done():
            crowd.packing.search(partial(self._judge, crowd.small, Glpk()))
        if self.best is None or not beyond_branching:
            if not self._done():
                self._relax_and_fix()
                self._polish()
            if not self._done() and patience:
                self._branch(PATIENT_WORK * patience)
        if self.best is None:
            return Outcome("infeasible" if self.bound == np.inf else "stopped", bound=self.bound)
        bound = min(self.bound, problem.objective(self.best))
        return Outcome("optimal" if self._proven() else "stopped", self.best, bound)

    def _crowd(self, relaxed: Floats) -> _Crowd | None:
        """The problem as separate schedules, if there are several and they leave many fractions."""
        integer = self.problem.integer.copy()
        for either in self.model.eithers:
            integer[either.choice] = False
        if (np.abs(relaxed - np.round(relaxed))[integer] > IDLE).sum() <= WINDOW // 2:
            return None
        problem = replace(self.problem, integer=integer)
        if self.best is not None:
            problem = problem.fixing(self.settled, self.best[self.settled])
        small = reduced(problem)
        sizes = [len(block.columns) for block in self.model.blocks]
        block = np.repeat(np.arange(len(sizes)), sizes)[small.columns]
        stage, start = self.stage[small.columns], relaxed[small.columns]
        packing = Packing(small.problem, stage, block, start, self.deadline, self._done)
        if len(packing.schedules) < CROWD:
            return None
        chained = any(schedule.chain for schedule in packing.schedules)
        return _Crowd(small, packing, chained and small.problem.integer.sum() > MOST_BRANCHED)

    def _judge(self, small: Reduced, engine: Engine, proposal: Floats) -> Floats | None:
        """Complete a proposal for a reduced problem, keep it if it is better, and return the best in those terms."""
        whole = small.problem.integer
        part = small.problem.relaxed().fixing(whole, proposal[whole])
        least = np.inf if self.best is None else self.problem.objective(self.best)
        for _ in range(REPAIRS):
            outcome = engine.solve(part, Effort(self.deadline - time.monotonic()))
            if outcome.values is None or outcome.bound >= least - 1e-9:
                break
            values = small.expanded(outcome.values)
            if not (broken := self._broken(values)).any():
                self._consider(values)
                break
            # Settling a rule wherever it leans one way stops the same gain being sought a step further on.
            for choice, first, second, _ in self.model.eithers:
                broken[choice] = broken[choice].any() & (np.maximum(first.value(values), second.value(values)) > IDLE)
            part = part.fixing(broken[small.columns], self._rounded(values)[small.columns][broken[small.columns]])
        return None if self.best is None else self.best[small.columns]

    def _proven(self) -> bool:
        if self.best is None:
            return self.bound == np.inf
        return relative_gap(self.problem.objective(self.best), self.bound) <= self.gap

    def _done(self) -> bool:
        return self._proven() or self.bound > self.cutoff or time.monotonic() >= self.deadline

    def _awake(self) -> Mask:
        return self.problem.integer & ~self.dormant

    def _run(self, problem: Problem, work: float = 0, start: Floats | None = None, gap: float = 0) -> Outcome:
        nodes = max(30, int(work / (len(problem.matrix.weights) + 500)))
        return self.engine.solve(problem, Effort(self.deadline - time.monotonic(), gap, nodes), start)

    def _branch(self, work: float) -> None:
        """Branch and cut, again whenever the answer leans on a dormant binary."""
        while not self._done():
            outcome = self._run(replace(self.problem, integer=self._awake()), work, self.best, self.gap)
            if outcome.status != "infeasible" or self.best is None:
                self.bound = max(self.bound, outcome.bound)
            if outcome.values is None:
                return
            self._consider(outcome.values)
            if not self._wake(outcome.values):
                return

    def _broken(self, values: Floats) -> Mask:
        broken = np.zeros(len(values), bool)
        for choice, first, second, _ in self.model.eithers:
            broken[choice] = np.minimum(first.value(values), second.value(values)) > IDLE
        return broken

    def _wake(self, values: Floats) -> bool:
        needed = self._broken(values) & self.dormant
        self.dormant &= ~needed
        return bool(needed.any())

    def _rounded(self, values: Floats) -> Floats:
        rounded = np.where(self.problem.integer, np.round(values), values)
        for choice, first, second, _ in self.model.eithers:
            lead = first.value(values) - second.value(values)
            rounded[choice] = np.where(np.abs(lead) > IDLE, lead > 0, rounded[choice])
        return rounded

    def _consider(self, values: Floats | None) -> bool:
        """Make a candidate whole, settling broken either-or pairs for the larger side; keep it if better."""
        fixed = self._awake()
        while values is not None:
            rounded, broken = self._rounded(values), self._broken(values)
            if not broken.any() and self.problem.admits(rounded, 1e-7):
                break
            if fixed.all():
                return False
            fixed = fixed | (broken if (broken & ~fixed).any() else self.problem.integer)
            values = self._run(self.problem.relaxed().fixing(fixed, rounded[fixed])).values
            if values is not None and not self._broken(values).any():
                rounded = self._rounded(values)
                break
        if values is None:
            return False
        if self.best is not None and self.problem.cost @ (self.best - rounded) <= 1e-9:
            return False
        self.best = rounded
        self.on_better(rounded)
        return True

    def _undecided(self) -> Ints:
        """The integer columns that are free to move, in order of stage."""
        columns = np.flatnonzero(self._awake() & (self.problem.lower < self.problem.upper))
        return columns[np.argsort(self.stage[columns], kind="stable")]

    def _relax_and_fix(self) -> None:
        """Decide a window of columns at a time with the later ones relaxed, backing up at a dead end."""
        order, values = self._undecided(), np.zeros(self.model.size)
        first, stop, dead_ends = 0, WINDOW, 0
        while time.monotonic() < self.deadline and dead_ends <= 8:
            integer = np.zeros(self.model.size, bool)
            integer[order[first:stop]] = True
            part = replace(self.problem, integer=integer).fixing(order[:first], np.round(values[order[:first]]))
            outcome = self._run(part, BRIEF_WORK * (1 + dead_ends), gap=self.gap)
            if outcome.values is None:
                if first == 0:
                    return
                first, dead_ends = max(0, first - WINDOW // 2), dead_ends + 1
                continue
            values = outcome.values
            if stop >= len(order):
                if self._consider(values) or not self._wake(values):
                    return
                order, first, stop, dead_ends = self._undecided(), 0, WINDOW, dead_ends + 3
                continue
            first = stop - WINDOW // 4
            stop = first + WINDOW

    def _neighbourhoods(self) -> Iterator[Ints]:
        order = self._undecided()
        for block in self.model.blocks:
            if len(columns := np.intersect1d(block.columns, order, assume_unique=True)):
                yield columns
        for first in range(0, len(order) - WINDOW, WINDOW):
            yield order[first : first + 2 * WINDOW]

    def _polish(self) -> None:
        """Re-decide one block, or one stretch of stages, at a time with the rest held."""
        for _ in range(POLISH_PASSES):
            if self.best is None:
                return
            before = self.problem.objective(self.best)
            for free in self._neighbourhoods():
                if self._done():
                    return
                held = self._awake()
                held[free] = False
                part = replace(self.problem, integer=self._awake()).fixing(held, self.best[held])
                self._consider(self._run(part, BRIEF_WORK, self.best, self.gap / 2).values)
            if relative_gap(before, self.problem.objective(self.best)) <= self.gap:
                return
