"""The rows that `where` keeps."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from botbeam.io.names import listed
from botbeam.io.tables.cells import number
from botbeam.io.tables.table import Column, Table

_END = r"([-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)"
_RANGE = re.compile(rf"{_END}?\s*(\.\.|:|(?<=\d)\s*[-–](?=\s*[-+]?\d))\s*{_END}?")


def keep_where(table: Table, where: Mapping[str, Any]) -> None:
    """Keep the rows that have, in every column that is named, one of the values given for it."""
    wanted: dict[Column, list[Any]] = defaultdict(list)
    for name, given in where.items():
        is_one = isinstance(given, str) or not isinstance(given, Iterable)
        is_one |= getattr(given, "ndim", 1) == 0
        wanted[table.find(str(name), "--where")] += [given] if is_one else list(given)
    for column, values in wanted.items():
        texts = [str(np.asarray(value)).strip() for value in values]
        if not texts:
            raise ValueError(f"--where has no value for {column}; give one, or leave it out")
        rows = np.any([_matches(column, text) for text in texts], 0)
        name = column.name or str(column)
        table.notes.append(f"{rows.sum():,} of {len(rows):,} rows have {name} = {listed(texts)}")
        table.keep(rows)


def _matches(column: Column, text: str) -> np.ndarray:
    """The rows with this value or, if none has it, in this list or range. There must be some."""
    codes = {label.lower(): code for code, label in enumerate(column.labels or ())}
    codes |= {label: code for code, label in enumerate(column.labels or ())}
    code = codes.get(text, codes.get(text.lower())) if column.labels else number(text, ".")
    rows = column.values == code
    if not rows.any() and "," in text:
        return np.any([_matches(column, part.strip()) for part in text.split(",")], 0)
    if not rows.any() and not column.labels and (span := _RANGE.fullmatch(text)):
        values = column.values.real
        first = float(span[1] or -math.inf)
        last = float(span[3] or math.inf)
        rows = (values >= first) & (values < last if span[2] == ":" else values <= last)
    if not rows.any():
        has = listed(column.key()[1])
        raise ValueError(f"--where finds no {text} in {column}, which has {has}")
    return rows
