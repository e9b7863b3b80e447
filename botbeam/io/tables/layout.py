"""Where a table's data starts and what each column holds, judged from its first rows."""

import re
import statistics
from collections import Counter
from pathlib import Path

import numpy as np

from botbeam.io.names import role
from botbeam.io.tables.cells import FORMULA, is_list, is_path, list_items, number
from botbeam.io.tables.rows import Row, filled, is_comment


class Layout:
    """The shape of a table.

    Attributes:
        width: Cells in a row.
        start: The position of the first row of data.
        header: The header's cells as they stand, or none.
        decimals: Each column's decimal mark.
        texts: The columns of text.
        list_lengths: The length of the lists in each column of them.
        is_complex: Whether any number is.
    """

    def __init__(
        self,
        path: Path,
        rows: list[Row],
        decimals: list[str],
        has_header: bool | None,
        holds_ramps: bool,
    ) -> None:
        self.decimals = decimals
        self._cells = [cells for _, cells in rows]
        self._kinds = [list(map(self._kind, cells, decimals)) for cells in self._cells]
        numeric = [
            index
            for index, kinds in enumerate(self._kinds)
            if ("number" in kinds or "list" in kinds) and not is_comment(self._cells[index])
        ]
        # A list of files needs no numbers of its own.
        numeric = numeric or [n for n, cells in enumerate(self._cells) if any(map(is_path, cells))]
        if not numeric:
            raise ValueError(f"{path} holds no rows of numbers")
        widths = Counter(len(self._cells[index]) for index in numeric)
        self.width = max(widths, key=lambda width: (widths[width] * width, width))
        full = [index for index in numeric if len(self._cells[index]) == self.width]
        # The first full row may be a header, so it has a say only if it is alone.
        columns = list(zip(*(self._kinds[index] for index in full[1:] or full), strict=True))
        self._usual = [max(("number", "list", "text"), key=column.count) for column in columns]
        # A spreadsheet pads its rows as far as any cell was ever styled.
        self._used = sum(set(column) != {"empty"} for column in columns)

        self.start = next(filter(self._is_data, numeric), full[0])
        while self.start and self._is_unheard(self.start - 1):
            self.start -= 1
        headers = list(filter(self._spans_the_table, range(self.start)))
        if has_header is False:
            headers = []
        elif not headers and (has_header or self._is_header_of_numbers(path, rows, holds_ramps)):
            headers = [self.start]
            self.start = self.start + 1
        self.header: list[str] = []
        self.notes = []
        if headers:
            # Of a header and its row of units, say, the header has more different cells.
            line, self.header = rows[max(reversed(headers), key=lambda i: len(set(self._cells[i])))]
            self.notes.append(f"header on line {line}")
        if others := sum(map(bool, map(filled, self._cells[: self.start]))) - bool(headers):
            self.notes.append(f"{others} other lines above the data left out")

        self.texts = {column for column, kind in enumerate(self._usual) if kind == "text"}
        self.list_lengths = {
            column: statistics.mode(
                len(list_items(self._cells[i][column]))
                for i in full
                if self._kinds[i][column] == "list"
            )
            for column, kind in enumerate(self._usual)
            if kind == "list"
        }
        self.is_complex = any(isinstance(x, complex) for i in numeric for x in self._numbers(i))

    @property
    def names(self) -> list[str]:
        """Each column's name, or ""."""
        names = [name.strip() for name in self.header]
        if names and names[0].startswith("#"):
            names[:1] = filter(None, [names[0].lstrip("# ")])
        # R leaves out the corner cell above its row names.
        return ([""] * (self.width - len(names)) + names)[: self.width]

    @staticmethod
    def _kind(cell: str, decimal: str) -> str:
        value = 0 if cell == FORMULA else number(cell, decimal)
        if value is None:
            return "list" if is_list(cell) else "text"
        return "empty" if value != value else "number"

    def _numbers(self, index: int) -> list[float | complex]:
        values = map(number, self._cells[index], self.decimals)
        return [value for value in values if value is not None and value == value]

    def _is_data(self, index: int) -> bool:
        """A title is short, or like a header it has text where the numbers go."""
        kinds = self._kinds[index]
        if len(kinds) < self.width and ("text" in kinds or len(kinds) == 1):
            return False
        pairs = Counter(zip(kinds, self._usual, strict=False))
        misplaced = pairs["text", "number"] + pairs["text", "list"]
        placed = pairs["number", "number"] + pairs["list", "list"]
        # One bad cell does not make a header of a narrow table's first row.
        above = self._kinds[index - 1] if index else []
        has_header = len(above) == len(kinds) and above.count("text") > kinds.count("text")
        is_spoilt = misplaced == 1 and placed >= (1 if has_header else 2)
        return placed > 2 * misplaced or is_spoilt or self._counts_up(index)

    def _is_unheard(self, index: int) -> bool:
        """Whether a row with no numbers has labels like those of the row below it."""
        this, below = (
            [
                re.sub(r"\d+", "", cell) if kind == "text" else ""
                for cell, kind in zip(self._cells[row], self._kinds[row], strict=True)
            ]
            for row in (index, index + 1)
        )
        return any(this) and this == below

    def _spans_the_table(self, index: int) -> bool:
        cells = self._cells[index]
        return len(cells) >= self.width - 1 and filled(cells) > max(
            self._used // 2 - 1, self._used > 2
        )

    def _is_header_of_numbers(self, path: Path, rows: list[Row], holds_ramps: bool) -> bool:
        """Whether the first row holds beam numbers or angles, above rows that hold neither."""
        below = [self._numbers(index) for index in range(self.start + 1, len(rows))]
        if holds_ramps:
            top = self._numbers(self.start)
            is_numbering = any(top == list(range(n, n + len(top))) for n in (0, 1))
            # A phase shifter's steps may count up as well.
            return is_numbering and any(x not in range(32) for row in below for x in row)
        if below and self._counts_up(self.start):
            return not self._counts_up(self.start + 1)
        first = np.array(self._numbers(self.start))
        rest = np.array([x for r in below for x in r])
        rest = rest[np.isfinite(rest)]
        if len(first) < 4 or len(rest) < 3 * len(first) or not np.isfinite(first).all():
            return False
        if np.iscomplexobj(first) or np.iscomplexobj(rest):
            return False
        steps = np.diff(first)
        (low, high) = np.quantile(rest, [0.02, 0.98])
        steady = (steps > 0).all() or (steps < 0).all()
        ids = (first == abs(first.round())).all() and len(set(first)) == len(first)
        outside = np.mean(abs(first - (low + high) / 2) > high - low)
        corner = [kinds[0] == "empty" for kinds in self._kinds[self.start :]]
        if (
            steady
            and corner[0]
            and not any(corner[1:])
            and (self._usual[0] == "text" or self._has_index())
        ):
            return True
        if (ids and high < 0) or (steady and outside > 0.3 and low < high < 0):
            return True
        even = steady and len(first) > 5 and np.ptp(steps) < 1e-6 * abs(steps[0])
        alone = len(set(np.diff(below[0]).round(6))) > 1
        if (steady and outside > 0.3) or (even and alone):
            raise ValueError(
                f"{path}, line {rows[self.start][0]}: this row could be a header of angles or "
                "IDs, or a slot; pass --header or --no-header"
            )
        return False

    def _has_index(self) -> bool:
        firsts = [number(cells[0], self.decimals[0]) for cells in self._cells[self.start + 1 :]]
        return None not in firsts and bool((np.diff(np.array(firsts)).real > 0).all())

    def _counts_up(self, index: int) -> bool:
        values = np.array(self._numbers(index))
        if (
            len(values) < max(2, self._used // 2)
            or np.iscomplexobj(values)
            or np.isinf(values).any()
        ):
            return False
        if values.min() in (0, 1) and (np.diff(np.sort(values)) == 1).all():
            return True
        titled = ("text", "number") in zip(self._kinds[index], self._usual, strict=False)
        if titled and role(self._cells[index][0]) and self._usual[0] == "number":
            return True
        steps = np.diff(values)
        steady = (steps > 0).all() or (steps < 0).all()
        even = (
            len(values) > 4
            and values[0] * values[-1] <= 0
            and 20 * np.ptp(steps) < np.abs(steps).min()
        )
        return bool(steady and (even or (titled and len(values) > 3)))
