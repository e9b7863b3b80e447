"""Columns that were taken for levels by a guess, but may be something else."""

import re

import numpy as np

from botbeam.io.names import is_other_quantity, level_words, listed
from botbeam.io.tables.columns import is_generic, series, spec_of
from botbeam.io.tables.table import Column, Table

_SURE_ROWS = 12
_LAST_NUMBER = re.compile(r"[,;|\t]\s*(-?\d+\.?\d*)$")
_BOOKKEEPING = ("slot", "time", "index", "pass", "user", "source")


def ask_about_level(table: Table, column: Column, flag: str) -> None:
    """For a table with a row for each reading."""
    if column.role in _BOOKKEEPING or is_other_quantity(column.name) or _counts(column):
        raise ValueError(
            f"{table.path} says which beam each row is about, but has no column of levels; "
            f"add one or, if {column} is one, pass {flag} level={column.number}"
        )


def ask_about_beams(table: Table, columns: list[Column], flag: str) -> None:
    """For a table with a row for each sweep, whose beams must all hold one kind of level."""
    if columns and columns[0].values.shape[1:] in ((2,), (3,)) and not _names_levels(columns[0]):
        raise ValueError(
            f"{table.path}: the lists in {columns[0]} are so short that they may be positions; "
            f"if they are sweeps, pass {flag} {columns[0].number}"
        )
    if not columns or columns[0].values.ndim > 1 or np.iscomplexobj(columns[0].values):
        return
    _check_separators(table, columns)
    is_series = any(set(columns) <= set(group) for group in series(table))
    is_series &= not is_generic(columns[0])
    others = [column for column in columns if is_other_quantity(column.name) or _counts(column)]
    if is_series and len(others) < len(columns):
        return
    # Whole numbers beside fractions are sizes or counts, but a dead beam may read 0.
    whole = [column for column in columns if column.is_whole and column.count > 1]
    has_fractions = any((column.values % 1 > 0).any() for column in columns)
    is_mixed = bool(whole) and has_fractions and len(table.lines) >= _SURE_ROWS
    kinds = {level_words(column.name) for column in columns}
    if others or is_mixed or len(kinds) > 1:
        raise ValueError(
            f"{table.path} seems to have no beams: no column names one, and "
            f"{listed(map(str, columns), 4)} do not look like one level for each; log the beam's "
            f"ID, or name its column with {flag} beam=COLUMN,level=COLUMN; or, if they are "
            f"beams, pass {flag} {spec_of(table, columns)}"
        )


def _names_levels(column: Column) -> bool:
    return column.role in ("level", "beam", "slot") or np.iscomplexobj(column.values)


def _check_separators(table: Table, beams: list[Column]) -> None:
    """Refuse a label such as "3;-61.5" that ends in what may be the first beam's level."""
    for column in table.columns:
        if column.number != beams[0].number - 1 or not column.labels:
            continue
        ends = [_LAST_NUMBER.search(label) for label in column.labels]
        levels = beams[0].values[np.isfinite(beams[0].values)]
        if all(ends) and levels.size:
            middle = np.median([float(end[1]) for end in ends if end])
            if abs(middle - np.median(levels)) < np.ptp(levels):
                raise ValueError(
                    f"{table.path}: {column} holds several numbers, as in "
                    f"{column.labels[0][:30]!r}; use one separator throughout or, if that is a "
                    f"label, pass --columns {spec_of(table, beams)}"
                )


def _counts(column: Column) -> bool:
    """Whether it goes up in whole steps, in nearly every row."""
    if not column.is_whole or len(column.values) < _SURE_ROWS:
        return False
    return bool(np.mean(np.diff(column.values.real) > 0) > 0.95)
