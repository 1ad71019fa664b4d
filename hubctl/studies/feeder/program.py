"""Solve for one or more outlooks by outer approximation: solve, run the load flow, cut, and solve again."""

import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hubctl.errors import HubctlError
from hubctl.milp.expression import Expr, Floats, Ints, Mask, total
from hubctl.milp.glpk import Glpk
from hubctl.milp.model import Model
from hubctl.milp.problem import Effort, Problem, relative_gap
from hubctl.milp.search import Search
from hubctl.studies.feeder.case import Case, Outlook
from hubctl.studies.feeder.cone import Cone
from hubctl.studies.feeder.dive import dive
from hubctl.studies.feeder.members import Member
from hubctl.studies.feeder.scenario import Precision, Scenario

MOST_ROUNDS = 60  # of cuts, between searches
MOST_SEARCHES = 4
SMALL = 3000  # columns: on a larger model a full search takes minutes and gains little
BRIEF_NODES = 40
LEAST_SEARCH_S = 10  # even past the deadline, since a result needs whole numbers
SPREAD = 0.002  # of the objective goes to the mean of the outlooks, so that the milder ones are run well too
FINEST = 1e-6  # of the feeder's size


class Point(NamedTuple):
    values: Floats
    objective: float
    reduced_costs: Floats


class Solved(NamedTuple):
    point: Point
    bound: float  # of the relaxation: no AC solution is better
    looseness_kw: Floats  # of the relaxation, by step


