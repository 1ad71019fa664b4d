"""Diagrams, beliefs and the beam, against brute force and HiGHS."""

from itertools import product
from math import inf

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hubctl.milp.expression import total
from hubctl.milp.glpk import Glpk
from hubctl.milp.highs import Highs
from hubctl.milp.model import Model
from hubctl.milp.packing.diagram import diagram
from hubctl.milp.packing.judge import Judge
from hubctl.milp.packing.lattice import Lattice
from hubctl.milp.packing.paths import plain_paths
from hubctl.milp.packing.rounds import Packing
from hubctl.milp.packing.store import Store
from hubctl.milp.problem import Effort, Matrix
from hubctl.milp.reduction import reduced

STEPS = 7
PATTERNS = np.array(list(product([0, 1], repeat=STEPS)), float)
seeds = st.integers(0, 10_000)


def random_rules(seed):
    """A problem of one switch under random rows, and the patterns that keep them."""
    random, model = np.random.default_rng(seed), Model()
    on, allowed, inside = model.binary("on", STEPS), np.ones(len(PATTERNS), bool), random.integers(0, 2, STEPS)
    for weights in random.integers(-2, 3, (4, STEPS)) * (random.random((4, STEPS)) < 0.6):
        row, sums, room = (
            (on * weights).sum() - float(weights @ inside),
            (PATTERNS - inside) @ weights,
            random.integers(3),
        )
        sign = random.choice([-1, 1])
        model.require("row", int(sign) * row <= float(room) if room else row == 0)
        allowed &= sign * sums <= room if room else sums == 0
    return model.compile((on * random.normal(size=STEPS)).sum()), PATTERNS[allowed]


def drawn(problem, misses=0.0):
    """The load of a step is its own switch, and twice the one before."""
    every = np.arange(STEPS)
    loads = Matrix(np.append(every, every[1:]), np.append(every, every[:-1]), np.repeat([1.0, 2.0], [STEPS, STEPS - 1]))
    return diagram(problem, misses + np.zeros(STEPS), every, every, loads, (STEPS, 1))


def walks(layers, node=0):
    """Each path's value, cost and load in each step."""
    if not layers:
        yield []
        return
    layer = layers[0]
    for choice in np.flatnonzero(layer.cost[node] < inf):
        facts = layer.values[node, choice, 0], layer.cost[node, choice], layer.outputs[node, choice, 0]
        yield from ([facts, *rest] for rest in walks(layers[1:], layer.target[node, choice]))


@given(seeds)
def test_a_diagram_has_each_solution_once_with_its_cost_and_loads(seed):
    problem, patterns = random_rules(seed)
    values, costs, loads = np.array(sorted(walks(drawn(problem)))).transpose(2, 0, 1)
    assert values.tolist() == patterns.tolist()
    assert costs.sum(axis=1) == pytest.approx(patterns @ problem.cost)
    assert loads == pytest.approx(patterns + 2 * np.pad(patterns, ((0, 0), (1, 0)))[:, :-1])


@given(seeds)
def test_a_diagram_keeps_only_the_solutions_that_miss_least(seed):
    (problem, patterns), misses = random_rules(seed), np.random.default_rng(seed).integers(0, 2, STEPS)
    least = patterns[patterns @ misses == (patterns @ misses).min()]
    assert sorted([step[0] for step in path] for path in walks(drawn(problem, misses))) == least.tolist()


def test_rows_that_cannot_be_kept_have_no_diagram():
    model = Model()
    model.require("half", 2 * model.binary("on", STEPS).sum() == 3)
    assert drawn(model.compile()) is None


@given(seeds)
def test_the_lattice_gives_the_chances_and_least_costs_of_counting_every_path(seed):
    cases = random_rules(seed), random_rules(seed + 1)
    lattice = Lattice([plain_paths(drawn(problem)) for problem, _ in cases])
    arcs = [(step, number, each[step]) for step in range(STEPS) for number, each in enumerate(lattice.paths)]
    step, owner, load = np.array([(step, number, load) for step, number, each in arcs for load in each.load], int).T
    chances, least = lattice.chances(np.exp(-lattice.cost.astype(float))), lattice.least_costs(load)
    for number, (problem, patterns) in enumerate(cases):
        weights, own = np.exp(-patterns @ problem.cost), owner == number
        is_on = load[own] % 2
        assert np.bincount(step[own], chances[own] * is_on) == pytest.approx(
            weights @ patterns / weights.sum(), abs=1e-6
        )
        assert least[number] == (3 * patterns.sum(axis=1) - 2 * patterns[:, -1]).min()


