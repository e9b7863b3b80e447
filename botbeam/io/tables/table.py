"""A table of named columns, found among a file's titles, headers and comments."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from botbeam._core.checks import check_size
from botbeam.io.block import Key, distinct, id_of
from botbeam.io.names import (
    complex_pairs,
    counted_in,
    is_part,
    is_place,
    listed,
    natural_order,
    role,
)
from botbeam.io.options import ReadOptions
from botbeam.io.tables.cells import FORMULA, decimal_marks, is_list, list_items, number
from botbeam.io.tables.layout import Layout
from botbeam.io.tables.rows import Row, filled, is_comment, read_rows

_SAMPLE_ROWS = 50
_ROWS_AT_ONCE = 128
_SUMMARY = re.compile(r"\W*(grand )?(total|sum|mean|average|avg|min|max|median)\W*", re.IGNORECASE)
# What an empty row, a comment or a summary starts with.
_ODD = re.compile(rf"\s*$|[#%/]|{_SUMMARY.pattern}", re.IGNORECASE)
_HEX = re.compile(r"[\da-fA-F]+")


@dataclass(eq=False)
class Column:
    """One column's `values`: `[rows]`, or `[rows, items]` if its cells are lists. Empty is NaN.

    Attributes:
        number: Its place in the file, from 1.
        labels: For text, the different entries as they first appear. The values index them.
        fault: If a cell is no number, what to say when the column is wanted.
    """

    number: int
    name: str
    values: np.ndarray
    labels: list[str] | None = None
    fault: str | None = None

    def __str__(self) -> str:
        return repr(self.name) if self.name else f"column {self.number}"

    @property
    def role(self) -> str | None:
        return role(self.name)

    @property
    def is_whole(self) -> bool:
        """Whether it holds only text, or numbers such as IDs are."""
        known = self.values[~np.isnan(self.values)]
        return (
            self.values.ndim == 1 and known.size > 0 and bool((known == abs(known.round())).all())
        )

    @property
    def is_position(self) -> bool:
        """Whether its cells are short lists such as "[x, y]", and its name says so."""
        is_short = self.values.ndim == 2 and self.values.shape[1] <= 4
        return is_short and is_place(self.name)

    @property
    def count(self) -> int:
        """How many different entries it has."""
        return distinct(self.values)

    def key(self) -> Key:
        """Each row's place among the different entries, and these, in order."""
        found, places = np.unique(self.values.real, return_inverse=True)
        if self.labels is None:
            return places, list(map(id_of, found.tolist()))
        ids = [self.labels[int(code)] if code == code else "" for code in found.tolist()]
        mark = "0x" * (self.role == "user" and all(map(_HEX.fullmatch, ids)))
        order = sorted(range(len(ids)), key=lambda index: natural_order(mark + ids[index]))
        return np.argsort(order)[places], [ids[index] for index in order]


