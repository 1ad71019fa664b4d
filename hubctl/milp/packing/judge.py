"""Complete a proposal by a linear problem, which knows all that the beam has left out."""

import time
from collections.abc import Callable

import numpy as np

from hubctl.milp.eithers import broken, in_use, rounded
from hubctl.milp.expression import Floats, Mask
from hubctl.milp.glpk import Glpk
from hubctl.milp.model import Model
from hubctl.milp.packing.sums import Sums
from hubctl.milp.problem import Effort, Problem
from hubctl.milp.reduction import reduced

REPAIRS = 6


class Judge:
    def __init__(
        self,
        model: Model,
        problem: Problem,
        sums: Sums,
        switched: Mask,
        deadline: float,
        keep: Callable[[Floats], object],
    ) -> None:
        """`keep` is given each solution that is better than those before, if it leaves no integer column open."""
        self.eithers, self.sums, self.deadline, self.keep = model.eithers, sums, deadline, keep
        self.integer, self.small, self.engine = problem.integer, reduced(problem), Glpk()
        self.held, self.least = switched[self.small.columns], np.inf
        still_open = problem.integer & ~switched
        for either in self.eithers:
            still_open[either.choice] = False
        self.completes = not still_open[self.small.columns].any()

    def __call__(self, proposal: Floats) -> tuple[float, Floats] | None:
        """The objective and all values that go with the proposal's switched columns."""
        part = self.small.problem.relaxed().fixing(self.held, proposal[self.small.columns][self.held])
        return self._repaired(part, cautious=False) or self._repaired(part, cautious=True)

    def _repaired(self, part: Problem, cautious: bool) -> tuple[float, Floats] | None:
        """A pair that breaks its rule keeps its larger side; if `cautious`, the one it has with the stores idle."""
        columns = self.small.columns
        for _ in range(REPAIRS):
            outcome = self.engine.solve(part, Effort(self.deadline - time.monotonic()))
            if outcome.values is None:
                break
            values = self.small.expanded(outcome.values)
            if outcome.bound >= self.least:
                return outcome.bound, values
            if not (both := broken(self.eithers, values)).any():
                self.least = outcome.bound
                if self.completes:
                    self.keep(values)
                return outcome.bound, values
            sides = rounded(self.eithers, self.integer, values)
            if cautious:
                sides = rounded(self.eithers, self.integer, self.sums.unbuffered(sides))
            # Settling a rule wherever it leans one way stops the same gain being sought a step further on.
            settled = in_use(self.eithers, values, both)[columns]
            part = part.fixing(settled, sides[columns][settled])
        return None
