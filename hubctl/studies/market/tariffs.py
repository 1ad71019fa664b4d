"""The contract, and the aggregator's best prices once it has chosen which hours are dear."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from hubctl.milp.model import Model
from hubctl.milp.solve import solve
from hubctl.series.timegrid import Floats, Ints, Mask
from hubctl.studies.market.room import Response, Room

PLAY = 1e-9


class Contract(NamedTuple):
    """Arrays have one entry for each hour. The room shifts its band in hours that cost more than the mean."""

    floor: Floats
    cap: float
    mean: float
    least_dear: float  # no price lies between the mean and this
    supplier: Floats

    def ranges(self) -> tuple[Floats, Floats]:
        """The lowest and highest prices: a row for hours that are not dear, and one for those that are."""
        lowest = np.array([self.floor, np.maximum(self.floor, self.least_dear)])
        return lowest, np.broadcast_to([[self.mean], [self.cap]], lowest.shape)

    def even_markup(self) -> Floats:
        """Every hour as far above its floor as the others, unless the cap stops it."""
        markups = np.sort(np.append(self.cap - self.floor, 0.0))
        means = np.minimum(self.floor + markups[:, None], self.cap).mean(axis=1)
        prices: Floats = np.minimum(self.floor + np.interp(self.mean, means, markups), self.cap)
        return prices


@dataclass(frozen=True)
class Tariff:
    scheme: str
    shift_k: float
    prices: Floats
    dear: Mask
    response: Response
    margin: float
    bound: float  # no tariff of this scheme earns more

    @property
    def bill(self) -> float:
        return float(self.prices @ self.response.kwh)

    @property
    def proven(self) -> bool:
        return self.bound <= self.margin + 1e-6 * abs(self.bill)


def _best_prices(contract: Contract, low: Floats, high: Floats, kwh: Floats, blocks: Ints) -> Floats | None:
    """One price in each block, within each hour's bounds, for the highest bill; None if none has the right mean."""
    lowest, highest = np.full((2, blocks.max() + 1), [[-np.inf], [np.inf]])
    np.maximum.at(lowest, blocks, low / contract.mean)
    np.minimum.at(highest, blocks, high / contract.mean)
    if (lowest > highest + PLAY).any() or not lowest[blocks].mean() - PLAY <= 1 <= highest[blocks].mean() + PLAY:
        return None
    model = Model()  # in units of the mean price, which suit the solver in any currency
    level = model.variable("price", len(lowest), np.minimum(lowest, highest), highest)
    model.require("daily_mean", (np.bincount(blocks) * level).sum() == len(blocks))
    solution = solve(model, [-(np.bincount(blocks, kwh) * level).sum()], gap=0.0)
    return contract.mean * solution(level)[blocks]


def _tariff(scheme: str, contract: Contract, shift_k: float, prices: Floats, dear: Mask, response: Response) -> Tariff:
    margin = float((prices - contract.supplier) @ response.kwh)
    return Tariff(scheme, shift_k, prices, dear, response, margin, margin)


def priced(scheme: str, room: Room, contract: Contract, shift_k: float, dear: Mask, blocks: Ints) -> Tariff | None:
    """The best tariff with these dear hours and one price in each block; None if none keeps the contract."""
    response = room.respond(shift_k * dear)
    if response.warm_h > room.most_warm_h + PLAY:
        return None
    low, high = (edges[dear.astype(int), np.arange(room.hours)] for edges in contract.ranges())
    prices = _best_prices(contract, low, high, response.kwh, blocks)
    return None if prices is None else _tariff(scheme, contract, shift_k, prices, dear, response)


def fixed(room: Room, contract: Contract) -> Tariff:
    """The mean price all day. It is the yardstick, so it stands even where it breaks a floor."""
    prices = np.full(room.hours, contract.mean)
    return _tariff("fixed", contract, 0.0, prices, np.zeros(room.hours, bool), room.respond(0.0))


def three_levels(contract: Contract, load: Floats, high_band: Mask) -> list[Floats]:
    """Time of use at the cap, the mean and the floor, for each number of dear hours that the contract allows.

    The hours that cost the aggregator most, and of those the busiest, are dear: at least the high band's number,
    if that is possible. As few as will restore the mean, from the other end, are cheap.
    """
    order = np.lexsort((load, contract.supplier, contract.floor))
    floors, hours, found = contract.floor[order], len(order), {}
    for dear in range(max(1, int((floors > contract.mean * (1 + PLAY)).sum())), hours):
        given_back = np.arange(1, hours - dear + 1) * (contract.mean - floors[: hours - dear])  # by so many cheap hours
        extra = min(dear * (contract.cap - contract.mean), given_back.max())
        if contract.mean + extra / dear < max(contract.least_dear, floors[-1]) * (1 - PLAY):
            break
        cheap = 1 + int(np.argmax(given_back >= extra * (1 - PLAY)))
        prices = found[dear] = np.full(hours, contract.mean)
        prices[order[-dear:]] += extra / dear
        prices[order[:cheap]] -= extra / cheap
    fewest = min(high_band.sum(), max(found, default=0))
    return [prices for dear, prices in found.items() if dear >= fewest]


def best_of(room: Room, contract: Contract, shift_k: float, candidates: Iterable[Floats]) -> Tariff | None:
    """The time-of-use prices that earn most and keep the room's warm hours."""
    found = []
    for prices in candidates:
        dear = prices > contract.mean * (1 + PLAY)
        if (response := room.respond(shift_k * dear)).warm_h <= room.most_warm_h + PLAY:
            found.append(_tariff("time_of_use", contract, shift_k, prices, dear, response))
    return max(found, key=lambda tariff: tariff.margin, default=None)


def _strip_layouts(hours: int, strips: int) -> Iterator[Ints]:
    """Equal strips that may run over midnight, in every position."""
    blocks = np.arange(hours) * strips // hours
    return (np.roll(blocks, by) for by in range(hours if hours % strips else hours // strips))


def time_of_use(room: Room, contract: Contract, shift_k: float, strips: int) -> Tariff | None:
    """The best of equal strips, with every choice of dear ones."""
    tariffs = (
        priced("time_of_use", room, contract, shift_k, np.array(dear)[blocks], blocks)
        for blocks in _strip_layouts(room.hours, strips)
        for dear in product((False, True), repeat=strips)
    )
    return max(filter(None, tariffs), key=lambda tariff: tariff.margin, default=None)


def equal_strips(contract: Contract, kwh: Floats, strips: int) -> list[Floats]:
    """For each position, the prices that earn most from this use; the most earning first."""
    cap = np.full(len(kwh), contract.cap)
    found = (_best_prices(contract, contract.floor, cap, kwh, blocks) for blocks in _strip_layouts(len(kwh), strips))
    return sorted((prices for prices in found if prices is not None), key=lambda prices: -prices @ kwh)
