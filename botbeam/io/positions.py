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
_MOST_DEGREES = 90, 360
_STILL = 0.1
_MOST_STRAYS = 0.25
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
    elif table.has(spec) and table.find(spec, _FLAG).values.ndim == 2:
        columns = [table.find(spec, _FLAG)]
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
    no_fix = (positions[:, :2] == 0).all(1) | np.isnan(positions).any(1)
    if not in_degrees and _look_like_degrees(positions[~no_fix, :2]):
        in_degrees = True
        if np.median(abs(positions[~no_fix, 0])) > _MOST_DEGREES[0]:
            positions[:, :2] = positions[:, [1, 0]]
    if in_degrees:
        off_the_globe = (abs(positions[:, :2]) > _MOST_DEGREES).any(1)
        no_fix |= off_the_globe
        if no_fix.all() or off_the_globe.mean() > _MOST_STRAYS:
            raise ValueError(f"{spec} cannot be a latitude and then a longitude; check {_FLAG}")
        positions[no_fix] = np.nan
        table.notes += [f"{no_fix.sum():,} positions have no fix"] * bool(no_fix.any())
    table.notes.append(f"positions from {spec}, in {'degrees' if in_degrees else 'metres'}")
    return positions, in_degrees


def _look_like_degrees(places: np.ndarray) -> bool:
    """In metres, the user would be far from the origin and hardly ever move."""
    if not len(places):
        return False
    low, middle, high = np.quantile(places, [0.05, 0.5, 0.95], axis=0)
    sizes = np.sort(abs(middle))
    return bool(0 < (high - low).max() < _STILL and sizes[1] > 1 and (sizes <= (90, 180)).all())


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
