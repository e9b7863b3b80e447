"""The cells of an xlsx workbook, as text."""

import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from botbeam.io.files import check_file_size, choose
from botbeam.io.tables.cells import FORMULA

_SAMPLE_ROWS = 60


def sheet_rows(path: Path, key: str | None) -> Iterator[tuple[int, list[str]]]:
    """The rows of the named sheet, or of the only one that holds numbers."""
    try:
        with zipfile.ZipFile(path) as archive:
            check_file_size(path, sum(member.file_size for member in archive.infolist()))
            # Libraries that work out no formulas store 0 for them, and ask Excel to do it.
            stale = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
        with path.open("rb") as one, path.open("rb") as other:
            yield from _rows(path, _open(one, True), _open(other, False), key, stale)
    except (KeyError, SyntaxError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"{path} is damaged or is not an xlsx workbook ({error})") from None


def _open(file: Any, data_only: bool) -> Any:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(file, read_only=True, data_only=data_only)
    for sheet in book.worksheets:
        sheet.reset_dimensions()
    return book


def _rows(
    path: Path, stored: Any, typed: Any, key: str | None, stale: bool
) -> Iterator[tuple[int, list[str]]]:
    tops = {
        sheet.title: list(sheet.iter_rows(max_row=_SAMPLE_ROWS, values_only=True))
        for sheet in typed.worksheets
    }
    likely = [
        name
        for name, top in tops.items()
        if sum(bool(re.match(r"=|\W?\d", str(cell))) for row in top for cell in row) > 3
    ]
    name = choose(path, "sheet", list(tops), likely or list(tops), key)
    width = max(map(len, tops[name]), default=0)
    # The stored values take a second pass, which goes only as far as the last formula.
    results = enumerate(stored[name].iter_rows(), 1)
    for line, row in enumerate(typed[name].iter_rows(), 1):
        cells = ["" if cell.value is None else str(cell.value) for cell in row]
        if formulas := [column for column, cell in enumerate(row) if cell.data_type == "f"]:
            result = next(found for number, found in results if number == line)
            for column in formulas:
                value = result[column].value
                is_text = result[column].data_type in ("s", "str")
                unknown = (value is None and not is_text) or (stale and value == 0)
                cells[column] = FORMULA if unknown else "" if value is None else str(value)
        yield line, cells + [""] * (max(width, 1) - len(cells))
