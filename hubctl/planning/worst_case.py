"""The most that a schedule can cost when prices go against it for the budget's hours (Bozchalui 2011, 2.4.4)."""

import numpy as np

from hubctl.core.trace import Trace
from hubctl.core.uncertainty import Uncertainty
from hubctl.devices.grid import grid_of


def worst_case_cost(trace: Trace) -> float | None:
    """Worked out from the replay, like every total. None where the profile sets no price budget."""
    doubt = trace.site.section(Uncertainty)
    if not doubt or not doubt.price_budget_h:
        return None
    from hubctl.devices.hedging import price_swings  # it loads the battery, which most plans do not need

    dearer, cheaper = price_swings(grid_of(trace.site), trace.forecast, doubt)
    loss_per_h = dearer * trace.column("grid", "import_kw") + cheaper * trace.column("grid", "export_kw")
    worst_first = np.argsort(-loss_per_h)
    hours = trace.grid.hours[worst_first]
    within_budget = np.clip(doubt.price_budget_h - (np.cumsum(hours) - hours), 0, hours)
    return trace.totals["cost"] + float(within_budget @ loss_per_h[worst_first])
