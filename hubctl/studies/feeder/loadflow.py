"""The exact AC load flow of a radial network, by backward and forward sweeps, for many cases at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hubctl.errors import HubctlError
from hubctl.milp.expression import Floats, Mask
from hubctl.studies.feeder.network import Complexes, Network

MOST_SWEEPS = 500
SETTLED_PU = 1e-11


@dataclass(frozen=True, eq=False)
class Flow:
    """Arrays are by case and then by bus or line, referred to the source's side of transformers."""

    network: Network
    voltage: Complexes
    current: Complexes
    solved: Mask  # False where the load is more than the network can carry at any voltage

    @cached_property
    def sent_kva(self) -> Complexes:
        """The power that enters each line."""
        sent: Complexes = self.voltage[:, self.network.parent] * self.current.conj()
        return sent

    @property
    def import_kw(self) -> Floats:
        return self.sent_kva[:, 0].real

    @property
    def supplied_kva(self) -> dict[str, Complexes]:
        """What each source gives."""
        first, *others = np.flatnonzero(self.network.is_source).tolist()
        own = {first: self.sent_kva[:, first] - self.sent_kva[:, others].sum(axis=1)}
        return {self.network.names[bus]: own.get(bus, self.sent_kva[:, bus]) for bus in (first, *others)}

    @property
    def line_loss_kva(self) -> Complexes:
        return np.asarray(self.network.impedance * np.abs(self.current) ** 2)

    @property
    def loss_kw(self) -> Floats:
        return np.asarray(self.line_loss_kva.real.sum(axis=1) + self.voltage_pu**2 @ self.network.no_load_kw)

    @property
    def voltage_pu(self) -> Floats:
        return np.abs(self.voltage / self.network.ratio)

    @property
    def angle_deg(self) -> Floats:
        return np.degrees(np.angle(self.voltage / self.network.ratio))

    @property
    def loading(self) -> Floats:
        """Each line's current as a share of its rating; 0 without one."""
        return np.abs(self.current) / self.network.rating_kva


def sweep(network: Network, drawn_kva: Complexes) -> Flow:
    """Constant-power draws by case and bus. Currents are summed towards the source and voltage drops away
    from it, until the voltages stand still."""
    voltage = np.full(drawn_kva.shape, complex(network.source_pu))
    with np.errstate(all="ignore"):
        for _ in range(MOST_SWEEPS):
            current = network.downstream((drawn_kva / voltage).conj() + network.shunt_kva.conj() * voltage)
            before, voltage = voltage, network.source_pu - network.upstream(network.impedance * current)
            solved = np.abs(voltage - before).max(axis=1) < SETTLED_PU
            if solved.all():
                break
    return Flow(network, voltage, current, solved)


def nearest_flow(network: Network, drawn_kva: Complexes) -> Flow:
    """As `sweep`, with each case that has no solution scaled down until it has one, and left marked."""
    flow = first = sweep(network, drawn_kva)
    for _ in range(100):
        if flow.solved.all():
            return Flow(network, flow.voltage, flow.current, first.solved)
        drawn_kva = drawn_kva * np.where(flow.solved, 1.0, 0.8)[:, None]
        flow = sweep(network, drawn_kva)
    raise _collapse(network)


def load_flow(network: Network) -> Flow:
    """The network with its own loads, as one case."""
    flow = sweep(network, (network.load_kva - network.generation_kva)[None])
    if not flow.solved.all():
        raise _collapse(network)
    return flow


def _collapse(network: Network) -> HubctlError:
    return HubctlError(
        f"{network.label}: the load flow finds no solution: the voltage collapses under "
        f"{network.load_kva.real.sum():,.0f} kW of load. Check the units of loads, impedances and voltage"
    )
