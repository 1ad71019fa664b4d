"""Prices that change once a month's use has passed a threshold."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date

from hubctl.core.device import Device
from hubctl.core.hub import Hub
from hubctl.milp.expression import Expr, Ints, total
from hubctl.settings import Quantity, setting, settings_class
from hubctl.tariffs.calendar import Season


@settings_class
class Tier(Season):
    """The price of what a month uses above a threshold. Its first day decides a month's season."""

    above_kwh: float = setting("The month's use at which this tier begins.", above=0)
    price: float | None = setting("Price of a kWh in this tier, where the first tier's is a number.", None)
    extra_price: float | None = setting("Or how much dearer than in the first tier; may be negative.", None)

    def problems(self) -> Iterable[tuple[str, str]]:
        yield from super().problems()
        if (self.price is None) == (self.extra_price is None):
            yield "price", "give either this or extra_price"

    def extra(self, first_price: Quantity) -> float:
        return (self.extra_price or 0.0) if self.price is None else self.price - float(first_price)


def tier_problems(tiers: Sequence[Tier], first_price: Quantity | None) -> Iterator[tuple[str, str]]:
    for number, tier in enumerate(tiers, 1):
        if tier.price is not None and not isinstance(first_price, int | float):
            yield f"tiers[{number}].price", "cannot replace a price that varies; give extra_price instead"


def rises(tiers: Sequence[Tier], first_price: Quantity, month: int) -> Iterator[tuple[float, float]]:
    """(threshold, change of price there) for a billing month."""
    below = 0.0
    for tier in sorted(tiers, key=lambda tier: tier.above_kwh):
        if tier.in_season(date.fromordinal(month)):
            extra = tier.extra(first_price)
            yield tier.above_kwh, extra - below
            below = extra


def surcharge(tiers: Sequence[Tier], first_price: Quantity, month: int, before: float, after: float) -> float:
    """What the tiers add to the bill as the month's use goes from one figure to another."""
    return sum(
        rise * (max(after, threshold) - max(before, threshold)) for threshold, rise in rises(tiers, first_price, month)
    )


def planned_surcharge(
    hub: Hub,
    meter: Device,
    tiers: Sequence[Tier],
    first_price: Quantity,
    kwh: Expr,
    months: Ints,
    used: float,
) -> Expr:
    """over - under = the month's use - threshold; a tier that is cheaper needs one of them to be 0."""
    terms = []
    for month in sorted(set(months.tolist())):
        before = used if month == months[0] else 0.0
        use = before + kwh[months == month].sum()
        most = float(hub.model.range(use)[1][0])
        for number, (threshold, rise) in enumerate(rises(tiers, first_price, month), 1):
            if before >= threshold:
                terms.append(rise * (use - before))
            elif most > threshold:
                name = f"tier{number}_{date.fromordinal(month):%Y%m}"
                over = hub.variable(meter, f"{name}_over_kwh", upper=most - threshold, size=1)
                under = hub.variable(meter, f"{name}_under_kwh", upper=threshold - before, size=1)
                hub.require(meter, name, over - under == use - threshold)
                if rise < 0:
                    hub.either(meter, f"{name}_reached", over, under, likely=True)
                terms.append(rise * over)
    return total(terms)
