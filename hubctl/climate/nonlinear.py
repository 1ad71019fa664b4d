"""Products and curves in a linear model: tangents for a plan, envelopes for a bound on it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hubctl.core.device import Device
from hubctl.core.hub import Hub
from hubctl.milp.envelope import Product
from hubctl.milp.expression import Expr, Floats

MOST_EXACT = 100  # steps times zones; beyond it the envelopes' weak relaxation stalls the search
_NUDGE = 1e-3


class Known(NamedTuple):
    """A block, its value in the last replay, and the range that it lies in."""

    value: Expr
    at: Floats
    low: Floats
    high: Floats


def product(hub: Hub, device: Device, name: str, level: Known, other: Known) -> Expr:
    """A variable times a block. The envelope is exact where the variable is on/off."""
    whole = hub.model.integer[level.value.columns[0, 0]]
    few = hub.steps * sum(peer.order == device.order for peer in hub.site.devices.values()) <= MOST_EXACT
    if not ((whole and few) or hub.relaxed):
        return level.value * other.at + (other.value - other.at) * level.at
    result = hub.variable(device, name, -np.inf)
    term = Product(result, level.value, other.value, other.low, other.high)
    if hub.relaxed:
        hub.products.append(term)
    else:
        for number, side in enumerate(term.envelope(level.low, level.high)):
            hub.require(device, f"{name}_{number}", side)
    return result


def curve(hub: Hub, convex: Callable[[Floats], Floats], x: Known) -> tuple[Expr, Expr]:
    """Lines below and above a convex function of a block. For a plan both are its tangent."""
    slope = (convex(x.at + _NUDGE) - convex(x.at - _NUDGE)) / (2 * _NUDGE)
    tangent = (x.value - x.at) * slope + convex(x.at)
    if not hub.relaxed:
        return tangent, tangent
    slope = (convex(x.high) - convex(x.low)) / np.maximum(x.high - x.low, 1e-9)
    return tangent, (x.value - x.low) * slope + convex(x.low)
