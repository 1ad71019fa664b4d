import itertools
import os
import time

import numpy as np
import pytest
import swiglpk as glp
from hypothesis import given
from hypothesis import strategies as st

from hubctl.milp.isolation import isolated
from hubctl.milp.model import Model
from hubctl.milp.solve import Preference, solve


@given(st.integers(0, 10**6))
def test_goals_and_ranks_agree_with_brute_force(seed):
    random, model = np.random.default_rng(seed), Model()
    hard, soft, first, second = random.integers(-3, 6, (4, 8))
    room, wanted = random.integers(0, 10), random.integers(0, 25)
    x = model.binary("x", 8)
    model.require("hard", (hard * x).sum() <= room)
    miss = model.soften("soft", (soft * x).sum() >= wanted)
    solution = solve(model, [(first * x).sum(), (second * x).sum()], goals=[miss], gap=0)

    def score(choice):
        return max(0, wanted - soft @ choice), first @ choice, second @ choice

    best = min(score(choice) for choice in np.array(list(itertools.product((0, 1), repeat=8))) if hard @ choice <= room)
    assert solution.status == "optimal"
    assert score(np.round(solution(x))) == best


@given(st.integers(0, 10**6))
def test_either_or_agrees_with_enumerating_the_directions(seed):
    random, model = np.random.default_rng(seed), Model()
    gains = random.uniform(-1, 2, (2, 4))
    a, b = model.variable("a", 4, upper=2), model.variable("b", 4, upper=3)
    model.require("budget", (a + b).sum() <= 6)
    model.either("side", a, b)
    solution = solve(model, [-(gains[0] * a + gains[1] * b).sum()], gap=0)

    def greedy(sides):
        left, gained = 6, 0
        for gain, most in sorted(((gains[side, i], 2 + side) for i, side in enumerate(sides)), reverse=True):
            gained, left = gained + max(gain, 0) * min(most, left), left - min(most, left)
        return gained

    assert np.minimum(solution(a), solution(b)).max() < 1e-6
    assert gains[0] @ solution(a) + gains[1] @ solution(b) == pytest.approx(
        max(map(greedy, itertools.product((0, 1), repeat=4)))
    )


def market_split():
    """Notoriously slow to prove, and planted with a perfect answer."""
    random, model = np.random.default_rng(1), Model()
    x, weights = model.binary("x", 45), random.integers(1, 100, (5, 45))
    planted = random.integers(0, 2, 45)
    misses = [model.soften("split", (row * x).sum() == row @ planted) for row in weights]
    return model, 100 + sum(misses)


def test_a_search_that_is_cut_short_gives_its_best_with_an_honest_gap():
    model, objective = market_split()
    solution = solve(model, [objective], gap=0, patience=0)
    assert solution.status == "feasible"
    assert solution.bounds[0] <= 100 + 1e-6 < solution(objective)[0]
    assert solution.gap == pytest.approx(solution(objective)[0] / solution.bounds[0] - 1)


def test_a_deadline_that_has_passed_is_never_called_optimal():
    model, objective = market_split()
    assert solve(model, [objective], seconds=0).status in ("failed", "feasible")


def test_an_impossible_model_is_reported_as_such():
    model = Model()
    x = model.variable("x", upper=5, integer=True)
    model.require("odd", 2 * x == 3)
    assert solve(model, [x]).status == "infeasible"


@pytest.mark.parametrize(("margin", "expected"), [(0.02, [0, 1]), (0.005, [1, 0])])
def test_a_preference_wins_only_within_its_margin(margin, expected):
    model = Model()
    x = model.binary("x", 2)
    model.require("one", x.sum() == 1)
    kept = Preference(x.columns[:, 0], np.array([0.0, 1.0]), margin)
    assert list(solve(model, [([100, 101] * x).sum()], prefer=[kept])(x)) == expected


def test_a_real_glpk_abort_leaves_the_last_report():
    def work(report):
        import faulthandler

        faulthandler.disable()
        report("first")
        glp.glp_set_row_bnds(glp.glp_create_prob(), 7, glp.GLP_FR, 0, 0)
        report("second")

    assert isolated(work, 60) == ("first", "the solver died (SIGABRT)")


def test_a_hung_child_is_killed():
    heard = []
    last, failure = isolated(lambda report: (report(os.getpid()), time.sleep(600)), 1.5, heard.append)
    assert "stopped after" in failure
    assert heard == [last]
    with pytest.raises(ProcessLookupError):
        os.kill(last, 0)


def test_large_reports_and_exceptions_come_through():
    def work(report):
        report(bytes(1_000_000))
        raise KeyError("boiler")

    assert isolated(work, 60) == (bytes(1_000_000), "the solver failed: KeyError: 'boiler'")
