"""A radial network, checked and ordered from its sources outwards."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hubctl.errors import InputError
from hubctl.milp.expression import Floats, Ints, Mask
from hubctl.series.text import listed

Complexes = NDArray[np.complex128]

MOST_BUSES = 20_000
VOLTAGE_BAND_PU = (0.9, 1.1)


class Bus(NamedTuple):
    name: str
    load_kva: complex = 0
    shunt_kva: complex = 0  # drawn at 1 pu; a capacitor draws negative kvar
    generation_kva: complex = 0
    min_pu: float = VOLTAGE_BAND_PU[0]
    max_pu: float = VOLTAGE_BAND_PU[1]
    no_load_kw: float = 0.0  # the part of the shunt that is the network's own loss, as in a transformer's iron


class Branch(NamedTuple):
    """A line, with an ideal transformer at its `start`. Per-unit values are on a base of 1 kVA."""

    start: str
    end: str
    impedance: complex
    where: str  # its place in the user's file
    rating_kva: float = np.inf  # a limit on current: this much power at 1 pu
    charging_kvar: float = 0.0
    ratio: complex = 1
    no_load_kw: float = 0.0  # at 1 pu; half at each end, like the charging


@dataclass(frozen=True, eq=False)
class Network:
    """Bus 0 is the source. Each bus comes just before all that it feeds, and shares its index with the line
    that feeds it; line 0 is the supply itself. Impedances, shunts and ratings are referred to the source's
    side of every transformer, where a bus's voltage is `ratio` times its own.

    Any further source hangs on bus 0 by an ideal transformer, which is no line: it holds that source's voltage
    whatever flows, and adds that source's power to the supply."""

    label: str
    names: tuple[str, ...]
    parent: Ints
    stop: Ints  # bus i feeds the buses from i to stop[i] - 1
    ratio: Complexes
    impedance: Complexes
    rating_kva: Floats
    shunt_kva: Complexes
    load_kva: Complexes
    generation_kva: Complexes
    min_pu: Floats
    max_pu: Floats
    source_pu: float
    is_source: Mask
    no_load_kw: Floats

    def __len__(self) -> int:
        return len(self.names)

    @property
    def lines(self) -> list[int]:
        return [line for line in range(len(self)) if not self.is_source[line]]

    def with_sources_at(self, voltage_pu: float) -> Self:
        level = np.ones(len(self))
        for source in np.flatnonzero(self.is_source).tolist():
            level[source : self.stop[source]] = abs(self.ratio[source])
        return replace(
            self,
            source_pu=voltage_pu,
            ratio=self.ratio / level,
            impedance=self.impedance / level**2,
            rating_kva=self.rating_kva * level,
            shunt_kva=self.shunt_kva * level**2,
        )

    def line_name(self, line: int) -> str:
        return f"{self.names[self.parent[line]]}-{self.names[line]}"

    def downstream(self, per_bus: NDArray[Any]) -> NDArray[Any]:
        """For each line, the sum over the buses that it feeds. Buses are on the last axis."""
        running = np.cumsum(per_bus, axis=-1)
        sums: NDArray[Any] = running[..., self.stop - 1] - running + per_bus
        return sums

    def upstream(self, per_line: NDArray[Any]) -> NDArray[Any]:
        """For each bus, the sum over the lines between it and the source."""
        by_stop = np.argsort(self.stop, kind="stable")
        passed = np.searchsorted(self.stop[by_stop], np.arange(len(self)), side="right")
        ended = np.cumsum(per_line[..., by_stop], axis=-1)
        sums: NDArray[Any] = np.cumsum(per_line, axis=-1) - ended[..., passed - 1] * (passed > 0)
        return sums


class Islands:
    """Which buses are connected, as lines are added one by one."""

    def __init__(self, names: Sequence[str]) -> None:
        self._leader = {name: name for name in names}

    def of(self, name: str) -> str:
        """The one bus that stands for all that are connected to this."""
        leader = self._leader
        while leader[name] != name:
            leader[name] = leader[leader[name]]
            name = leader[name]
        return name

    def join(self, first: str, second: str) -> bool:
        """Whether they were apart."""
        first, second = self.of(first), self.of(second)
        self._leader[second] = first
        return first != second


