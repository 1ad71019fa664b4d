"""GLPK through swiglpk. An invalid call aborts the process, so everything is checked on the way in."""

import ctypes
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import swiglpk as glp

from hubctl.milp.expression import Floats, Ints
from hubctl.milp.problem import Effort, Outcome, Problem, relative_gap

SMALL_ROWS = 500  # up to here the start hardly matters
LARGE_ROWS = 3000  # from cold, the primal simplex was about twice as quick on chains of states this long

glp.glp_term_out(glp.GLP_OFF)


class Glpk:
    """Keeps one problem loaded, and sends GLPK only what differs in the next."""

    def __init__(self) -> None:
        self._lp: Any = glp.glp_create_prob()
        self._loaded: Problem | None = None

    def __del__(self, delete: Callable[[Any], None] = glp.glp_delete_prob) -> None:
        delete(self._lp)

    def solve(self, problem: Problem, effort: Effort, start: Floats | None = None) -> Outcome:
        deadline = time.monotonic() + effort.seconds
        relaxation = self._simplex(problem, deadline)
        if relaxation.values is None:
            return relaxation
        whole = relaxation.values[problem.integer]
        if np.all(np.abs(whole - np.round(whole)) < 1e-7):
            return relaxation
        return self._branch(problem, _Watch(problem, effort, start, relaxation.bound), deadline)

    def row_duals(self) -> Floats:
        return self._read(glp.glp_get_row_dual, glp.glp_get_num_rows(self._lp))

    def _simplex(self, problem: Problem, deadline: float) -> Outcome:
        options = glp.glp_smcp()
        glp.glp_init_smcp(options)
        options.msg_lev = glp.GLP_MSG_OFF
        options.r_test = glp.GLP_RT_FLIP
        attempts = _attempts(problem, self._loaded)
        self._load(problem)
        for basis, options.meth, options.pricing, options.it_lim in attempts:
            if basis:
                basis(self._lp)
            options.tm_lim = _milliseconds_until(deadline)
            code, status = glp.glp_simplex(self._lp, options), glp.glp_get_status(self._lp)
            if code == 0 and status == glp.GLP_NOFEAS:
                return Outcome("infeasible", bound=np.inf)
            if code == 0 and status == glp.GLP_OPT:
                values = self._read(glp.glp_get_col_prim, len(problem.cost))
                if problem.admits(values):
                    return Outcome("optimal", values, problem.objective(values))
            if code == glp.GLP_ETMLIM:
                break
        return Outcome("stopped")

    def _branch(self, problem: Problem, watch: "_Watch", deadline: float) -> Outcome:
        options = glp.glp_iocp()
        glp.glp_init_iocp(options)
        options.msg_lev = glp.GLP_MSG_OFF
        options.mir_cuts = options.gmi_cuts = glp.GLP_ON
        options.tol_int = 1e-6
        options.tm_lim = _milliseconds_until(deadline)
        callback = _CALLBACK(watch)
        _SearchOptions.from_address(int(options.this)).callback = callback
        # On a copy: cuts and branching would cost the kept problem its basis.
        copy = glp.glp_create_prob()
        try:
            glp.glp_copy_prob(copy, self._lp, glp.GLP_OFF)
            _resume(copy)
            code, status = glp.glp_intopt(copy, options), glp.glp_mip_status(copy)
            if code == 0 and status == glp.GLP_NOFEAS:
                return Outcome("infeasible", bound=np.inf)
            if status not in (glp.GLP_OPT, glp.GLP_FEAS):
                return Outcome("stopped", bound=watch.bound)
            values = self._read(glp.glp_mip_col_val, len(problem.cost), copy)
        finally:
            glp.glp_delete_prob(copy)
        if not problem.admits(values):
            return Outcome("stopped", bound=watch.bound)
        objective = problem.objective(values)
        bound = objective if code == 0 else min(watch.bound, objective)
        return Outcome("optimal" if relative_gap(objective, bound) <= watch.effort.gap else "stopped", values, bound)

    def _read(self, getter: Callable[[Any, int], float], count: int, lp: Any = None) -> Floats:
        return np.fromiter(map(getter, [lp or self._lp] * count, range(1, count + 1)), float, count)

    def _load(self, new: Problem) -> None:
        _validate(new)
        lp, old = self._lp, self._loaded
        if old is None or old.matrix is not new.matrix:
            self._load_matrix(new)
            old = None
        rows = _differing(new, old, "row_lower", "row_upper")
        _set_bounds(glp.glp_set_row_bnds, lp, rows, new.row_lower, new.row_upper)
        _set_bounds(glp.glp_set_col_bnds, lp, _differing(new, old, "lower", "upper"), new.lower, new.upper)
        for column in _differing(new, old, "cost").tolist():
            glp.glp_set_obj_coef(lp, column + 1, float(new.cost[column]))
        for column in _differing(new, old, "integer").tolist():
            glp.glp_set_col_kind(lp, column + 1, glp.GLP_IV if new.integer[column] else glp.GLP_CV)
        glp.glp_set_obj_coef(lp, 0, float(new.offset))
        if old is None:
            glp.glp_scale_prob(lp, glp.GLP_SF_GM | glp.GLP_SF_EQ | glp.GLP_SF_2N)
        self._loaded = new

    def _load_matrix(self, problem: Problem) -> None:
        """A matrix of the same or a larger shape starts from the basis of the one before."""
        lp, (rows, columns, weights) = self._lp, problem.matrix
        height, width = len(problem.row_lower), len(problem.cost)
        inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
        if not (inside.all() and (np.diff(rows * width + columns) > 0).all() and np.isfinite(weights).all()):
            raise ValueError("matrix entries must be finite, in range, in row order and not repeated")
        if height < glp.glp_get_num_rows(lp) or width < glp.glp_get_num_cols(lp):
            glp.glp_erase_prob(lp)
        if more := height - glp.glp_get_num_rows(lp):
            glp.glp_add_rows(lp, more)
        if more := width - glp.glp_get_num_cols(lp):
            glp.glp_add_cols(lp, more)
        glp.glp_load_matrix(lp, len(weights), _c_array(rows + 1), _c_array(columns + 1), _c_array(weights))


