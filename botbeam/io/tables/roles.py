"""Which columns say what a row is about, in a table that has a row for each reading."""

import itertools
import math
import re

import numpy as np

from botbeam.io.block import distinct
from botbeam.io.names import is_other_quantity, listed, side, words
from botbeam.io.tables.columns import is_generic, named_columns, series, spec_of
from botbeam.io.tables.table import Column, Table

BEAM_AXES = ("beam", "tx_beam", "rx_beam", "elevation", "azimuth", "antenna")
_SUMMARIES = {"best", "serving", "chosen", "selected", "optimal", "opt", "max", "top", "label"}
MOST_UNNAMED = 6

# Columns by role. Only "slot" and "level" may have several, and "slot" may have none.
Roles = dict[str, list[Column]]


def given_roles(table: Table, spec: str | None, flag: str) -> tuple[Roles, list[Column]]:
    """The roles in a list such as "slot=1,beam=sector,3-66", and the columns that have none."""
    roles: Roles = {}
    allowed = ("slot", "user", *BEAM_AXES, "level", "real", "imag", "ignore")
    plain = []
    for part in spec.split(",") if spec else ():
        role, has_role, name = map(str.strip, part.partition("="))
        if not has_role:
            plain += named_columns(table, role, flag)
        elif role not in allowed:
            raise ValueError(f"{flag} has {part!r}, but the roles are {', '.join(allowed)}")
        else:
            roles.setdefault(role, []).extend([] if name == "none" else [table.find(name, flag)])
    parts = [*roles.pop("real", []), *roles.pop("imag", [])]
    if len(parts) == 2:
        parts[0].name = "real"
        parts[1].name = "imag"
        roles["level"] = parts[:1]
        table.join_complex(parts)
    elif parts:
        raise ValueError(f"{flag} needs real= and imag= once each, or neither")
    table.join_complex(plain)
    kept = set(table.columns) - set(roles.pop("ignore", []))
    table.columns = [column for column in table.columns if column in kept]
    return roles, [column for column in plain if column in kept]


def beam_roles(table: Table, given: Roles) -> Roles:
    """The columns that name each row's beam or antenna, by their headers. None, if it is wide."""
    if chosen := {axis: given[axis] for axis in BEAM_AXES if given.get(axis)}:
        return chosen
    found = series(table)
    numbered = {column for group in found for column in group}
    single = [c for c in table.columns if c not in numbered and c.values.ndim == 1]
    if any(column.values.ndim == 2 for column in table.columns):
        return {}
    ids = [column for column in single if column.is_whole]
    beams = [column for column in ids if column.role == "beam"]
    angles = [c for c in single if c.role in ("azimuth", "elevation") and _repeats(c)]
    tiers = [
        [column for column in beams if not _SUMMARIES.intersection(words(column.name))],
        [column for column in ids if column.role == "antenna"],
        [c for c in ids if side(c.name) and c.role in (None, "index") and _repeats(c)],
        angles,
        beams,
    ]
    tier = next((place for place, columns in enumerate(tiers) if columns), 0)
    roles = _one_each(tiers[tier])
    if not roles:
        return {}
    keys = [columns[0] for columns in roles.values()]
    rest = [c for c in table.columns if c.labels is None and c not in keys]
    rest = [column for column in rest if column.name or column.count]
    rest = [c for c in rest if c.role in (None, "level", "victim")] or rest[: tier == 0]
    if found and found[0][0].role != "victim" and not is_generic(found[0][0]):
        end = side(keys[0].name)
        other = side(found[0][0].name)
        if len(keys) == 1 and end and other and end != other and found[0][0].role != "level":
            return {f"{end}_beam": keys}
    # Beside a sweep's worth of columns, a beam's number only says which was best or in use.
    count = math.prod(key.count for key in keys)
    if found and found[0][0].role != "victim" and (tier or len(found[0]) >= min(max(count, 3), 8)):
        return {}
    rivals = [c for c in rest if c.role is None or (c in numbered and c.role != "victim")]
    rivals += [column for column in numbered if column.role == "beam"]
    if len(rivals) >= max(count, 2) and not _cycles(keys[0].key()[0]):
        return {}
    has_level = any(column.role == "level" for column in rest)
    return roles if len(rest) == 1 or (has_level and len(rest) < 4) or (rest and not tier) else {}


def level_columns(table: Table, roles: Roles, flag: str) -> list[Column]:
    """The target's column of levels, and then any victims'."""
    taken = {column for columns in roles.values() for column in columns}
    free = [column for column in table.columns if column not in taken and column.labels is None]
    levels = (
        [column for column in free if column.role == "level"]
        or [c for c in free if np.iscomplexobj(c.values) and c.role is None]
        or [column for column in table.columns if column not in taken and column.role == "level"]
        or [column for column in free if column.role is None and not _is_counter(column)]
        or [column for column in free if not column.is_whole and column.role != "time"]
        or free
    )
    levels = [column for column in levels if not np.isnan(column.values).all()] or levels
    if levels[1:]:
        hints = listed((f"{flag} level={name_of(column)}" for column in levels), 4)
        raise ValueError(
            f"{table.path} has a row for each reading, and {len(levels)} columns that could hold "
            f"its level; pass one of {hints}; or, if these are beams, {flag} "
            f"{spec_of(table, levels)}"
        )
    return levels + [c for c in free if c.role == "victim" and c not in levels]