def radial(
    label: str,
    buses: Sequence[Bus],
    branches: Sequence[Branch],
    source: str,
    source_pu: float = 1.0,
    other_sources: Mapping[str, float] | None = None,
) -> Network:
    """Order the closed branches into a tree from each source, or say where they loop or fall apart."""
    if len(buses) > MOST_BUSES:
        raise InputError(f"{label}: has more than the limit of {MOST_BUSES:,} buses")
    by_name, sources = {bus.name: bus for bus in buses}, {source: source_pu, **(other_sources or {})}
    feeds = _walk(label, list(by_name), branches, sources)
    names = tuple(feeds)
    index = {name: place for place, name in enumerate(names)}
    size = len(names)
    parent, stop, rating = np.zeros(size, np.int64), np.arange(1, size + 1), np.full(size, np.inf)
    ratio, impedance, shunt = np.ones(size, complex), np.zeros(size, complex), np.zeros(size, complex)
    no_load = np.zeros(size)
    for bus, branch in enumerate(feeds.values()):
        if branch is None:
            continue
        outwards = branch.end == names[bus]
        above = parent[bus] = index[branch.start if outwards else branch.end]
        ratio[bus] = ratio[above] * branch.ratio if outwards else ratio[above] / branch.ratio
        level = abs(ratio[index[branch.end]])
        impedance[bus], rating[bus] = branch.impedance * level**2, branch.rating_kva / level
        shunt[[above, bus]] += complex(branch.no_load_kw, -branch.charging_kvar) / 2 / level**2
        no_load[[above, bus]] += branch.no_load_kw / 2 * np.abs(ratio[[above, bus]] / level) ** 2
    for bus in range(size - 1, 0, -1):
        stop[parent[bus]] = max(stop[parent[bus]], stop[bus])
    ordered = [by_name[name] for name in names]
    return Network(
        label,
        names,
        parent,
        stop,
        ratio,
        impedance,
        rating,
        shunt + np.array([bus.shunt_kva for bus in ordered], complex) / np.abs(ratio) ** 2,
        np.array([bus.load_kva for bus in ordered], complex),
        np.array([bus.generation_kva for bus in ordered], complex),
        np.array([bus.min_pu for bus in ordered], float),
        np.array([bus.max_pu for bus in ordered], float),
        source_pu,
        np.array([name in sources for name in names]),
        no_load + np.array([bus.no_load_kw for bus in ordered], float),
    )


def _walk(
    label: str, names: list[str], branches: Sequence[Branch], sources: Mapping[str, float]
) -> dict[str, Branch | None]:
    """Each bus with the branch that feeds it, depth first."""
    known = set(names)
    for name, voltage_pu in sources.items():
        if name not in known:
            raise InputError(f"{label}: has no bus {name!r} to be the source; its buses are {listed(names)}")
        if not 0.5 <= voltage_pu <= 1.5:
            raise InputError(
                f"{label}: the source's voltage at bus {name!r} is {voltage_pu:g}; give it per unit, near 1"
            )
    _refuse_loops(names, branches, sources)
    source, *others = sources
    branches = [*branches, *(Branch(source, name, 0, label, ratio=sources[source] / sources[name]) for name in others)]
    touching: dict[str, list[tuple[str, Branch]]] = {name: [] for name in names}
    for branch in reversed(branches):
        touching[branch.start].append((branch.end, branch))
        touching[branch.end].append((branch.start, branch))
    feeds: dict[str, Branch | None] = {}
    waiting: list[tuple[str, Branch | None]] = [(source, None)]
    while waiting:
        name, feeds[name] = waiting.pop()
        waiting += [link for link in touching[name] if link[0] not in feeds]
    if cut_off := [name for name in names if name not in feeds]:
        raise InputError(
            f"{label}: the network is disconnected: no closed line leads from the source, bus {listed(list(sources))}, "
            f"to bus {listed(cut_off)}; add or close one"
        )
    if len(feeds) == len(sources):
        raise InputError(f"{label}: has no line in service")
    return feeds


def _refuse_loops(names: list[str], branches: Sequence[Branch], sources: Mapping[str, float]) -> None:
    """Joins buses in the file's order, so that the branch blamed is the last of its loop: usually the tie."""
    known, islands, fed_by = set(names), Islands(names), {source: source for source in sources}
    for branch in branches:
        for name in (branch.start, branch.end):
            if name not in known:
                raise InputError(f"{branch.where}: there is no bus {name!r}; add it or correct the line")
        line = f"the line from bus {branch.start!r} to {branch.end!r}"
        feeding = [fed_by[island] for island in map(islands.of, (branch.start, branch.end)) if island in fed_by]
        if not islands.join(branch.start, branch.end):
            raise InputError(
                f"{branch.where}: the network is meshed: {line} closes a loop. Only radial feeders can be studied; "
                "take one line of the loop out of service, or merge parallel lines"
            )
        if len(feeding) == 2:
            raise InputError(
                f"{branch.where}: {line} joins the sources at bus {listed(feeding)}. Each feeder may have only one; "
                "take a line between them out of service"
            )
        if feeding:
            fed_by[islands.of(branch.start)] = feeding[0]