class _Attempt(NamedTuple):
    basis: Callable[[Any], None] | None  # None keeps the one that is there
    method: int
    pricing: int
    iterations: int


def _attempts(problem: Problem, loaded: Problem | None) -> list[_Attempt]:
    """A good start is quick, or else it stalls for minutes: so it gets few iterations, and the last resorts many."""
    rows, steepest = len(problem.row_lower), glp.GLP_PT_PSE
    few, many = 1000 + 2 * rows, 1000 + 20 * (len(problem.cost) + rows)
    if loaded is not None:
        method = glp.GLP_DUALP if np.array_equal(loaded.cost, problem.cost) else glp.GLP_PRIMAL
        first = _Attempt(None, method, steepest, few)
    elif rows > LARGE_ROWS:
        first = _Attempt(glp.glp_cpx_basis, glp.GLP_PRIMAL, glp.GLP_PT_STD, 1000 + rows)
    else:
        first = _Attempt(_crash_basis if rows > SMALL_ROWS else None, glp.GLP_DUALP, steepest, few)
    bases = (_crash_basis, glp.glp_std_basis) if loaded else (glp.glp_std_basis, _crash_basis)
    return [first, *(_Attempt(basis, glp.GLP_PRIMAL, steepest, many) for basis in bases)]


def _validate(problem: Problem) -> None:
    for lower, upper in ((problem.lower, problem.upper), (problem.row_lower, problem.row_upper)):
        if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
            raise ValueError("a lower bound lies above its upper bound, or is not a number")
    if not np.isfinite(problem.cost).all():
        raise ValueError("a cost is not finite")


def _differing(new: Problem, old: Problem | None, *names: str) -> Ints:
    if old is None:
        return np.arange(len(getattr(new, names[0])))
    return np.flatnonzero(np.logical_or.reduce([getattr(new, name) != getattr(old, name) for name in names]))


