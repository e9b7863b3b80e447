"""From a table's columns to slots, users and beams, whether a row is a sweep or one reading."""

from dataclasses import replace

import numpy as np

from botbeam.io.block import Block, scatter
from botbeam.io.names import is_other_carrier, is_sector, listed, role
from botbeam.io.options import ReadOptions
from botbeam.io.tables.clock import find_clocks, holds_times, in_order_of_time, seconds_of
from botbeam.io.tables.columns import (
    axes_across,
    column_ids,
    grid_of_labels,
    guess_columns,
    row_ids,
    series,
)
from botbeam.io.tables.conditions import keep_where
from botbeam.io.tables.doubts import ask_about_beams, ask_about_level
from botbeam.io.tables.keyed import by_keys
from botbeam.io.tables.reports import one_reading_a_row
from botbeam.io.tables.roles import (
    BEAM_AXES,
    Roles,
    beam_roles,
    given_roles,
    is_clock,
    level_columns,
    roles_by_value,
)
from botbeam.io.tables.table import Column, Table
from botbeam.io.tables.users import ask_about_users

_FLAG = "--columns"


def block_of(table: Table, options: ReadOptions) -> Block:
    """The table's levels, with what lies beside them."""
    # A report's columns pci_1 and pci_2 are called pci only once it has a row for each beam.
    later = {name: value for name, value in options.where.items() if not table.has(str(name))}
    keep_where(table, {name: value for name, value in options.where.items() if name not in later})
    named = [table.find(name, _FLAG) for name in options._side_columns if table.has(name)]
    others = [c for c in table.columns if c in named or c.role in ("pass", "time", "other")]
    beside = table.lines, [replace(column) for column in others]
    table = table.without([c for c in named if c.role != "user" or c.is_position])
    table = table.without(_unrelated(table, options.columns))
    if not options.columns or all("=" in part for part in options.columns.split(",")):
        one_reading_a_row(table, options)
    keep_where(table, later)
    return replace(_block_of(table, options), beside=beside)


def _unrelated(table: Table, spec: str | None) -> list[Column]:
    """Positions, and a drive test's further carriers, unless columns were chosen."""
    if spec and any(not part.startswith(("ignore=", "user=", "slot=")) for part in spec.split(",")):
        return []
    names = [column.name for column in table.columns]
    found = [c for c in table.columns if c.is_position or is_other_carrier(c.name, names)]
    if found:
        table.notes.append(f"positions or other carriers left out: {listed(map(str, found))}")
    return found


def _drop_rows_with_no_cell(table: Table, roles: Roles, wanted: list[Column]) -> None:
    """Out of coverage, a drive test logs neither a beam nor a level."""
    keys = [roles[axis][0] for axis in BEAM_AXES if roles.get(axis)]
    table.drop_gaps()
    empty = np.isnan(np.column_stack([column.values for column in (*keys, *wanted)])).all(1)
    if empty.any() and not empty.all() and not any(column.fault for column in keys):
        table.notes.append(f"{empty.sum():,} rows with no beam and no level left out")
        table.keep(~empty)