def test_a_store_is_worth_most_before_it_runs_empty_and_least_before_it_is_full():
    """Each of three worths takes in one more. It holds 0 to 4, and starts with 1."""
    ones, start = np.ones(4), np.array([1.0, 0, 0, 0])
    store = Store(ones, ones, ones, 0 * ones, start, ones, ones, 0 * ones, 4 * ones, False)
    inflow = np.array([-3, 4, -3, -3])[:, None] + np.arange(3.0)
    assert store.balancing(inflow).tolist() == [2, 0, 1, 1]


def household(seed, capacity):
    """A cycle and a fridge that both warm a heated room, a pump with a quota, sun, a store and a charged peak."""
    random, model = np.random.default_rng(seed), Model()
    start, pump, cool, heat = (model.binary(name, STEPS) for name in ("start", "pump", "cool", "heat"))
    cycle = start + start.previous()
    model.require("once", start[:-1].sum() == 1)
    model.restrict(start[-1], upper=0)
    model.require("quota", pump.sum() == 3)
    inside, room = model.variable("inside", STEPS, 2, 8), model.variable("room", STEPS, 19, 23)
    model.require("fridge", inside == inside.previous(5) - 3 * cool + random.uniform(1, 2, STEPS))
    gains = 1.5 * heat + 0.1 * cool + 0.2 * cycle + random.uniform(0, 0.6, STEPS)
    model.require("room", room == 0.95 * room.previous(20) + gains)
    loads = [1.5 * cycle, 0.75 * pump, 0.5 * cool, 1.25 * heat, random.uniform(-1.5, 0.5, STEPS)]
    taken, given = model.variable("taken", STEPS, upper=9), model.variable("given", STEPS, upper=9)
    if capacity:
        fill, drain = model.variable("fill", STEPS, upper=1), model.variable("drain", STEPS, upper=1)
        level = model.variable("level", STEPS, upper=capacity)
        model.require("store", level == level.previous() + 0.9 * fill - drain)
        model.mark_buffer(fill, drain, level, surplus_only=False)
        loads.append(fill - drain)
    model.require("balance", taken - given == total(loads))
    model.mark_junction(taken, given)
    peak = model.variable("peak")
    model.require("peak", taken <= peak)
    model.mark_ceiling(peak)
    return model, model.compile((random.uniform(0.02, 0.1, STEPS) * taken - 0.01 * given).sum() + 5 * peak)


def packed(model, problem):
    relaxed, kept = Glpk().solve(problem.relaxed(), Effort()).values, []
    packing = Packing.of(model, problem, np.zeros(model.size), relaxed, lambda: False)
    assert [each.chain is not None for each in packing.schedules] == [False, False, True, True]
    packing.search(Judge(model, problem, packing.sums, packing.switched, inf, kept.append), lambda: False)
    assert all(problem.admits(values) and set(values[problem.integer]) <= {0, 1} for values in kept)
    return problem.objective(kept[-1])


@settings(max_examples=15)
@given(seeds)
def test_without_a_store_a_small_household_is_packed_at_its_optimum(seed):
    model, problem = household(seed, capacity=0)
    assert packed(model, problem) == pytest.approx(Highs().solve(problem, Effort()).bound, rel=0.002)


def test_with_a_store_small_households_are_packed_within_a_percent_of_their_optima_on_average():
    cases = [household(seed, capacity=1.5) for seed in range(12)]
    optima = np.array([Highs().solve(problem, Effort()).bound for _, problem in cases])
    excess = np.array([packed(*case) for case in cases]) - optima
    assert excess.min() > -1e-4
    assert excess.sum() < 0.01 * optima.sum()


def test_a_search_that_is_told_to_stop_proposes_nothing():
    model, problem = household(0, capacity=0)
    relaxed = Glpk().solve(problem.relaxed(), Effort()).values
    assert Packing.of(model, problem, np.zeros(model.size), relaxed, lambda: True) is None
    packing = Packing.of(model, problem, np.zeros(model.size), relaxed, lambda: False)
    assert packing.search(Judge(model, problem, packing.sums, packing.switched, inf, pytest.fail), lambda: True) is None


@given(seeds)
def test_a_reduced_problem_has_the_same_optimum(seed):
    random, model = np.random.default_rng(seed), Model()
    inside = random.integers(0, 4, 8)
    lower, upper = inside - random.choice([0, 0, 2], 8), inside + random.choice([0, 3], 8)
    columns = model.variable("x", 8, lower, upper, integer=bool(seed % 2))
    for weights in random.normal(size=(10, 8)) * (random.random((10, 8)) < 0.3):
        row, room = (columns * weights).sum() - weights @ inside, random.choice([0, 0.5, 50])
        model.require("row", row <= room if room else row == 0)
    problem = model.compile((columns * random.normal(size=8)).sum())
    small = reduced(problem)
    values = Highs().solve(small.problem, Effort()).values if len(small.columns) else np.empty(0)
    assert problem.admits(small.expanded(values))
    assert small.problem.objective(values) == pytest.approx(Highs().solve(problem, Effort()).bound, abs=1e-5)
