"""The contract, and the aggregator's best prices once it has chosen which hours are dear."""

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


def priced(scheme: str, room: Room, contract: Contract, shift_k: float, dear: Mask, blocks: Ints) -> Tariff | None:
    """The best tariff with these dear hours and one price in each block; None if none keeps the contract."""
    response, hours = room.respond(shift_k * dear), np.arange(room.hours)
    low, high = (edges[dear.astype(int), hours] / contract.mean for edges in contract.ranges())
    lowest, highest = np.full((2, blocks.max() + 1), [[-np.inf], [np.inf]])
    np.maximum.at(lowest, blocks, low)
    np.minimum.at(highest, blocks, high)
    reaches_mean = lowest[blocks].mean() - PLAY <= 1 <= highest[blocks].mean() + PLAY
    if response.warm_h > room.most_warm_h + PLAY or (lowest > highest + PLAY).any() or not reaches_mean:
        return None
    model = Model()  # in units of the mean price, which suit the solver in any currency
    level = model.variable("price", len(lowest), np.minimum(lowest, highest), highest)
    model.require("daily_mean", (np.bincount(blocks) * level).sum() == room.hours)
    solution = solve(model, [-(np.bincount(blocks, response.kwh) * level).sum()], gap=0.0)
    prices = contract.mean * solution(level)[blocks]
    margin = float((prices - contract.supplier) @ response.kwh)
    return Tariff(scheme, shift_k, prices, dear, response, margin, margin)


def fixed(room: Room, contract: Contract) -> Tariff:
    """The mean price all day. It is the yardstick, so it stands even where it breaks a floor."""
    prices, response = np.full(room.hours, contract.mean), room.respond(0.0)
    margin = float((prices - contract.supplier) @ response.kwh)
    return Tariff("fixed", 0.0, prices, np.zeros(room.hours, bool), response, margin, margin)


def time_of_use(room: Room, contract: Contract, shift_k: float, strips: int) -> Tariff | None:
    """Equal strips that may run over midnight, in every position and with every choice of dear ones."""
    blocks = np.arange(room.hours) * strips // room.hours
    positions = room.hours if room.hours % strips else room.hours // strips
    tariffs = (
        priced("time_of_use", room, contract, shift_k, np.array(dear)[turned], turned)
        for turned in (np.roll(blocks, by) for by in range(positions))
        for dear in product((False, True), repeat=strips)
    )
    return max(filter(None, tariffs), key=lambda tariff: tariff.margin, default=None)
