"""The best hourly tariff: branch and bound over which hours are dear.

Prices fix what the thermostat does, so the follower is simulated, not optimised. Given its run minutes e[h],
the best prices are a linear programme, whose dual is

    min over m of the sum over h of: max over the hour's prices p of (p - mean) * (e[h] - m)

and the best m is one of the e[h], so a whole number of minutes. For each m the sum splits by hour. That allows
a bound on what the later hours can add, from a backward pass over narrow cells of temperature, in which each
warm minute is charged at several rates.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from hubctl.series.timegrid import Floats, Ints, Mask
from hubctl.studies.market.room import MINUTES, Room
from hubctl.studies.market.tariffs import PLAY, Contract, Tariff, priced

CELLS = 160
BATCH = 1024
WARM_RATES = (0.0, 0.004, 0.015, 0.04, 0.1, 0.3)  # of a warm minute, in the most that a run minute can earn


class _Nodes(NamedTuple):
    """Days that are decided up to the same hour."""

    dear: Ints  # a bit for each hour
    temp_c: Floats
    on: Mask
    warm_min: Ints
    earned: Floats  # for each m
    below: Floats  # the sum of the lowest prices allowed, less the mean
    above: Floats  # likewise of the highest
    bound: Floats

    def only(self, chosen: Ints | Mask) -> Self:
        columns: list[Any] = [column[chosen] for column in self]
        return type(self)(*columns)


class _Pieces(NamedTuple):
    """Intervals of temperature within which the thermostat has switched alike so far in an hour."""

    low_c: Floats
    high_c: Floats
    on: Mask
    dear: Ints
    origin: Ints  # on * CELLS + cell, at the start of the hour
    run_min: Ints
    warm_min: Ints  # at least


def hourly(
    room: Room,
    contract: Contract,
    shift_k: float,
    seconds: float = 3600.0,
    progress: Callable[[float], None] = lambda share: None,
) -> tuple[Tariff | None, bool]:
    """The best tariff found, and whether the search ended in time."""
    search, deadline = _Search(room, contract, shift_k), time.monotonic() + seconds
    best, dear, stack = -np.inf, None, [(0, search.root())]
    while stack and time.monotonic() < deadline:
        hour, nodes = stack.pop()
        nodes = search.children(hour, nodes.only(nodes.bound > best + search.play))
        nodes = nodes.only(np.flatnonzero(nodes.bound > best + search.play))
        order = nodes.bound.argsort(kind="stable")[::-1]
        if hour + 1 < room.hours:
            starts = reversed(range(0, len(order), BATCH))  # the most promising are taken up first
            stack += [(hour + 1, nodes.only(order[start : start + BATCH])) for start in starts]
        elif len(order):
            best, dear = nodes.bound[order[0]], int(nodes.dear[order[0]])
        progress(1 - sum(len(left.dear) / 2**depth for depth, left in stack))
    hours = np.arange(room.hours)
    tariff = None if dear is None else priced("hourly", room, contract, shift_k, dear >> hours & 1 > 0, hours)
    bound = max((float(left.bound.max()) for _, left in stack), default=-np.inf)
    if bound <= best + search.play:
        return tariff, True
    return tariff and replace(tariff, bound=bound), False


class _Search:
    def __init__(self, room: Room, contract: Contract, shift_k: float) -> None:
        self.room, self.shift_k, self.most_warm_min = (
            room,
            shift_k,
            np.floor(room.most_warm_h * MINUTES + PLAY),
        )
        self.lowest, self.highest = (edges - contract.mean for edges in contract.ranges())
        self.price_play = PLAY * contract.mean
        self.allowed = self.lowest <= self.highest + self.price_play
        kwh = room.power_kw / MINUTES
        self.play = self.price_play * room.power_kw
        self.edges, pieces = self._cells()
        run = np.concatenate([each.run_min for each in pieces])
        minutes = np.arange(MINUTES + 1)[:, None]
        beyond = minutes - np.arange(run.min(), run.max() + 1)
        lowest, highest = (edges[..., None, None] for edges in (self.lowest, self.highest))
        at_mean = (contract.mean - contract.supplier)[:, None, None] * minutes
        self.earnings = kwh * (np.maximum(lowest * beyond, highest * beyond) + at_mean)  # dear, hour, run, m
        limited = self.most_warm_min < room.hours * MINUTES and np.isfinite(room.warm_above_c)
        self.rates = kwh * np.ptp([self.lowest, self.highest]) * np.array(WARM_RATES if limited else [0.0])
        self.future = self._future(pieces)

    def _cells(self) -> tuple[list[Floats], list[_Pieces]]:
        """At each hour's start, the edges of cells that cover every reachable temperature; and where they lead."""
        edges, pieces = [np.full(CELLS + 1, self.room.start_c)], []
        for hour in range(self.room.hours):
            pieces.append(self._pushed(hour, edges[-1]))
            edges.append(np.linspace(pieces[-1].low_c.min(), pieces[-1].high_c.max(), CELLS + 1))
        return edges, pieces

    def _pushed(self, hour: int, edges: Floats) -> _Pieces:
        """A minute keeps temperatures in order, so an interval's ends speak for all of it, rounding included."""
        room, (dear, origin) = self.room, np.divmod(np.arange(4 * CELLS), 2 * CELLS)
        cell, zero = origin % CELLS, np.zeros_like(origin)
        now = _Pieces(edges[cell], edges[cell + 1], origin >= CELLS, dear, origin, zero, zero)
        for minute in range(MINUTES):
            switch_c = room.switch_at_c(now.on, self.shift_k * now.dear)
            idle, running = np.flatnonzero(now.low_c <= switch_c), np.flatnonzero(now.high_c > switch_c)
            kept = np.concatenate([idle, running])
            now, on = (
                _Pieces(*(np.asarray(column)[kept] for column in now)),
                np.arange(len(kept)) >= len(idle),
            )
            low = room.after_minute(hour, minute, np.where(on, np.maximum(now.low_c, switch_c[kept]), now.low_c), on)
            high = room.after_minute(hour, minute, np.where(on, now.high_c, np.minimum(now.high_c, switch_c[kept])), on)
            warm = now.warm_min + (low > room.counts_warm_c)
            now = now._replace(low_c=low, high_c=high, on=on, run_min=now.run_min + on, warm_min=warm)
        return now

    def _cell(self, hour: int, temp_c: Floats, on: Mask) -> Ints:
        cells: Ints = on * CELLS + np.searchsorted(self.edges[hour][1:-1], temp_c)
        return cells

    def _future(self, pieces: list[_Pieces]) -> list[Floats]:
        """Per hour: cell, rate and m -> no less than the most that the rest of the day can earn."""
        future = [np.zeros((2 * CELLS, len(self.rates), self.earnings.shape[-1]))]
        for hour, ends in reversed(list(enumerate(pieces))):
            first, last = (self._cell(hour + 1, edge, ends.on) for edge in (ends.low_c, ends.high_c))
            later = future[0][first]
            for further in range(1, (last - first).max() + 1):
                later = np.maximum(later, future[0][np.minimum(first + further, last)])
            later += self.earnings[ends.dear, hour, ends.run_min][:, None, :]
            later -= np.outer(ends.warm_min, self.rates)[:, :, None]
            later[~self.allowed[ends.dear, hour]] = -np.inf
            order = ends.origin.argsort()
            starts = np.searchsorted(ends.origin[order], np.arange(2 * CELLS))
            future.insert(0, np.maximum.reduceat(later[order], starts))
        return future

    def root(self) -> _Nodes:
        count, amount = np.zeros(1, np.int64), np.zeros(1)
        earned = np.zeros((1, self.earnings.shape[-1]))
        return _Nodes(count, amount + self.room.start_c, count > 0, count, earned, amount, amount, amount + np.inf)

    def children(self, hour: int, nodes: _Nodes) -> _Nodes:
        """Both ways on from each node, but for those that can no longer keep the contract or the warm hours."""
        dear, parent = np.divmod(np.arange(2 * len(nodes.dear)), max(len(nodes.dear), 1))
        nodes = nodes.only(parent)
        end = self.room.after_hour(hour, nodes.temp_c, nodes.on, self.shift_k * dear.astype(float))
        earned, warm = nodes.earned + self.earnings[dear, hour, end.run_min], nodes.warm_min + end.warm_min
        below, above = nodes.below + self.lowest[dear, hour], nodes.above + self.highest[dear, hour]
        later = self.future[hour + 1][self._cell(hour + 1, end.temp_c, end.on)]
        later += earned[:, None, :]
        bound = (later.min(axis=2) + np.outer(self.most_warm_min - warm, self.rates)).min(axis=1)
        possible = self.allowed[dear, hour] & (warm <= self.most_warm_min)
        possible &= below + self.lowest[0, hour + 1 :].sum() <= self.price_play
        possible &= above + self.highest[1, hour + 1 :].sum() >= -self.price_play
        children = _Nodes(nodes.dear | dear << hour, end.temp_c, end.on, warm, earned, below, above, bound)
        return children.only(possible)
