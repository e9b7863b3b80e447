"""Rows of text cells, from delimited text or a workbook, however it was saved."""

import codecs
import csv
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from botbeam.io.options import check_file_size

Row = tuple[int, list[str]]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_LINES = 60
_BRACKETS = re.compile(r"\[[^\]]*\]")


def text_lines(path: Path) -> Iterator[str]:
    """The file's lines, in the encoding that its first bytes show.

    Numbers read the same in every 8-bit code page, so an odd byte can only garble a label.
    """
    check_file_size(path)
    with path.open("rb") as file:
        head = file.read(4096)
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if encoding is None and b"\0" in head:
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) < 0.4 * len(head) or min(even, odd) > 0.05 * len(head):
            raise ValueError(f"{path} is not text; save it as CSV, xlsx, npy, npz or mat")
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    with path.open(encoding=encoding or "utf-8", errors="replace") as text:
        for line in text:
            yield line.strip("\ufeff\x1a")


def text_rows(path: Path) -> tuple[Iterator[Row], str]:
    """`(line number, cells)` for each line that is not blank or a comment, and the separator."""
    lines = text_lines(path)
    sample = list(itertools.islice(lines, _SAMPLE_LINES))
    declared = re.match(r'"?sep=(.)', sample[0], re.IGNORECASE) if sample else None
    if declared:
        sample[0] = "\n"
    separator = declared[1] if declared else _separator(sample)
    return _split(path, itertools.chain(sample, lines), separator), separator


def sheet_rows(path: Path, key: str | None) -> Iterator[Row]:
    """The rows of the named sheet, or of the only one that holds numbers."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            check_file_size(path, sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(path, read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()
        tops = {
            sheet.title: list(sheet.iter_rows(max_row=_SAMPLE_LINES, values_only=True))
            for sheet in book.worksheets
        }
    except (KeyError, SyntaxError, zipfile.BadZipFile) as error:
        raise ValueError(f"{path} is damaged or is not an xlsx workbook ({error})") from None
    filled = [
        name
        for name, top in tops.items()
        if sum(bool(re.match(r"\W?\d", str(cell))) for row in top for cell in row) > 3
    ]
    try:
        name = choose(path, "sheet", list(tops), filled or list(tops), key)
        width = max(map(len, tops[name]), default=0)
        for number, row in enumerate(book[name].iter_rows(values_only=True), 1):
            yield (
                number,
                ["" if cell is None else str(cell) for cell in row] + [""] * (width - len(row)),
            )
    finally:
        book.close()


def filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def is_comment(cells: list[str]) -> bool:
    """Whether the row opens with a comment mark, and not with a spreadsheet's error code."""
    return bool(re.match(r"%|//|#(?!N/A|NUM|NAME|DIV|VALUE|REF)", cells[0]))


def choose(path: Path, kind: str, names: list[str], likely: list[str], key: str | None) -> str:
    """The part of a file that `key` names, or else the only likely one."""
    if key in names or (key is None and len(likely) == 1):
        return key or likely[0]
    problem = (
        f"has no {kind} {key!r}" if key else f"holds {len(likely)} {kind}s that could be meant"
    )
    raise ValueError(f"{path} {problem}; choose with --key from: {', '.join(names) or 'nothing'}")


def _separator(sample: list[str]) -> str:
    """The first separator that most lines have. A comma can be decimal, so it comes late."""
    lines = [
        re.sub(r'"[^"]*"', "x", _BRACKETS.sub("x", line))
        for line in sample
        if line.strip() and not line.startswith("#")
    ]
    for separator in "\t;|,":
        counts = Counter(line.count(separator) for line in lines)
        if 2 * counts[0] < len(lines) + 1 and len(counts) > (0 in counts):
            spaced = separator == "," and all(
                re.search(r"\d,\d+ +-?\d+,\d", line) for line in lines[-3:]
            )
            return " " if spaced else separator
    return " "


def _split(path: Path, lines: Iterator[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=False)
    try:
        for cells in reader:
            # NumPy writes a header as a comment, so only comments of one cell are dropped here.
            if len(cells) > 1 or (cells and cells[0].strip() and not cells[0].startswith("#")):
                yield reader.line_num, cells
    except csv.Error as error:
        raise ValueError(
            f"{path}, line {reader.line_num}: {error}; is a quote left open?"
        ) from None