@dataclass
class Table:
    """Columns of one length, each row's line in the file, and the lines of bare separators."""

    path: Path
    columns: list[Column]
    lines: np.ndarray
    notes: list[str] = field(default_factory=list)
    gaps: list[int] = field(default_factory=list)
    has_reports: bool = False

    @classmethod
    def of(
        cls, path: Path, vectors: Sequence[tuple[str, np.ndarray]], notes: list[str] | None = None
    ) -> "Table":
        """The table whose columns are these named vectors of numbers or text."""
        columns = []
        for place, (name, values) in enumerate(vectors, 1):
            labels = None
            if values.dtype.kind in "SU":
                found, values = np.unique(values.astype(str), return_inverse=True)
                labels = found.tolist()
            columns.append(
                Column(place, name, np.atleast_1d(values.squeeze()) + np.float64(0), labels)
            )
        return cls(
            path, columns, np.arange(1, len(columns[0].values) + 1), [] if notes is None else notes
        )

    def keep(self, rows: np.ndarray) -> None:
        """Drop all other rows."""
        for column in self.columns:
            column.values = column.values[rows]
        self.lines = self.lines[rows]

    def without(self, columns: Sequence[Column]) -> "Table":
        """The other columns, which it shares with this table, as it does the notes."""
        gone = set(columns)
        return replace(self, columns=[column for column in self.columns if column not in gone])

    def drop_gaps(self) -> None:
        if self.gaps:
            self.keep(~np.isin(self.lines, self.gaps))
            self.notes.append(f"empty lines left out: {listed(map(str, self.gaps))}")
            self.gaps = []

    def has(self, name: str) -> bool:
        """Whether `find` would find it."""
        return any(name.lower() in (c.name.lower(), str(c.number)) for c in self.columns)

    def find(self, name: str, flag: str) -> Column:
        """The column with this name, or this number from 1."""
        for spelling in (lambda c: str(c.number), lambda c: c.name, lambda c: c.name.lower()):
            for column in self.columns:
                if spelling(column) in (name, name.lower()):
                    return column
        names = listed(column.name for column in self.columns if column.name)
        raise ValueError(
            f"{flag} has {name!r}, but {self.path} has only columns 1-{self.columns[-1].number}"
            + (f": {names}" if names else "")
        )

    def numbers(
        self, wanted: Sequence[Column], flag: str, used: Sequence[Column] = ()
    ) -> np.ndarray:
        """The values `[rows, n]` of some columns. Those neither wanted nor used are noted."""
        if not wanted:
            raise ValueError(
                f"{self.path} has no columns of numbers to read; name them with {flag}"
            )
        for column in wanted:
            if column.labels is not None:
                raise ValueError(
                    f"{self.path}: {column} holds text such as {column.labels[-1]!r}; "
                    f"correct it, or leave it out with {flag}"
                )
            if column.fault:
                fix = f", or leave the column out with {flag}" if wanted[1:] else ""
                raise ValueError(f"{self.path}, {column.fault}{fix}")
        taken = {*wanted, *used}
        if left_out := [str(column) for column in self.columns if column not in taken]:
            self.notes.append(f"columns left out: {listed(left_out)}")
        return np.column_stack([column.values for column in wanted])

    def join_complex(self, among: Sequence[Column] | None = None) -> None:
        """Make one column of each real part and its imaginary part, as `re_0` and `im_0`."""
        parts = [column for column in among or self.columns if column.labels is None]
        pairs = complex_pairs(column.name for column in parts)
        gone = set()
        for position, (other, name) in pairs.items():
            real = parts[position]
            imaginary = parts[other]
            if real.values.shape == imaginary.values.shape:
                real.name = name
                real.values = real.values + 1j * imaginary.values
                real.fault = real.fault or imaginary.fault
                gone.add(imaginary)
        joined = [parts[position] for position in pairs]
        for column in set(parts) - gone - set(joined) if gone else ():
            if is_part(column.name):
                raise ValueError(f"{self.path}: {column} lacks its other part; add or remove it")
        # pandas reads repeated names as re, re.1, re.2.
        if joined[1:] and joined[1].name == f"{joined[0].name} 1".strip():
            joined[0].name = f"{joined[0].name} 0".strip()
        if gone:
            self.columns = [column for column in self.columns if column not in gone]
            self.notes.append(f"{len(gone):,} pairs of columns are real and imaginary parts")


def read_table(path: Path, options: ReadOptions, separator: str, holds_ramps: bool) -> Table:
    """The file's table. A row of bare separators amid the data is kept, as NaN.

    Args:
        separator: The one between cells, or "" to find it.
        holds_ramps: Whether rows climb steadily as phases do, and so look like headers of angles.
    """
    rows, separator = read_rows(path, options.key, separator)
    rows = itertools.dropwhile(_is_blank, rows)
    sample = list(itertools.islice(rows, _SAMPLE_ROWS))
    texts = [cells for _, cells in sample]
    width = max(map(len, texts), default=0)
    decimals = [options.decimal] * width if options.decimal else decimal_marks(texts, separator)
    if decimals is None:
        raise ValueError(
            f"{path}: a comma as in 1,234 could mark decimals or thousands; "
            "pass --decimal , or --decimal ."
        )
    layout = Layout(path, sample, decimals, options.header, holds_ramps)
    table = Table(path, [], np.empty(0), layout.notes)
    parsers = [_Parser(place, name, layout) for place, name in enumerate(layout.names)]
    width = layout.width + sum(layout.list_lengths.values())
    lines = []
    count = 0
    data = itertools.dropwhile(_is_blank, itertools.chain(sample[layout.start :], rows))
    for chunk in _data_rows(table, layout, data):
        check_size(f"{path}", count := count + len(chunk) * width, "split the file")
        numbers, cells = zip(*chunk, strict=True)
        lines.append(np.array(numbers))
        for parser, column in zip(parsers, zip(*cells, strict=False), strict=False):
            parser.add(column, numbers)
    if not lines:
        raise ValueError(f"{path} has a header but no data")
    return replace(table, columns=[p.finish() for p in parsers], lines=np.concatenate(lines))


def _is_blank(row: Row) -> bool:
    return not filled(row[1])


