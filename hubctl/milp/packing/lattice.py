"""The graphs of all schedules side by side, so that one pass over the steps serves them all."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hubctl.milp.expression import Floats
from hubctl.milp.packing.paths import Arcs

STEEPEST = 60  # no arc is less likely than exp(-STEEPEST), so that products of them stay above zero
TINY = 1e-300


class Lattice:
    """Arcs and nodes are in order of step, and within a step in order of schedule."""

    def __init__(self, paths: list[list[Arcs]]) -> None:
        self.paths, self.count, self.steps = paths, len(paths), len(paths[0])
        arcs = [each[step] for step in range(self.steps) for each in paths]
        first_arc = np.cumsum([0, *(len(each.source) for each in arcs)])
        self.nodes = np.array([1] * self.count + [len(each.places) for each in arcs]).reshape(-1, self.count)
        self.first_node = np.append(0, self.nodes.cumsum())
        self.within = self.nodes.cumsum(axis=1) - self.nodes
        self.arcs_of = [slice(*ends) for ends in pairwise(first_arc[:: self.count].tolist())]
        self.nodes_of = [slice(*ends) for ends in pairwise(self.first_node[:: self.count].tolist())]
        offsets = self.within.ravel().tolist()
        self.source = np.concatenate(
            [each.source + np.int32(at) for each, at in zip(arcs, offsets, strict=False)], dtype=np.int32
        )
        self.target = np.concatenate(
            [each.target + np.int32(at) for each, at in zip(arcs, offsets[self.count :], strict=True)], dtype=np.int32
        )
        self.cost = np.concatenate([each.cost - each.cost.min() for each in arcs])
        self.ahead = np.ones(self.first_node[-1])  # the weight of all paths from each node on, the largest being 1

    def chances(self, weight: Floats) -> Floats:
        """Of each arc, if a path's chance goes by the product of its arcs' weights. They take the weights' place."""
        for step in reversed(range(self.steps)):
            arcs, nodes = self.arcs_of[step], self.nodes_of[step]
            source, through = self.source[arcs].astype(np.int64), weight[arcs]
            through *= self.ahead[self.nodes_of[step + 1]].take(self.target[arcs])
            total = np.bincount(source, through, nodes.stop - nodes.start) + TINY
            through /= total.take(source)
            self.ahead[nodes] = total / np.maximum.reduceat(total, self.within[step]).repeat(self.nodes[step])
        chance = np.ones(self.count)
        for arcs, nodes in zip(self.arcs_of, self.nodes_of[1:], strict=True):
            weight[arcs] *= chance.take(self.source[arcs])
            chance = np.bincount(self.target[arcs], weight[arcs], nodes.stop - nodes.start).astype(float, copy=False)
        return weight

    def least_costs(self, cost: Floats) -> Floats:
        """From each node on, at some cost for each arc."""
        least = np.full(len(self.ahead), np.inf)
        least[self.nodes_of[-1]] = 0
        for step in reversed(range(self.steps)):
            arcs = self.arcs_of[step]
            through = cost[arcs] + least[self.nodes_of[step + 1]].take(self.target[arcs])
            np.minimum.at(least[self.nodes_of[step]], self.source[arcs], through)
        return least

    def by_layer(self, by_node: Floats) -> list[list[Floats]]:
        """By step and schedule, for the nodes that the step leads to."""
        pieces = [by_node[first:stop] for first, stop in pairwise(self.first_node[self.count :].tolist())]
        return [pieces[first : first + self.count] for first in range(0, len(pieces), self.count)]


def weights(cost: NDArray[np.floating[Any]], softness: float) -> Floats:
    """For costs of which the least is zero."""
    return np.asarray(np.exp(np.maximum(cost / -softness, -STEEPEST)))
