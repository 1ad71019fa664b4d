"""A pandapower network, modelled as that program's load flow does by default. Buses are named by their index."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from hubctl.errors import InputError
from hubctl.studies.feeder.network import VOLTAGE_BAND_PU, Branch, Bus, Islands, Network, radial
from hubctl.studies.feeder.pandapower_json import Net, Row

NOT_MODELLED = (
    *("trafo3w", "impedance", "xward", "dcline", "asymmetric_load", "asymmetric_sgen"),
    *("svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc"),
)
SWITCH_R_PER_X = 2.0


class _Section(NamedTuple):
    """A line or transformer as a pi section behind its branch's ideal transformer, per unit of 1 kVA."""

    branch: Branch
    start_admittance: complex
    end_admittance: complex


def read_pandapower(path: Path) -> Network:
    return _Reader(Net(path)).network()


class _Reader:
    def __init__(self, net: Net) -> None:
        self.net, self.buses = net, {row.name: row for row in net.rows("bus")}
        self.load_kva: dict[str, complex] = defaultdict(complex)
        self.generation_kva: dict[str, complex] = defaultdict(complex)
        self.shunt_kva: dict[str, complex] = defaultdict(complex)
        self.no_load_kw: dict[str, float] = defaultdict(float)

    def network(self) -> Network:
        for table in NOT_MODELLED:
            for row in self.net.in_service(table):
                raise InputError(f"{row.where}: this kind cannot be studied; replace it, or take it out of service")
        self._add_injections()
        sources = self._sources()
        branches = [*self._bus_switches(), *self._closed_sections()]
        # A spare bus behind an open switch is common, and harmless. `radial` names any that has something on it.
        islands = Islands(list(self.buses))
        for branch in branches:
            islands.join(branch.start, branch.end)
        needed = [*sources, *(bus for kva in (self.load_kva, self.generation_kva) for bus in kva if kva[bus])]
        wanted = set(map(islands.of, needed))
        buses = [self._bus_data(name) for name in self.buses if islands.of(name) in wanted]
        branches = [branch for branch in branches if islands.of(branch.start) in wanted]
        (source, source_pu), *others = sources.items()
        network = radial(self.net.label, buses, branches, source, source_pu, dict(others))
        for row, _ in self._at_live_buses("gen"):  # after the topology, since a meshed network has these too
            if not row.cells.get("slack"):
                raise InputError(f"{row.where}: holds its voltage, which only a source may do; make it an sgen")
        return network

    def _bus(self, row: Row, column: str) -> str:
        if (name := row.index_in(column)) not in self.buses:
            raise InputError(f"{row.where}: there is no bus {name}; add it or correct {column}")
        return name

    def _kv(self, bus: str) -> float:
        return self.buses[bus].number("vn_kv", above=0)

    def _base_ohm(self, bus: str) -> float:
        return 1000 * self._kv(bus) ** 2

    def _bus_data(self, name: str) -> Bus:
        low, high = (self.buses[name].number(column, 0.0) for column in ("min_vm_pu", "max_vm_pu"))
        low, high = low or VOLTAGE_BAND_PU[0], high if 0 < high < 2 else VOLTAGE_BAND_PU[1]  # 0 and 2 mean none
        band = (low, high) if 0 < low < high else VOLTAGE_BAND_PU
        powers = self.load_kva[name], self.shunt_kva[name], self.generation_kva[name]
        return Bus(name, *powers, *band, self.no_load_kw[name])

    def _at_live_buses(self, table: str) -> Iterator[tuple[Row, str]]:
        for row in self.net.in_service(table):
            if self.buses[bus := self._bus(row, "bus")].in_service:
                yield row, bus

    def _sources(self) -> dict[str, float]:
        slacks = [(row, bus) for row, bus in self._at_live_buses("gen") if row.cells.get("slack")]
        sources = {bus: row.number("vm_pu") for row, bus in (*self._at_live_buses("ext_grid"), *slacks)}
        if not sources:
            raise InputError(f"{self.net.label}: has no ext_grid in service; add one as the source")
        return sources

    def _add_injections(self) -> None:
        for table, totals in (("load", self.load_kva), ("storage", self.load_kva), ("sgen", self.generation_kva)):
            for row, bus in self._at_live_buses(table):
                for column in row.cells:
                    if str(column).startswith("const_") and row.number(column, 0.0):
                        raise InputError(f"{row.where}: only constant-power loads can be studied; set {column} to 0")
                totals[bus] += row.number("scaling", 1.0) * _kva(row, "p_mw", "q_mvar")
        for row, bus in self._at_live_buses("motor"):
            shaft_kw = 10 * row.number("pn_mech_mw") * row.number("loading_percent", 100.0) * row.number("scaling", 1.0)
            kw = shaft_kw * 100 / row.number("efficiency_percent", 100.0, above=0)
            self.load_kva[bus] += kw * complex(1, math.tan(math.acos(min(row.number("cos_phi", above=0), 1))))
        for row, bus in self._at_live_buses("ward"):
            self.load_kva[bus] += _kva(row, "ps_mw", "qs_mvar")
            self.shunt_kva[bus] += _kva(row, "pz_mw", "qz_mvar")
        for row, bus in self._at_live_buses("shunt"):
            _refuse_table(row, "step_dependency_table")
            at_nominal = (self._kv(bus) / row.number("vn_kv", self._kv(bus), above=0)) ** 2
            self.shunt_kva[bus] += row.number("step", 1.0) * at_nominal * _kva(row, "p_mw", "q_mvar")

    def _bus_switches(self) -> Iterator[Branch]:
        """Closed ones make their buses one, so a ring of them is no loop."""
        fused = Islands(list(self.buses))
        for row in self.net.rows("switch"):
            if row.cells.get("et") != "b" or not row.cells.get("closed"):
                continue
            start, end, ohms = self._bus(row, "bus"), self._bus(row, "element"), max(row.number("z_ohm", 0.0), 0.0)
            if self.buses[start].in_service and self.buses[end].in_service and (ohms or fused.join(start, end)):
                impedance = cmath.rect(ohms / self._base_ohm(start), math.atan(1 / SWITCH_R_PER_X))
                yield Branch(start, end, impedance, row.where)

    def _closed_sections(self) -> Iterator[Branch]:
        """One that is open at one end still draws its charging or magnetising current at the other."""
        switches = (row for row in self.net.rows("switch") if not row.cells.get("closed"))
        opened = {(str(row.cells.get("et")), row.index_in("element"), row.index_in("bus")) for row in switches}
        for letter, table, model in (("l", "line", self._line), ("t", "trafo", self._transformer)):
            for row in self.net.in_service(table):
                branch, at_start, at_end = model(row)
                live = [self.buses[bus].in_service for bus in (branch.start, branch.end)]
                if table == "trafo" and not all(live):
                    continue
                start_closed = live[0] and (letter, row.name, branch.start) not in opened
                end_closed = live[1] and (letter, row.name, branch.end) not in opened
                if start_closed:
                    beyond = 0 if end_closed else at_end / (1 + at_end * branch.impedance)
                    self._add_admittance(branch.start, (at_start + beyond) / abs(branch.ratio) ** 2)
                if end_closed:
                    beyond = 0 if start_closed else at_start / (1 + at_start * branch.impedance)
                    self._add_admittance(branch.end, at_end + beyond)
                if start_closed and end_closed:
                    yield branch

    def _add_admittance(self, bus: str, admittance: complex) -> None:
        self.shunt_kva[bus] += admittance.conjugate()
        self.no_load_kw[bus] += admittance.real

    def _line(self, row: Row) -> _Section:
        start, end = self._bus(row, "from_bus"), self._bus(row, "to_bus")
        km, parallel, base = row.number("length_km"), row.number("parallel", 1.0, above=0), self._base_ohm(start)
        ohms = km / parallel * complex(row.number("r_ohm_per_km"), row.number("x_ohm_per_km"))
        if ohms.real < 0 or km < 0:
            raise InputError(f"{row.where}: length and resistance must not be negative")
        susceptance = 2 * math.pi * self.net.frequency_hz * 1e-9 * row.number("c_nf_per_km", 0.0)
        half = km * parallel * complex(1e-6 * row.number("g_us_per_km", 0.0), susceptance) * base / 2
        amperes = 1000 * row.number("max_i_ka", 0.0) * row.number("df", 1.0) * parallel
        rating_kva = math.sqrt(3) * self._kv(start) * amperes if amperes > 0 else math.inf
        return _Section(Branch(start, end, ohms / base, row.where, rating_kva), half, half)

    def _transformer(self, row: Row) -> _Section:
        """The T model, with half of the leakage on each side of the magnetising branch, turned into a pi."""
        high, low = self._bus(row, "hv_bus"), self._bus(row, "lv_bus")
        high_kv, low_kv = _tapped_kv(row, "hv"), _tapped_kv(row, "lv")
        shift = cmath.rect(1, math.radians(row.number("shift_degree", 0.0)))
        ratio = high_kv / low_kv * self._kv(low) / self._kv(high) * shift
        parallel, level = row.number("parallel", 1.0, above=0), abs(low_kv / self._kv(low)) ** 2
        kva = 1000 * row.number("sn_mva", above=0) * parallel
        whole, resistive = row.number("vk_percent", above=0) / 100, row.number("vkr_percent") / 100
        if not 0 <= resistive <= whole:
            raise InputError(f"{row.where}: vkr_percent must be from 0 to vk_percent")
        leakage = complex(resistive, math.sqrt(whole**2 - resistive**2)) * level / kva
        iron_kw, no_load_kva = row.number("pfe_kw", 0.0) * parallel, row.number("i0_percent", 0.0) / 100 * kva
        magnetising = complex(iron_kw, -math.sqrt(max(no_load_kva**2 - iron_kw**2, 0))) / level
        t_to_pi = 1 + leakage * magnetising / 4
        rating_kva = kva * row.number("df", 1.0, above=0) * self._kv(low) / row.number("vn_lv_kv")
        half = magnetising / 2 / t_to_pi
        return _Section(Branch(high, low, leakage * t_to_pi, row.where, rating_kva, ratio=ratio), half, half)


