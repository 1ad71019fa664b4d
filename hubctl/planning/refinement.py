"""Successive linearisation: solve about a replay, replay the answer, and go on until the replay confirms it."""

from collections.abc import Mapping

import numpy as np

from hubctl.core.hub import Hub
from hubctl.core.trace import Trace
from hubctl.milp.expression import Floats
from hubctl.milp.solve import Solution

TRUST = (1.0, 1.0, 0.5, 0.25, 0.12, 0.06, 0.03, 0.01)  # per round, how far it may stray from the last replay
ROUND_GAP = 0.002  # the linearisation itself is no truer than this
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
    return {
        key: np.round(solution(block)) for key, block in hub.variables.items() if whole[block.columns].any()
    }


def keep_switching(hub: Hub, switching: Switching) -> None:
    for key, values in switching.items():
        hub.model.restrict(hub.variables[key], values, values)
