import highspy
import numpy as np
import pytest
import swiglpk as glp
from hypothesis import given
from hypothesis import strategies as st

from hubctl.milp.expression import concatenate, total
from hubctl.milp.glpk import Glpk
from hubctl.milp.lpfile import lp_text
from hubctl.milp.model import Model
from hubctl.milp.problem import Effort, Matrix


@given(st.integers(0, 10**6), st.integers(2, 9))
def test_expressions_behave_like_arrays(seed, size):
    random, model = np.random.default_rng(seed), Model()
    x, y, one = model.variable("x", size), model.variable("y", size), model.variable("one")
    point = random.normal(size=model.size)
    a, b, c = point[:size], point[size:-1], point[-1]
    weights, group = random.normal(size=size), random.integers(0, 3, size)
    first = random.integers(0, size, size)
    pairs = [
        (weights * x - (3 - y) / 2 + one, weights * a - (3 - b) / 2 + c),
        ((x + 1).previous(one), np.r_[c, a[:-1] + 1]),
        ((x + weights).sum(), [(a + weights).sum()]),
        ((x - y + 2).sum_by(group, 3), np.bincount(group, a - b + 2, 3)),
        ((x + 1).sum_between(first, first + 3), [(a + 1)[i : i + 3].sum() for i in first]),
        (concatenate([x[-1], 4.0, x + y]), np.r_[a[-1], 4, a + b]),
        (one * weights, c * weights),
        (one - x * 1 - weights, c - a - weights),
        (weights - one + x[1], weights - c + a[1]),
        ((x - y + 2).previous(7), np.r_[7, (a - b + 2)[:-1]]),
        (x.sum_between(0, first), [a[:i].sum() for i in first]),
        (total([2, one, weights]), 2 + c + weights),
        (total([]), [0]),
    ]
    for expression, expected in pairs:
        assert expression.value(point) == pytest.approx(expected)


def test_repeated_and_cancelling_entries_are_merged():
    model = Model()
    x, y = model.variable("x", 2), model.variable("y", 2)
    model.require("row", x + x + y - y <= 4)
    assert [list(part) for part in model.compile().matrix] == [[0, 1], [0, 1], [2, 2]]


def test_a_bad_number_is_named_before_it_reaches_the_solver():
    model = Model()
    model.require("heat", model.variable("x", 2) * [1, np.nan] <= 1)
    with pytest.raises(ValueError, match="heat"):
        model.compile()


def test_glpk_is_never_given_a_repeated_entry():
    model = Model()
    model.require("row", model.variable("x") <= 1)
    problem = model.compile()
    object.__setattr__(problem, "matrix", Matrix(np.array([0, 0]), np.array([0, 0]), np.ones(2)))
    with pytest.raises(ValueError, match="repeated"):
        Glpk().solve(problem, Effort())


def test_chained_comparisons_are_refused():
    x = Model().variable("x")
    with pytest.raises(TypeError, match="truth value"):
        assert 0 <= x <= 1


def test_lp_file_gives_the_textbook_optimum_in_other_readers(tmp_path):
    model = Model()
    x, y = model.variable("2 tables", integer=True), model.variable("2-tables", lower=-np.inf, integer=True)
    model.require("wood", 6 * x + 4 * y <= 24)
    model.require("time", x + 2 * y <= 6)
    (path := tmp_path / "model.lp").write_text(lp_text(model, 100 - 5 * x - 4 * y, "two\nlines"))
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)  # the first use fixes this for the process, and our engine asks for 1
    highs.readModel(str(path))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(80)  # at x = 4, y = 0
    assert glp.glp_read_lp(glp.glp_create_prob(), None, str(path)) == 0
