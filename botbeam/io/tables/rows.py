"""Rows of text cells, from delimited text or a workbook."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from botbeam.io.files import kind_of, text_lines
from botbeam.io.tables.cells import PAIR, number
from botbeam.io.tables.workbook import sheet_rows

# A line number, and the line's cells.
Row = tuple[int, list[str]]

_SAMPLE_LINES = 60
_JUDGED_LINES = 8
_COMMENT = re.compile(r"%|//|#(?!N/A|NUM|NAME|DIV|VALUE|REF)")
_SETTING = re.compile(r"(?s).*ns3::.*|\W*([A-Za-z]+\W+)?[\d.,]+\W*")
# A quoted cell, or else a list or a complex pair that holds separators and should have been one.
_WHOLE = re.compile(rf'"[^"]*"|(?<![^\s,;|])(?P<bare>\[\s*[-+.\d(n][^][]*\]|{PAIR.pattern})')


def read_rows(path: Path, key: str | None, separator: str = "") -> tuple[Iterator[Row], str]:
    """The rows that are not blank lines, and the separator, which is found if not given."""
    if kind_of(path) == "xlsx":
        return sheet_rows(path, key), ""
    lines = text_lines(path)
    sample = list(itertools.islice(lines, _SAMPLE_LINES))
    if sample and (declared := re.match(r'"?sep=(.)', sample[0], re.IGNORECASE)):
        sample[0] = "\n"
        separator = declared[1]
    # Above its (re,im) cells, ns-3 writes settings and counts, which may outnumber them.
    top = next((n for n, line in enumerate(sample) if PAIR.match(line.lstrip('" '))), 0)
    sample[:top] = ["\n" if _SETTING.fullmatch(line) else line for line in sample[:top]]
    lines = itertools.chain(sample, lines)
    if any(found["bare"] for line in sample for found in _WHOLE.finditer(line)):
        lines = (_WHOLE.sub(lambda m: f'"{m[0]}"' if m["bare"] else m[0], line) for line in lines)
    if sample and all(re.search(r"\d,\d+,\s+-?\d+,\d", line) for line in sample[-3:]):
        # Decimal commas, with a comma and a space between the cells.
        lines = (re.sub(r",[ \t]+", ";", line) for line in lines)
        separator = ";"
    separator = separator or _separator(sample)
    return _split(path, lines, separator), separator


def filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def is_comment(cells: list[str]) -> bool:
    """Whether the row opens with a comment mark, and not with a spreadsheet's error code."""
    return bool(_COMMENT.match(cells[0]))


def _separator(sample: list[str]) -> str:
    """The first separator that most lines have, unless a later one gives far more numbers.

    A comma can be decimal, so it comes late.
    """
    # A tab beside another separator only pads it.
    lines = [
        re.sub(r"\t* *([,;|]) *\t*", r"\1", re.sub(r"\[[^\]]*\]", "x", _WHOLE.sub("x", line)))
        for line in sample
        if line.strip() and not line.startswith("#")
    ]
    spaced = {",": r"\d,\d+ +-?\d+,\d", "\t": r"(^|\s)-?\d+(\.\d+ +-?| +-)\d+(\.\d+)?\s"}
    found = []
    for separator in "\t;|,":
        counts = Counter(line.count(separator) for line in lines)
        if 2 * counts[0] < len(lines) + 1 and len(counts) > (0 in counts):
            if separator in spaced and all(re.search(spaced[separator], x) for x in lines[-3:]):
                break
            found.append(separator)
    best, *others = *found, " "
    for other in others:
        # The one so far then stands only in labels, as in "tilt 0; pan -5".
        if _digits_in_numbers(lines, other) > 2 * _digits_in_numbers(lines, best):
            best = other
    return best


def _digits_in_numbers(lines: list[str], separator: str) -> int:
    """How many digits stand in cells that are numbers, with either decimal mark."""
    cells = (cell for line in lines[-_JUDGED_LINES:] for cell in line.split(separator))
    numbers = (c for c in cells if number(c, ".") is not None or number(c, ",") is not None)
    return sum(map(str.isdigit, "".join(numbers)))


def _split(path: Path, lines: Iterator[str], separator: str) -> Iterator[Row]:
    if separator != "\t":
        lines = (line.replace("\t", " ") for line in lines)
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
