"""One outlook of load and sun in a model: the hubs, the draws, and the rows that stand for the network."""

from typing import NamedTuple

import numpy as np

from hubctl.milp.expression import Constraint, Expr, Floats, Ints, Mask, concatenate, total
from hubctl.milp.model import Model
from hubctl.milp.problem import Problem
from hubctl.studies.feeder.case import Case, Outlook
from hubctl.studies.feeder.cone import Cone
from hubctl.studies.feeder.loadflow import Flow

OVERLOAD = 100.0  # times the price of lost load: a limit gives way only where no shedding can hold it
TIEBREAK = 2e-5  # of the mean price, so that free power is not wasted
CUTS_PER_STEP = 3
BALANCE = -1  # in place of a limit's index: the row that ties import to the load flow


class Precision(NamedTuple):
    """How far the model and the load flow may differ, in kW."""

    import_kw: float
    limit_kw: float


class Scenario:
    def __init__(self, model: Model, case: Case, cone: Cone, outlook: Outlook, prefix: str) -> None:
        self.model, self.case, self.cone, self.outlook, self.prefix = model, case, cone, outlook, prefix
        self.steps = steps = len(case.hours)
        self.stakes = [member.join(model, prefix) for member in case.members]
        self.first_stage = concatenate([np.empty(0), *(stake.first_stage() for stake in self.stakes)])
        self.served, self.sun = (
            self._columns(name, values.shape[1], 0, np.inf)
            for name, values in zip(("served_kw", "sun_kw"), outlook, strict=True)
        )
        self.probes = self._columns("probe_kw", len(self.stakes), 0, 0)  # their reduced costs are prices
        hubs, hub_reach = self._hub_columns()
        given = np.column_stack([case.shape, np.ones(steps)])
        self.draws = np.hstack([self.served, self.sun, hubs, self._columns("given", 2, given.ravel(), given.ravel())])
        self.demand = model.variable(f"{prefix}demand_kw", steps)
        self.lost = model.variable(f"{prefix}lost_kw", steps)
        served = Expr(self.served, np.ones(self.served.shape), np.zeros(steps))
        model.require(f"{prefix}lost", served + self.lost == self.demand)
        self.overload = model.variable(f"{prefix}overload_kw", steps)
        self.unbound = model.variable(f"{prefix}unbound_kw", steps)  # lifts the cuts off a pinned step's import
        widest = 1 + case.study.uncertainty.deviation_pct / 100
        self._connect(np.hstack([*(widest * values for values in case.expected), hub_reach, given]))
        self.rows_before_cuts = len(model.rows)
        self._slots: dict[tuple[int, int], int] = {}  # (step, limit) -> its repair's place in model.rows
        self._repairs: dict[int, dict[int, Floats]] = {}  # those in force: step -> limit -> weights

    def _columns(self, name: str, width: int, lower: Floats | float, upper: Floats | float) -> Ints:
        block = self.model.variable(self.prefix + name, self.steps * width, lower, upper)
        return block.columns.reshape(self.steps, width)

    def _hub_columns(self) -> tuple[Ints, Floats]:
        """A column for each hub's kW and kvar keeps the cuts short. Also returns how large each can be."""
        count = len(self.stakes)
        columns = self._columns("hub", 2 * count, -np.inf, np.inf)
        reach = np.zeros(columns.shape)
        for index, (member, stake) in enumerate(zip(self.case.members, self.stakes, strict=True)):
            probe = _block(self.probes[:, index])
            for place, power in (
                (index, stake.power_kw + probe),
                (count + index, stake.power_kvar + member.kvar_per_kw * probe),
            ):
                self.model.require(f"{self.prefix}{member.name}.draw", _block(columns[:, place]) == power)
                reach[:, place] = np.abs(self.model.range(power)).max(axis=0)
        return columns, np.minimum(reach, 1e3 * self.case.size_kw)

    def _connect(self, reach: Floats) -> None:
        model, case, prefix, supply = self.model, self.case, self.prefix, self.case.study.grid
        most = self.cone.most_import(reach)
        ample = 2 * (np.abs(most) * reach).sum(axis=1) + 1
        ample[case.selling <= case.buying] = np.inf  # only the choice of direction needs a bound
        self.imported = model.variable(f"{prefix}import_kw", self.steps, upper=ample)
        self.exported = model.variable(f"{prefix}export_kw", self.steps, upper=ample)
        self.net = self.imported - self.exported
        dearer = np.flatnonzero(case.selling > case.buying)
        model.either(f"{prefix}importing", self.imported[dearer], self.exported[dearer], likely=True)
        for flow, limit in ((self.net, supply.import_limit_kw), (-self.net, supply.export_limit_kw)):
            if limit is not None:
                model.require(f"{prefix}substation", flow <= case.series(limit) + self.overload)
        self._waste_pays = np.minimum(case.buying, case.selling) < 0
        ceiling = self.net <= self._weighed(np.arange(self.steps), most) + self.overload
        model.require(f"{prefix}most_loss", ceiling.where(self._waste_pays))

    def _weighed(self, steps: Ints | list[int], weights: Floats) -> Expr:
        return Expr(self.draws[steps], weights, np.zeros(len(weights)))

    def objective(self) -> Expr:
        case, (per_money, per_kg) = self.case, self.case.weights
        penalty = case.study.plan.lost_load_price * (self.lost + OVERLOAD * self.overload)
        running = case.hours * (case.buying * self.imported - case.selling * self.exported + penalty)
        own = (per_money * stake.cost + per_kg * stake.co2_kg for stake in self.stakes)
        return total([running.sum(), *own])

    def slopes(self, reduced_costs: Floats) -> Floats:
        """What one more kW of each load, and then of each solar unit, adds to the objective."""
        slopes = np.minimum(reduced_costs[np.hstack([self.served, self.sun])], 0)
        slopes[:, : self.served.shape[1]] += reduced_costs[self.demand.columns]
        return np.asarray(slopes)

    def tiebreak(self) -> Expr:
        weight = TIEBREAK * (float(np.abs(self.case.buying).mean()) or 1.0) * self.case.hours
        used = total([self.net, *(stake.power_kw for stake in self.stakes)])
        return total([(weight * used).sum(), *(stake.tiebreak() for stake in self.stakes)])

    def bound(self, problem: Problem) -> None:
        """Write the bounds that change while the rows stay."""
        problem.upper[self.served], problem.upper[self.sun] = self.outlook
        demand = self.demand.columns[:, 0]
        problem.lower[demand] = problem.upper[demand] = self.outlook.demand_kw.sum(axis=1)
        pinned = [BALANCE in self._repairs.get(step, ()) for step in range(self.steps)]
        problem.upper[self.unbound.columns[:, 0]] = np.where(pinned, np.inf, 0)

    def seed(self, draws: Floats) -> None:
        """A first cut in every step, and one for each limit that is nearly reached."""
        flow = self.cone.flow(draws)
        near = self.cone.excess(flow) + 0.02 * self.case.size_kw
        self._cut(flow, np.ones(self.steps, bool), np.where(self.cone.cuttable(flow), near, 0))

    def tighten(self, values: Floats, precision: Precision, repair: bool) -> bool:
        """Add or move rows wherever the load flow disagrees with a solution. Returns whether it did."""
        flow = self.cone.flow(values[self.draws])
        invented, excess = self._differences(values, flow)
        drawn = (self.net + self.unbound).value(values)
        short = drawn - flow.import_kw < -precision.import_kw
        for step in np.flatnonzero(~flow.solved).tolist():  # judged by the tangent at a lighter load
            supply, limits = self.cone.tangent(flow, step)
            draws, low = values[self.draws[step]], slice(1, len(self.case.network))
            short[step] = drawn[step] - supply @ draws < -precision.import_kw
            excess[step, low] = limits[low] @ draws - self.overload.value(values)[step]
        broken, cuttable = excess > precision.limit_kw, self.cone.cuttable(flow)
        changed = self._cut(flow, short, np.where(broken & cuttable, excess, 0))
        if repair:
            wasteful = self._waste_pays & (invented > precision.import_kw)
            for step in np.flatnonzero(flow.solved).tolist():
                wanted = _worst(np.where(broken[step] & ~cuttable[step], excess[step], 0))
                changed |= self._repair(values, flow, step, wanted + [BALANCE] * int(wasteful[step]), precision)
        return changed

    def _differences(self, values: Floats, flow: Flow) -> tuple[Floats, Floats]:
        """The import that the model has and the load flow has not, and each limit's unadmitted excess."""
        excess = self.cone.excess(flow) - self.overload.value(values)[:, None]
        return self.net.value(values) - flow.import_kw, excess

    def _cut(self, flow: Flow, short: Mask, excess: Floats) -> bool:
        supplies, limits = [], []
        for step in np.flatnonzero(short | (excess > 0).any(axis=1)).tolist():
            supply, rows = self.cone.tangent(flow, step)
            supplies += [(step, supply)] * int(short[step])
            limits += [(step, rows[limit]) for limit in _worst(excess[step])]
        for name, cuts, room in (
            ("import", supplies, self.net + self.unbound),
            ("limit", limits, self.overload),
        ):
            if cuts:
                steps, weights = [step for step, _ in cuts], np.array([row for _, row in cuts])
                self.model.require(f"{self.prefix}cut.{name}", self._weighed(steps, weights) <= room[steps])
        return bool(supplies or limits)

    def _repair(self, values: Floats, flow: Flow, step: int, wanted: list[int], precision: Precision) -> bool:
        """Hold a step to the tangent of its latest load flow, which leaves no room to invent a loss."""
        held = self._repairs.get(step, {})
        if not (held or wanted):
            return False
        supply, limits = self.cone.tangent(flow, step)
        rows = {limit: supply if limit == BALANCE else limits[limit] for limit in (*held, *wanted)}
        draws = values[self.draws[step]]
        if not wanted and all(abs((rows[k] - held[k]) @ draws) <= precision.import_kw for k in held):
            return False
        self._repairs[step] = rows
        for limit, weights in rows.items():
            body = self._weighed([step], weights[None])
            row = (
                f"{self.prefix}repair",
                body == self.net[step] if limit == BALANCE else body <= self.overload[step],
            )
            # In its old place, so that the solver's basis stays good.
            if (slot := self._slots.setdefault((step, limit), len(self.model.rows))) < len(self.model.rows):
                self.model.rows[slot] = row
            else:
                self.model.require(*row)
        return True

    def relax(self) -> bool:
        """Lift every repair. Returns whether there was one."""
        for step, rows in self._repairs.items():
            for limit in rows:
                name, constraint = self.model.rows[slot := self._slots[step, limit]]
                self.model.rows[slot] = name, Constraint(constraint.body, -np.inf, np.inf)
        had, self._repairs = bool(self._repairs), {}
        return had

    def looseness(self, values: Floats) -> Floats:
        """For each step, the kW by which a solution of the relaxation is no AC solution."""
        flow = self.cone.flow(values[self.draws])
        invented, excess = self._differences(values, flow)
        worst = np.where(self.cone.cuttable(flow), 0, excess).max(axis=1)
        return np.asarray(np.maximum(invented, worst) * flow.solved)

    def true_objective(self, values: Floats) -> float:
        """With the load flow's import in place of the model's."""
        flow, values = self.cone.flow(values[self.draws]), values.copy()
        net = np.where(flow.solved, flow.import_kw, self.net.value(values))
        values[self.imported.columns[:, 0]], values[self.exported.columns[:, 0]] = net.clip(0), (-net).clip(0)
        return float(self.objective().value(values)[0])


def _block(columns: Ints) -> Expr:
    return Expr(columns[:, None], np.ones((len(columns), 1)), np.zeros(len(columns)))


def _worst(excess: Floats) -> list[int]:
    return [limit for limit in np.argsort(-excess)[:CUTS_PER_STEP].tolist() if excess[limit] > 0]
