"""Codebooks from files of complex weights or of phases."""

from pathlib import Path

import numpy as np

from botbeam.io import array_files
from botbeam.io.atomic import FilePath
from botbeam.io.columns import pick_columns
from botbeam.io.options import ReadOptions
from botbeam.io.table import read_table
from botbeam.radio.codebook import Codebook

_COLUMNS_FLAG = "--codebook-columns"


def read_codebook(
    path: FilePath,
    *,
    phases: str | None = None,
    key: str | None = None,
    columns: str | None = None,
    transpose: bool = False,
) -> Codebook:
    """Read a table or array with one row for each beam.

    Args:
        phases: "deg" or "rad" if it holds phases, or "none" if it holds real weights.
        key: Which array or sheet, if there are several.
        columns: The antennas' columns, by name or counted from 1, such as "3-18".
        transpose: Whether it has one column for each beam instead.
    """
    path = Path(path)
    try:
        values = _values(path, key, columns)
    except ValueError as error:
        raise ValueError(str(error).replace("--key", "--codebook-key")) from None
    if np.iscomplexobj(values) and phases not in (None, "none"):
        raise ValueError(f"{path} holds complex weights, not phases; leave out --phases")
    if not np.iscomplexobj(values) and phases is None:
        raise ValueError(
            f"{path} holds real numbers; "
            "pass --phases deg or --phases rad, or --phases none if they are weights"
        )
    values = values.T if transpose else values
    try:
        return (
            Codebook(values)
            if phases in (None, "none")
            else Codebook.from_phases(values, unit=str(phases))
        )
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _values(path: Path, key: str | None, columns: str | None) -> np.ndarray:
    if path.suffix.lower() in array_files.SUFFIXES:
        return array_files.read_array(path, key)[0]
    table = read_table(path, ReadOptions(key=key, empty_rows="skip"))
    # Phases climb steadily from beam to beam, just as an index or an angle does.
    values = pick_columns(path, table, columns, _COLUMNS_FLAG, by_value=False)
    if columns is None and not any(table.names):
        first = values[:, 0]
        counted = len(first) > 2 and (np.diff(first) == 1).all()
        late_reference = np.ptp(np.abs(first)) > 0 and (values[:, 1:3] == 0).all(0).any()
        if counted or (
            not np.iscomplexobj(values) and (late_reference or (table.labels and first.any()))
        ):
            raise ValueError(
                f"{path} has no header, and its first numbers could be an index or an angle; "
                f"say which columns are antennas with {_COLUMNS_FLAG}, such as 3-{len(table.names)}"
            )
    if np.isnan(values).any():
        raise ValueError(
            f"{path}, line {table.lines[np.isnan(values).any(1).argmax()]}: a weight is missing"
        )
    return values
