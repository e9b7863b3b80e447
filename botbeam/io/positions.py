"""Where the user was in each slot of a log."""

from pathlib import Path

import numpy as np

from botbeam.io.block import Block
from botbeam.io.index import holds_paths, read_listed
from botbeam.io.names import words
from botbeam.io.options import ReadOptions
from botbeam.io.passes import named_column
from botbeam.io.sources import read_source
from botbeam.io.tables.table import Column, Table

_FLAG = "--positions"
_EARTH_M = 6_371_000.0
_LATITUDE = {"lat", "latitude"}
_LONGITUDE = {"lon", "lng", "long", "longitude"}


def read_positions(table: Table, options: ReadOptions) -> tuple[np.ndarray, bool]:
    """`[slots, 2 or 3]`, and whether the first two are a latitude and a longitude in degrees.

    Args:
        table: The log's `columns_by_slot`.
    """
    spec = str(options.positions)
    if "," in spec and not Path(spec).is_file():
        columns = [named_column(table, name.strip(), _FLAG) for name in spec.split(",")]
    elif table.has(spec) and holds_paths(listed := table.find(spec, _FLAG)):
        columns = [Column(0, "", read_listed(table, listed, ReadOptions())[0].values)]
    else:
        columns = _columns_in(table.path, spec)
    said = [set(words(column.name)) for column in columns]
    if len(said) > 1 and said[0] & _LONGITUDE and said[1] & _LATITUDE:
        columns[:2] = columns[1::-1]
    in_degrees = options.degrees or any(names & _LATITUDE for names in said)
    for column in columns:
        if column.labels or column.fault or np.iscomplexobj(column.values):
            raise ValueError(
                f"{_FLAG} needs numbers, but {column.fault or f'{column} holds others'}"
            )
    positions = np.column_stack([column.values for column in columns])
    if positions.shape not in ((len(table.lines), 2), (len(table.lines), 3)):
        raise ValueError(
            f"{_FLAG} needs 2 or 3 coordinates for each of the {len(table.lines):,} slots, "
            f"but {spec} has shape {list(positions.shape)}"
        )
    if in_degrees and (abs(positions[:, :2]) > (90, 360)).any():
        raise ValueError(f"{spec} cannot be a latitude and then a longitude; check {_FLAG}")
    table.notes.append(f"positions from {spec}, in {'degrees' if in_degrees else 'metres'}")
    return positions, in_degrees


def in_metres(positions: np.ndarray, origin_deg: tuple[float, ...]) -> np.ndarray:
    """East and north of the origin, from latitudes and longitudes. A height stays as it is."""
    north = np.radians(positions[:, 0] - origin_deg[0])
    east = np.radians((positions[:, 1] - origin_deg[1] + 180) % 360 - 180)
    east = east * np.cos(np.radians(origin_deg[0]))
    return np.column_stack([_EARTH_M * east, _EARTH_M * north, positions[:, 2:]])


def _columns_in(log: Path, spec: str) -> list[Column]:
    """Those of another file, or of an array in the log's own."""
    is_file = Path(spec).is_file()
    try:
        source = read_source(
            *((Path(spec), ReadOptions()) if is_file else (log, ReadOptions(spec)))
        )
    except (OSError, ValueError) as error:
        raise ValueError(f"{_FLAG} {spec}: {error}") from None
    if isinstance(source, Block):
        return [Column(0, "", source.values.astype(np.result_type(source.values, float)))]
    if not is_file:
        raise ValueError(f"{_FLAG} has {spec!r}; name two or three columns, as in x,y, or a file")
    return source.columns
