"""Split a problem into the on/off schedules that remain once the junction's rows are taken out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hubctl.milp.expression import Floats, Ints, Mask
from hubctl.milp.packing.chain import Chain, chain_of
from hubctl.milp.packing.diagram import Layer, diagram
from hubctl.milp.packing.paths import smallest_push
from hubctl.milp.packing.sums import Sums
from hubctl.milp.problem import Matrix, Problem
from hubctl.milp.reduction import tightened

OWNS = 0.3  # a block with this share of the largest weight in some rows answers for them


class Part(NamedTuple):
    """Some blocks of integer columns, with the rows and the other columns that are theirs alone."""

    columns: Ints
    rows: Mask
    chain: Chain | None


class Schedule(NamedTuple):
    columns: Ints  # the integer ones
    layers: list[Layer]  # their outputs are its load, and then its push on the chain of each of `pushed`
    pushed: list[int]  # places in the list of schedules; its own comes first
    chain: Chain | None


def parts(problem: Problem, block: Ints, sums: Sums, reference: Floats) -> tuple[Problem, list[Part]]:
    """A tightened problem's parts, each after those that push its chain, and the problem that they are parts of.

    In that one, continuous loads stay at their reference values. Integer columns that only govern those are in no part.
    """
    fluid, private = np.zeros(len(block), bool), np.ones(len(problem.row_lower), bool)
    fluid[sums.loads.columns], private[sums.rows] = ~problem.integer[sums.loads.columns], False
    row_group, column_group = _groups(problem, block, private, fluid)
    free, found, acting = problem.lower < problem.upper, [], np.zeros(len(block), bool)
    acting[sums.loads.columns] = True
    for group in sorted(set(column_group[problem.integer & free].tolist())):
        own, rows = (column_group == group) & free, row_group == group
        complete = np.flatnonzero(np.bincount(block[own & ~problem.integer]) == sums.steps)
        chains = [chain for each in complete if (chain := chain_of(problem, np.flatnonzero(block == each), reference))]
        chains.sort(key=lambda chain: not own[chain.pushes.columns].any())
        for chain in chains:  # all but the first are left for the judge to check
            own[chain.columns] = rows[chain.rows] = False
            fluid[chain.fluid] = acting[chain.pushes.columns] = True
        if (own & acting & problem.integer).any():
            found.append(Part(np.flatnonzero(own & ~fluid), rows, chains[0] if chains else None))
    found.sort(key=lambda part: len(set(column_group[part.chain.pushes.columns].tolist())) if part.chain else 0)
    return tightened(problem.fixing(fluid, reference[fluid])), found


def schedule(
    problem: Problem, misses: Floats, found: list[Part], number: int, step: Ints, sums: Sums
) -> Schedule | None:
    """One of the parts, drawn; None if it cannot be."""
    part, channels, pushed = found[number], [sums.loads], []
    own = np.zeros(len(step), bool)
    own[part.columns] = True
    for host, (_, _, chain) in enumerate(found[number:], number):
        if chain and (host == number or own[chain.pushes.columns].any()):
            pushed.append(host)
            channels.append(chain.pushes)
    when, columns, weights = map(np.concatenate, zip(*channels, strict=True))
    step = step.copy()
    np.minimum.at(step, columns, when)  # a column is decided by the time that it first has an effect
    channel = np.arange(len(channels)).repeat([len(each.rows) for each in channels])
    outputs = Matrix(when * len(channels) + channel, columns, weights)
    rows, inside = problem.matrix.rows, part.rows[problem.matrix.rows]
    alone = replace(
        problem, matrix=Matrix(rows[inside], problem.matrix.columns[inside], problem.matrix.weights[inside])
    )
    layers = diagram(alone, misses, part.columns, step, outputs, (sums.steps, len(channels)))
    if layers is None:
        return None
    # A push that continuous columns give is priced as if the schedule's own switch had given it.
    dearest = np.abs(problem.cost[own]).max() + sums.dearest * max(each.outputs[..., 0].max() for each in layers)
    chain = part.chain and part.chain._replace(strain=dearest / smallest_push(layers))
    return Schedule(np.flatnonzero(own & problem.integer), layers, pushed, chain)


def steps_of(problem: Problem, sizes: list[int], steps: int) -> Ints:
    """When each column is decided, given the blocks' sizes: in its own step, or else with the last of its rows."""
    step = np.concatenate([np.arange(size) if size == steps else np.full(size, -1) for size in sizes])
    rows, columns, _ = problem.matrix
    closes, last = np.zeros(len(problem.row_lower), np.int64), np.zeros(len(step), np.int64)
    np.maximum.at(closes, rows, step[columns])
    np.maximum.at(last, columns, closes[rows])
    return np.where(step < 0, last, step)


def _groups(problem: Problem, block: Ints, private: Mask, fluid: Mask) -> tuple[Ints, Ints]:
    """A label for each row and column: continuous columns tie rows into pieces, and a piece joins its owners."""
    (rows, columns, weights), kept = problem.matrix, private[problem.matrix.rows]
    rows, columns, weights = rows[kept], columns[kept], np.abs(weights[kept])
    height, whole = len(private), problem.integer[columns]
    piece = _components(height + len(block), rows[~whole], height + columns[~whole])
    reach = np.where(fluid, problem.upper - problem.lower, problem.integer)
    largest = np.zeros(len(piece))
    np.maximum.at(largest, piece[rows], weights * reach[columns])
    owns = whole & (weights >= OWNS * largest[piece[rows]])
    group = _components(len(piece) + block.max() + 1, piece[rows[owns]], len(piece) + block[columns[owns]])
    return group[piece[:height]], np.where(problem.integer, group[len(piece) + block], group[piece[height:]])


def _components(size: int, first: Ints, second: Ints) -> Ints:
    """For each node of a graph, the lowest node that it is connected to."""
    label = np.arange(size)
    while (label[first] != label[second]).any():
        ends = label[first], label[second]
        np.minimum.at(label, np.maximum(*ends), np.minimum(*ends))
        while (label[label] != label).any():
            label = label[label]
    return label
