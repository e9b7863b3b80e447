"""A table whose columns say which user or beam each row is about."""

from dataclasses import replace

import numpy as np

from botbeam.io.block import Block, Key, places, scatter
from botbeam.io.levels import ask_about_markers
from botbeam.io.names import is_sector, listed, words
from botbeam.io.options import ReadOptions
from botbeam.io.tables.clock import Clock, find_clocks, seconds_of
from botbeam.io.tables.columns import axes_across, column_ids
from botbeam.io.tables.roles import BEAM_AXES, Roles, name_of
from botbeam.io.tables.slots import come_one_by_one, find_dwells, find_slots
from botbeam.io.tables.sweeps import medians
from botbeam.io.tables.table import Column, Table

_FLAG = "--columns"
# Such a beam is the one that was reported or in use, and is not swept.
_CHOSEN = {"ssbri", "cri", "best", "serving", "strongest", "chosen", "selected", "optimal"}


def by_keys(
    table: Table,
    roles: Roles,
    wanted: list[Column],
    stamps: list[Column],
    options: ReadOptions,
    has_told_users: bool,
) -> Block:
    """The `wanted` columns' values by slot, user and beam. `stamps` are those that hold times."""
    table.drop_gaps()
    counters = roles.get("slot", [c for c in stamps if c.role == "slot" and c.is_whole])
    named = {axis: roles[axis][0] for axis in ("user", *BEAM_AXES) if roles.get(axis)}
    _check_filled(table, [*counters, *named.values()])

    def clocks_of(users: np.ndarray, beams: np.ndarray) -> tuple[list[Clock], list[Clock]]:
        """All of them, and those that may give the slots."""
        orders = [users, beams, users * len(beams) + beams]
        found = find_clocks(table, stamps, options.numerology, orders)
        told = [replace(c, counts=True) for c in found if set(c.columns) & set(counters)]
        return found, told if "slot" in roles else found

    keys, users, beams = _keys(named, len(table.lines))
    clocks, slot_clocks = clocks_of(users, beams)
    is_chosen = any(_CHOSEN.intersection(words(column.name)) for column in named.values())
    dwells = None if is_chosen or table.has_reports else find_dwells(slot_clocks, users, beams)
    if dwells is not None:
        _merge_dwells(table, wanted, dwells, options)
        keys, users, beams = _keys(named, len(table.lines))
        clocks, slot_clocks = clocks_of(users, beams)
    times = seconds_of(clocks, table.notes)
    (slots, slot_ids), used = find_slots(table, slot_clocks, users, beams, is_chosen)
    values = table.numbers(wanted, _FLAG, [*(c for u in used for c in u.columns), *named.values()])
    across = _across(named, wanted, np.iscomplexobj(values))
    said = [f"{axis.replace('_', ' ')} from {column}" for axis, column in named.items()]
    said += [f"level from {listed(map(str, wanted))}"] * (set(across) <= {"user"})
    owners = None
    if "user" in named and _are_passes(table, named["user"], slots, options, has_told_users):
        del keys["user"]
        slots, owners = _user_by_user(slots, users)
        slot_ids = [""] * len(owners)
    if set(across) & set(keys):
        raise ValueError(
            f"{table.path} has users both in {named['user']} and in its columns; "
            f"choose one column, as with {_FLAG} level={wanted[0].number}"
        )
    keys = {"slot": (slots, slot_ids)} | keys
    keys = {axis: (rows[:, None], ids) for axis, (rows, ids) in keys.items()}
    block = scatter(table.path, keys | across, values, table.lines[:, None])
    block.notes = [*table.notes, ", ".join(said)]
    block.sectors = any(is_sector(column.name) for column in (*named.values(), wanted[0]))
    block.owners = owners
    if times is not None:
        block.times = np.full(len(slot_ids), np.inf)
        np.minimum.at(block.times, slots, times)
    if all(map(str.isdecimal, slot_ids)):
        block.sweep_numbers = [(int(number),) for number in slot_ids]
    return block


def _check_filled(table: Table, columns: list[Column]) -> None:
    for column in columns:
        if column.fault:
            raise ValueError(f"{table.path}, {column.fault}")
        if (empty := np.isnan(column.values)).any():
            raise ValueError(
                f"{table.path}, line {table.lines[empty.argmax()]}: {column} is empty; "
                "fill it in, or remove the row"
            )


def _keys(named: dict[str, Column], rows: int) -> tuple[dict[str, Key], np.ndarray, np.ndarray]:
    """Each axis's key, and each row's user and beam, from 0."""
    keys = {axis: column.key() for axis, column in named.items()}
    users = keys["user"][0] if "user" in keys else np.zeros(rows, int)
    beams = np.zeros(rows, int)
    for axis, (positions, ids) in keys.items():
        if axis != "user":
            beams = beams * len(ids) + positions
    return keys, users, beams


def _merge_dwells(
    table: Table, wanted: list[Column], dwells: np.ndarray, options: ReadOptions
) -> None:
    """Keep each dwell's first row, with the median of the levels that were heard."""
    firsts = np.unique(dwells, return_index=True)[1]
    for column in wanted:
        ask_about_markers(table.path, column.values, table.lines, options)
        heard = np.where(column.values == options.not_heard, np.nan, column.values)
        column.values = medians(heard, dwells)[dwells]
    table.keep(np.sort(firsts))
    table.notes.append(
        f"each beam is read {len(dwells) / len(firsts):.3g} times in a row, and gives their median"
    )


def _across(named: dict[str, Column], wanted: list[Column], is_complex: bool) -> dict[str, Key]:
    """The axes that run across the `wanted` columns."""
    positions = np.arange(len(wanted))
    if list(named) == ["user"]:
        if len(across := axes_across(wanted)) > 1:
            return across
        count = sum(column.values[0].size for column in wanted)
        ids = column_ids(wanted) if len(wanted) > 1 else []
        axis = "antenna" if is_complex and wanted[0].role != "beam" else "beam"
        return {axis: (np.arange(count), ids or [""] * count)}
    if ("tx_beam" in named) != ("rx_beam" in named):
        return {"rx_beam" if "tx_beam" in named else "tx_beam": (positions, column_ids(wanted))}
    return {"user": (positions, [column.name for column in wanted])} if wanted[1:] else {}


def _are_passes(
    table: Table, column: Column, slots: np.ndarray, options: ReadOptions, has_told_users: bool
) -> bool:
    """Whether each user is a pass of its own, and no victim of the first."""
    if (options.passes or "").lower() in (column.name.lower() or None, str(column.number)):
        return True
    if has_told_users or not come_one_by_one(slots, column.key()[0]):
        return False
    table.notes.append(
        f"the {column.count:,} users of {column} are seldom there together, so each is a pass; "
        f"for a target and its victims, pass {_FLAG} user={name_of(column)}"
    )
    return True


def _user_by_user(slots: np.ndarray, users: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's slot with one user after another as they came, and each such slot's user."""
    length = slots.max() + 1
    arrivals = np.full(users.max() + 1, length)
    np.minimum.at(arrivals, users, slots)
    turns = np.argsort(np.argsort(arrivals, kind="stable"))[users]
    ordered = turns * length + slots
    return places(ordered), np.unique(ordered) // length
