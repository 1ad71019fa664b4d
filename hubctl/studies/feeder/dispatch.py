"""A feeder's day as it would really run: hubs replayed, sun and load dispatched, all through the load flow."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hubctl.clock import local
from hubctl.errors import HubctlError
from hubctl.milp.expression import Floats, Mask
from hubctl.milp.problem import relative_gap
from hubctl.milp.solve import Solution
from hubctl.planning.refinement import SWITCHING_ROUNDS, TRUST, confirms, switching_of
from hubctl.studies.feeder.case import Case, Outlook
from hubctl.studies.feeder.cone import Cone
from hubctl.studies.feeder.loadflow import Flow
from hubctl.studies.feeder.members import Member, Profile
from hubctl.studies.feeder.program import Program, Solved

MARGIN = 1e-5  # of the feeder's size: a limit broken by less is rounding
SLIGHT = 1e-4  # and less lost load than this is what linearising a hub leaves over


class Breach(NamedTuple):
    time: int
    device: str  # "network", or HUB.DEVICE
    message: str


@dataclass(frozen=True, eq=False)
class Dispatch:
    case: Case  # every member has its trace
    outlook: Outlook
    draws: Floats
    objective: float
    bound: float
    looseness_kw: Floats
    marginal: Floats  # what one more kWh at each member adds to the objective, by step

    @cached_property
    def cone(self) -> Cone:
        return Cone(self.case)

    @cached_property
    def flow(self) -> Flow:
        return self.cone.flow(self.draws)

    @property
    def margin_kw(self) -> float:
        return MARGIN * self.case.size_kw

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)

    @property
    def served_kw(self) -> Floats:
        return self.draws[:, : len(self.case.loads)]

    @property
    def sun_kw(self) -> Floats:
        return self.draws[:, len(self.case.loads) :][:, : len(self.case.solar)]

    @property
    def lost_kw(self) -> Floats:
        return np.asarray((self.outlook.demand_kw - self.served_kw).sum(axis=1).clip(0))

    @property
    def curtailed_kw(self) -> Floats:
        return np.asarray((self.outlook.sun_kw - self.sun_kw).sum(axis=1).clip(0))

    @property
    def farms_kw(self) -> Floats:
        farms = (each.drawn_kva.real for each in self.case.members if each.food_kg_per_day)
        return sum(farms, np.zeros(len(self.draws)))

    @property
    def inexact(self) -> Mask:
        """The steps in which the relaxation's solution was no AC solution."""
        return self.looseness_kw > self.margin_kw

    @cached_property
    def totals(self) -> dict[str, float]:
        case, supply, net = self.case, self.case.study.grid, self.flow.import_kw
        imported, exported = case.hours * net.clip(0), case.hours * (-net).clip(0)
        totals = {}
        if supply.carbon_kg_per_kwh is not None:
            totals["co2_kg"] = case.carbon @ imported + sum(each.own("co2_kg") for each in case.members)
        if supply.import_price is not None:
            bill = case.series(supply.import_price) @ imported - case.series(supply.export_price) @ exported
            totals["cost"] = bill + sum(each.own("cost") for each in case.members)
        totals |= {
            "import_kwh": imported.sum(),
            "export_kwh": exported.sum(),
            "peak_kw": max(net.max(), 0),
            "loss_kwh": case.hours @ self.flow.loss_kw,
            "farms_kwh": case.hours @ self.farms_kw,
            "curtailed_kwh": case.hours @ self.curtailed_kw,
            "lost_load_kwh": case.hours @ self.lost_kw,
            "min_voltage_pu": self.flow.voltage_pu.min(),
            "max_voltage_pu": self.flow.voltage_pu.max(),
            "max_loading_pct": 100 * self.flow.loading.max(),
        }
        return {name: float(amount) for name, amount in totals.items()}

    def sheds_beyond(self, lost_kw: Floats | float = 0.0) -> Mask:
        """The steps that lose noticeably more load than this."""
        return self.lost_kw > lost_kw + SLIGHT * self.case.size_kw

    @property
    def sheds(self) -> bool:
        return bool(self.sheds_beyond().any())

    @cached_property
    def overloads(self) -> list[Breach]:
        """The steps in which no shedding or curtailing keeps the network within its limits."""
        grid = self.case.forecast.grid
        return [
            Breach(int(grid.starts[step]), "network", f"at {local(grid.starts[step], grid.zone)} {message}")
            for step, message in self._overloads()
        ]

    def _overloads(self) -> Iterator[tuple[int, str]]:
        excess, limit = (
            self.cone.excess(self.flow),
            self.case.series(self.case.study.grid.import_limit_kw, np.inf),
        )
        for step, net in enumerate(self.flow.import_kw.tolist()):
            if not self.flow.solved[step]:
                yield step, "the voltage collapses, so this step's figures are those of a lighter load"
            elif excess[step].max() > 2 * self.margin_kw:
                yield step, self.cone.describe(self.flow, step, int(excess[step].argmax()))
            elif net > limit[step] + 2 * self.margin_kw:
                yield step, f"import is {net:,.1f} kW, over its limit of {limit[step]:,.1f}"

    @property
    def breaches(self) -> list[Breach]:
        missed = [
            Breach(violation.time, f"{member.name}.{violation.device}", violation.message)
            for member in self.case.members
            for violation in (member.trace.violations if member.trace else ())
        ]
        return sorted([*self.overloads, *missed])