def _set_bounds(setter: Callable[..., None], lp: Any, index: Ints, lower: Floats, upper: Floats) -> None:
    lower, upper = lower[index], upper[index]
    kinds = np.array([glp.GLP_FR, glp.GLP_LO, glp.GLP_UP, glp.GLP_DB, glp.GLP_FX])
    kind = kinds[np.isfinite(lower) + 2 * np.isfinite(upper) + (upper - lower < 1e-11)]
    for arguments in zip((index + 1).tolist(), kind.tolist(), lower.tolist(), upper.tolist(), strict=True):
        setter(lp, *arguments)


def _c_array(values: Ints | Floats) -> Any:
    """A one-based C array, filled at memory speed; swiglpk's own converters return garbage."""
    is_real = values.dtype.kind == "f"
    data = np.ascontiguousarray(values, dtype=np.float64 if is_real else np.intc)
    array = (glp.doubleArray if is_real else glp.intArray)(len(data) + 1)
    ctypes.memmove(int(array.cast()) + data.itemsize, data.ctypes.data, data.nbytes)
    return array


def _crash_basis(lp: Any) -> None:
    glp.glp_adv_basis(lp, 0)


def _resume(lp: Any) -> None:
    """Factorise a copied optimal basis, which the branch-and-cut search needs to begin."""
    options = glp.glp_smcp()
    glp.glp_init_smcp(options)
    options.msg_lev = glp.GLP_MSG_OFF
    options.it_lim = 1000
    glp.glp_simplex(lp, options)


def _milliseconds_until(deadline: float) -> int:
    return int(min(max(deadline - time.monotonic(), 0.001), 2e6) * 1000)


# swiglpk cannot pass a callback, and only a callback can see the bound or hand over a known solution.
_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
_library = ctypes.PyDLL(glp._swiglpk.__file__)


def _function(name: str, result: Any, *arguments: Any) -> Any:
    return ctypes.PYFUNCTYPE(result, ctypes.c_void_p, *arguments)((name, _library))


_reason = _function("glp_ios_reason", ctypes.c_int)
_best_node = _function("glp_ios_best_node", ctypes.c_int)
_node_bound = _function("glp_ios_node_bound", ctypes.c_double, ctypes.c_int)
_tree_problem = _function("glp_ios_get_prob", ctypes.c_void_p)
_incumbent = _function("glp_mip_obj_val", ctypes.c_double)
_mip_status = _function("glp_mip_status", ctypes.c_int)
_offer = _function("glp_ios_heur_sol", ctypes.c_int, ctypes.c_void_p)
_terminate = _function("glp_ios_terminate", None)


class _SearchOptions(ctypes.Structure):
    """The head of GLPK's glp_iocp."""

    _fields_ = (
        ("techniques", ctypes.c_int * 3),
        ("tolerances", ctypes.c_double * 2),
        ("timings", ctypes.c_int * 3),
        ("callback", _CALLBACK),
    )


class _Watch:
    """Follows a search: offers the start, records the bound, and ends it at the gap or node limit."""

    def __init__(self, problem: Problem, effort: Effort, start: Floats | None, bound: float) -> None:
        self.effort = effort
        self.bound = bound
        self.best = np.inf
        self.idle_nodes = 0
        self.start = None
        if start is not None and problem.admits(start):
            self.start = np.concatenate([[0.0], np.where(problem.integer, np.round(start), start)])

    def __call__(self, tree: int, _: int) -> None:
        reason = _reason(tree)
        if reason == glp.GLP_IHEUR and self.start is not None:
            _offer(tree, self.start.ctypes.data)
            self.start = None
        elif reason == glp.GLP_ISELECT:
            self.idle_nodes += 1
            lp = _tree_problem(tree)
            if _mip_status(lp) == glp.GLP_FEAS and (incumbent := _incumbent(lp)) < self.best:
                self.best, self.idle_nodes = incumbent, 0
            self.bound = max(self.bound, min(_node_bound(tree, _best_node(tree)), self.best))
            tired = self.effort.nodes is not None and self.idle_nodes > self.effort.nodes
            if tired or relative_gap(self.best, self.bound) <= self.effort.gap:
                _terminate(tree)
