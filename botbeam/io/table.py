"""A table of numbers, found among a file's titles, headers, labels and empty rows."""

import itertools
import re
from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from botbeam._checks import check_size
from botbeam.io.cells import decimal_mark, is_list, list_items, number
from botbeam.io.options import ReadOptions
from botbeam.io.rows import Row, sheet_rows, text_rows

_SAMPLE_ROWS = 50
_SUMMARY = re.compile(r"\W*(grand )?(total|sum|mean|average|avg|min|max|median)\W*", re.IGNORECASE)


@dataclass
class Table:
    """`values [rows, columns]`, with NaN for an empty cell and throughout a column of text.

    Attributes:
        names: Each column's header, or "".
        labels: The first entry of each column of text.
        lists: Where each column of whole sweeps was spread out, after the file's own columns.
        faults: For each column with a cell that is no number, what to say if it is wanted.
        lines: Each row's line in the file.
    """

    values: np.ndarray
    names: list[str]
    labels: dict[int, str]
    lists: dict[int, slice]
    faults: dict[int, str]
    lines: np.ndarray
    notes: list[str]


def read_table(path: Path, options: ReadOptions) -> Table:
    rows, separator = (
        (sheet_rows(path, options.key), "")
        if path.suffix.lower() in (".xlsx", ".xlsm")
        else text_rows(path)
    )
    return table_of(path, rows, separator, options)


def table_of(path: Path, rows: Iterator[Row], separator: str, options: ReadOptions) -> Table:
    rows = itertools.dropwhile(lambda row: not _filled(row[1]), rows)
    sample = list(itertools.islice(rows, _SAMPLE_ROWS))
    decimal = options.decimal or decimal_mark(
        (cell for _, cells in sample for cell in cells), separator
    )
    if decimal is None:
        raise ValueError(
            f"{path}: a comma as in 1,234 could mark decimals or thousands; pass --decimal , or --decimal ."
        )
    layout = _Layout(path, sample, decimal, options)
    return layout.read(itertools.chain(sample[layout.start :], rows))