class Program:
    """Minimises the worst of its outlooks. Lights and irrigation are the same in all of them."""

    def __init__(self, case: Case, outlook: Outlook, gap: float, deadline: float, margin_kw: float = 0.0):
        """A limit that is broken by less than `margin_kw` is let be."""
        self.case, self.gap, self.deadline = case, gap, deadline
        self.model, self.engine, self.cone = Model(), Glpk(), Cone(case)
        finest = FINEST * case.size_kw
        self.precision = Precision(max(gap * case.size_kw / 20, finest), max(margin_kw, finest))
        self.scenarios: list[Scenario] = []
        self.held: Floats | None = None  # a schedule of lights and irrigation to keep to
        self._compiled: Problem | None = None
        self._worst = Expr.of(0.0)
        self._repairing = False
        self.add(outlook)

    def with_members(self, members: Iterable[Member]) -> "Program":
        """The same hubs linearised about other replays. It starts from this one's cuts and basis, if they fit."""
        new = Program(self.case.having(members), self.scenarios[0].outlook, self.gap, self.deadline)
        new.held, uncut = self.held, self.scenarios[0].rows_before_cuts
        if (new.model.size, new.scenarios[0].rows_before_cuts) == (self.model.size, uncut):
            self._relax()
            new.model.rows[uncut:], new.engine = self.model.rows[uncut:], self.engine
        return new

    def add(self, outlook: Outlook, near: Floats | None = None) -> None:
        """One more outlook, with its first cuts at the draws `near`."""
        scenario = Scenario(self.model, self.case, self.cone, outlook, f"outlook{len(self.scenarios)}.")
        self.scenarios.append(scenario)
        scenario.seed(self._on_timers(outlook) if near is None else near)
        first = self.scenarios[0]
        if len(self.scenarios) == 2:
            self._worst = self.model.variable("worst", 1, -np.inf)
            self.model.require("worst", self._worst >= first.objective())
        if scenario is not first:
            self.model.require("worst", self._worst >= scenario.objective())
            self.model.require("schedule", scenario.first_stage == first.first_stage)
        self._compiled = None

    def _on_timers(self, outlook: Outlook) -> Floats:
        members = [each if each.trace else each.on_timers() for each in self.case.members]
        drawn = np.array([each.drawn_kva for each in members]).reshape(len(members), len(self.case.shape)).T
        return np.column_stack([*outlook, drawn.real, drawn.imag, self.case.shape, np.ones(len(drawn))])

    def schedule(self, point: Point) -> Floats:
        return np.round(self.scenarios[0].first_stage.value(point.values), 9)

    def solve(self) -> Solved:
        self._relax()
        point, bound = self._optimise(None)
        looseness = np.max([scenario.looseness(point.values) for scenario in self.scenarios], axis=0)
        if looseness.max() > self.precision.limit_kw:
            self._repairing = True
            point, _ = self._optimise(self._refine(point.values))
        tiebreak = float(self._tiebreak().value(point.values)[0])
        return Solved(point, min(bound, point.objective) - tiebreak, looseness)

    def _relax(self) -> None:
        self._repairing = False
        if sum(scenario.relax() for scenario in self.scenarios):
            self._compiled = None

    def _tiebreak(self) -> Expr:
        return total(scenario.tiebreak() for scenario in self.scenarios) / len(self.scenarios)

    def _problem(self) -> Problem:
        scenarios = self.scenarios
        if self._compiled is None:
            mean = total(scenario.objective() for scenario in scenarios) / len(scenarios)
            aim = mean if len(scenarios) == 1 else (1 - SPREAD) * self._worst + SPREAD * mean
            self._compiled = self.model.compile(aim + self._tiebreak())
            for scenario in scenarios[1:]:  # whole because the first outlook's are
                self._compiled.integer[scenario.first_stage.columns] = False
        problem = replace(self._compiled, lower=self._compiled.lower.copy(), upper=self._compiled.upper.copy())
        for scenario in scenarios:
            scenario.bound(problem)
        if self.held is None:
            return problem
        return problem.fixing(scenarios[0].first_stage.columns.ravel(), self.held)

    def _optimise(self, best: Point | None) -> tuple[Point, float]:
        relaxed = self._refine(None)
        bound, whole = relaxed.objective, relaxed.values[self._problem().integer]
        if np.allclose(whole, np.round(whole), rtol=0, atol=1e-7):
            return relaxed if best is None or relaxed.objective <= best.objective else best, bound
        for _ in range(MOST_SEARCHES):
            if best and (relative_gap(best.objective, bound) <= self.gap or time.monotonic() > self.deadline):
                break
            problem = self._problem()
            values, proven = self._whole(problem, bound)
            if values is None:
                break
            bound, point = max(bound, proven), self._refine(values)
            best = point if best is None or point.objective < best.objective else best
            if relative_gap(best.objective, problem.objective(values)) <= self.gap / 2:
                break  # the cuts were good where the search went, so another would end there too
        if best is None:
            raise HubctlError("the solver found no schedule for the hubs; raise plan.time_limit or plan.gap")
        return best, bound

    def _whole(self, problem: Problem, bound: float) -> tuple[Floats | None, float]:
        """Whole numbers under the cuts so far, and a bound. Branches only where a dive leaves a gap."""
        deadline, gap = max(self.deadline, time.monotonic() + LEAST_SEARCH_S), 0.8 * self.gap
        search, switches = Search(self.model, self.engine, deadline, lambda _: None), problem.integer.copy()
        for either in self.model.eithers:  # a search settles these cheaply
            switches[either.choice] = False
        values = dive(self.engine, problem, self._by_device(switches), gap / 20 * abs(bound))
        large = len(problem.cost) > SMALL
        if values is not None:
            if large and relative_gap(problem.objective(values), bound) > gap:
                brief = Effort(deadline - time.monotonic(), gap, BRIEF_NODES)
                outcome = self.engine.solve(replace(problem, integer=switches), brief, values)
                if outcome.values is not None:
                    values, bound = (
                        min(values, outcome.values, key=problem.objective),
                        max(bound, outcome.bound),
                    )
            rest = problem.fixing(switches, np.round(values[switches]))
            values = search.minimise(rest, gap / 4, None, patience=0).values
        if values is not None and (large or relative_gap(problem.objective(values), bound) <= gap):
            return values, bound
        outcome = search.minimise(problem, gap, values, patience=0.3)
        return outcome.values, outcome.bound

    def _by_device(self, columns: Mask) -> list[Ints]:
        groups = defaultdict(list)
        for block in self.model.blocks:
            groups[block.name.rpartition(".")[0]].append(block.columns[columns[block.columns]])
        return [group for parts in groups.values() if len(group := np.concatenate(parts))]

    def _refine(self, whole: Floats | None) -> Point:
        """Cut until the load flow agrees, with the integers relaxed or else fixed as in `whole`."""
        for _ in range(MOST_ROUNDS):
            problem = self._problem()
            if whole is not None:
                problem = problem.fixing(problem.integer, np.round(whole[problem.integer]))
            outcome = self.engine.solve(problem.relaxed(), Effort())
            if (values := outcome.values) is None:
                raise HubctlError(
                    f"the solver failed on the feeder's model ({outcome.status}); check the sizes and units of "
                    "loads and hubs, and that plan.lost_load_price is not far above the prices"
                )
            if not sum(each.tighten(values, self.precision, self._repairing) for each in self.scenarios):
                break
            self._compiled = None
        assert values is not None
        rows, columns, weights = problem.matrix
        priced = np.bincount(columns, weights * self.engine.row_duals()[rows], len(values))
        return Point(values, problem.objective(values), problem.cost - priced)
