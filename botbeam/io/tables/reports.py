"""Reports of the strongest beams, which list several readings in a row."""

import re
from collections import defaultdict

import numpy as np

from botbeam.io.levels import ask_about_markers
from botbeam.io.names import role, words
from botbeam.io.options import ReadOptions
from botbeam.io.tables.table import Column, Table

_RANK = re.compile(
    r"serv(ing)?|srv|sv|s|[sp]?cell|primary|best|strongest|top|first|second|third|fourth|st|nd|rd"
    r"|th|n|nc(ell)?|nbr?|ngh?br?|neigh(bou?rs?)?|adjacent|detected|cand(idate)?|\d+"
)


def one_reading_a_row(table: Table, options: ReadOptions) -> None:
    """Give a row to each beam of reports such as `ssbri_1, rsrp_1, ssbri_2, …`, or of a drive
    test's `serving_ssb, serving_rsrp, nbr1_ssb, …`."""
    groups = _by_quantity(table)
    found = {group[0].role: group for group in reversed(groups.values()) if group[1:]}
    beams = found.get("beam", [])
    levels = found.get("level", [])
    if not beams or any(column.labels for column in (*beams, *levels)):
        return
    ids = np.column_stack([column.values for column in beams])
    if np.iscomplexobj(ids) or (ids > np.floor(ids)).any() or (ids < -1).any():
        return
    for name in groups:
        if {"diff", "differential", "delta"}.intersection(words(name)):
            raise ValueError(f"{table.path}: {name!r} holds differences; convert them to levels")
    if len(beams) != len(levels):
        return
    values = np.where(ids >= 0, np.column_stack([column.values for column in levels]), np.nan)
    ask_about_markers(table.path, values, table.lines[:, None], options)
    # A short report is filled up with one ID, and a level that is none.
    repeats = (np.diff(np.sort(ids)) == 0).any()
    blank = (np.isnan(values) | (values == options.not_heard) | repeats & (values == 0)) & (
        ids >= 0
    )
    fillers, counts = np.unique(ids[blank], return_counts=True)
    padding = blank & np.isin(ids, fillers[2 * counts > counts.sum()])
    if not (kept := (ids >= 0) & ~padding).any():
        raise ValueError(f"{table.path} holds no level at all")
    rows, ranks = np.nonzero(kept)
    merged = []
    for name, group in groups.items():
        if len(group) == len(beams) and not any(column.labels for column in group):
            cells = np.column_stack([column.values for column in group])[rows, ranks]
            fault = next((column.fault for column in group if column.fault), None)
            merged.append(Column(group[0].number, name, cells, fault=fault))
            table.columns = table.without(group).columns
    # A level that only the serving beam has, such as its SINR, is not the report's.
    table.columns = [column for column in table.columns if column.role != "level"]
    table.keep(rows)
    table.columns = sorted(table.columns + merged, key=lambda column: column.number)
    table.has_reports = True
    table.notes.append(f"each row reports up to {len(beams)} beams")


def _by_quantity(table: Table) -> dict[str, list[Column]]:
    """The columns whose names differ only in a rank, under the name that they share."""
    groups = defaultdict(list)
    for column in table.columns:
        if column.role in ("beam", "level", "source") and column.values.ndim == 1:
            rest = tuple(word for word in words(column.name) if not _RANK.fullmatch(word))
            groups[column.role, rest].append(column)
    named = {}
    for (_, rest), group in groups.items():
        stems = {re.sub(r"[\W_]*\d+(?=\D*$)", "", column.name) for column in group}
        name = stems.pop() if len(stems) == 1 else "_".join(rest)
        named[name if role(name) == group[0].role else f"cell_{name}".strip("_")] = group
    return named
