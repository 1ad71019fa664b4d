"""The designs that trade cost against CO2, by epsilon-constraints, and what to compare them with."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hubctl.errors import HubctlError, InputError
from hubctl.milp.expression import Expr, Floats, total
from hubctl.studies.design.days import Days, reduce_days
from hubctl.studies.design.history import read_history
from hubctl.studies.design.optimiser import Optimiser
from hubctl.studies.design.parallel import in_forks
from hubctl.studies.design.park import Goal, Park
from hubctl.studies.design.result import NEGLIGIBLE_KW, Design, read_design
from hubctl.studies.design.study import RoofUse, Study

CARBON_FIRST = 1000  # the cleanest design gives up 1 % of CO2 only to save ten times the whole cost
REFILLS = 2
ALIKE = 1e-6  # relative


@dataclass(frozen=True)
class Answer:
    study: Study
    days: Days
    solver: str
    front: list[Design]  # from the cheapest to the cleanest
    reference: Design | None  # bare roofs and the plainest plant, where that can meet the demand
    roofs: dict[str, tuple[Design, Design]]  # the cheapest and the cleanest with each use
    warnings: list[str]

    @property
    def proven(self) -> bool:
        designs = [*self.front, *(design for pair in self.roofs.values() for design in pair)]
        return all(design.gap <= self.study.about.gap + 1e-9 for design in designs)


def roof_uses(study: Study) -> list[RoofUse]:
    on_offer: dict[RoofUse, object] = {"farm": study.farms, "solar": study.equipment.solar, "bare": True}
    return [use for use, offer in on_offer.items() if offer]


def solve_study(
    study: Study,
    points: int = 1,
    *,
    compare_roofs: bool = False,
    solver: str = "glpk",
    jobs: int = 1,
    done: Callable[[], None] = lambda: None,
) -> Answer:
    """`done` is called after each design. The answer does not depend on `jobs`."""
    history = read_history(study)
    days = reduce_days(study, history)
    sweep = _Sweep(Optimiser(Park(study, days), solver), solver, jobs, done)
    uses = roof_uses(study) if compare_roofs else []
    goals = [Goal(), Goal(plain=True), *(Goal(roof=use) for use in uses)]
    goals += [Goal(carbon_price=sweep.dear)] * (points > 1)
    goals += [Goal(carbon_price=sweep.dear, roof=use) for use in uses]
    found = dict(zip(goals, sweep.solve(goals), strict=True))
    if found[Goal()] is None:
        raise _no_design(study)
    front = sweep.filled([d for goal, d in found.items() if d and not (goal.plain or goal.roof)], points)
    pairs = {use: undominated(d for goal, d in found.items() if d and goal.roof == use) for use in uses}
    roofs = {str(use): (pair[0], pair[-1]) for use, pair in pairs.items() if pair}
    answer = Answer(study, days, solver, front, found[Goal(plain=True)], roofs, [])
    lacking = [f"no design was found with {use} roofs" for use in uses if use not in roofs]
    return replace(answer, warnings=[*history.notes, *lacking, *_doubts(answer, points)])


def undominated(designs: Iterable[Design]) -> list[Design]:
    """By rising cost and falling CO2. Of two that differ only by rounding, one is kept."""
    front: list[Design] = []
    for design in sorted(designs, key=lambda design: (design.cost, design.co2_kg)):
        if not front or design.co2_kg < front[-1].co2_kg - ALIKE * (1 + abs(front[-1].co2_kg)):
            if front and design.cost <= front[-1].cost + ALIKE * (1 + abs(front[-1].cost)):
                front.pop()
            front.append(design)
    return front


class _Sweep:
    """This process moves the relaxation from goal to goal, and a fork rounds each."""

    def __init__(self, optimiser: Optimiser, solver: str, jobs: int, done: Callable[[], None]) -> None:
        self.optimiser, self.park, self.jobs, self.done = optimiser, optimiser.park, jobs, done
        relaxation = optimiser.relax(Goal())
        if relaxation.status == "infeasible":
            raise _shortfall(self.park, solver)
        if relaxation.values is None:
            raise _no_design(self.park.study)
        turnover = _size(self.park.costs.values(), relaxation.values)
        self.dear = CARBON_FIRST * turnover / _size(self.park.emissions.values(), relaxation.values)

    def solve(self, goals: list[Goal]) -> list[Design | None]:
        def tasks() -> Iterator[Callable[[], Design | None]]:
            for goal in goals:
                if not goal.plain:
                    self.optimiser.relax(goal._replace(roof=None))
                yield partial(self._design, goal)

        return in_forks(tasks(), self.jobs, self.done)

    def _design(self, goal: Goal) -> Design | None:
        found = self.optimiser.solve(goal)
        return found and read_design(self.park, *found)

    def filled(self, ends: list[Design], points: int) -> list[Design]:
        """Even caps between the ends. A point that turns out dominated makes way for one in the widest hole."""
        front = undominated(ends)
        caps = np.linspace(front[-1].co2_kg, front[0].co2_kg, points)[1:-1].tolist()
        tried: list[float] = []
        for _ in range(1 + REFILLS if len(front) > 1 else 0):
            found = self.solve([Goal(cap, self.dear) for cap in sorted(caps)])
            front, tried = undominated([*front, *filter(None, found)]), tried + caps
            marks = np.unique([*tried, *(design.co2_kg for design in front)])
            marks = marks[marks <= front[0].co2_kg]
            widest = np.argsort(-np.diff(marks), kind="stable")[: points - len(front)]
            caps = ((marks[widest] + marks[widest + 1]) / 2).tolist()
        return front


def _size(accounts: Iterable[list[Expr]], values: Floats) -> float:
    """The sum of all items whatever their sign, and never nothing."""
    return max(1.0, sum(abs(float(total(terms).value(values)[0])) for terms in accounts))


def _no_design(study: Study) -> HubctlError:
    return HubctlError(
        f"no design was found within study.time_limit ({study.about.time_limit}); raise that, lower "
        "days.per_season, try --solver highs, or loosen limits that leave a CHP no way to run"
    )


def _shortfall(park: Park, solver: str) -> InputError:
    """Say what cannot be supplied, by allowing shortfalls and making them least."""
    lenient = Park(park.study, park.days, may_fall_short=True)
    optimiser, short = Optimiser(lenient, solver), {n: site.shortfalls for n, site in lenient.sites.items()}
    cost, _ = lenient.model.costs(total(flow for flows in short.values() for flow in flows.values()))
    problem = replace(lenient.problem(Goal()), cost=cost)
    values = optimiser.rows.solve(problem, time.monotonic() + park.study.about.time_limit.seconds).values
    problems = [
        f"sites.{name}: {carrier} is {kw.max():.3g} kW short on {park.days.days[kw.argmax() // 24].date} at "
        f"{kw.argmax() % 24:02}:00; raise import_limit_kw or largest, or offer more equipment"
        for name, flows in short.items()
        for carrier, flow in flows.items()
        if values is not None and (kw := flow.value(values)).max() > NEGLIGIBLE_KW
    ]
    surplus = ["sites: a negative electricity_kw passes export_limit_kw; raise the limit"]
    return InputError(*(f"{park.study.path}: {problem}" for problem in problems or surplus))


def _doubts(answer: Answer, points: int) -> Iterator[str]:
    study, count = answer.study, len(answer.front)
    if count < points:
        yield f"the front has {count} of the {points} points asked for: no other was cheaper or cleaner"
    if not answer.proven:
        advice = "raise study.time_limit" if answer.solver == "highs" else "--solver highs may close the gap"
        yield f"not every design is proven within study.gap ({100 * study.about.gap:g} %); {advice}"
    stopped = ((n, kind) for d in answer.front for n, site in d.sites.items() for kind in site.at_ceiling)
    for name, kind in dict.fromkeys(stopped):
        key = f"sites.{name}.largest.{study.equipment.size_key(kind)}"
        yield f"the {kind} of {name} stops at a bound drawn from the demand; set {key} to what is possible"
    for crop in dict.fromkeys(site.crop for design in answer.front for site in design.sites.values()):
        if crop and crop.assumed:
            yield f"{crop.name}, {crop.condition}, rests on assumed values: {crop.assumed}"
