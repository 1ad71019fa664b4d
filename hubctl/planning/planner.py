"""Build the model, solve it in a child process, and replay the answer through the true physics."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from hubctl.core.device import Commands
from hubctl.core.hub import Hub
from hubctl.core.interlocks import breaks_interlocks
from hubctl.core.trace import Trace
from hubctl.milp.glpk import Glpk
from hubctl.milp.isolation import isolated
from hubctl.milp.solve import Solution, solve
from hubctl.planning import refinement
from hubctl.planning.objectives import ranked_objectives
from hubctl.planning.request import Request
from hubctl.planning.steadiness import preferences

__all__ = ["Plan", "Request", "lp_of", "make_plan", "make_trial_plan"]

GRACE_S = 3  # beyond the time limit, before the solver counts as hung


class Answer(NamedTuple):
    """What the solver's process sends back."""

    optimal: bool
    gap: float | None
    commands: list[Commands]
    strict: bool
    reached: list[float]  # the value of each goal rank and objective


@dataclass(frozen=True)
class Plan:
    request: Request
    status: Literal["optimal", "feasible", "fallback"]
    gap: float | None
    commands: list[Commands]  # as solved; the trace has them as steered
    trace: Trace
    failure: str = ""  # what went wrong in the solver, if anything
    seconds: float = 0.0
    answer: Answer | None = None


def make_plan(request: Request) -> Plan:
    """There is always a plan: where the solver gives none, it is the devices' fallback rules."""
    began = time.monotonic()
    answer, failure = isolated(partial(_search, request), request.site.plan.time_limit.seconds + GRACE_S)
    return _checked(request, answer, failure, began)


def make_trial_plan(request: Request) -> Plan:
    """The same plan, for a simulation. No output is at stake, so the solver runs in this process."""
    began, failure = time.monotonic(), ""
    answers: deque[Answer] = deque(maxlen=1)
    try:
        _search(request, answers.append)
    except Exception as error:
        failure = f"the solver failed: {type(error).__name__}: {error}"
    return _checked(request, answers[-1] if answers else None, failure, began)


def _checked(request: Request, answer: Answer | None, failure: str, began: float) -> Plan:
    if answer is not None:
        trace = request.replay(answer.commands)
        if answer.optimal or not trace.violations or not _keeps_everything(request.replay([])):
            status: Literal["optimal", "feasible"] = "optimal" if answer.optimal else "feasible"
            return Plan(request, status, answer.gap, answer.commands, trace, failure, time.monotonic() - began, answer)
        failure = "the best plan found in time misses goals that the baseline rules keep"
    failure = failure or "the solver found no plan within plan.time_limit"
    return Plan(request, "fallback", None, [], request.replay([]), failure, time.monotonic() - began)


def _keeps_everything(fallback: Trace) -> bool:
    """A replay knows no interlocks, so rules that ignore one only seem to meet their goals."""
    return not (fallback.violations or breaks_interlocks(fallback))


def _search(request: Request, report: Callable[[Answer], None]) -> None:
    deadline = time.monotonic() + request.site.plan.time_limit.seconds
    for strict in (True, False):
        solved, confirmed = _attempt(request, strict, deadline, report)
        if confirmed:  # the rounds' models and solver are freed by now: the bound's own are the largest
            report(_bounded(request, *confirmed, deadline))
        if solved:
            return


