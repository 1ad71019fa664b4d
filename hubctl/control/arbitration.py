"""Settle what each output is to be: the highest rank first, and never against an interlock."""

from collections.abc import Mapping

from hubctl.control.wishes import Rank, Wish
from hubctl.site.wiring import Wiring

Known = Mapping[str, float | None]
"""Each point's present value; None where it cannot be vouched for."""


def arbitrate(wiring: Wiring, wishes: Mapping[str, list[Wish]], known: Known) -> dict[str, Wish]:
    """One wish for each output that has any, or that an interlock ties to one that has.

    Of equal ranks a stop comes before a start, and what is running comes before what is not.
    """
    best = {name: min(found, key=lambda wish: wish.rank) for name, found in wishes.items() if found}
    for name in wiring.channels:
        if why := lost_interlock(wiring, name, known):
            best[name] = Wish(0.0, Rank.INTERLOCK, why)
    settled: dict[str, Wish] = {}
    for name in sorted(best, key=lambda name: (best[name].rank, best[name].value != 0, not known[name])):
        wish = best[name]
        if name in settled:
            continue
        if not wish.value:
            _stop(wiring, name, wish, settled)
        elif why := _hindrance(wiring, name, known, settled):
            _stop(wiring, name, Wish(0.0, wish.rank, why), settled)
        else:
            _start(wiring, name, best, settled)
    for name, wish in list(settled.items()):
        running_rivals = [rival for rival in wiring.rivals[name] if known[rival]]
        if known[name] and running_rivals and not wish.value:  # both are on, so the loser cannot wait out min_on
            _stop(wiring, name, Wish(0.0, Rank.INTERLOCK, f"interlock: {running_rivals[0]} is on"), settled)
    return settled


def lost_interlock(wiring: Wiring, name: str, known: Known) -> str:
    """Why a running output must stop at once, whatever anyone wishes."""
    if not known[name]:
        return ""
    for partner in wiring.channels[name].output.only_with:
        if not known[partner]:
            return f"interlock: {partner} is not known to be on"
    for rival in wiring.rivals[name]:
        if known[rival] and rival not in wiring.channels:
            return f"interlock: {rival} is on"
    return ""


def _hindrance(wiring: Wiring, name: str, known: Known, settled: Mapping[str, Wish]) -> str:
    """Why an output cannot be on, with all the partners that it needs."""
    group = [name, *wiring.all_partners[name]]
    for member in group:
        if member not in wiring.channels:  # not ours to switch
            if not known[member]:
                return f"interlock: {member} is not on"
            continue
        if member in settled and not settled[member].value:
            return f"interlock: {member} is to be off"
        if not wiring.channels[member].high:
            return f"interlock: {member} has a max of 0"
        for rival in wiring.rivals[member]:
            if rival in group or (rival in settled and settled[rival].value):
                return f"interlock: {rival} is to be on"
            if rival not in wiring.channels and known[rival]:
                return f"interlock: {rival} is on"
    return ""


def _stop(wiring: Wiring, name: str, wish: Wish, settled: dict[str, Wish]) -> None:
    """Whatever needs it stops too, at the same rank."""
    stops = {
        dependant: wish._replace(why=f"interlock: {name} is to be off") for dependant in wiring.all_dependants[name]
    }
    for each, stop in (stops | {name: wish}).items():
        if each not in settled or stop.rank < settled[each].rank:
            settled[each] = stop


def _start(wiring: Wiring, name: str, best: Mapping[str, Wish], settled: dict[str, Wish]) -> None:
    """Its partners start too, and the rivals of them all stop, at its rank."""
    wish = settled[name] = best[name]
    partners = [partner for partner in wiring.all_partners[name] if partner in wiring.channels]
    for partner in partners:
        own = best.get(partner)
        if own and own.value:
            settled.setdefault(partner, own._replace(rank=wish.rank))
        else:
            settled.setdefault(partner, Wish(wiring.channels[partner].high, wish.rank, f"for {name}"))
    for member in (name, *partners):
        for rival in wiring.rivals[member]:
            if rival in wiring.channels:
                _stop(wiring, rival, Wish(0.0, wish.rank, f"interlock: {member} is to be on"), settled)
