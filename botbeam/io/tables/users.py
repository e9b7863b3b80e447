"""Columns that are left out, but may tell two users' rows apart."""

import numpy as np

from botbeam.io.block import distinct, places
from botbeam.io.names import listed, role, words
from botbeam.io.tables.roles import BEAM_AXES, Roles, name_of
from botbeam.io.tables.table import Column, Table

_NO_IDS = ("level", "victim", "beam", "azimuth", "elevation", "slot", "time")
_SAMPLE_BEAMS = 16


def ask_about_users(
    table: Table,
    roles: Roles,
    columns: list[Column],
    stamps: list[Column],
    levels: list[Column],
    spec: str | None,
) -> None:
    """Refuse to leave out any of `columns` that would make alternate slots of two users."""
    rows = len(table.lines)
    users = roles["user"]
    keys = [column for axis in ("user", *BEAM_AXES) for column in roles.get(axis, [])]

    def joint(*parts: Column) -> np.ndarray:
        codes = np.zeros(rows, int)
        for part in parts:
            codes = places(codes * rows + places(part.values))
        return codes

    def is_doubtful(column: Column) -> bool:
        is_id = column.role not in _NO_IDS and (column.is_whole or column.role == "source")
        if is_id and column.role in ("user", "source") and 2 * column.count <= rows:
            return distinct(joint(*users, column)) > distinct(joint(*users))
        own = joint(*keys, column)
        runs = np.count_nonzero(np.diff(joint(column))) + 1
        if 2 * distinct(own) > rows or (column.role == "pass" and runs < 2 * column.count):
            return False
        timed = joint(*keys, *stamps)
        if stamps and distinct(timed) < rows == distinct(timed * rows + own):
            return True
        # Of the rows where it changes, each beam's last reading, and its last under the same value.
        last = _last_alike(joint(*keys))
        same = _last_alike(own)
        changes = np.flatnonzero((last != same) & (same >= 0))
        if len(changes) < 3 or not is_id or "other" in map(role, words(column.name)):
            return False
        values = np.column_stack([c.values for c in levels[:: len(levels) // _SAMPLE_BEAMS + 1]])
        values = np.nan_to_num(values, posinf=0, neginf=0)
        across, within = (abs(values[changes] - values[x[changes]]).mean(1) for x in (last, same))
        takes_turns = bool(column.name) and len(changes) == rows - distinct(own)
        return takes_turns or bool(3 * np.median(within) < np.median(across))

    for column in columns:
        if is_doubtful(column):
            name = name_of(column)
            ids = column.key()[1]
            flag = f"--columns {spec}," if spec else "--columns "
            raise ValueError(
                f"{table.path}: {column} ({listed(ids, 4)}) may tell apart users or cells, whose "
                f"rows would be played as one user's; pass --where {name}={ids[0]} to keep one"
                + ("" if users else f", {flag}user={name} if they are users")
                + f", or {flag}ignore={name} if it does not matter"
            )


def _last_alike(codes: np.ndarray) -> np.ndarray:
    """For each row, the last one above it with the same code, or -1."""
    order = np.argsort(codes, kind="stable")
    last = np.full(len(codes), -1)
    last[order[1:]] = np.where(np.diff(codes[order]), -1, order[:-1])
    return last
