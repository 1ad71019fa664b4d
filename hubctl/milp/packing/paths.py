"""A schedule's solutions as a graph in which the state of its chain, if it has one, is part of each node."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hubctl.milp.expression import Floats, Ints
from hubctl.milp.packing.chain import Chain
from hubctl.milp.packing.diagram import MOST_ARCS, Layer, distinct

NODES, ALL_NODES = 160, 16_000  # in a layer and in all: states are told apart as finely as these allow,
FINEST, COARSEST = 1 / 2000, 1 / 5  # between these shares of the smallest push
APART = 1e5  # between the places of two diagram nodes; no state comes near it


class Arcs(NamedTuple):
    """Those of one step. They are many, so their numbers are short."""

    source: NDArray[np.int16]
    target: NDArray[np.int16]
    cost: NDArray[np.float32]
    load: NDArray[np.float32]
    places: Floats  # of the nodes that they lead to, rising: diagram node * APART + state


def _arcs(source: Ints, target: Ints, cost: Floats, load: Floats, places: Floats) -> Arcs:
    return Arcs(
        source.astype(np.int16), target.astype(np.int16), cost.astype(np.float32), load.astype(np.float32), places
    )


def plain_paths(layers: list[Layer]) -> list[Arcs]:
    found = []
    for layer, nodes in zip(layers, [*(len(layer.cost) for layer in layers[1:]), 1], strict=True):
        real = np.nonzero(layer.cost < np.inf)
        load = layer.outputs[..., 0][real]
        found.append(_arcs(real[0], layer.target[real], layer.cost[real], load, APART * np.arange(nodes, dtype=float)))
    return found


def smallest_push(layers: list[Layer]) -> float:
    """That a schedule gives its own chain. The first step is left out, as it may be short."""
    pushes = np.abs(np.concatenate([layer.outputs[..., 1].ravel() for layer in layers[1:] or layers]))
    return float(min(pushes[pushes > 1e-9].min(initial=np.inf), 1e3))


def chained_paths(layers: list[Layer], chain: Chain, guests: Floats) -> list[Arcs] | None:
    """`guests` is what other schedules are expected to push. None if no path keeps the bounds, or far too many do."""
    node, state, found, push = np.zeros(1, np.int64), np.zeros(1), [], smallest_push(layers)
    width, most = FINEST * push, min(NODES, ALL_NODES / len(layers))
    for step, layer in enumerate(layers):
        idle = chain.kept[step] * state + chain.pull[step] + guests[step]
        after, toll = chain.settle(step, idle[:, None] + layer.outputs[node, :, 1])
        cost = layer.cost.take(node, 0) + toll
        source, choice = real = np.nonzero(cost < np.inf)
        if not len(source):
            return None
        arc, after = node[source] * layer.cost.shape[1] + choice, after[real]
        width = min(max(width * (len(node) / most) ** 0.5, FINEST * push), COARSEST * push)
        reached = layer.target.take(arc)
        kept, target = distinct(reached * 2.0**32 + np.floor(after / width))
        if len(kept) > MOST_ARCS:
            return None
        node, state = reached[kept], np.bincount(target, after) / np.bincount(target)
        found.append(_arcs(source, target, cost[real], layer.outputs[..., 0].take(arc), node * APART + state))
    return found
