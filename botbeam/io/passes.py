"""A log's passes, and other facts that it has one of for each slot.

A pass is one user's way through the site. Nothing carries over from one to the next.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from botbeam.io.block import Block
from botbeam.io.names import listed, words
from botbeam.io.options import ReadOptions
from botbeam.io.sources import read_source
from botbeam.io.tables.roles import name_of
from botbeam.io.tables.table import Column, Table

# A pause ends a pass if it lasts this many usual steps, and this long.
_PAUSE_STEPS = 10
_PAUSE_SECONDS = 1.0
# A column whose stretches are shorter than this counts something else.
_LEAST_USUAL_SLOTS = 3


def column_from_file(path: Path, name: str, count: int) -> Column:
    """The last column of the file `name`, which has a value for each of `path`'s slots."""
    source = read_source(Path(name), ReadOptions())
    table = Table.of(path, [(name, source.values)]) if isinstance(source, Block) else source
    column = replace(table.columns[-1], number=0, name=name)
    if len(np.atleast_1d(column.values)) != count:
        raise ValueError(f"it has {count:,} slots, but {name} has {column.values.size:,} values")
    return column


def columns_by_slot(path: Path, block: Block, lines: np.ndarray | None, count: int) -> Table:
    """What lies beside the levels, with a row for each of `count` slots.

    Args:
        lines: For a table, the line of each value `[slots, users, beams]`, or 0.
    """
    vectors = [pair for pair in block.vectors if pair[1].shape == (count,)]
    table = Table.of(path, [("", np.arange(count)), *vectors], block.notes)
    if block.beside is not None and lines is not None:
        known, columns = block.beside
        rows = np.searchsorted(known, lines.max((1, 2))).clip(max=len(known) - 1)
        table.columns += [replace(column, values=column.values[rows]) for column in columns]
        table.lines = known[rows]
    table.columns.pop(0)
    return table


def named_column(table: Table, name: str, flag: str) -> Column:
    """One of `columns_by_slot`, by its name or number, or else that of a file."""
    for column in table.columns:
        if name.lower() in (column.name.lower(), str(column.number)):
            return column
    if not Path(name).is_file():
        known = [column.name for column in table.columns if column.name]
        choices = listed([*known, "the path of a file with a value for each slot"])
        raise ValueError(f"{flag} has {name!r}, but can use only {choices}")
    return column_from_file(table.path, name, len(table.lines))


def find_passes(
    table: Table, kept: np.ndarray, block: Block, named: str | None
) -> tuple[np.ndarray, list[int]]:
    """The `kept` slots in the order to play, and the place of each pass's first among them."""
    if named == "none":
        return kept, [0]
    column = _pass_column(table, kept) if named is None else named_column(table, named, "--passes")
    ends = np.zeros(len(kept) - 1, bool)
    causes = []
    if column is not None:
        if column.values.ndim != 1:
            raise ValueError(f"--passes needs one value for each slot, but {column} has several")
        labels = _filled_down(column.values.real)[kept]
        if _are_interleaved(labels):
            order = np.argsort(labels, kind="stable")
            kept = kept[order]
            labels = labels[order]
        ends |= np.diff(labels) != 0
        causes += [str(column)] * bool(ends.any())
    if block.owners is not None:
        arrivals = np.diff(block.owners[kept]) != 0
        causes += ["their users"] * bool((~ends & arrivals).any())
        ends |= arrivals
    times = block.times
    if times is not None and (moves := np.diff(times[kept]) > 0).any():
        steps = np.diff(times[kept])
        longest = max(_PAUSE_STEPS * np.median(steps[moves]), _PAUSE_SECONDS)
        causes += [f"pauses of over {longest:.3g} s"] * bool((~ends & (steps > longest)).any())
        ends |= steps > longest
    if causes:
        fixes = "take them as one with --passes none"
        if column is not None:
            fixes += f", or choose one as with --where {name_of(column)}={column.key()[1][0]}"
        table.notes.append(f"{ends.sum() + 1:,} passes, by {' and by '.join(causes)}; {fixes}")
    return kept, [0, *(np.flatnonzero(ends) + 1).tolist()]


def _pass_column(table: Table, kept: np.ndarray) -> Column | None:
    """The one with the most passes, of those whose name says so."""
    found = []
    for column in table.columns:
        is_named = column.role == "pass" or bool({"seq", "sequence"} & set(words(column.name)))
        if is_named and column.is_whole:
            count = len(np.unique(_filled_down(column.values.real)[kept]))
            if 1 < count <= len(kept) / _LEAST_USUAL_SLOTS:
                found.append((count, column))
    # A sequence number that cycles counts something within a pass.
    found = [
        (count, column)
        for count, column in found
        if column.role == "pass" or not _are_interleaved(_filled_down(column.values.real)[kept])
    ]
    return max(found, key=lambda pair: pair[0])[1] if found else None


def _filled_down(labels: np.ndarray) -> np.ndarray:
    """People write a label once, in its first row."""
    known = ~np.isnan(labels)
    rows = np.maximum.accumulate(np.where(known, np.arange(len(labels)), 0))
    return np.nan_to_num(labels[rows], nan=-1)


def _are_interleaved(labels: np.ndarray) -> bool:
    changes = np.count_nonzero(np.diff(labels))
    return bool(changes >= len(np.unique(labels)) and 2 * changes > len(labels))
