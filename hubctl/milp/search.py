"""Minimise one objective: branch briefly, then use the model's structure where branching alone stalls."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hubctl.milp import eithers
from hubctl.milp.eithers import IDLE
from hubctl.milp.expression import Floats, Ints, Mask
from hubctl.milp.glpk import Glpk
from hubctl.milp.model import Model
from hubctl.milp.problem import Effort, Engine, Outcome, Problem, relative_gap
from hubctl.milp.reduction import reduced

if TYPE_CHECKING:
    from hubctl.milp.packing.rounds import Packing

# Budgets count nodes times matrix entries, so that a plan does not depend on the machine's speed.
BRIEF_WORK = 3e5
PATIENT_WORK = 4e6
WINDOW = 24  # integer columns decided together in relax-and-fix
POLISH_PASSES = 3
WORTH_REDUCING = 0.7  # of the rows left
MOST_BRANCHED = 200  # with on/off thermostats among more binaries, branching adds only seconds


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
        self.crowded = False  # whether the last problem was beyond branching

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
        relaxation = self._relaxation(problem)
        if relaxation.values is None:
            return relaxation if start is None else Outcome("stopped", start)
        self.bound = relaxation.bound
        self._wake(relaxation.values)
        self._improve(relaxation.values, patience)
        if self.best is None:
            return Outcome("infeasible" if self.bound == np.inf else "stopped", bound=self.bound)
        bound = min(self.bound, problem.objective(self.best))
        return Outcome("optimal" if self._proven() else "stopped", self.best, bound)

    def _relaxation(self, problem: Problem) -> Outcome:
        """Many thermostats bring many idle rows, and are packed rather than branched on, so no basis is kept."""
        if len(self.model.junctions) == 1 and problem.integer.sum() > MOST_BRANCHED:
            small = reduced(problem.relaxed())
            if 0 < len(small.problem.row_lower) < WORTH_REDUCING * len(problem.row_lower):
                outcome = Glpk().solve(small.problem, Effort(self.deadline - time.monotonic()))
                if outcome.values is not None and problem.admits(values := small.expanded(outcome.values)):
                    return outcome._replace(values=values)
        return self._run(problem.relaxed())

    def _improve(self, relaxed: Floats, patience: float) -> None:
        is_large, no_misses = len(self._undecided()) > MOST_BRANCHED, np.zeros(self.model.size)
        packing = self._schedules(self.problem, relaxed, no_misses, only_hard=True) if is_large else None
        if self.crowded and self.best is not None:  # the rank above leaves too little freedom to branch on
            held = self._awake()
            self._consider(self._run(self.problem.relaxed().fixing(held, self.best[held])).values)
            if packing:
                self._pack(packing)
            return
        self.crowded = packing is not None and packing.chained
        if packing and self._pack(packing) and self.crowded:
            return
        if not self.crowded:
            self._branch(BRIEF_WORK)
        if not packing and (packing := self._schedules(self.problem, relaxed, no_misses, only_hard=False)):
            self._pack(packing)
        if self._done():
            return
        self._relax_and_fix()
        self._polish()
        if patience and not self.crowded:
            self._branch(PATIENT_WORK * patience)

    def despite_misses(self, problem: Problem, misses: Floats, held: Mask, values: Floats) -> Floats | None:
        """A solution of least cost and `misses` together, if the problem is one of crowded schedules.

        They are packed as if the `held` columns had these values.
        """
        self.problem = replace(problem, cost=problem.cost + misses)
        self.cutoff, self.gap, self.best, self.bound = np.inf, 0.0, None, -np.inf
        relaxed = self._relaxation(self.problem.fixing(held, values[held])).values
        guide = problem.fixing(held, values[held])
        if (
            relaxed is not None
            and (packing := self._schedules(guide, relaxed, misses, only_hard=True))
            and packing.chained
        ):
            self._pack(packing)
        return self.best

    def _schedules(self, problem: Problem, relaxed: Floats, misses: Floats, only_hard: bool) -> "Packing | None":
        """The problem as separate schedules, if there are several and they leave many fractions."""
        if len(self.model.junctions) != 1 or self._done():
            return None
        integer = problem.integer.copy()
        for either in self.model.eithers:
            integer[either.choice] = False
        if (np.abs(relaxed - np.round(relaxed))[integer] > IDLE).sum() <= WINDOW // 2:
            return None
        from hubctl.milp.packing.rounds import Packing

        problem = self._with_settled(replace(problem, integer=integer))
        return Packing.of(self.model, problem, misses, relaxed, self._done, only_hard)

    def _with_settled(self, problem: Problem) -> Problem:
        return problem if self.best is None else problem.fixing(self.settled, self.best[self.settled])

    def _pack(self, packing: "Packing") -> bool:
        """Returns whether a solution came of it that no other search is likely to improve."""
        from hubctl.milp.packing.judge import Judge

        whole = self.problem
        judge = Judge(
            self.model, self._with_settled(whole), packing.sums, packing.switched, self.deadline, self._consider
        )
        until = self.deadline if judge.completes else (time.monotonic() + self.deadline) / 2
        best = packing.search(judge, lambda: self._done() or time.monotonic() > until)
        if best is None or judge.completes:
            return best is not None and packing.thorough
        self.problem = whole.fixing(packing.switched, np.round(best[packing.switched]))
        self._relax_and_fix()
        self.problem = whole
        return False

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

    def _wake(self, values: Floats) -> bool:
        needed = eithers.broken(self.model.eithers, values) & self.dormant
        self.dormant &= ~needed
        return bool(needed.any())

    def _consider(self, values: Floats | None) -> bool:
        """Make a candidate whole, settling broken either-or pairs for the larger side; keep it if better."""
        fixed = self._awake()
        while values is not None:
            rounded, broken = (
                eithers.rounded(self.model.eithers, self.problem.integer, values),
                eithers.broken(self.model.eithers, values),
            )
            if not broken.any() and self.problem.admits(rounded, 1e-7):
                break
            if fixed.all():
                return False
            fixed = fixed | (broken if (broken & ~fixed).any() else self.problem.integer)
            values = self._run(self.problem.relaxed().fixing(fixed, rounded[fixed])).values
            if values is not None and not eithers.broken(self.model.eithers, values).any():
                rounded = eithers.rounded(self.model.eithers, self.problem.integer, values)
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
