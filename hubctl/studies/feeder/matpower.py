"""A MATPOWER case file of format version 2, as a script with its closing unit conversions or as a .mat file."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hubctl.errors import InputError
from hubctl.milp.expression import Floats
from hubctl.series.text import listed, read_text
from hubctl.studies.feeder.matfile import ASYMMETRIES, read_matrices
from hubctl.studies.feeder.matlab import Script
from hubctl.studies.feeder.network import VOLTAGE_BAND_PU, Branch, Bus, Network, radial

LARGEST_BYTES = 3_000_000
HOLDS_VOLTAGE, SOURCE, ISOLATED = 2, 3, 4


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


BUS = _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
BRANCH = _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
GEN = _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS")
_INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE") | BUS | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_brch": BRANCH | _numbered("PF QF PT QT MU_SF MU_ST", 14) | _numbered("ANGMIN ANGMAX", 12),
    "idx_gen": GEN | _numbered("PMAX PMIN", 9),
}
_MAY_BE_ENDLESS = ("QMAX", "QMIN", "RATE_A", "RATE_B", "RATE_C", "VMAX")

Row = tuple[str, dict[str, float]]  # its place in the file, and its entries by name


class _Case(NamedTuple):
    label: str
    struct: str
    fields: dict[str, Floats]
    row_lines: dict[str, list[int]]  # by field, where a script has each row


def _read(path: Path) -> _Case:
    if path.suffix.lower() == ".mat":
        return _Case(str(path), "mpc", read_matrices(path), {})
    script = Script(read_text(path, LARGEST_BYTES), str(path), _INDEX_FUNCTIONS)
    struct = script.result or "mpc"
    names = {name.partition(".")[2]: name for name in script.values if name.startswith(f"{struct}.")}
    fields = {field: script.values[name] for field, name in names.items()}
    return _Case(str(path), struct, fields, {field: script.row_lines.get(name, []) for field, name in names.items()})


def read_matpower(path: Path) -> Network:
    case = _read(path)
    base = _field(case, "baseMVA")
    if base.size != 1 or not 0 < base[0, 0] < np.inf:
        raise InputError(f"{path}: baseMVA must be one number above 0")
    if case.fields.get("dcline", np.empty(0)).size:
        raise InputError(f"{path}: has DC lines, which cannot be studied; remove dcline")
    if lopsided := [field for field in ASYMMETRIES if case.fields.get(field, np.empty(0)).any()]:
        raise InputError(
            f"{path}: has branches that differ by direction, which cannot be studied; remove {lopsided[0]}"
        )
    rows = list(_rows(case, "bus", BUS))
    if twice := [name for name, count in Counter(_name(row["BUS_I"]) for _, row in rows).items() if count > 1]:
        raise InputError(f"{path}: bus {listed(twice)} is listed twice; remove or renumber one")
    buses = {_name(row["BUS_I"]): row for _, row in rows}
    sources = {name: row["VM"] for name, row in buses.items() if row["BUS_TYPE"] == SOURCE}
    if not sources:
        raise InputError(f"{path}: has no bus of type 3; give that type to the source of each feeder")
    isolated = {name for name, row in buses.items() if row["BUS_TYPE"] == ISOLATED}
    branches = [
        branch for branch in _branches(case, 1000 * float(base[0, 0])) if not {branch.start, branch.end} & isolated
    ]
    generators = [(where, row) for where, row in _rows(case, "gen", GEN) if row["GEN_STATUS"] > 0]
    held = {_name(row["GEN_BUS"]): row["VG"] for _, row in reversed(generators)}
    (source, source_pu), *others = ((name, held.get(name, own)) for name, own in sources.items())
    generation = _generation(generators, buses)
    live = [_bus(name, row, generation.get(name, 0)) for name, row in buses.items() if name not in isolated]
    network = radial(str(path), live, branches, source, source_pu, dict(others))
    _refuse_held_voltages(generators, buses)  # after the topology, since a meshed case has these too
    return network


def _name(number: float) -> str:
    return f"{number:.15g}"


def _field(case: _Case, field: str) -> Floats:
    if field not in case.fields:
        raise InputError(f"{case.label}: sets no {case.struct}.{field}; is it a MATPOWER case of format version 2?")
    return case.fields[field]


def _rows(case: _Case, field: str, columns: dict[str, int]) -> Iterator[Row]:
    matrix, lines = _field(case, field), case.row_lines.get(field, [])
    if len(matrix) and matrix.shape[1] < len(columns):
        raise InputError(f"{case.label}: {field} has {matrix.shape[1]} columns, and needs {len(columns)}")
    for index, entries in enumerate(matrix.tolist()):
        place = f"line {lines[index]}" if len(lines) == len(matrix) else f"{field} row {index + 1}"
        row = dict(zip(columns, entries, strict=False))
        for name, value in row.items():
            if name != "MBASE" and (value != value or (abs(value) > 1e12 and name not in _MAY_BE_ENDLESS)):
                raise InputError(f"{case.label}, {place}: {name} works out as {value}; correct it")
        yield f"{case.label}, {place}", row


def _bus(name: str, row: dict[str, float], generation_kva: complex) -> Bus:
    band = (row["VMIN"], row["VMAX"]) if 0 < row["VMIN"] < row["VMAX"] else VOLTAGE_BAND_PU
    load, shunt = complex(row["PD"], row["QD"]), complex(row["GS"], -row["BS"])
    return Bus(name, 1000 * load, 1000 * shunt, generation_kva, band[0], min(band[1], 10.0))


def _branches(case: _Case, base_kva: float) -> Iterator[Branch]:
    rows = list(_rows(case, "branch", BRANCH))
    conductances = case.fields.get("branch_g", np.zeros(len(rows))).ravel()
    if len(conductances) != len(rows) or not np.isfinite(conductances).all():
        raise InputError(f"{case.label}: branch_g must have a number for each branch")
    for (where, row), conductance in zip(rows, conductances.tolist(), strict=True):
        if not row["BR_STATUS"]:
            continue
        if row["BR_R"] < 0 or row["TAP"] < 0:
            raise InputError(f"{where}: resistance and tap ratio must not be negative")
        yield Branch(
            _name(row["F_BUS"]),
            _name(row["T_BUS"]),
            complex(row["BR_R"], row["BR_X"]) / base_kva,
            where,
            1000 * row["RATE_A"] if row["RATE_A"] > 0 else np.inf,
            row["BR_B"] * base_kva,
            (row["TAP"] or 1) * np.exp(1j * np.radians(row["SHIFT"])),
            conductance * base_kva,
        )


def _generation(generators: list[Row], buses: dict[str, dict[str, float]]) -> dict[str, complex]:
    generation: dict[str, complex] = {}
    for where, row in generators:
        if (name := _name(row["GEN_BUS"])) not in buses:
            raise InputError(f"{where}: there is no bus {name!r}; add it or correct the generator")
        if buses[name]["BUS_TYPE"] != SOURCE:
            generation[name] = generation.get(name, 0) + 1000 * complex(row["PG"], row["QG"])
    return generation


def _refuse_held_voltages(generators: list[Row], buses: dict[str, dict[str, float]]) -> None:
    for where, row in generators:
        if buses[name := _name(row["GEN_BUS"])]["BUS_TYPE"] == HOLDS_VOLTAGE:
            raise InputError(
                f"{where}: this generator holds the voltage of bus {name!r}, which only a source may do; "
                "make the bus type 1, so that it gives a fixed Pg and Qg"
            )
