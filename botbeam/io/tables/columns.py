"""Telling a table's series of beams or antennas from its index, time and label columns."""

import fnmatch
import itertools
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from botbeam.io.block import Key, id_of
from botbeam.io.names import role, side, words
from botbeam.io.tables.cells import number
from botbeam.io.tables.table import Column, Table

_SURE_ROWS = 12
_GARBLED = re.compile(r"(-\d+|\d+\.\d+)(\.\d+)?\s*[,;|\s]\s*-\d|\(-?\d[\d.]*[,;\t]")
_ANGLE = r"[^\d+−-]*([-+−]?\d+(?:\.\d+)?)"
_TWO_ANGLES = re.compile(rf"{_ANGLE}[^\d;,/|]*[;,/|]{_ANGLE}\D*")
_BOOKKEEPING = ("azimuth", "elevation", "user", "source", "pass", "slot", "time", "index", "other")


def named_columns(table: Table, part: str, flag: str) -> list[Column]:
    """The columns that "2", "5-9", "snr" or "rss_*" means."""
    if span := re.fullmatch(r"(\d+)-(\d+)", part):
        first, last = (table.find(end, flag).number for end in span.groups())
        found = [column for column in table.columns if first <= column.number <= last]
    else:
        found = [c for c in table.columns if "*" in part and _matches(c.name, part)]
    return found or [table.find(part, flag)]


def spec_of(table: Table, columns: Sequence[Column]) -> str:
    """What to give `named_columns` for exactly these."""
    numbers = [column.number for column in columns]
    runs = [
        [place for _, place in run]
        for _, run in itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    ]
    pattern = re.sub(r"\d+", "*", columns[0].name)
    if len(runs) > 2 and [c.number for c in table.columns if _matches(c.name, pattern)] == numbers:
        return f"'{pattern}'"
    return ",".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)


def series(table: Table) -> list[list[Column]]:
    """Groups of columns whose names differ only in their numbers, the longest first."""
    groups = defaultdict(list)
    for column in table.columns:
        name = column.name.lower()
        if re.search(r"\d", name) and not name.startswith("unnamed"):
            marked = re.sub(r"[-+−]?\d+([.,]\d+)?(e[-+]?\d+)?", "0", name)
            groups[re.sub(r"[\W_]+", "", marked)].append(column)
    found = [g for g in groups.values() if g[1:] and any(c.labels is None for c in g)]
    return sorted(found, key=len, reverse=True)


def is_generic(column: Column) -> bool:
    """A spreadsheet's own "Column1" says nothing of what the column is."""
    return bool(re.fullmatch(r"((col|column|var|v|field|x)?[\W_]*\d+)?", column.name.lower()))


def guess_columns(table: Table, flag: str, by_value: bool = True) -> list[Column]:
    """The columns that hold the series. `by_value` also judges those at the edges by content."""
    if lists := [column for column in table.columns if column.values.ndim == 2]:
        longest = max(column.values.shape[1] for column in lists)
        lists = [column for column in lists if column.values.shape[1] == longest]
        if lists[1:]:
            raise _either(table, "holds several columns of lists", flag, lists[:1], lists[1:2])
        return lists
    found = series(table)
    if found[1:] and 2 * len(found[1]) > len(found[0]):
        rivals = f"has two series of columns, from {found[0][0]} and {found[1][0]}"
        raise _either(table, rivals, flag, *found[:2])
    if found and not is_generic(found[0][0]):
        return _in_order(table, found[0])
    named = found[0] if found else [c for c in _filled(table) if not _is_named_extra(c)]
    for column in named:
        if column.labels and _GARBLED.match(column.labels[0]):
            raise ValueError(
                f"{table.path}: {column} holds several numbers, as in {column.labels[0][:30]!r}; "
                "use one separator throughout"
            )
    wanted = [column for column in named if column.labels is None]
    for edge in (0, -1) if by_value else ():
        while len(wanted) > 1 and _is_bookkeeping(table, wanted, edge, flag):
            wanted.pop(edge)
    return _in_order(table, wanted)


def column_ids(columns: Sequence[Column]) -> list[str]:
    """The number in each name if they differ in nothing else, or the names, or nothing."""
    return label_ids(
        [
            column.name
            for column in columns
            if number(column.name, ".") is not None or not is_generic(column)
        ],
        len(columns),
    )


def row_ids(column: Column) -> list[str]:
    """The IDs in a column with a row for each beam, or nothing if they repeat."""
    places, ids = column.key()
    return label_ids([ids[place] for place in places], len(places))


def grid_of_labels(column: Column) -> dict[str, Key]:
    """Each row's place in a full grid, from labels such as "-30° ; -10°". The angle that changes
    faster counts as the azimuth."""
    if not column.labels or len(column.labels) != len(column.values):
        return {}
    found = [_TWO_ANGLES.fullmatch(column.labels[int(code)]) for code in column.values.real]
    if not all(found):
        return {}
    angles = np.array([[number(x, ".") for x in match.groups()] for match in found if match], float)
    slow, fast = sorted(angles.T, key=lambda angle: np.count_nonzero(np.diff(angle)))
    rows, columns = (Column(0, "", angle).key() for angle in (slow, fast))
    sizes = len(rows[1]), len(columns[1])
    is_grid = min(sizes) > 1 and sizes[0] * sizes[1] == len(angles)
    return {"elevation": rows, "azimuth": columns} if is_grid else {}


