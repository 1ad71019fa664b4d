"""Series from files."""

import csv
from datetime import tzinfo
from pathlib import Path

import numpy as np

from hubctl.clock import HOUR, from_iso
from hubctl.errors import InputError
from hubctl.series.data import Series
from hubctl.series.source import Reading
from hubctl.series.text import read_text
from hubctl.series.units import Unit, parse_unit, unit_in


class Files:
    def __init__(self, zone: tzinfo | None = None) -> None:
        self.zone = zone

    def read(self, path: Path, reading: Reading, wanted: str = "") -> Series:
        header, *rows = csv.reader(read_text(path, 100_000_000).splitlines())
        column = reading.column or header[1]
        if column not in header:
            raise InputError(f"{path}: no column {column!r}")
        starts = np.array([from_iso(row[0]) for row in rows])
        step = np.diff(starts).min() if len(rows) > 1 else HOUR
        unit = parse_unit(reading.unit or unit_in(column)) or Unit("")
        values = np.array([float(row[header.index(column)] or "nan") for row in rows])
        return Series(
            starts, starts + step, values * unit.factor + unit.shift, unit.name, "mean", "CSV", column
        )
