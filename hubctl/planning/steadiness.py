"""Prefer the schedule that is already running, so that outputs do not flap between equal plans."""

import numpy as np

from hubctl.core.device import Commands
from hubctl.core.hub import Hub
from hubctl.milp.solve import Preference


def preferences(hub: Hub, running: list[Commands], margin: float) -> list[Preference]:
    """From most to least like `running`: its switching and first step, its switching, its next switching."""
    if not running:
        return []
    columns, values, steps = [np.empty(0, np.int64)], [np.empty(0)], [np.empty(0, np.int64)]
    for (device, key), command in hub.commands.items():
        told = np.array([commands.get(device, {}).get(key, np.nan) for commands in running[: hub.steps]])
        known = np.flatnonzero(np.isfinite(told))
        signs = command.weights[known]
        # Only a variable, or the difference of two, can be read back from a command.
        if command.constant.any() or signs.shape[1] not in (1, 2) or (signs != [1, -1][: signs.shape[1]]).any():
            continue
        parts = told[known, None] * signs
        columns.append(command.columns[known].ravel())
        values.append((parts if signs.shape[1] == 1 else np.maximum(parts, 0)).ravel())
        steps.append(np.repeat(known, signs.shape[1]))
    column, value, first = np.concatenate(columns), np.concatenate(values), np.concatenate(steps) == 0
    switch = hub.model.integer[column]
    value = np.where(switch, np.round(value), value)
    choices = [switch | first, switch, switch & first] if margin else [switch]
    return [Preference(column[chosen], value[chosen], margin) for chosen in choices if chosen.any()]
