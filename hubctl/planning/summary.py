"""A plan as plain data, for --json."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hubctl.clock import iso
from hubctl.core.trace import Trace, Violation
from hubctl.planning.worst_case import worst_case_cost
from hubctl.series.timegrid import Floats

if TYPE_CHECKING:
    from hubctl.planning.planner import Plan


def rounded(values: Floats, digits: int = 6) -> list[float]:
    listed: list[float] = (np.round(values, digits) + 0.0).tolist()
    return listed


def totals_data(trace: Trace) -> dict[str, float]:
    return {name: round(amount, 6) + 0.0 for name, amount in trace.totals.items()}


def violation_data(violation: Violation) -> dict[str, Any]:
    return violation._asdict() | {"time": iso(violation.time), "amount": round(float(violation.amount), 6)}


def device_data(trace: Trace, digits: int = 6) -> dict[str, dict[str, list[float]]]:
    return {
        name: {key: rounded(trace.column(name, key), digits) for key in ("power_kw", *device.shown)}
        for name, device in trace.site.devices.items()
    }


def estimates_data(trace: Trace) -> dict[str, str]:
    """Per series that its data does not wholly cover, the first step that is an estimate."""
    estimated = trace.forecast.estimated.items()
    return {name: iso(trace.grid.starts[mask.argmax()]) for name, mask in estimated if mask.any()}


def worst_case_data(plan: "Plan") -> dict[str, float] | None:
    cost, baseline = worst_case_cost(plan.trace), worst_case_cost(plan.request.baseline)
    return None if cost is None or baseline is None else {"cost": round(cost, 6), "baseline_cost": round(baseline, 6)}


def plan_data(plan: "Plan") -> dict[str, Any]:
    trace, baseline, devices = plan.trace, plan.request.baseline, device_data(plan.trace)
    return {
        "site": trace.site.name,
        "currency": trace.site.currency,
        "status": plan.status,
        "gap": None if plan.gap is None else round(plan.gap, 9),
        "failure": plan.failure or None,
        "times": [iso(start) for start in trace.grid.starts.tolist()],
        "end": iso(trace.grid.ends[-1]),
        "totals": totals_data(trace),
        "baseline": totals_data(baseline),
        "saving": round(baseline.totals["cost"] - trace.totals["cost"], 6),
        "worst_case": worst_case_data(plan),
        "grid": devices.pop("grid"),
        "devices": devices,
        "violations": [violation_data(violation) for violation in trace.violations],
        "estimated": estimates_data(trace),
        "made_up": [name for name, source in trace.site.series.items() if source.made_up],
    }
