"""The profile's ranks of objectives, as expressions."""

import numpy as np

from hubctl.core.hub import Hub
from hubctl.milp.expression import Expr, total
from hubctl.milp.solve import relaxed_optima

NEAR_ZERO = 0.01  # of the range over which an objective moves


def ranked_objectives(hub: Hub) -> list[Expr]:
    ranks = []
    for rank in hub.site.plan.ranks:
        weights = {name: weight for name, weight in rank.items() if weight}
        parts = [_objective(hub, name) for name in weights]
        scales = _scales(hub, parts) if hub.site.plan.scale_weights and len(parts) > 1 else [1.0] * len(parts)
        terms = zip(weights.values(), scales, parts, strict=True)
        ranks.append(total(weight * scale * part for weight, scale, part in terms))
    ranks[-1] += hub.objective("tiebreak")
    return ranks


def _objective(hub: Hub, name: str) -> Expr:
    if name == "cost" and (price := hub.site.plan.carbon_price_per_t):
        return hub.objective("cost") + price / 1000 * hub.objective("carbon")
    return hub.objective(name)


def _scales(hub: Hub, parts: list[Expr]) -> list[float]:
    """The first objective's best value over each one's own (Bozchalui 2011, Table 3.2).

    Where a best value is about 0 that ratio means nothing, and the range over the others' optima stands in.
    """
    optima = relaxed_optima(hub.model, parts, list(hub.goals().values()), hub.site.plan.time_limit.seconds / 3)
    if len(optima) < len(parts):
        return [1.0] * len(parts)
    table = np.array([[part.value(values)[0] for part in parts] for values in optima])
    best, spread = np.abs(table.diagonal()), np.ptp(table, axis=0)
    sizes = np.where(best > NEAR_ZERO * spread, best, spread)
    sizes = np.where(sizes > 1e-9, sizes, 1.0)
    return [float(sizes[0] / size) for size in sizes]