def schedule(case: Case, deadline: float) -> Dispatch:
    """The best day for the expected load and sun."""
    program = Program(case, case.expected, case.study.plan.gap, deadline)
    return confirm(program, program.solve())


def confirm(program: Program, solved: Solved) -> Dispatch:
    """The real day of a solution. Where nonlinear devices spoil it, they are linearised afresh about it."""
    best = day = _replayed(program, solved)
    bound, keep = solved.bound, False
    for number, trust in enumerate(TRUST[1:], 1):
        if _borne_out(program, solved, day) or time.monotonic() > program.deadline:
            break
        # Only a missed goal is worth another search among the on/off decisions.
        keep = keep or number >= SWITCHING_ROUNDS or len(day.breaches) == len(day.overloads)
        try:
            program = program.with_members(_relinearised(program, solved, day, trust, keep))
            solved = program.solve()
        except HubctlError:  # what is held leaves no room; the best day so far stands, with its flags
            break
        day = _replayed(program, solved)
        bound = bound if keep else solved.bound
        best = min(best, day, key=lambda each: (len(each.breaches), each.sheds, each.objective))
    return replace(best, bound=min(bound, best.objective))


def _borne_out(program: Program, solved: Solved, day: Dispatch) -> bool:
    """Whether the replay is as good as a linearised model promised."""
    planned, values = program.scenarios[0], solved.point.values
    curved = [
        (s.hub, m.trace) for s, m in zip(planned.stakes, day.case.members, strict=True) if s.hub and s.hub.linearised
    ]
    if any(
        trace and trace.violations and not confirms(trace, hub, Solution("feasible", values)) for hub, trace in curved
    ):
        return False
    more_lost = (day.lost_kw > planned.lost.value(values) + day.margin_kw).any()
    return not curved or not (more_lost or relative_gap(day.objective, planned.true_objective(values)) > program.gap)


def _relinearised(program: Program, solved: Solved, day: Dispatch, trust: float, keep: bool) -> Iterator[Member]:
    solution = Solution("feasible", solved.point.values)
    for member, stake, real in zip(program.case.members, program.scenarios[0].stakes, day.case.members, strict=True):
        if stake.hub and stake.hub.linearised and real.trace:
            switching = switching_of(stake.hub, solution) if keep else {}
            yield replace(member, profile=Profile(member.profile.request, real.trace, trust, switching))
        else:
            yield member


def _replayed(program: Program, solved: Solved) -> Dispatch:
    """Replay the hubs' commands, and dispatch sun and load afresh around what the hubs really draw."""
    planned, (values, _, reduced_costs) = program.scenarios[0], solved.point
    pairs = zip(program.case.members, planned.stakes, strict=True)
    case = program.case.having(member.following(stake.told(values)) for member, stake in pairs)
    final = Program(case, planned.outlook, 0.0, program.deadline, MARGIN * case.size_kw)
    real = final.solve().point.values
    objective = final.scenarios[0].true_objective(real)
    return Dispatch(
        case,
        planned.outlook,
        real[final.scenarios[0].draws],
        objective,
        min(solved.bound, objective),
        solved.looseness_kw,
        reduced_costs[planned.probes] / case.hours[:, None],
    )


def import_caps(dispatch: Dispatch) -> Floats:
    """By step and member: its planned kW and a share of the room that is left, in proportion to its peak.

    With every hub at its cap at once, the load flow still keeps the limits that more load endangers.
    """
    case, cone = dispatch.case, dispatch.cone
    count, first = len(case.members), len(case.loads) + len(case.solar)
    planned = dispatch.draws[:, first : first + count]
    peaks, extra = planned.max(axis=0, initial=0.0), np.zeros(dispatch.draws.shape[1])
    extra[first : first + 2 * count] = np.append(peaks, peaks * [each.kvar_per_kw for each in case.members])
    limit = case.series(case.study.grid.import_limit_kw, np.inf)
    fits, fails = np.zeros(len(planned)), np.ones(len(planned))
    for _ in range(12):
        share = (fits + fails) / 2
        flow = cone.flow(dispatch.draws + share[:, None] * extra)
        holds = flow.solved & (flow.import_kw <= limit) & ~(cone.cuttable(flow) & (cone.excess(flow) > 0)).any(axis=1)
        fits, fails = np.where(holds, share, fits), np.where(holds, fails, share)
    return np.asarray(planned + fits[:, None] * peaks).clip(0)
