"""From a table's columns to slots, users and beams, whether a row is a sweep or one reading."""

import re
from dataclasses import replace

import numpy as np

from botbeam.io.block import Block, Key, scatter
from botbeam.io.names import is_sector, listed, role, side
from botbeam.io.options import ReadOptions
from botbeam.io.tables.clock import find_clocks, holds_times, in_order_of_time, seconds_of
from botbeam.io.tables.columns import column_ids, guess_columns, row_ids, series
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
from botbeam.io.tables.slots import find_slots
from botbeam.io.tables.table import Column, Table
from botbeam.io.tables.users import ask_about_users

_FLAG = "--columns"


def block_of(table: Table, options: ReadOptions) -> Block:
    table.keep_where(options.where)
    named = [
        column
        for column in table.columns
        for name in options._side_columns
        if name.lower() in (column.name.lower(), str(column.number))
    ]
    others = [c for c in table.columns if c in named or c.role in ("pass", "time", "other")]
    beside = table.lines, [replace(column) for column in others]
    return replace(_block_of(table.without(named), options), beside=beside)


def _block_of(table: Table, options: ReadOptions) -> Block:
    if not options.columns or all("=" in part for part in options.columns.split(",")):
        one_reading_a_row(table, options)
    roles, wanted = given_roles(table, options.columns, _FLAG)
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
    if is_long or roles["user"]:
        return _by_keys(table, roles, wanted, stamps, options.numerology)
    return _by_rows(table, wanted, spare, stamps * (roles.get("slot") != []), options)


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
    if len(across := _across(wanted)) > 1:
        slots = np.arange(len(values))[:, None], [""] * len(values)
        block = scatter(table.path, {"slot": slots} | across, values, lines)
    block.notes = table.notes
    block.times = None if times is None else times[order]
    block.sectors = is_sector(wanted[0].name)
    if block.is_keyed:
        return block
    titles = {c: c.labels[0] if c.labels and role(c.labels[0]) else c.name for c in spare}
    beams = [c for c in spare if role(titles[c]) == "beam" and c.count == len(values)]
    if _is_sideways(options):
        for column in beams[:1] or [c for c in spare if c.labels][:1]:
            block.ids["beam"] = row_ids(column)
            block.sectors = is_sector(titles[column])
        return block
    block.ids = {"beam": column_ids(wanted)} if wanted[0].values.ndim == 1 else {}
    named = wanted[0].role == "beam"
    if not named and (wanted[0].role in ("slot", "time") or any(c.number <= 2 for c in beams)):
        block.ask_axes = True
    elif wanted[0].values.ndim == 2 or any(
        column.name[:1].isalpha() for column in table.columns[1:]
    ):
        block.axes = "slot,antenna" if np.iscomplexobj(values) and not named else "slot,beam"
    return block


def _by_keys(
    table: Table, roles: Roles, wanted: list[Column], stamps: list[Column], numerology: int | None
) -> Block:
    """A table whose columns say which user or beam each row is about."""
    table.drop_gaps()
    counters = roles.get("slot", [c for c in stamps if c.role == "slot" and c.is_whole])
    named = {axis: roles[axis][0] for axis in ("user", *BEAM_AXES) if roles.get(axis)}
    for column in (*counters, *named.values()):
        if column.fault:
            raise ValueError(f"{table.path}, {column.fault}")
        if (empty := np.isnan(column.values)).any():
            raise ValueError(
                f"{table.path}, line {table.lines[empty.argmax()]}: {column} is empty; "
                "fill it in, or remove the row"
            )
    keys = {axis: column.key() for axis, column in named.items()}
    users, beams = np.zeros((2, len(table.lines)), int)
    for axis, (places, ids) in keys.items():
        users, beams = (places, beams) if axis == "user" else (users, beams * len(ids) + places)
    clocks = find_clocks(table, stamps, numerology, [users, beams, users * len(beams) + beams])
    times = seconds_of(clocks, table.notes)
    if "slot" in roles:
        clocks = [replace(c, counts=True) for c in clocks if set(c.columns) & set(counters)]
    slots, used = find_slots(table, clocks, users, beams)
    values = table.numbers(wanted, _FLAG, [*(c for u in used for c in u.columns), *named.values()])
    keys = {
        axis: (places[:, None], ids) for axis, (places, ids) in ({"slot": slots} | keys).items()
    }
    said = [f"{axis.replace('_', ' ')} from {column}" for axis, column in named.items()]
    if list(named) == ["user"]:
        across = _across(wanted)
        if len(across) < 2:
            is_channel = np.iscomplexobj(values) and wanted[0].role != "beam"
            ids = column_ids(wanted) if len(wanted) > 1 else []
            count = values.shape[1]
            across = {"antenna" if is_channel else "beam": (np.arange(count), ids or [""] * count)}
    elif ("tx_beam" in named) != ("rx_beam" in named):
        across = {
            "rx_beam" if "tx_beam" in named else "tx_beam": (
                np.arange(len(wanted)),
                column_ids(wanted),
            )
        }
    else:
        said.append(f"level from {listed(map(str, wanted))}")
        across = {"user": (np.arange(len(wanted)), [c.name for c in wanted])} if wanted[1:] else {}
    if set(across) & set(keys):
        raise ValueError(
            f"{table.path} has users both in {named['user']} and in its columns; "
            f"choose one column, as with {_FLAG} level={wanted[0].number}"
        )
    block = scatter(table.path, keys | across, values, table.lines[:, None])
    block.notes = [*table.notes, ", ".join(said)]
    block.sectors = any(is_sector(column.name) for column in (*named.values(), wanted[0]))
    if times is not None:
        block.times = np.full(len(slots[1]), np.inf)
        np.minimum.at(block.times, slots[0], times)
    if all(map(str.isdecimal, slots[1])):
        block.sweep_numbers = [(int(number),) for number in slots[1]]
    return block


def _across(columns: list[Column]) -> dict[str, Key]:
    """The axes that run across the columns, from names such as "tx3_rx0" or "user1_beam7"."""
    numbers: dict[str, list[int]] = {}
    for column in columns:
        for text, number in re.findall(r"(\D+)(\d+)", column.name):
            kind = role(text)
            end = side(text)
            if kind in ("user", "antenna"):
                numbers.setdefault(kind, []).append(int(number))
            elif end or kind == "beam":
                numbers.setdefault(f"{end}_beam" if end else "beam", []).append(int(number))
    keys = {
        axis: Column(0, "", np.array(found, float)).key()
        for axis, found in numbers.items()
        if len(found) == len(columns) and len(set(found)) > 1
    }
    return keys if set(keys) - {"user"} in ({"tx_beam", "rx_beam"}, {"beam"}, {"antenna"}) else {}
