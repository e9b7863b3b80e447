"""A table that lists a file for each sweep, as DeepSense's scenarios do."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from botbeam.io.block import Block
from botbeam.io.folder import read_stacked
from botbeam.io.names import listed
from botbeam.io.options import ReadOptions
from botbeam.io.tables.cells import is_path
from botbeam.io.tables.columns import series
from botbeam.io.tables.conditions import keep_where
from botbeam.io.tables.roles import beam_roles, name_of
from botbeam.io.tables.shape import block_of
from botbeam.io.tables.table import Column, Table


def holds_paths(column: Column) -> bool:
    return bool(column.labels and is_path(column.labels[0]))


def column_of_sweeps(table: Table, spec: str | None) -> Column | None:
    """The column with the paths of the sweeps, unless the table has levels of its own."""
    paths = list(filter(holds_paths, table.columns))
    told = [part.strip().removeprefix("level=") for part in (spec or "").split(",")]
    if told := [name for name in told if name and "=" not in name]:
        named = table.find(told[0], "--columns") if table.has(told[0]) else None
        return named if named in paths else None
    if not paths:
        return None
    # Beside a file of levels, a beam and a level only say which was the best.
    found = [column for column in paths if column.role in ("level", "beam")]
    if _has_levels(table.without(paths)):
        present = [column for column in found if _first_file(table, column).is_file()]
        if absent := [str(column) for column in found if column not in present]:
            table.notes.append(f"the files in {listed(absent)} are absent, so its own levels count")
        found = present
    else:
        found = found or paths
    if found[1:]:
        hints = " or ".join(f"--columns {name_of(column)}" for column in found[:4])
        raise ValueError(f"{table.path} has {len(found)} columns of files; pass {hints}")
    return found[0] if found else None


def _has_levels(table: Table) -> bool:
    columns = [column for column in table.columns if not column.is_position]
    fractions = [c for c in columns if c.role is None and (c.values.real % 1).any()]
    is_long = any(column.role == "level" and not column.labels for column in columns)
    return (
        any(group[2:] for group in series(table))
        or len(fractions) > 3
        or any(column.values.ndim > 1 for column in columns)
        or (is_long and bool(beam_roles(table, {})))
    )


def _first_file(table: Table, column: Column) -> Path:
    return table.path.parent / (column.labels or [""])[0].replace("\\", "/")


def read_index(table: Table, column: Column, options: ReadOptions) -> Block:
    """The sweeps that the rows name. The other columns give their times, passes and users."""
    keep_where(table, options.where)
    table.drop_gaps()
    inner = ReadOptions(decimal=options.decimal, not_heard=options.not_heard)
    sweeps, first = read_listed(table, column, inner)
    if first.values.ndim > 1:
        raise ValueError(
            f"{table.path}: each file of {column} must hold one sweep, but the first has shape "
            f"{list(first.values.shape)}; choose another column with --columns"
        )
    column.values = sweeps.values
    column.labels = None
    table.notes += [f"a sweep from each file in {column}", *sweeps.notes]
    roles = [part for part in (options.columns or "").split(",") if "=" in part]
    spec = ",".join([*(r for r in roles if "level=" not in r), str(column.number)])
    block = block_of(table, replace(options, where={}, columns=spec))
    block.ids |= sweeps.ids
    block.sectors |= sweeps.sectors
    block.name = f"{column.name} {sweeps.name}"
    return block


def read_listed(table: Table, column: Column, options: ReadOptions) -> tuple[Block, Block]:
    """`read_stacked` of the files in a column, which must lie within the table's own folder."""
    folder = table.path.parent.resolve()
    paths = []
    for line, code in zip(table.lines, column.values, strict=True):
        text = "" if np.isnan(code) else (column.labels or [])[int(code)]
        path = (folder / text.replace("\\", "/")).resolve()
        place = f"{table.path}, line {line}: {column}"
        if not path.is_relative_to(folder):
            raise ValueError(
                f"{place} has {text!r}, which lies outside the table's folder; only files within "
                "it are read, so move the table above them, and give their paths from there"
            )
        if not path.is_file():
            raise ValueError(
                f"{place} has {text!r}, which is no file in {folder}; add it, or remove the row"
            )
        paths.append(path)
    return read_stacked(paths, options)
