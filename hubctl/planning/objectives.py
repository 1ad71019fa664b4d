"""The profile's ranks of objectives, as expressions."""

from hubctl.core.hub import Hub
from hubctl.milp.expression import Expr, total


def ranked_objectives(hub: Hub) -> list[Expr]:
    ranks = [
        total(weight * hub.objective(name) for name, weight in rank.items()) for rank in hub.site.plan.ranks
    ]
    ranks[-1] += hub.objective("tiebreak")
    return ranks
