"""An offer, run through the controller cycle by cycle. Relays and thermostats cannot follow every plan."""

from hubctl.core.trace import Trace
from hubctl.planning.flexibility import SIGNS, SMALLEST_KW, Offer, limit_kw, misses_more, no_offer
from hubctl.review.risk import followed

ROUNDING = 0.002  # of an offer: outputs take only so many digits


def proved(offer: Offer, planned: Trace, uncalled: Trace) -> Offer:
    """No more than the controller kept to, and nothing if it missed a goal that it keeps when `uncalled`."""
    if not offer.plan:
        return offer
    run, sign = followed(offer.plan), SIGNS[offer.way]
    kept_kw = limit_kw(run, offer.way, offer.start, offer.end)
    firm_kw = min(offer.power_kw, sign * (kept_kw - offer.planned_kw))
    if firm_kw < SMALLEST_KW or misses_more(run, uncalled):
        return no_offer(planned, offer.way, offer.start, offer.end)._replace(given_up_kw=offer.power_kw)
    if firm_kw > (1 - ROUNDING) * offer.power_kw:
        return offer._replace(limit_kw=offer.planned_kw + sign * firm_kw, power_kw=firm_kw, given_up_kw=0.0)
    during = (run.grid.ends > offer.start) & (run.grid.starts < offer.end)
    change = sign * (run.column("grid", "power_kw") - planned.column("grid", "power_kw"))
    return offer._replace(
        limit_kw=kept_kw,
        power_kw=firm_kw,
        energy_kwh=float((change * run.grid.hours)[during].sum()),
        given_up_kw=offer.power_kw - firm_kw,
        proven=False,
        trace=run,
    )
