"""Look inside a plan: the real planner runs, and each model that it solves is noted."""

import pickle
import resource
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

from hubctl.clock import parse_instant
from hubctl.core.site import Site
from hubctl.milp.expression import Expr, Floats
from hubctl.milp.model import Model
from hubctl.milp.problem import Problem
from hubctl.milp.solve import Solution, solve
from hubctl.planning import planner
from hubctl.planning.situation import fresh_request


class Solved(NamedTuple):
    """One model. The problem's last rows are its ranks, unbounded, in order."""

    problem: Problem
    ranks: list[tuple[Floats, float]]  # a cost for each column, and a constant
    goals: int  # how many of the ranks, from the first, are misses of goals
    values: Floats | None
    cpu_s: float


def request_on(site: Site, day: str) -> planner.Request:
    return fresh_request(site, site.catalog(), parse_instant(day, site.zone, "day"))


def cpu_so_far() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def noted(model: Model, objectives: Sequence[Expr], goals: Sequence[Expr], values: Any, cpu_s: float) -> Solved:
    ranks = [*goals, *objectives]
    return Solved(model.compile(free_rows=ranks), [*map(model.costs, ranks)], len(goals), values, cpu_s)


def watched_plan(request: planner.Request, scratch: Path) -> tuple[planner.Plan, list[Solved]]:
    notes = scratch / "solved"  # a file, since the solver is in a child process
    notes.write_bytes(b"")

    def watched(model: Model, objectives: Sequence[Expr], **options: Any) -> Solution:
        began = time.process_time()
        solution = solve(model, objectives, **options)
        note = noted(model, objectives, options["goals"], solution.values, time.process_time() - began)
        with notes.open("ab") as file:
            pickle.dump(note, file)
        return solution

    with patch.object(planner, "solve", watched):
        plan = planner.make_plan(request)
    solved = []
    with notes.open("rb") as file:
        while file.peek():
            solved.append(pickle.load(file))
    return plan, solved