def axes_across(columns: list[Column]) -> dict[str, Key]:
    """The axes that run across the columns, from names such as "tx3_rx0" or "user1_beam7"."""
    numbers: dict[str, list[int]] = {}
    for column in columns:
        for text, digits in re.findall(r"(\D+)(\d+)", column.name):
            kind = role(text)
            end = side(text)
            if kind in ("user", "antenna"):
                numbers.setdefault(kind, []).append(int(digits))
            elif end or kind == "beam":
                numbers.setdefault(f"{end}_beam" if end else "beam", []).append(int(digits))
    keys = {
        axis: Column(0, "", np.array(found, float)).key()
        for axis, found in numbers.items()
        if len(found) == len(columns) and len(set(found)) > 1
    }
    return keys if set(keys) - {"user"} in ({"tx_beam", "rx_beam"}, {"beam"}, {"antenna"}) else {}


def label_ids(labels: Sequence[str], count: int) -> list[str]:
    """IDs for `count` beams with these labels: 7 for "Beam 7", and -5 for "-5.0E+00"."""
    if len(set(labels) - {""}) < count:
        return []
    pieces = [
        re.split(r"((?:(?<![^\W_])[-+−])?\d+(?:[.,]\d+)?(?:[eE][-+]\d+)?)", x) for x in labels
    ]
    varying = [set(part) for part in zip(*pieces, strict=False)]
    places = [place for place, part in enumerate(varying) if len(part) > 1]
    if len(places) == 1 and places[0] % 2 and len(set(map(len, pieces))) == 1:
        ids = [id_of(float(p[places[0]].replace(",", ".").replace("−", "-"))) for p in pieces]
        if len(set(ids)) == count:
            return ids
    return list(labels)


def _matches(name: str, pattern: str) -> bool:
    return fnmatch.fnmatchcase(name, pattern.replace("[", "[[]"))


def _either(table: Table, problem: str, flag: str, *choices: Sequence[Column]) -> ValueError:
    hints = " or ".join(f"{flag} {spec_of(table, choice)}" for choice in choices)
    return ValueError(f"{table.path} {problem}; pass {hints}")


def _is_named_extra(column: Column) -> bool:
    """Whether the name is that of a clock or a label, or of a summary such as "max power"."""
    return any(role(word) in _BOOKKEEPING for word in words(column.name)) or (
        column.role == "beam" and column.is_whole and words(column.name)[-1] in ("beam", "sector")
    )


def _filled(table: Table) -> list[Column]:
    """The columns, but for unnamed empty ones that only pad the table or its cells."""
    used = [
        place
        for place, column in enumerate(table.columns)
        if column.name or column.fault or not np.isnan(column.values).all()
    ] or [0]
    steps = set(np.diff(used).tolist())
    step = steps.pop() if len(steps) == 1 and len(used) > 3 else 1
    return table.columns[used[0] : used[-1] + 1 : step]


def _in_order(table: Table, columns: list[Column]) -> list[Column]:
    """Columns such as "Beam 10, Beam 2" in the order of their numbers, which a codebook shares."""
    found = [re.fullmatch(r"(?:[^\d.,]*[^\d.,+−-])?(\d+)[^\d.,]*", c.name) for c in columns]
    numbers = {int(match[1]): column for match, column in zip(found, columns, strict=True) if match}
    if len(numbers) < len(columns) or list(numbers) == sorted(numbers):
        return columns
    table.notes.append("columns put in the order of their numbers")
    return [numbers[place] for place in sorted(numbers)]


def _is_bookkeeping(table: Table, wanted: list[Column], edge: int, flag: str) -> bool:
    """Whether the first or last column is plainly a counter or a clock. If unsure, it asks."""
    inward = wanted[::-1] if edge else wanted
    values, neighbour, typical = (
        column.values.real[np.isfinite(column.values)]
        for column in (inward[0], inward[1], inward[len(inward) // 2])
    )
    if len(values) < 2 or len(values) < len(table.lines) // 2 or not len(typical):
        return False
    # The newest row may come first.
    values = values[::-1] if values[0] > values[-1] >= 0 > typical.max() else values
    steps = np.diff(values)
    whole = inward[0].is_whole
    # A beam that the user walks towards rises too, but stays near its neighbour.
    beside = neighbour if len(neighbour) else typical
    is_level = max(abs(values.min() - beside.min()), abs(values.max() - beside.max())) < np.ptp(
        typical
    )
    rising = steps.min() >= 0 and steps.max() > 0 and not (is_level and values.max() < 0)
    even = steps.min() > 0 and np.ptp(steps) < 1e-3 * steps.min()
    unlike = values.min() >= 0 > typical.max() or values.min() > 1e3 * np.abs(typical).max() > 0
    counts = whole and values.max() > 0 and not (typical == typical.round()).all()
    ticks = len(values) > 5 and np.ptp(steps) < 0.5 * steps.min()
    alone = np.diff(typical).min(initial=0) < 0
    if rising and (
        unlike or counts or (even and (alone or whole) and (len(values) > 3 or values[0] in (0, 1)))
    ):
        return True
    if (
        counts
        or (unlike and (neighbour.max(initial=0) >= 0 or len(values) >= _SURE_ROWS))
        or (rising and alone and not is_level and (len(values) >= _SURE_ROWS or ticks))
    ):
        # The hint leaves out every column at either edge that is as unlike the beams as this one.
        def is_odd(column: Column) -> bool:
            odd = (counts and column.is_whole) or (column.values.real >= 0).all() > (
                typical >= 0
            ).any()
            return column is inward[0] or bool(odd)

        plain = [column for column in wanted if not is_odd(column)] or inward[1:2]
        rest = [c for c in wanted if plain[0].number <= c.number <= plain[-1].number]
        doubt = f"has {inward[0]}, which looks like a time or a label but could be a beam"
        raise _either(table, doubt, flag, rest, wanted)
    return False
