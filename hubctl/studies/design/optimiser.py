"""Find one design: relax for a bound, round with the model's structure, and branch only if that falls short."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hubctl.milp.eithers import IDLE
from hubctl.milp.expression import Expr, Floats, Ints, Mask
from hubctl.milp.glpk import Glpk
from hubctl.milp.highs import Highs
from hubctl.milp.problem import Engine, Outcome, Problem, relative_gap
from hubctl.milp.search import Search
from hubctl.studies.design.lazy import LazyRows
from hubctl.studies.design.park import Commitment, Goal, Link, Park

PIPE_ROUNDS = 3
LEAST_SHARE = 0.02  # of a pipe, to spread its cost over
SLIGHT = 0.25  # of the gap: the CO2 that the cleanest design gives up to do without a small purchase
TIE_BREAK = 1e-5  # of the cost: what all of the CO2 is worth to the cheapest design
GLPK_BRANCHES_UP_TO = 20_000  # matrix entries; beyond this its nodes take seconds and the bound hardly moves


class Found(NamedTuple):
    values: Floats
    gap: float


class Optimiser:
    """Each solve starts from the basis of the one before, so neighbouring goals are quick."""

    def __init__(self, park: Park, solver: str) -> None:
        self.park, self.about = park, park.study.about
        self.engine: type[Engine] = Highs if solver == "highs" else Glpk
        hourly = np.zeros(park.model.size, bool)  # the yes-or-no decisions of operation
        for either in park.model.eithers:
            hourly[either.choice] = True
        for commitment in park.commitments:
            hourly[commitment.on.columns] = hourly[commitment.starts.columns] = True
        self.decisions = park.model.integer  # of what to build, and when a CHP runs
        for commitment in park.commitments:
            self.decisions[commitment.starts.columns] = True
        for either in park.model.eithers:
            self.decisions[either.choice] = False
        groups = [
            np.full(len(rows.body), block if name in park.limits or hourly[rows.body.columns].any() else -1)
            for block, (name, rows) in enumerate(park.model.rows)
        ]
        matrix = park.problem(Goal()).matrix
        self.rows = LazyRows(self.engine(), matrix, np.concatenate([*groups, [-1]]), hourly)
        self.may_branch = self.engine is Highs or len(matrix.weights) <= GLPK_BRANCHES_UP_TO
        self.deadline = 0.0

    def relax(self, goal: Goal) -> Outcome:
        """With fractions of pipes and crops, and a CHP that needs no minimum load. Starts the clock."""
        self.deadline = time.monotonic() + self.about.time_limit.seconds
        return self.rows.solve(self.park.problem(goal), self.deadline)

    def solve(self, goal: Goal) -> Found | None:
        relaxation, problem = self.relax(goal), self.park.problem(goal)
        values, bound = self._searched(problem, relaxation)
        if values is None:
            return None
        if goal.carbon_price:
            values = self._cheapest_as_clean(goal, values, bound)
        else:
            values = self._cleanest_as_cheap(goal, self._pruned(problem, values))
        if self.park.overshoot.value(values)[0] > IDLE:  # judge it against the cap that it does keep
            bound = self.relax(goal._replace(co2_cap=self.park.co2.value(values)[0])).bound
            return Found(values, relative_gap(self.park.cost.value(values)[0], bound))
        return Found(values, relative_gap(problem.objective(values), bound))

    def _searched(self, problem: Problem, relaxation: Outcome) -> tuple[Floats | None, float]:
        """The best design found, and the bound."""
        if relaxation.values is None:
            return None, relaxation.bound
        values, bound = self._rounded(problem, relaxation.values, relaxation.bound), relaxation.bound
        if values is None or (self.may_branch and not self._near(problem, values, bound)):
            search = Search(self.park.model, self.engine(), self.deadline, lambda values: None)
            outcome = search.minimise(problem, self.about.gap, values)
            values, bound = outcome.values, max(bound, outcome.bound)
        return values, bound

    def _cheapest_as_clean(self, goal: Goal, values: Floats, bound: float) -> Floats:
        """Minimise cost after CO2. A saving smaller than the search's own gap proves nothing, so none is paid for."""
        reached = self.park.problem(goal).objective(values)  # in kg, near enough
        allowed_kg = self.about.gap * (1 - self.about.gap) * min(abs(reached), abs(bound)) - (reached - bound)
        spare_kg = max(0.0, min(reached - bound, allowed_kg))
        capped = Goal(self.park.co2.value(values)[0] + spare_kg, goal.carbon_price, roof=goal.roof)
        problem = self.park.problem(capped)
        designs = [values, self._resized(problem, values)]
        if spare_kg > IDLE:  # there were decisions to round, and with cost in view they may fall otherwise
            designs.append(self._searched(problem, self.rows.solve(problem, self.deadline))[0])
        values = self._pruned(problem, min((each for each in designs if each is not None), key=problem.objective))
        if (further_kg := min(SLIGHT * spare_kg, allowed_kg - spare_kg)) > IDLE:
            looser = self.park.problem(capped._replace(co2_cap=capped.co2_cap + further_kg))
            values = self._without_trifles(looser, values, relative_gap(reached, bound))
        values[self.park.overshoot.columns] = 0  # that cap was not the goal's
        return values

    def _without_trifles(self, whole: Problem, values: Floats, gap: float) -> Floats:
        """Use a slightly looser cap to give up kinds of equipment on which less than the gap is spent.

        A kind goes if the design without it has at least half of the saving that this cap gives with it.
        """
        small = []
        for kind in self.park.study.equipment.offers:
            sizes = np.array([site.sizes[kind].columns[0, 0] for site in self.park.sites.values()])
            bought = values[sizes] - whole.lower[sizes]
            if bought.max() <= IDLE:  # nor may a new one take their place
                whole = whole.fixing(sizes, whole.lower[sizes])
            elif whole.cost[sizes] @ bought < gap * abs(whole.objective(values)):
                small.append(sizes)
        if not small or (with_all := self._resized(whole, values)) is None:
            return values
        to_beat = (whole.objective(values) + whole.objective(with_all)) / 2
        for sizes in small:
            without = whole.fixing(sizes, whole.lower[sizes])
            found = self._resized(without, values)
            if found is not None and whole.objective(found) < to_beat:
                whole, values = without, found
        return values

    def _cleanest_as_cheap(self, goal: Goal, values: Floats) -> Floats:
        """Minimise CO2 after cost."""
        price = TIE_BREAK * (1 + abs(self.park.cost.value(values)[0])) / (1 + abs(self.park.co2.value(values)[0]))
        cleaner = self._resized(self.park.problem(goal._replace(carbon_price=price)), values)
        return values if cleaner is None else cleaner

    def _resized(self, whole: Problem, values: Floats) -> Floats | None:
        """The best sizes and flows with the same roofs, pipes and CHP hours."""
        problem = whole.fixing(self.decisions, np.round(values[self.decisions]))
        found = self._one_way(problem, self._solved(problem))
        return found if found is not None and whole.admits(found) else None

    def _pruned(self, whole: Problem, values: Floats) -> Floats:
        """Give up each farm that the design is no worse without; and pipes, from the least used until one pays."""

        def cost_per_kwh(link: Link) -> float:
            carried = self.park.days.hours @ (link.forward + link.backward).value(values)
            return float(whole.cost[link.built.columns[0, 0]] / (carried + IDLE))

        for site in self.park.sites.values():
            if site.crops and site.farmed.value(values)[0] > 0.5:
                values = self._better_without(whole, values, site.grown)
        built = [link for link in self.park.links if link.built.value(values)[0] > 0.5]
        for link in sorted(built, key=cost_per_kwh, reverse=True):
            before, values = values, self._better_without(whole, values, link.built)
            if values is before:
                break
        return values

    def _better_without(self, whole: Problem, values: Floats, purchase: Expr) -> Floats:
        without = values.copy()
        without[purchase.columns] = 0
        found = self._resized(whole, without) if time.monotonic() < self.deadline else None
        return found if found is not None and whole.objective(found) <= whole.objective(values) else values

    def _near(self, problem: Problem, values: Floats, bound: float) -> bool:
        return relative_gap(problem.objective(values), bound) <= self.about.gap + 1e-9

    def _solved(self, problem: Problem) -> Floats | None:
        return self.rows.solve(problem, self.deadline).values

    def _rounded(self, whole: Problem, values: Floats, bound: float) -> Floats | None:
        """Settle the decisions from the largest to the smallest. Sizes stay free throughout."""
        problem, wished = whole, values
        for settle in (self._roofs, self._pipes, self._commitments):
            problem, wished = settle(problem, values), values
            if (settled := self._solved(problem)) is None:
                return None
            values = settled
        best = self._one_way(problem, values)
        for change in self._second_thoughts(whole, wished):
            if best is None or self._near(whole, best, bound) or time.monotonic() > self.deadline:
                break
            lower, upper = problem.lower.copy(), problem.upper.copy()
            lower[change[0]] = upper[change[0]] = change[1]
            if not np.array_equal(lower, problem.lower):
                other = replace(problem, lower=lower, upper=upper)
                found = self._one_way(other, self._solved(other))
                if found is not None and whole.objective(found) < whole.objective(best):
                    problem, best = other, found
        return best if best is not None and whole.admits(best) else None

    def _roofs(self, problem: Problem, values: Floats) -> Problem:
        for site in self.park.sites.values():
            if site.crops:
                shares = site.grown.value(values)
                chosen = (np.arange(len(shares)) == shares.argmax()) & (shares.sum() > 0.5)
                problem = problem.fixing(site.grown.columns[:, 0], chosen.astype(float))
        return problem

    def _pipes(self, problem: Problem, values: Floats) -> Problem:
        """Charge each pipe's whole cost to the share of it in use, until the little-used ones drop out."""
        built = np.array([link.built.columns[0, 0] for link in self.park.links], np.int64)
        for _ in range(PIPE_ROUNDS if len(built) else 0):
            cost = problem.cost.copy()
            cost[built] /= np.maximum(values[built], LEAST_SHARE)
            if (scaled := self._solved(replace(problem, cost=cost))) is None:
                break
            values = scaled
        return problem.fixing(built, (values[built] > IDLE).astype(float))

    def _commitments(self, problem: Problem, values: Floats) -> Problem:
        for chp in self.park.commitments:
            for day in range(len(self.park.days.days)):
                problem = problem.fixing(*_runs(chp, day, values, 0.5))
        return problem

    def _second_thoughts(self, whole: Problem, wished: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Other ways to round: a CHP's low hours all on or all off, the weightiest days first; then each pipe."""
        for day in np.argsort([-day.weight for day in self.park.days.days], kind="stable").tolist():
            for chp in self.park.commitments:
                yield from (_runs(chp, day, wished, threshold) for threshold in (0.99, 0.01))
        for column in (link.built.columns[0] for link in self.park.links):
            yield column, np.minimum(1 - np.round(wished[column]), whole.upper[column])

    def _one_way(self, problem: Problem, values: Floats | None) -> Floats | None:
        """Wherever something runs both ways at once, keep the stronger way."""
        while values is not None:
            before = problem
            for choice, first, second, _ in self.park.model.eithers:
                ways = first.value(values), second.value(values)
                free = problem.lower[choice] < problem.upper[choice]
                values[choice[free]] = (ways[0] > ways[1])[free]
                if len(both := choice[free & (np.minimum(*ways) > IDLE)]):
                    problem = problem.fixing(both, values[both])
            if problem is before:
                break
            values = self._solved(problem)
        return values


def _runs(chp: Commitment, day: int, values: Floats, threshold: float) -> tuple[Ints, Floats]:
    """A day's `on` and `starts` columns, and their values if it runs above a share of its minimum load."""
    hours = slice(24 * day, 24 * day + 24)
    shares = chp.power[hours].value(values) / max(chp.size.value(values)[0], IDLE)
    on = running_hours(shares - threshold * chp.offer.min_load_pct / 100, chp.offer.max_starts_per_day)
    columns = np.concatenate([chp.on.columns[hours, 0], chp.starts.columns[hours, 0]])
    return columns, np.concatenate([on, on & ~np.roll(on, 1)]).astype(float)


def running_hours(worth: Floats, most_starts: int) -> Mask:
    """The hours of positive worth on a day that repeats, with the least of its spells reversed to save starts."""
    on: Mask = worth > 0
    while len(edges := np.flatnonzero(on != np.roll(on, 1))) > 2 * most_starts:
        spells = np.split(np.roll(np.arange(len(on)), -edges[0]), edges[1:] - edges[0])
        on[min(spells, key=lambda spell: abs(worth[spell].sum()))] ^= True
    return on
