"""Telling a table's beams from its index, time and label columns."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from botbeam.io.table import Table

_NOT_A_BEAM = re.compile(
    r"(?<![a-z])(unnamed|index|idx|id|no|nr|num|number|row|t|ts|time|timestamp|date|epoch|sec|secs|seconds|ms|us|ns"
    r"|seq|sequence|slot|frame|sample|sweep|step|pass|run|point|label|class|best|argmax|max|min|mean|avg|total"
    r"|lat|latitude|lon|longitude|x|y|z|distance|speed|angle|azimuth|elevation|freq|frequency)(?![a-z])"
)
_SURE_ROWS = 12


def pick_columns(
    path: Path, table: Table, spec: str | None, flag: str = "--columns", by_value: bool = True
) -> np.ndarray:
    """The wanted columns' values. What is left out goes into `table.notes`.

    `by_value` also judges unnamed columns at the edges by what they hold.
    """
    if spec is not None:
        wanted = _named_by(path, table, spec, flag)
    elif table.lists:
        longest = max(span.stop - span.start for span in table.lists.values())
        wanted = [
            column for column, span in table.lists.items() if span.stop - span.start == longest
        ]
        if len(wanted) > 1:
            raise ValueError(f"{path}: {_titles(table, wanted)} all hold lists; choose with {flag}")
    else:
        wanted = _by_number(table, _guess(path, table, flag, by_value))
    if not wanted:
        raise ValueError(f"{path} has no columns of numbers to read; name them with {flag}")
    for column in wanted:
        if column in table.faults:
            raise ValueError(
                f"{path}, {table.faults[column]}; correct it, or leave the column out with {flag}"
            )
    left_out = sorted(set(range(len(table.names))) - set(wanted))
    if left_out:
        table.notes.append(f"columns left out: {_titles(table, left_out)}")
    every = np.arange(table.values.shape[1])
    return table.values[:, np.hstack([every[table.lists.get(column, column)] for column in wanted])]


def _guess(path: Path, table: Table, flag: str, by_value: bool) -> list[int]:
    blank = _blank(table)
    candidates = [column for column in range(len(table.names)) if column not in blank]
    families = defaultdict(list)
    for column in candidates:
        name = table.names[column].lower()
        if re.search(r"\d", name) and not name.startswith("unnamed"):
            families[
                re.sub(r"[-+−]?\d+([.,]\d+)?|[\W_]+", lambda m: "#" * m[0][-1].isdigit(), name)
            ].append(column)
    ranked = sorted(
        (members for members in families.values() if set(members) - set(table.labels)),
        key=len,
        reverse=True,
    )
    if ranked and len(ranked[0]) > 1:
        if len(ranked) > 1 and 2 * len(ranked[1]) > len(ranked[0]):
            rivals = _titles(table, [ranked[0][0], ranked[1][0]])
            raise ValueError(
                f"{path} has two series of columns, from {rivals}; "
                f"choose with {flag}, such as {ranked[0][0] + 1}-{ranked[0][-1] + 1}"
            )
        for column in set(ranked[0]) & set(table.labels):
            raise ValueError(
                f"{path}: {_titles(table, [column])} holds text such as "
                f"{table.labels[column]!r}; correct it or pass {flag}"
            )
        stem = table.names[ranked[0][0]].lower()
        # A spreadsheet's own "Column1, Column2, …" say nothing of what the columns are.
        if not re.fullmatch(r"(col|column|var|v|field|x)?[\W_]*\d+", stem):
            return ranked[0]
        candidates = ranked[0]
    else:
        words = {
            column: re.sub(r"(?<=[a-z])(?=[A-Z])", " ", table.names[column]).lower()
            for column in candidates
        }
        candidates = [column for column in candidates if not _NOT_A_BEAM.search(words[column])]
    candidates = [column for column in candidates if column not in table.labels]
    if by_value:
        for edge, inward in ((0, 1), (-1, -2)):
            while len(candidates) > 1 and _is_bookkeeping(
                path,
                table,
                candidates[edge],
                candidates[inward],
                candidates[len(candidates) // 2 - (edge < 0)],
                flag,
            ):
                candidates.pop(edge)
    return candidates


def _by_number(table: Table, columns: list[int]) -> list[int]:
    """Columns such as "Beam 10, Beam 2" in the order of their numbers, which a codebook shares."""
    found = [
        re.fullmatch(r"(?:[^\d.,]*[^\d.,+−-])?(\d+)[^\d.,]*", table.names[column])
        for column in columns
    ]
    numbers = {int(match[1]): column for match, column in zip(found, columns, strict=True) if match}
    if len(numbers) < len(columns) or list(numbers) == sorted(numbers):
        return columns
    table.notes.append("columns put in the order of their numbers")
    return [numbers[number] for number in sorted(numbers)]


def _is_bookkeeping(
    path: Path, table: Table, column: int, beside: int, middle: int, flag: str
) -> bool:
    """Whether an unnamed edge column is plainly a counter or a clock. If unsure, it asks."""
    values, neighbour, typical = (
        part[np.isfinite(part)] for part in table.values[:, [column, beside, middle]].real.T
    )
    if len(values) < 2 or len(values) < len(table.values) // 2 or not len(typical):
        return False
    steps, whole = np.diff(values), (values == values.round()).all() and values.min() >= 0
    rising = steps.min() >= 0 and steps.max() > 0
    even = steps.min() > 0 and np.ptp(steps) < 1e-3 * steps.min()
    unlike = values.min() >= 0 > typical.max() or values.min() > 1e3 * np.abs(typical).max() > 0
    counts = whole and values.max() > 0 and not (typical == typical.round()).all()
    alone = np.diff(typical).min(initial=0) < 0
    if rising and (
        unlike or counts or (even and (alone or whole) and (len(values) > 3 or values[0] in (0, 1)))
    ):
        return True
    if (
        counts
        or (unlike and (neighbour.max(initial=0) >= 0 or len(values) >= _SURE_ROWS))
        or (rising and alone and len(values) >= _SURE_ROWS)
    ):
        raise ValueError(
            f"{path}: {_titles(table, [column])} looks like a time or a label, but could be a "
            "beam; "
            f"say which columns are beams with {flag}, such as 2-{len(table.names)}"
        )
    return False


def _blank(table: Table) -> set[int]:
    """Unnamed columns with nothing in them, before or after all the others."""
    empty = np.isnan(table.values[:, : len(table.names)]).all(0)
    used = [
        c
        for c, name in enumerate(table.names)
        if name or not empty[c] or c in table.labels or c in table.lists or c in table.faults
    ]
    return set(range(len(table.names))) - set(
        range(min(used, default=0), max(used, default=-1) + 1)
    )


def _named_by(path: Path, table: Table, spec: str, flag: str) -> list[int]:
    wanted: list[int] = []
    for part in map(str.strip, spec.split(",")):
        span = re.fullmatch(r"(\d+)(?:-(\d+))?", part)
        first, last = (int(span[1]), int(span[2] or span[1])) if span else (0, 0)
        if 1 <= first <= last <= len(table.names):
            wanted += range(first - 1, last)
        elif not span and part in table.names:
            wanted.append(table.names.index(part))
        else:
            raise ValueError(
                f"{flag} has {part!r}, but {path} has only columns 1-{len(table.names)} and "
                "their names"
            )
    if text := [column for column in wanted if column in table.labels]:
        raise ValueError(f"{flag} includes text in {path}: {_titles(table, text)}")
    return wanted


def _titles(table: Table, columns: list[int]) -> str:
    titles = [
        repr(table.names[column]) if table.names[column] else f"column {column + 1}"
        for column in columns
    ]
    return ", ".join(titles[:12]) + (f" and {len(titles) - 12} more" if len(titles) > 12 else "")
