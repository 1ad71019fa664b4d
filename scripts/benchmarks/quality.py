"""Our plans against HiGHS on the very models that the planner solved."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import highspy
import numpy as np

from benchmarks.days import varied
from benchmarks.environments import shared
from benchmarks.planning import Solved, request_on, watched_plan
from benchmarks.results import Figures, Job
from hubctl.milp.highs import Highs
from hubctl.milp.problem import Problem
from hubctl.site.profile import load_site

SAME = 1e-4  # HiGHS's own gap: a solution this close to ours has reached our quality
SETTLED = 1e-3  # once HiGHS has reached ours and proved it this close to the best, more time tells nothing
SLOWEST = 20.0  # HiGHS is stopped by CPU time, so that a busy machine costs it nothing; the clock is a backstop
TINY = 1e-3  # shares are of at least this, as an optimum may be 0


class Race(NamedTuple):
    excess: float  # ours over HiGHS's best, as a share; below 0 where ours is better
    seconds: float  # CPU time until HiGHS reached our quality, or all that it had
    reached: bool


def quality(profile: str, job: Job, scratch: Path) -> Iterator[Figures]:
    days, changes, data = varied(profile, job.days, shared())
    site, rows = load_site(profile, changes), []
    for day in days:
        plan, models = watched_plan(request_on(site, day), scratch)
        row = {
            "day": day,
            "status": plan.status,
            "failure": plan.failure,
            "missed": len(plan.trace.violations),
        }
        rows.append(row | compared(models, job.highs_seconds) if plan.status != "fallback" else row)
        yield {"data": data, "limit_s": job.highs_seconds, "highs": highspy.Highs().version(), "days": rows}


def compared(models: list[Solved], seconds: float) -> Figures:
    """A climate site solves several models in turn. Those after its switching is fixed are only linear."""
    solved = [model for model in models if model.values is not None]
    searched = [m for m in solved if (m.problem.integer & (m.problem.lower < m.problem.upper)).any()] or solved[:1]
    races = [race(problem, ours, seconds) for model in searched for problem, ours in contests(model)]
    if not races:  # the solver was stopped from outside, and its last report became the plan
        return {}
    return {
        "excess": max(each.excess for each in races),
        "ours_s": sum(model.cpu_s for model in searched),
        "highs_s": sum(each.seconds for each in races),
        "reached": all(each.reached for each in races),
    }


def contests(model: Solved) -> Iterator[tuple[Problem, float]]:
    """Each rank with our value for it, the ranks above held at ours. Goals that we meet need no contest."""
    problem, values = model.problem, model.values
    for rank, (cost, offset) in enumerate(model.ranks):
        ours = float(cost @ values)
        if rank < model.goals and ours <= 1e-9:
            problem = problem.fixing(cost > 0, 0.0)
            continue
        yield replace(problem, cost=cost, offset=offset), ours + offset
        row_upper = problem.row_upper.copy()
        row_upper[rank - len(model.ranks)] = ours + 1e-6 * (1 + abs(ours))
        problem = replace(problem, row_upper=row_upper)


def race(problem: Problem, ours: float, seconds: float) -> Race:
    solver, scale, reached_at = highspy.Highs(), max(abs(ours), TINY), math.inf
    for name, value in {"output_flag": False, "threads": 1, "time_limit": SLOWEST * seconds}.items():
        solver.setOptionValue(name, value)

    def note(objective: float) -> None:
        nonlocal reached_at
        if objective <= ours + SAME * scale:
            reached_at = min(reached_at, time.process_time() - began)

    def stop_if_done(event: Any) -> None:
        settled = reached_at < math.inf and event.data_out.mip_dual_bound >= ours - SETTLED * scale
        if settled or time.process_time() - began >= seconds:
            event.interrupt()

    solver.cbMipImprovingSolution += lambda event: note(event.data_out.objective_function_value)
    solver.cbMipInterrupt += stop_if_done
    solver.passModel(Highs()._as_lp(problem))
    began = time.process_time()
    solver.run()
    spent = time.process_time() - began
    if solver.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        raise SystemExit("error: HiGHS finds infeasible a model for which the planner claims a solution")
    if solver.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
        return Race(0.0, spent, False)
    note(best := problem.objective(np.array(solver.getSolution().col_value)))
    return Race((ours - best) / max(abs(best), TINY), min(reached_at, spent), reached_at < math.inf)
