"""A table of numbers, found among a file's titles, headers, labels and empty rows."""

import itertools
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from botbeam._checks import check_size
from botbeam.io.cells import decimal_mark, is_list, list_items, number
from botbeam.io.layout import Layout
from botbeam.io.options import ReadOptions
from botbeam.io.rows import Row, filled, is_comment, sheet_rows, text_rows

_SAMPLE_ROWS = 50
_SUMMARY = re.compile(r"\W*(grand )?(total|sum|mean|average|avg|min|max|median)\W*", re.IGNORECASE)


@dataclass
class Table:
    """`values [rows, columns]`, with NaN for an empty cell and throughout a column of text.

    Attributes:
        names: Each column's header, or "".
        labels: An entry from each column of text.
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
    rows = itertools.dropwhile(lambda row: not filled(row[1]), rows)
    sample = list(itertools.islice(rows, _SAMPLE_ROWS))
    decimal = options.decimal or decimal_mark(
        (cell for _, cells in sample for cell in cells), separator
    )
    if decimal is None:
        raise ValueError(
            f"{path}: a comma as in 1,234 could mark decimals or thousands; "
            "pass --decimal , or --decimal ."
        )
    layout = Layout(path, sample, decimal, options.header)
    return _Reader(path, layout, decimal, options).read(
        itertools.chain(sample[layout.start :], rows)
    )


class _Reader:
    def __init__(self, path: Path, layout: Layout, decimal: str, options: ReadOptions) -> None:
        self.path, self.layout, self.decimal, self.options = path, layout, decimal, options
        self.notes = list(layout.notes)

    def read(self, rows: Iterator[Row]) -> Table:
        numbers, lines, faults = array("d"), array("q"), dict[int, str]()
        total = self.layout.width + sum(self.layout.list_lengths.values())
        empty: list[int] = []
        for line, cells in rows:
            if not cells[0].strip() and not filled(cells):
                empty.append(line)
                continue
            if (
                cells == self.layout.header
                or is_comment(cells)
                or any(_SUMMARY.fullmatch(cell) for cell in cells[:2])
            ):
                self.notes.append(f"line {line} left out, as a header, comment or summary")
                continue
            if len(cells) < self.layout.width or filled(cells[self.layout.width :]):
                raise ValueError(
                    f"{self.path}, line {line}: {len(cells)} cells, where other rows have "
                    f"{self.layout.width}; "
                    "the file is cut short or the row is damaged"
                )
            for empty_line in self._unheard(empty if lines else []):
                numbers.extend([np.nan] * total * (1 + self.layout.is_complex))
                lines.append(empty_line)
            empty = []
            numbers.extend(self._values(line, cells[: self.layout.width], faults))
            lines.append(line)
            check_size(f"{self.path}", len(numbers), "split the file")
        if not lines:
            raise ValueError(f"{self.path} has a header but no data")
        ends = list(
            itertools.accumulate(self.layout.list_lengths.values(), initial=self.layout.width)
        )
        return Table(
            np.frombuffer(numbers, complex if self.layout.is_complex else float).reshape(-1, total),
            self.layout.names,
            self.layout.labels,
            dict(
                zip(
                    self.layout.list_lengths,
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
        if self.options.empty_rows is None and not self.layout.labels and not self._has_index():
            raise ValueError(
                f"{self.path}, line {empty[0]}: this empty row could be a slot with nothing heard "
                "or a spacer; pass --empty-rows unheard or --empty-rows skip"
            )
        self.notes.append(f"empty line {empty[0]} left out")
        return []

    def _has_index(self) -> bool:
        names = [re.sub(r"[-+.\d]+", "#", name.strip()) for name in self.layout.names]
        return len(names) > 2 and names[0] != names[1] == names[-1]

    def _values(self, line: int, cells: list[str], faults: dict[int, str]) -> list[float]:
        owners = list(range(self.layout.width)) if self.layout.list_lengths else None
        for column in self.layout.labels:
            cells[column] = "nan"
        for column, length in self.layout.list_lengths.items():
            cell, cells[column] = cells[column], "nan"
            items = list_items(cell) if is_list(cell) else ["nan"] * length
            if len(items) != length or not (is_list(cell) or cell.strip() in ("", "[]")):
                faults.setdefault(
                    column, f"line {line}: {cell[:30]!r}… is not a list of {length} numbers"
                )
                items = ["nan"] * length
            cells += items
            owners += [column] * length  # type: ignore[operator]
        if not self.layout.is_complex:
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
            value = number(cell, self.decimal if index < self.layout.width else ".")
            if value is None or (isinstance(value, complex) and not self.layout.is_complex):
                column = owners[index] if owners else index
                faults.setdefault(
                    column, f"line {line}, column {column + 1}: {cell[:30]!r} is not a number"
                )
                value = np.nan
            values += [value.real, value.imag] if self.layout.is_complex else [value.real]
        return values