def roles_by_value(table: Table, flag: str) -> Roles:
    """The roles in a narrow table whose names tell nothing, if a column cycles as IDs do."""
    columns = [c for c in table.columns if c.values.ndim == 1 and not np.isnan(c.values).all()]
    if len(columns) > MOST_UNNAMED or any(not is_generic(group[0]) for group in series(table)):
        return {}
    whole = [column for column in columns if column.is_whole and _repeats(column)]
    places = {column: column.key()[0] for column in whole}
    keys = {column for column in whole if _cycles(places[column])}
    for size in (2, 3):
        for group in itertools.combinations(whole, size):
            keys.update(group if _fills_a_grid([places[column] for column in group]) else ())
    clocks = [column for column in columns if column.role in ("slot", "time")]
    clocks += [c for c in columns if is_clock(c) and c not in clocks and not (clocks and c in keys)]
    beams = [c for c in columns if c in keys and c not in clocks and c.role in (None, "index")]
    beams = [column for column in beams if not is_other_quantity(column.name)]
    levels = [c for c in columns if c not in (*keys, *clocks) and c.labels is None]
    levels = [column for column in levels if column.role == "level"] or levels
    if not beams or not levels:
        return {}
    counts = [column.count for column in (*clocks, *beams)]
    # Rows sorted by beam look just like rows sorted by slot, but logs are longer than wide.
    settled = not clocks or clocks[0].role or not clocks[0].is_whole or counts[0] > counts[-1]
    if len(beams) == len(levels) == 1 and settled:
        return {"beam": beams, "level": levels, "time": clocks}
    order = [*clocks[:1], *beams]
    readings = {
        1: [["beam"]],
        2: [["slot", "beam"], ["beam", "slot"]],
    }.get(len(order), [["slot", "tx_beam", "rx_beam"], ["slot", "user", "beam"]])
    hints = [
        ",".join(f"{role}={column.number}" for role, column in zip(roles, order, strict=False))
        + f",level={levels[-1].number}"
        for roles in readings
    ]
    raise ValueError(
        f"{table.path} may have a row for each reading, since {beams[0]} repeats as IDs do; pass "
        f"{f' or {flag} '.join(['', *hints])[4:]}; or, if each row is a sweep, {flag} "
        f"{spec_of(table, levels)}"
    )


def is_clock(column: Column) -> bool:
    """Whether it only rises or, with the newest row first, only falls."""
    values = column.values.real[~np.isnan(column.values)]
    ways = set(np.sign(np.diff(values)).tolist()) - {0}
    return len(values) > 3 and (ways == {1} or (ways == {-1} and values[-1] >= 0))


def _one_each(columns: list[Column]) -> Roles:
    """A role for each of one or two columns. Several that say the same count as the first."""
    groups: dict[str, list[Column]] = {}
    for column in sorted(columns, key=lambda column: column.labels is not None):
        kind = column.role if column.role in ("antenna", "elevation") else "beam"
        groups.setdefault(side(column.name) or str(kind), []).append(column)
    for first, *others in groups.values():
        for other in others:
            if distinct(first.values + 1j * other.values) > first.count:
                return {}
    firsts = {name: group[:1] for name, group in groups.items()}
    if set(firsts) == {"beam", "elevation"}:
        return {"elevation": firsts["elevation"], "azimuth": firsts["beam"]}
    if len(firsts) == 2 and {"tx", "rx"} >= set(firsts) - {"beam"}:
        transmit = firsts.pop("tx", None) or firsts.pop("beam")
        return {"tx_beam": transmit, "rx_beam": next(iter(firsts.values()))}
    if len(firsts) == 1:
        return {"antenna" if columns[0].role == "antenna" else "beam": next(iter(firsts.values()))}
    return {}


def name_of(column: Column) -> str:
    """What to call it in a flag. One from a file of its own has no number, only its path."""
    is_plain = re.fullmatch(r"[^\W\d]\w*", column.name)
    return column.name if is_plain or not column.number else str(column.number)


def _is_counter(column: Column) -> bool:
    return is_clock(column) or (column.is_whole and _cycles(column.key()[0]))


def _repeats(column: Column) -> bool:
    return 2 <= column.count <= len(column.values) / 2


def _cycles(places: np.ndarray) -> bool:
    """Whether most IDs are followed by one and the same other ID."""
    count = places.max() + 1
    moves, times = np.unique(places[:-1] * count + places[1:], return_counts=True)
    usual = np.zeros(count)
    np.maximum.at(usual, moves // count, times * (moves // count != moves % count))
    return bool(len(places) >= 8 and (usual - 1).clip(0).sum() > 0.7 * (len(places) - 1 - count))


def _fills_a_grid(places: list[np.ndarray]) -> bool:
    shape = [int(place.max()) + 1 for place in places]
    rows = len(places[0])
    if rows < 8 or not rows <= math.prod(shape) <= 1.5 * rows:
        return False
    return distinct(np.ravel_multi_index(tuple(places), shape)) == rows