def _attempt(
    request: Request, strict: bool, deadline: float, report: Callable[[Answer], None]
) -> tuple[bool, tuple[Answer, Trace, int] | None]:
    """Whether there is a plan; and of a linearised one that its replay confirms, what its bound needs.

    A linearised model's own gap proves nothing, so each answer goes out without one until the bound is known.
    """
    hub = request.hub(strict)
    if not hub.linearised:
        return _solve(request, hub, deadline, report).values is not None, None
    answers: deque[Answer] = deque(maxlen=1)
    engine, solved, switching = Glpk(), False, None

    def note(answer: Answer) -> None:
        answers.append(answer._replace(optimal=False, gap=None))
        if not solved:
            report(answers[-1])

    for number, trust in enumerate(refinement.TRUST[1:], 1):
        began = time.monotonic()
        solution = _solve(request, hub, (began + 2 * deadline) / 3, note, engine, steady=switching is None)
        if solution.values is None:
            break
        solved, answer = True, answers[-1]
        report(answer)
        trace = request.replay(answer.commands)
        if refinement.confirms(trace, hub, solution):
            return True, (answer, trace, len(hub.goals()))
        if 2 * time.monotonic() - began > deadline:
            break
        if number >= refinement.SWITCHING_ROUNDS:
            switching = refinement.switching_of(hub, solution)
        hub = request.hub(hub.strict, trace, trust)
        refinement.keep_switching(hub, switching or {})
    return solved, None


def _bounded(request: Request, answer: Answer, trace: Trace, goals: int, deadline: float) -> Answer:
    """The envelopes rest on the goals' own limits, so a plan that misses one has no bound."""
    from hubctl.planning.bound import BRANCHING_WORK, proven_gap

    if any(missed > 1e-5 for missed in answer.reached[:goals]):
        return answer
    hub = request.hub(answer.strict, trace, relaxed=True)
    # Branching changes no plan, and the outputs are waiting for a re-plan.
    work = 0 if request.running else BRANCHING_WORK
    gap = proven_gap(hub, ranked_objectives(hub), answer.reached[goals:], deadline, work)
    return answer._replace(optimal=gap is not None and gap <= request.site.plan.gap, gap=gap)


def _solve(
    request: Request,
    hub: Hub,
    deadline: float,
    report: Callable[[Answer], None],
    engine: Glpk | None = None,
    steady: bool = True,
) -> Solution:
    settings, goals, objectives = request.site.plan, list(hub.goals().values()), ranked_objectives(hub)

    def send(solution: Solution) -> None:
        if solution.values is not None:
            reached = [float(solution(rank)[0]) for rank in (*goals, *objectives)]
            report(Answer(solution.status == "optimal", solution.gap, _commands(hub, solution), hub.strict, reached))

    if not steady:
        prefer = []
    elif request.running:
        prefer = preferences(hub, request.running, settings.keep_within_pct / 100)
    else:  # of equal plans, the timer's is the one that people expect
        prefer = preferences(hub, request.baseline.commands, 0.0)
    narrow = engine and refinement.narrowed(hub, objectives, engine, (deadline - time.monotonic()) / 2)
    for model in (narrow, hub.model) if narrow else (hub.model,):
        solution = solve(
            model,
            objectives,
            goals=goals,
            seconds=deadline - time.monotonic(),
            gap=max(settings.gap, refinement.ROUND_GAP) if hub.linearised else settings.gap,
            patience=0 if hub.linearised else 1,
            prefer=prefer,
            engine=engine,
            on_better=send,
        )
        if solution.values is not None:
            break
    send(solution)
    return solution


def _commands(hub: Hub, solution: Solution) -> list[Commands]:
    steps: list[Commands] = [{} for _ in range(hub.steps)]
    for (device, key), command in hub.commands.items():
        for commands, value in zip(steps, (np.round(solution(command), 9) + 0.0).tolist(), strict=True):
            commands.setdefault(device, {})[key] = value
    return steps


def lp_of(plan: Plan) -> str:
    """The model for the last objective, with each rank above it held at what the plan reached."""
    from hubctl.milp.lpfile import lp_text

    hub = plan.request.hub(plan.answer.strict if plan.answer else True, plan.trace)
    *above, last = (*hub.goals().values(), *ranked_objectives(hub))
    names = [f"goals.{rank.name.lower()}" for rank in hub.goals()] + ["_".join(r) for r in hub.site.plan.ranks]
    for name, rank, reached in zip(names, above, plan.answer.reached if plan.answer else [], strict=False):
        hub.model.require(f"held.{name}", rank <= reached + 1e-6 * (1 + abs(reached)))
    return lp_text(
        hub.model, last, f"{hub.site.name}: minimise {names[-1]}; (n) is the step, from {plan.trace.when(0)}"
    )
