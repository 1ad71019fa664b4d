"""Successive linearisation: solve about a replay, replay the answer, and go on until the replay confirms it."""

from collections.abc import Mapping, Sequence

import numpy as np

from hubctl.core.hub import Hub
from hubctl.core.trace import Trace
from hubctl.milp.expression import Expr, Floats
from hubctl.milp.model import Model
from hubctl.milp.problem import Engine
from hubctl.milp.solve import Solution, solve

TRUST = (1.0, 1.0, 0.5, 0.25, 0.12, 0.06, 0.03, 0.01)  # per round, how far it may stray from the last replay
ROUND_GAP = 0.002  # the linearisation itself is no truer than this
MANY_SWITCHES = 150
SWITCHING_ROUNDS = 2  # after these the on/off decisions stay, and only linear problems are left

Switching = Mapping[tuple[str, str], Floats]


def confirms(trace: Trace, hub: Hub, solution: Solution) -> bool:
    for device, key, value, play, on_average in hub.expectations:
        errors = np.abs(trace.column(device, key) - solution(value))
        if (errors.mean() if on_average else errors.max()) > play:
            return False
    return True


def switching_of(hub: Hub, solution: Solution) -> Switching:
    whole = hub.model.integer
    return {key: np.round(solution(block)) for key, block in hub.variables.items() if whole[block.columns].any()}


def keep_switching(hub: Hub, switching: Switching) -> None:
    for key, values in switching.items():
        hub.model.restrict(hub.variables[key], values, values)


def narrowed(hub: Hub, objectives: Sequence[Expr], engine: Engine, seconds: float) -> Model | None:
    """With many on/off decisions: the model with those fixed that its relaxation leaves in no doubt."""
    whole = hub.model.integer
    blocks = [block for block in hub.variables.values() if whole[block.columns].any()]
    if sum(np.subtract(*hub.model.range(block)[::-1]).sum() for block in blocks) <= MANY_SWITCHES:
        return None
    goals = list(hub.goals().values())
    relaxation = solve(hub.model.copy(whole=False), objectives, goals=goals, seconds=seconds, engine=engine)
    if relaxation.values is None or any(relaxation(misses)[0] > 1e-6 for misses in goals):
        return None
    model = hub.model.copy()
    for misses in goals:  # a guess must never cost a goal: without a solution the whole model is solved
        model.forbid(misses)
    for block in blocks:
        rounded = np.round(values := relaxation(block))
        doubt = np.convolve(np.abs(values - rounded) > 1e-6, np.ones(3))[1:-1] > 0  # a fraction's neighbours too
        model.restrict(block[~doubt], rounded[~doubt], rounded[~doubt])
    return model
