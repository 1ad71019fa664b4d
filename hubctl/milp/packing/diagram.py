"""Every solution of a small problem, as the paths through a layered graph with one layer for each step.

A node stands for what the decisions so far have put into the rows that are still open. See Bergman, Cire, van Hoeve and
Hooker (2016) on decision diagrams.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from hubctl.milp.expression import Floats, Ints
from hubctl.milp.problem import Matrix, Problem

FAR = 1e5  # stands in for no bound, since infinities cannot be summed and taken apart again
MOST_ARCS = 6000  # in a layer
MOST_CHOICES = 12  # at a node
PLAY = 1e-6
_ODD = 0x9E3779B97F4A7C15


class TooLargeError(Exception):
    """There are too many solutions to draw."""


class Layer(NamedTuple):
    """The choices at each node of one step, as arrays of nodes by choices. A choice that a node lacks costs inf."""

    target: Ints
    cost: Floats
    outputs: Floats  # and by channel
    values: Floats  # and by column
    columns: Ints  # the integer columns that this step decides


class _Arcs(NamedTuple):
    source: Ints
    target: Ints
    miss: Floats
    facts: Floats  # cost, outputs, values
    columns: Ints


def diagram(
    problem: Problem, misses: Floats, columns: Ints, step: Ints, outputs: Matrix, shape: tuple[int, int]
) -> list[Layer] | None:
    """The layers for some columns, whose rows hold no others. None if they have no solution.

    Only the solutions of least cost by `misses` are kept. A continuous column takes the cheapest value that the columns
    before it allow, so some solutions may be left out. `outputs` are sums to be known on each arc: row
    `step * channels + channel` of `shape`, (steps, channels).
    """
    walk, layers = _Walk(problem, columns, step, outputs, shape), []
    for number in range(shape[0]):
        if (arcs := walk.advance(number, misses)) is None:
            return None
        layers.append(arcs)
    del walk
    merged = _merged(layers, shape[1])
    if max(layer.cost.shape[1] for layer in merged) > MOST_CHOICES:
        raise TooLargeError
    return merged


class _Walk:
    """Decides the columns in order for all nodes at once. The outputs are further rows, without bounds."""

    def __init__(self, problem: Problem, columns: Ints, step: Ints, outputs: Matrix, shape: tuple[int, int]) -> None:
        self.problem, (steps, self.channels) = problem, shape
        self.order = columns[np.lexsort((~problem.integer[columns], step[columns]))]
        self.first_column = np.searchsorted(step[self.order], np.arange(steps + 1))
        place = np.full(len(problem.cost), -1)
        place[self.order] = np.arange(len(columns))
        height, count = len(problem.row_lower), steps * self.channels
        shifted = outputs._replace(rows=outputs.rows + height)
        rows, at, weights = (np.concatenate(pair) for pair in zip(problem.matrix, shifted, strict=True))
        own = np.flatnonzero(place[at] >= 0)
        own = own[np.lexsort((place[at[own]], rows[own]))]
        rows, at, weights = rows[own], at[own], weights[own]
        low = np.append(problem.row_lower, np.full(count, -np.inf))[rows]
        high = np.append(problem.row_upper, np.full(count, np.inf))[rows]
        ends = weights * np.clip([problem.lower[at], problem.upper[at]], -FAR, FAR)
        least, most = (_still_to_come(rows, each) for each in np.sort(ends, axis=0))
        room = np.array([low - most, high - least]) / weights
        # Beyond these a row can no longer bind, so that nodes which differ only there are the same.
        lowest = np.where(np.isinf(low) & np.isfinite(high), high - most, -np.inf)
        highest = np.where(np.isinf(high) & np.isfinite(low), low - least, np.inf)
        by_column = np.argsort(place[at], kind="stable")
        self.rows = rows[by_column]
        self.entries = np.array([weights, *np.sort(room, axis=0), lowest, highest])[:, by_column]
        self.first_entry = np.searchsorted(place[at][by_column], np.arange(len(columns) + 1))
        self.opens, self.closes = np.full(height + count, steps), np.full(height + count, -1)
        np.minimum.at(self.opens, rows, step[at])
        np.maximum.at(self.closes, rows, step[at])
        self.closes[height:] = np.arange(count) // self.channels
        self.opens[height:] = np.minimum(self.opens[height:], self.closes[height:])
        self.first_output, self.slot = height, np.zeros(height + count, np.int64)
        self.open_rows, self.nodes = np.empty(0, np.int64), np.zeros((1, 0))

    def advance(self, step: int, misses: Floats) -> _Arcs | None:
        rows = np.concatenate([self.open_rows, np.flatnonzero(self.opens == step)])
        self.slot[rows] = np.arange(len(rows))
        places = range(self.first_column[step], self.first_column[step + 1])
        # Each line holds the rows' sums so far, then its node, its cost and the values of the step's columns.
        lines = np.zeros((len(self.nodes), len(rows) + 2 + len(places)))
        lines[:, : len(self.open_rows)], lines[:, len(rows)] = self.nodes, np.arange(len(lines))
        for index, place in enumerate(places, len(rows) + 2):
            lines = self._decide(lines, place, index)
            if len(lines) > MOST_ARCS:
                raise TooLargeError
            if not len(lines):
                return None
        columns = self.order[places.start : places.stop]
        whole, values = self.problem.integer[columns], lines[:, len(rows) + 2 :]
        outputs = self.slot[self.first_output + step * self.channels :][: self.channels]
        facts = np.column_stack([values @ self.problem.cost[columns], lines[:, outputs], values[:, whole]])
        staying = np.flatnonzero(self.closes[rows] > step)
        self.open_rows, sums = rows[staying], lines[:, staying]
        kept, target = distinct(fingerprints(sums / PLAY))
        self.nodes = sums[kept]
        return _Arcs(lines[:, len(rows)].astype(np.int64), target, values @ misses[columns], facts, columns[whole])

    def _decide(self, lines: Floats, place: int, index: int) -> Floats:
        column, entries = self.order[place], slice(self.first_entry[place], self.first_entry[place + 1])
        slots, (weights, low, high, lowest, highest) = self.slot[self.rows[entries]], self.entries[:, entries]
        lower, upper = max(self.problem.lower[column], -FAR), min(self.problem.upper[column], FAR)
        sums = lines[:, slots]
        used = sums / weights
        least, most = (low - used).max(axis=1, initial=lower), (high - used).min(axis=1, initial=upper)
        if self.problem.integer[column]:
            options = np.arange(lower, min(upper, lower + MOST_CHOICES) + 1)
            kept, choice = np.nonzero((options >= least[:, None] - PLAY) & (options <= most[:, None] + PLAY))
            value = options[choice]
        else:
            kept = np.flatnonzero(least <= most + PLAY)
            value = (least if self.problem.cost[column] >= 0 else most)[kept]
        lines = lines[kept]
        lines[:, slots] = np.minimum(np.maximum(sums[kept] + value[:, None] * weights, lowest), highest)
        lines[:, index] = value
        return lines


def fingerprints(lines: Floats | Ints) -> Ints:
    """A number for each line, which is the same for lines that round to the same whole numbers and else hardly ever."""
    return np.asarray(np.rint(lines).astype(np.int64) @ _salt(lines.shape[1]))


@cache
def _salt(size: int) -> Ints:
    return np.array([pow(_ODD, place + 1, 2**63) for place in range(size)], np.int64)


def distinct(keys: Floats | Ints) -> tuple[Ints, Ints]:
    """Where each distinct key first stands, by rising key, and which of those each key is."""
    order = keys.argsort(kind="stable")
    ordered, is_first, number = keys[order], np.ones(len(keys), bool), np.empty(len(keys), np.int64)
    is_first[1:] = ordered[1:] != ordered[:-1]
    number[order] = is_first.cumsum() - 1
    return order[is_first], number


def _still_to_come(rows: Ints, terms: Floats) -> Floats:
    """For each entry, the sum of the later ones in its row."""
    total = np.cumsum(terms)
    return np.asarray(total[np.searchsorted(rows, rows, side="right") - 1] - total)


def _merged(walked: list[_Arcs], channels: int) -> list[Layer]:
    """From the end: drop the arcs that lead nowhere or miss more, and merge the nodes that have the same future."""
    layers, number, least = [], np.zeros(1, np.int64), np.zeros(1)
    while walked:
        source, target, miss, facts, columns = walked.pop()
        nodes = walked[-1].target.max() + 1 if walked else 1
        miss, least = miss + least[target], np.full(nodes, np.inf)
        np.minimum.at(least, source, miss)
        alive = (number[target] >= 0) & (miss <= least[source] * (1 + 1e-12) + PLAY)
        source, target, facts = source[alive], number[target[alive]], facts[alive]
        arcs = fingerprints(np.column_stack([target, facts[:, : 1 + channels] / PLAY]))
        future = np.bincount(source, 2 + np.sin(arcs >> 20), nodes)
        kept, number = distinct(future)
        if not future[kept[0]]:
            kept, number = kept[1:], number - 1
        own = kept[number[source]] == source
        source, target, facts = source[own], target[own], facts[own]
        choice = np.arange(len(source)) - np.searchsorted(source, source)
        table = np.zeros((len(kept), choice.max() + 1, 1 + facts.shape[1]))
        table[..., 1] = np.inf
        table[number[source], choice] = np.column_stack([target, facts])
        outputs, values = table[..., 2 : 2 + channels], table[..., 2 + channels :]
        layers.append(Layer(table[..., 0].astype(np.int64), table[..., 1], outputs, values, columns))
    return layers[::-1]
