"""A small table that is no series, such as a feeder's lines or a list of crops."""

from pathlib import Path

from hubctl.errors import InputError
from hubctl.series.readers.blocks import is_total, one_table
from hubctl.series.readers.cells import Table, plain
from hubctl.series.readers.grid import Grid, split_rows
from hubctl.series.readers.packed import unpacked
from hubctl.series.text import read_bytes

__all__ = ["Table", "is_total", "plain", "read_table"]

MAX_BYTES = 20_000_000
MAX_CELLS = 1_000_000


def read_table(path: Path, sheet: str | None = None) -> Table:
    """The table in a CSV, TSV or xlsx file, with every cell trimmed."""
    content = unpacked(read_bytes(path, MAX_BYTES), str(path), sheet)
    table = one_table(content if isinstance(content, Grid) else split_rows(content))
    if table.row_count * len(table.header) > MAX_CELLS:
        raise InputError(f"{path}: more than the limit of {MAX_CELLS:,} cells")
    return table
