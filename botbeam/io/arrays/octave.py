"""Octave's text format, which `save` writes by default and SciPy does not read."""

import math
import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from botbeam.io.arrays.tree import Stored
from botbeam.io.files import text_lines

_FIELD = re.compile(r"[#%] (\w+): *(.*)")
# A variable's "# name: value" lines, and its other lines.
_Section = tuple[dict[str, str], list[str]]


def open_octave(path: Path, key: str | None, stack: ExitStack) -> Any:
    sections: list[_Section] = []
    for line in map(str.strip, text_lines(path)):
        field = _FIELD.fullmatch(line)
        if field and field[1] == "name":
            sections.append(({}, []))
        if field and sections:
            sections[-1][0][field[1]] = field[2]
        elif sections and line and line[0] not in "#%":
            sections[-1][1].append(line)
    rest = iter(sections)
    return {section[0]["name"]: _variable(section, rest) for section in rest}


def _variable(section: _Section, rest: Iterator[_Section]) -> Any:
    """A struct's fields and a cell array's items are the sections that follow it."""
    fields, lines = section
    kind = fields["type"].removeprefix("global ")
    if kind in ("struct", "scalar struct", "class"):
        members = (next(rest) for _ in range(int(fields["length"])))
        return {member[0]["name"]: _variable(member, rest) for member in members}
    if not re.fullmatch(r"cell|(float |u?int\d+ )?(complex )?(matrix|scalar)", kind):
        return None
    shape: tuple[int, ...] = (int(fields.get("rows", 1)), int(fields.get("columns", 1)))
    if "ndims" in fields:
        shape = tuple(map(int, lines[0].split()))
        lines = lines[1:]
    if kind == "cell":
        return [_variable(next(rest), rest) for _ in range(math.prod(shape))]

    def load() -> np.ndarray:
        cells = (re.sub(r"[(),]", " ", line).replace("NA", "nan").split() for line in lines)
        values = np.fromiter((float(cell) for row in cells for cell in row), float)
        values = values.view(complex) if "complex" in kind else values
        # A matrix is written row by row, and anything with `ndims` column by column.
        return values.reshape(shape, order="F" if "ndims" in fields else "C")

    return Stored(shape, load)
