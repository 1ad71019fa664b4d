"""The matrices of a MATPOWER case that was saved as a binary .mat file. SciPy reads the format."""

import io
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from hubctl.errors import InputError
from hubctl.milp.expression import Floats
from hubctl.milp.isolation import isolated
from hubctl.series.text import listed

LARGEST_BYTES = 30_000_000  # as it is, and unpacked
LONGEST_S = 60
ASYMMETRIES = tuple(f"branch_{part}_asym" for part in "rxgb")  # these and branch_g are from pandapower's to_mpc
FIELDS = ("baseMVA", "bus", "gen", "branch", "dcline", "branch_g", *ASYMMETRIES)
HEADER_BYTES, COMPRESSED = 128, 15
RESAVE = "in MATLAB or Octave, load it and write it again with save -v7, or as a .m file with savecase"


def read_matrices(path: Path) -> dict[str, Floats]:
    """By field, from the file's one case: a struct of any name, or separate variables."""
    try:
        from scipy.io import loadmat
    except ImportError:
        raise InputError(f"{path}: a .mat file needs the mat extra: pip install 'hubctl[mat]'") from None
    content = _content(path)

    def work(report: Callable[[dict[str, dict[str, Floats]]], None]) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = loadmat(io.BytesIO(content), simplify_cells=True)
        tables = {"": variables} | {name: value for name, value in variables.items() if isinstance(value, dict)}
        report({name: _matrices(table) for name, table in tables.items() if "branch" in table})

    cases, _ = isolated(work, LONGEST_S)  # a damaged file can crash the reader's compiled part
    if cases is None:
        raise InputError(f"{path}: cannot be read as a .mat file of version 7 or older; {RESAVE}")
    if len(cases) > 1:
        raise InputError(f"{path}: holds several cases, {listed(list(cases))}; save one alone")
    return next(iter(cases.values()), {})


def _matrices(table: dict[str, Any]) -> dict[str, Floats]:
    arrays = {field: np.asarray(table[field]) for field in FIELDS if field in table}
    numeric = {field: array for field, array in arrays.items() if array.dtype.kind in "biufc" and array.ndim <= 2}
    return {
        field: np.array(array.real, float, ndmin=2)[: None if array.size else 0] for field, array in numeric.items()
    }


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if max(len(content), _unpacked_bytes(content)) > LARGEST_BYTES:
        raise InputError(f"{path}: holds more than the limit of {LARGEST_BYTES:,} bytes; save the case alone")
    return content


def _unpacked_bytes(content: bytes) -> int:
    """Of its compressed variables, counted no further than the limit. Each follows its type and its length."""
    little_endian, place, total = content[HEADER_BYTES - 2 : HEADER_BYTES] == b"IM", HEADER_BYTES, 0
    while place + 8 < len(content) and total <= LARGEST_BYTES:
        kind, length = np.frombuffer(content, "<u4" if little_endian else ">u4", 2, place).tolist()
        if not length:
            break
        place += 8 + length
        if kind == COMPRESSED:
            try:
                total += len(zlib.decompressobj().decompress(content[place - length : place], LARGEST_BYTES + 1))
            except zlib.error:
                break
    return total
