"""Tangent planes to the cone relaxation of AC power flow, with the lines' own variables eliminated.

With P and Q entering a line, l its squared current and v a bus's squared voltage (Farivar and Low's form of
Baran and Wu's equations), all of AC power flow on a tree is linear but for l = (P² + Q²) / v. The relaxation
asks only l >= (P² + Q²) / v, a cone. The tangents of every line's cone at one load flow, added up with the
linear equations, bound the import from below and each voltage from above by a linear function of the draws.
So one row stands for a cut on every line, and the solver never sees P, Q, l or v.
"""

from typing import NamedTuple

import numpy as np

from hubctl.milp.expression import Floats, Mask
from hubctl.studies.feeder.case import Case
from hubctl.studies.feeder.loadflow import Flow, nearest_flow
from hubctl.studies.feeder.network import Complexes


class _Linear(NamedTuple):
    """A quantity of each bus or line, as `by_draw @ draws + by_current @ l`."""

    by_draw: Floats
    by_current: Floats


class Cone:
    """A step's draws are: load served, sun used, the hubs' kW, their kvar, the loads' shape, and 1.

    A step's limits are: lowest voltage, current and highest voltage by bus, then export. The excess over
    each is scaled to about the kW that would mend it.
    """

    def __init__(self, case: Case) -> None:
        network = self.network = case.network
        self.placing = _placing(case)
        level = np.abs(network.ratio)
        self._real, self._reactive, self._voltage = self._linear_part()
        self._kw_per_v = 0.5 / max(float(network.upstream(np.abs(network.impedance)).max()), 1e-9)
        self._floor, self._ceiling = (level * network.min_pu) ** 2, (level * network.max_pu) ** 2
        self._export_kw = case.series(case.study.grid.export_limit_kw, np.inf)
        self._is_source = np.append(np.tile(network.is_source, 3), False)

    def _linear_part(self) -> tuple[_Linear, _Linear, _Linear]:
        network, width = self.network, len(self.placing)
        size, z, shunt = len(network), network.impedance, network.shunt_kva
        feeds = network.downstream(np.eye(size)).T
        flows = feeds @ np.hstack([self.placing.T, np.diag(z)])  # P + jQ, but for the shunts
        drop = 2 * feeds.T * z.conj()
        voltage = np.hstack([np.zeros((size, width)), feeds.T * np.abs(z) ** 2]) - (drop @ flows).real
        voltage[:, width - 1] += network.source_pu**2
        voltage = np.linalg.solve(np.eye(size) + (drop @ (feeds * shunt)).real, voltage)
        flows = flows + (feeds * shunt) @ voltage
        real, reactive, squared = (_Linear(m[:, :width], m[:, width:]) for m in (flows.real, flows.imag, voltage))
        return real, reactive, squared

    def flow(self, draws: Floats) -> Flow:
        return nearest_flow(self.network, draws @ self.placing)

    def excess(self, flow: Flow) -> Floats:
        """By step and limit; negative where the limit holds."""
        squared = np.abs(flow.voltage) ** 2
        parts = (
            self._kw_per_v * (self._floor - squared),
            np.abs(flow.current) - self.network.rating_kva,
            self._kw_per_v * (squared - self._ceiling),
            (-flow.import_kw - self._export_kw)[:, None],
        )
        return np.where(self._is_source, -np.inf, np.hstack(parts))

    def cuttable(self, flow: Flow) -> Mask:
        """The limits that invented losses cannot ease. Only their tangents are cuts of the relaxation."""
        steps, size = flow.voltage.shape
        return np.hstack([np.ones((steps, size), bool), flow.sent_kva.real >= 0, np.zeros((steps, size + 1), bool)])

    def tangent(self, flow: Flow, step: int) -> tuple[Floats, Floats]:
        """The import and each limit's excess as weights on the draws; exact at this flow."""
        parent, sent, current = self.network.parent, flow.sent_kva[step], np.abs(flow.current[step])
        sending = np.abs(flow.voltage[step, parent]) ** 2
        slopes = [(slope / sending)[:, None] for slope in (2 * sent.real, 2 * sent.imag, -(current**2))]
        by_draw, by_current = (
            slopes[0] * real + slopes[1] * reactive + slopes[2] * voltage[parent]
            for real, reactive, voltage in zip(self._real, self._reactive, self._voltage, strict=True)
        )
        squared_current = np.linalg.solve(np.eye(len(parent)) - by_current, by_draw)
        supply = self._real.by_draw[0] + self._real.by_current[0] @ squared_current
        voltage = self._kw_per_v * (self._voltage.by_draw + self._voltage.by_current @ squared_current)
        limits = np.vstack([-voltage, squared_current / (2 * current[:, None] + 1e-12), voltage, -supply])
        limits[:, -1] += np.concatenate(
            [
                self._kw_per_v * self._floor,
                current / 2 - self.network.rating_kva,
                -self._kw_per_v * self._ceiling,
                [-self._export_kw[step]],
            ]
        )
        return supply, limits

    def most_import(self, reach: Floats) -> Floats:
        """Weights that bound each step's import from above, given the most that each draw can be."""
        network = self.network
        per_bus = reach @ np.abs(self.placing) / np.sqrt(self._floor)
        current = network.downstream(per_bus + np.abs(network.shunt_kva) * np.sqrt(self._ceiling))
        weights = np.tile(self._real.by_draw[0], (len(reach), 1))
        weights[:, -1] += current**2 @ np.maximum(self._real.by_current[0], 0)
        return weights

    def describe(self, flow: Flow, step: int, limit: int) -> str:
        network = self.network
        kind, bus = divmod(limit, len(network))
        if kind == 1:
            return f"line {network.line_name(bus)} carries {flow.loading[step, bus]:.1%} of its rating"
        if kind == 3:
            return f"export is {-flow.import_kw[step]:,.1f} kW, over its limit of {self._export_kw[step]:,.1f}"
        side, bound = ("over", network.max_pu) if kind else ("under", network.min_pu)
        return f"bus {network.names[bus]} is at {flow.voltage_pu[step, bus]:.4f} pu, {side} its {bound[bus]:g}"


def _placing(case: Case) -> Complexes:
    """What one unit of each draw takes at each bus."""
    network, at = case.network, np.eye(len(case.network))
    loads, hubs = network.load_kva[case.loads], at[[member.bus for member in case.members]]
    return np.vstack(
        [
            at[case.loads] * (loads / loads.real)[:, None],
            -at[list(case.solar.values())],
            hubs,
            1j * hubs,
            np.where(network.load_kva.real > 0, 0, network.load_kva),
            -network.generation_kva,
        ]
    )
