"""What a solution makes of the pairs of which at most one may be positive."""

import numpy as np

from hubctl.milp.expression import Floats, Mask
from hubctl.milp.model import Either

IDLE = 1e-6  # less than this is zero


def broken(eithers: list[Either], values: Floats) -> Mask:
    """The choices whose sides are both positive."""
    found = np.zeros(len(values), bool)
    for choice, first, second, _ in eithers:
        found[choice] = np.minimum(first.value(values), second.value(values)) > IDLE
    return found


def in_use(eithers: list[Either], values: Floats, among: Mask) -> Mask:
    """The choices with a positive side, in each block that has any of `among`."""
    found = np.zeros(len(values), bool)
    for choice, first, second, _ in eithers:
        found[choice] = among[choice].any() & (np.maximum(first.value(values), second.value(values)) > IDLE)
    return found


def rounded(eithers: list[Either], integer: Mask, values: Floats) -> Floats:
    """With whole numbers, each choice being for its larger side."""
    whole = np.where(integer, np.round(values), values)
    for choice, first, second, _ in eithers:
        lead = first.value(values) - second.value(values)
        whole[choice] = np.where(np.abs(lead) > IDLE, lead > 0, whole[choice])
    return whole