def _kva(row: Row, mw: str, mvar: str) -> complex:
    return 1000 * complex(row.number(mw), row.number(mvar, 0.0))


def _refuse_table(row: Row, column: str) -> None:
    if row.cells.get(column) is True:
        raise InputError(f"{row.where}: characteristics are not read; write in the present values, and clear {column}")


def _tapped_kv(row: Row, side: str) -> complex:
    """A winding's rated voltage at the present taps. From pandapower 3, a tap changer without a type does nothing."""
    _refuse_table(row, "tap_dependency_table")
    _refuse_table(row, "tap_dependent_impedance")
    kv = complex(row.number(f"vn_{side}_kv", above=0))
    for tap in ("tap", "tap2"):
        neutral = row.number(f"{tap}_neutral", 0.0)
        steps = row.number(f"{tap}_pos", neutral) - neutral
        kind = row.cells.get(f"{tap}_changer_type", "Ideal" if row.cells.get(f"{tap}_phase_shifter") else "Ratio")
        if row.cells.get(f"{tap}_side") != side:
            continue
        share = steps * row.number(f"{tap}_step_percent", 0.0) / 100
        angle = math.radians(row.number(f"{tap}_step_degree", 0.0))
        if not abs(share) < 1:
            raise InputError(f"{row.where}: its tap moves the voltage by {100 * share:g} %; correct {tap}_pos")
        if kind == "Ideal":
            kv *= cmath.rect(1, steps * angle or 2 * math.asin(share / 2))
        elif kind in ("Ratio", "Symmetrical"):
            kv *= 1 + cmath.rect(share, angle)
    return kv