def _block_of(table: Table, options: ReadOptions) -> Block:
    roles, wanted = given_roles(table, options.columns, _FLAG)
    is_told = bool(wanted or roles.get("level"))
    has_told_users = "user" in roles
    if not wanted or (len(wanted) == 1 and wanted[0].values.ndim == 1):
        keys = beam_roles(table, roles)
        if not keys and not wanted and options.axes is None:
            keys = roles_by_value(table.without(roles.get("user", [])), _FLAG)
            table.notes += [f"{c} repeats as beam IDs do" for c in keys.get("beam", ())]
        roles = keys | roles | ({"level": wanted} if keys and wanted else {})
    is_long = any(axis in roles for axis in BEAM_AXES)
    # A column for one end's beam may stand beside a series for the other end's.
    if is_long and ("tx_beam" in roles) == ("rx_beam" in roles):
        wanted = roles.get("level") or level_columns(table, roles, _FLAG)
    if is_long and wanted:
        _drop_rows_with_no_cell(table, roles, wanted)
    rest = table.without([column for columns in roles.values() for column in columns])
    wanted = wanted or roles.get("level") or guess_columns(rest, _FLAG)
    numbered = [column for group in series(table) for column in group]
    spare = [c for c in rest.without([*wanted, *numbered]).columns if c.values.ndim == 1]
    varying = [c for c in spare if 1 < c.count + bool(c.fault) <= len(c.values) / (2 - is_long)]
    unsure = [] if roles.get("user") == [] else varying
    roles.setdefault("user", [c for c in varying if c.role == "user" and c.is_whole][:1])
    stamps = roles.get("slot") or roles.get("time") or []
    stamps = stamps + [column for column in spare if holds_times(column)]
    if not (stamps or is_long or roles["user"]):
        firsts = [c for c in spare if c.number == 1 and (c.role == "index" or not c.name)]
        stamps = [column for column in firsts if not column.labels and is_clock(column)]
    if not _is_sideways(options):
        ask_about_users(table, roles, unsure, stamps, wanted, options.columns)
    if not is_told and is_long:
        ask_about_level(table, wanted[0], _FLAG)
    elif not is_told and options.axes is None:
        ask_about_beams(table, wanted, _FLAG)
    if is_long or roles["user"]:
        block = by_keys(table, roles, wanted, stamps, options, has_told_users)
    else:
        block = _by_rows(table, wanted, spare, stamps * (roles.get("slot") != []), options)
    block.name = wanted[0].name
    block.is_guessed = not (is_told or is_long)
    return block


def _is_sideways(options: ReadOptions) -> bool:
    return role((options.axes or "").split(",")[0]) in ("beam", "antenna")


def _by_rows(
    table: Table,
    wanted: list[Column],
    spare: list[Column],
    stamps: list[Column],
    options: ReadOptions,
) -> Block:
    """A table whose rows are the slots, or the beams."""
    # A slot with nothing heard would still have its label or its index.
    labelled = any(not np.isnan(column.values).all() for column in spare)
    if options.empty_rows is None and table.gaps and not labelled:
        raise ValueError(
            f"{table.path}, line {table.gaps[0]}: this empty row could be a slot with nothing "
            "heard or a spacer; pass --empty-rows unheard or --empty-rows skip"
        )
    if options.empty_rows != "unheard":
        table.drop_gaps()
    clocks = [] if _is_sideways(options) else find_clocks(table, stamps, options.numerology)
    order = in_order_of_time(table, clocks)
    times = seconds_of(clocks, table.notes)
    table.keep(order)
    values = table.numbers(wanted, _FLAG)
    lines = table.lines[:, None]
    block = Block(values, [], lines=lines)
    if len(across := axes_across(wanted)) > 1:
        slots = np.arange(len(values))[:, None], [""] * len(values)
        block = scatter(table.path, {"slot": slots} | across, values, lines)
    block.notes = table.notes
    block.times = None if times is None else times[order]
    block.sectors = is_sector(wanted[0].name)
    if block.is_keyed:
        return block
    titles = {c: c.labels[0] if c.labels and role(c.labels[0]) else c.name for c in spare}
    beams = [c for c in spare if role(titles[c]) == "beam" and c.count == len(values)]
    grids = [grid for column in spare if (grid := grid_of_labels(column))]
    if grids and _is_sideways(options):
        keys = {axis: (rows[:, None], ids) for axis, (rows, ids) in grids[0].items()}
        keys["slot"] = np.arange(values.shape[1]), [""] * values.shape[1]
        return replace(scatter(table.path, keys, values, lines), notes=table.notes)
    if _is_sideways(options):
        for column in beams[:1] or [c for c in spare if c.labels][:1]:
            block.ids["beam"] = row_ids(column)
            block.sectors = is_sector(titles[column])
        return block
    block.ids = {"beam": column_ids(wanted)} if wanted[0].values.ndim == 1 else {}
    named = wanted[0].role == "beam"
    has_settings = bool(grids) or any(c.number <= 2 for c in beams)
    if not named and (wanted[0].role in ("slot", "time") or has_settings):
        block.ask_axes = True
    elif wanted[0].values.ndim == 2 or any(
        column.name[:1].isalpha() for column in table.columns[1:]
    ):
        block.axes = "slot,antenna" if np.iscomplexobj(values) and not named else "slot,beam"
    return block
