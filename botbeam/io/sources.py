"""Any one file, table or array, as a `Block`."""

import re
from pathlib import Path

import numpy as np

from botbeam.io.arrays.archive import read_arrays
from botbeam.io.block import Block
from botbeam.io.files import TABLE_KINDS, kind_of
from botbeam.io.options import ReadOptions
from botbeam.io.tables.roles import MOST_UNNAMED, given_roles, roles_by_value
from botbeam.io.tables.shape import block_of
from botbeam.io.tables.table import Table, read_table


def read_source(
    path: Path, options: ReadOptions, separator: str = "", *, holds_ramps: bool = False
) -> Table | Block:
    """A table if the file has columns, and otherwise its array. See `read_table`."""
    if kind_of(path) in TABLE_KINDS:
        return read_table(path, options, separator, holds_ramps)
    found = read_arrays(path, options.key)
    return found if isinstance(found, Block) else Table.of(path, found)


def as_block(path: Path, source: Table | Block, options: ReadOptions) -> Block:
    """The levels in what `read_source` gave."""
    if isinstance(source, Table):
        return block_of(source, options)
    if source.values.ndim != 2 or not source.values.size:
        return source
    spec = options.columns or ""
    width = source.values.shape[1]
    # A narrow matrix may be a table of readings, which only its values can show.
    is_narrow = 1 < width <= MOST_UNNAMED and not np.iscomplexobj(source.values)
    if ("=" in spec and re.fullmatch(r"(\s*(\w+=(\d+|none)|\d[-\d]*)\s*(,|$))+", spec)) or (
        is_narrow
        and not (spec or options.axes)
        and roles_by_value(as_table(path, source), "--columns")
    ):
        return block_of(as_table(path, source), options)
    # The same columns are asked of every file in a run, and may be meant for a table among them.
    if re.fullmatch(r"\d[-\d, ]*", spec) and max(map(int, re.findall(r"\d+", spec))) <= width:
        table = as_table(path, source)
        source.values = table.numbers(given_roles(table, spec, "--columns")[1], "--columns")
        source.notes = table.notes
    elif spec:
        source.notes.append("--columns does not fit this array, so all of it is read")
    return source


def as_table(path: Path, block: Block) -> Table:
    """A matrix as a table of unnamed columns."""
    return Table.of(path, [("", column) for column in block.values.T], list(block.notes))