class _Layout:
    """Where the data starts and what each column holds, judged from the first rows."""

    def __init__(self, path: Path, sample: list[Row], decimal: str, options: ReadOptions) -> None:
        self.path, self.decimal, self.options = path, decimal, options
        kinds = [[self._kind(cell) for cell in cells] for _, cells in sample]
        data = [
            index
            for index, row in enumerate(kinds)
            if ("number" in row or "list" in row) and not _is_comment(sample[index][1])
        ]
        if not data:
            raise ValueError(f"{path} holds no rows of numbers")
        widths = Counter(len(kinds[index]) for index in data)
        self.width = max(widths, key=lambda width: (widths[width], width))
        full = [index for index in data if len(kinds[index]) == self.width]
        columns = [
            Counter(kinds[index][column] for index in full[len(full) > 1 :])
            for column in range(self.width)
        ]
        usual = [max(("number", "list", "text"), key=column.__getitem__) for column in columns]

        def is_data(index: int) -> bool:
            """Not a title or a header: those have text where the numbers go."""
            pairs = Counter(zip(kinds[index], usual, strict=False))
            wrong, right = (
                pairs["text", "number"] + pairs["text", "list"],
                pairs["number", "number"] + pairs["list", "list"],
            )
            short = len(kinds[index]) < self.width and "text" in kinds[index]
            return (
                right > 2 * wrong
                and not short
                and not (
                    wrong
                    and kinds[index][usual.index("number") if "number" in usual else 0] == "text"
                )
            )

        self.start = next((index for index in data if is_data(index)), full[0])
        above = [
            (line, cells)
            for line, cells in sample[: self.start]
            if len(_header_cells(cells)) >= self.width - 1 and 2 * _filled(cells) > self.width - 2
        ]
        if options.header is False:
            above = []
        elif not above and (
            options.header or self._is_numbered_header(sample[self.start : self.start + 2])
        ):
            above, self.start = [sample[self.start]], self.start + 1
        self.notes = []
        self.header: list[str] = []
        if above:
            line, self.header = max(reversed(above), key=lambda row: len(set(row[1])))
            self.notes.append(f"header on line {line}")
        if skipped := sum(bool(_filled(cells)) for _, cells in sample[: self.start]) - bool(above):
            self.notes.append(f"{skipped} other lines above the data left out")
        first = sample[full[-1]][1]
        self.labels = {
            column: first[column].strip() for column, kind in enumerate(usual) if kind == "text"
        }
        self.list_lengths = {
            column: Counter(
                len(list_items(sample[i][1][column])) for i in full if kinds[i][column] == "list"
            ).most_common(1)[0][0]
            for column, kind in enumerate(usual)
            if kind == "list"
        }
        self.is_complex = any(
            isinstance(number(cell, decimal), complex)
            for index in data
            for cell in sample[index][1]
        )

    def _kind(self, cell: str) -> str:
        value = number(cell, self.decimal)
        if value is None:
            return "list" if is_list(cell) else "text"
        return "empty" if value != value else "number"

    def _is_numbered_header(self, rows: list[Row]) -> bool:
        """Beam numbers in any order, or evenly spaced angles, above a row that is neither."""

        def numbered(cells: list[str]) -> bool:
            found = [number(cell, self.decimal) for cell in cells]
            values = np.array(
                [value for value in found if isinstance(value, float) and value == value]
            )
            if len(values) < max(2, len(cells) - 2) or not np.isfinite(values).all():
                return False
            if values.min() in (0, 1) and (np.diff(np.sort(values)) == 1).all():
                return True
            steps = np.diff(values)
            return (
                len(values) > 4
                and values[0] * values[-1] <= 0
                and 20 * np.ptp(steps) < np.abs(steps).min()
            )

        return len(rows) == 2 and numbered(rows[0][1]) and not numbered(rows[1][1])

    def read(self, rows: Iterator[Row]) -> Table:
        numbers, lines, faults = array("d"), array("q"), dict[int, str]()
        total = self.width + sum(self.list_lengths.values())
        empty: list[int] = []
        for line, cells in rows:
            if not cells[0].strip() and not _filled(cells):
                empty.append(line)
                continue
            if (
                cells == self.header
                or _is_comment(cells)
                or any(_SUMMARY.fullmatch(cell) for cell in cells[:2])
            ):
                self.notes.append(f"line {line} left out, as a header, comment or summary")
                continue
            if len(cells) < self.width or _filled(cells[self.width :]):
                raise ValueError(
                    f"{self.path}, line {line}: {len(cells)} cells, where other rows have {self.width}; "
                    "the file is cut short or the row is damaged"
                )
            for empty_line in self._unheard(empty if lines else []):
                numbers.extend([np.nan] * total * (1 + self.is_complex))
                lines.append(empty_line)
            empty = []
            numbers.extend(self._values(line, cells[: self.width], faults))
            lines.append(line)
            check_size(f"{self.path}", len(numbers), "split the file")
        if not lines:
            raise ValueError(f"{self.path} has a header but no data")
        ends = list(itertools.accumulate(self.list_lengths.values(), initial=self.width))
        names = [name.strip() for name in _header_cells(self.header)]
        # R leaves the corner cell above its row names out.
        names = ([""] * (self.width - len(names)) + names)[: self.width]
        return Table(
            np.frombuffer(numbers, complex if self.is_complex else float).reshape(-1, total),
            names,
            self.labels,
            dict(
                zip(
                    self.list_lengths,
                    itertools.starmap(slice, itertools.pairwise(ends)),
                    strict=True,
                )
            ),
            faults,
            np.frombuffer(lines, np.int64),
            self.notes[:10],
        )

    def _unheard(self, empty: list[int]) -> list[int]:
        """Which of these empty rows, amid the data, are slots."""
        if not empty or self.options.empty_rows == "unheard":
            return empty
        # A slot with nothing heard would still have its label or its index.
        if self.options.empty_rows is None and not self.labels and not self._has_index():
            raise ValueError(
                f"{self.path}, line {empty[0]}: this empty row could be a slot with nothing heard "
                "or a spacer; pass --empty-rows unheard or --empty-rows skip"
            )
        self.notes.append(f"empty line {empty[0]} left out")
        return []

    def _has_index(self) -> bool:
        names = [re.sub(r"[-+.\d]+", "#", name.strip()) for name in self.header]
        return len(names) > 2 and names[0] != names[1] == names[-1]

    def _values(self, line: int, cells: list[str], faults: dict[int, str]) -> list[float]:
        owners = list(range(self.width)) if self.list_lengths else None
        for column in self.labels:
            cells[column] = "nan"
        for column, length in self.list_lengths.items():
            cell, cells[column] = cells[column], "nan"
            items = list_items(cell) if is_list(cell) else ["nan"] * length
            if len(items) != length or not (is_list(cell) or cell.strip() in ("", "[]")):
                faults.setdefault(
                    column, f"line {line}: {cell[:30]!r}… is not a list of {length} numbers"
                )
                items = ["nan"] * length
            cells += items
            owners += [column] * length  # type: ignore[operator]
        if not self.is_complex:
            try:
                return list(
                    map(
                        float,
                        cells
                        if self.decimal == "."
                        else [cell.replace(".", "_.").replace(",", ".") for cell in cells],
                    )
                )
            except ValueError:
                pass
        values: list[float] = []
        for index, cell in enumerate(cells):
            value = number(cell, self.decimal if index < self.width else ".")
            if value is None or (isinstance(value, complex) and not self.is_complex):
                column = owners[index] if owners else index
                faults.setdefault(
                    column, f"line {line}, column {column + 1}: {cell[:30]!r} is not a number"
                )
                value = np.nan
            values += [value.real, value.imag] if self.is_complex else [value.real]
        return values


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(("#", "%", "//")) and not cells[0].upper().startswith(
        ("#N", "#DIV", "#VAL", "#REF")
    )


def _header_cells(cells: list[str]) -> list[str]:
    if not cells or not cells[0].startswith("#"):
        return cells
    first = cells[0].lstrip("# ")
    return [first, *cells[1:]] if first else cells[1:]