def _data_rows(table: Table, layout: Layout, rows: Iterator[Row]) -> Iterator[list[Row]]:
    """The rows of data, in chunks small enough to stay clear of Python's garbage collector."""
    width = layout.width
    empty = list[int]()
    skipped = []
    while chunk := list(itertools.islice(rows, _ROWS_AT_ONCE)):
        kept = []
        is_plain = not empty and {len(cells) for _, cells in chunk} == {width}
        if is_plain:
            starts = {cell for _, cells in chunk for cell in cells[:2]}
            is_plain = starts.isdisjoint(layout.header[:1]) and not any(map(_ODD.match, starts))
        for line, cells in () if is_plain else chunk:
            if not filled(cells):
                empty.append(line)
            elif (
                cells == layout.header
                or is_comment(cells)
                or any(map(_SUMMARY.fullmatch, cells[:2]))
            ):
                skipped.append(str(line))
            elif len(cells) < width or filled(cells[width:]):
                raise ValueError(
                    f"{table.path}, line {line}: {len(cells)} cells, where other rows have "
                    f"{width}; the file is cut short or the row is damaged"
                )
            else:
                table.gaps += empty
                kept += [*((gap, [""] * width) for gap in empty), (line, cells)]
                empty = []
        if is_plain or kept:
            yield kept or chunk
    if skipped:
        table.notes.append(f"lines left out, as headers, comments or summaries: {listed(skipped)}")


class _Parser:
    """Turns one column's cells into numbers, a chunk at a time."""

    def __init__(self, place: int, name: str, layout: Layout) -> None:
        self.place = place
        self.name = name
        self.items = layout.list_lengths.get(place)
        self.decimal = "." if self.items else layout.decimals[place]
        self.is_complex = layout.is_complex
        self.is_text = place in layout.texts
        # Only all of its cells can show that 4e21 is an RNTI, or 12.10 a frame and a slot.
        is_id = role(name) in ("user", "source") and not re.search(r"\d", name)
        self.label = r"(?i)\d+e\d+" if is_id else r"\d+[.,]\d+" if counted_in(name)[1:] else ""
        self.codes = {"": -1} if self.is_text or (self.label and not self.items) else {}
        self.coded: list[int] = []
        self.parts: list[np.ndarray] = []
        self.fault: str | None = None

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        if codes := self.codes:
            self.coded += [codes.setdefault(cell.strip(), len(codes) - 1) for cell in cells]
        if self.items:
            rows = zip(cells, lines, strict=True)
            self.parts.append(np.array([self._list(*row, self.items) for row in rows]))
        elif not self.is_text:
            self.parts.append(self._numbers(cells, lines))

    def finish(self) -> Column:
        labels = list(self.codes)[1:]
        parts = self.parts
        self.parts = []
        has_text = self.fault and FORMULA not in labels
        if self.is_text or any(has_text or re.fullmatch(self.label, x) for x in labels):
            values = np.r_[: len(labels), np.nan][self.coded]
            return Column(self.place + 1, self.name, values, labels or None)
        return Column(self.place + 1, self.name, np.concatenate(parts), fault=self.fault)

    def _list(self, cell: str, line: int, length: int) -> np.ndarray:
        if is_list(cell) and len(items := list_items(cell)) == length:
            return self._numbers(items, [line] * length)
        if cell.strip() not in ("", "[]"):
            self._blame(line, f"{cell[:30]!r}… is not a list of {length} numbers; correct it")
        return np.full(length, np.nan)

    def _numbers(self, cells: Sequence[str], lines: Sequence[int]) -> np.ndarray:
        # Beside decimal commas a point groups thousands, which `float` must not accept.
        plain = (
            cells if self.decimal == "." else [x.replace(".", "!").replace(",", ".") for x in cells]
        )
        try:
            return np.array([float(cell or "nan") for cell in plain])
        except ValueError:
            pass
        known = {cell: number(cell, self.decimal) for cell in set(cells)}
        for cell, line in zip(cells, lines, strict=True):
            value = known[cell]
            if value is None or (
                isinstance(value, complex) and not (self.is_complex or self.items)
            ):
                known[cell] = np.nan
                self._blame(
                    line,
                    "this formula has no stored value; open and save the workbook in a spreadsheet"
                    if cell == FORMULA
                    else f"{cell[:30]!r} is not a number; correct it",
                )
        return np.array([known[cell] for cell in cells])

    def _blame(self, line: int, problem: str) -> None:
        self.fault = self.fault or f"line {line}, column {self.place + 1}: {problem}"
