"""HiGHS (the `highs` extra) behind the same interface as GLPK: for large studies, and as a test oracle."""

from typing import Any

import numpy as np

from hubctl.errors import InputError
from hubctl.milp.expression import Floats
from hubctl.milp.problem import Effort, Outcome, Problem


class Highs:
    def __init__(self) -> None:
        try:
            import highspy
        except ImportError:
            raise InputError("the HiGHS solver is not installed; run: pip install highspy") from None
        self._api: Any = highspy
        self._solver: Any = None

    def solve(self, problem: Problem, effort: Effort, start: Floats | None = None) -> Outcome:
        """Ignores `effort.nodes`, which is tuned to GLPK's search."""
        earlier, solver = self._solver, self._api.Highs()
        self._solver = solver
        options = {"output_flag": False, "threads": 1, "mip_rel_gap": effort.gap / (1 + effort.gap)}
        for name, value in (options | {"time_limit": max(float(effort.seconds), 0.001)}).items():
            solver.setOptionValue(name, value)
        solver.passModel(self._as_lp(problem))
        if earlier is not None and not problem.integer.any():
            self._resume(earlier.getBasis(), problem)
        if start is not None:
            solver.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        solver.run()
        status, info, states = solver.getModelStatus(), solver.getInfo(), self._api.HighsModelStatus
        if status == states.kInfeasible:
            return Outcome("infeasible", bound=np.inf)
        optimal = status == states.kOptimal
        bound = info.objective_function_value if optimal else -np.inf
        found = info.primal_solution_status == self._api.kSolutionStatusFeasible
        return Outcome(
            "optimal" if optimal else "stopped",
            np.array(solver.getSolution().col_value) if found else None,
            info.mip_dual_bound if problem.integer.any() else bound,
        )

    def _resume(self, basis: Any, problem: Problem) -> None:
        """Start from the last basis, if the problem has the same columns and no fewer rows."""
        rows = basis.row_status
        more = len(problem.row_lower) - len(rows)
        if basis.valid and more >= 0 and len(basis.col_status) == len(problem.cost):
            basis.row_status = rows + [self._api.HighsBasisStatus.kBasic] * more
            self._solver.setBasis(basis)

    def row_duals(self) -> Floats:
        return np.array(self._solver.getSolution().row_dual)

    def _as_lp(self, problem: Problem) -> Any:
        lp = self._api.HighsLp()
        lp.num_col_, lp.num_row_ = len(problem.cost), len(problem.row_lower)
        lp.col_cost_, lp.offset_ = problem.cost, problem.offset
        lp.col_lower_, lp.col_upper_ = problem.lower, problem.upper
        lp.row_lower_, lp.row_upper_ = problem.row_lower, problem.row_upper
        lp.a_matrix_.format_ = self._api.MatrixFormat.kRowwise
        lp.a_matrix_.start_ = np.searchsorted(problem.matrix.rows, np.arange(lp.num_row_ + 1))
        lp.a_matrix_.index_, lp.a_matrix_.value_ = problem.matrix.columns, problem.matrix.weights
        lp.integrality_ = [self._api.HighsVarType(int(flag)) for flag in problem.integer]
        return lp
