"""Measured beam patterns: a table of gain by angle, or a folder with a file for each sector."""

import itertools
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from botbeam._core.checks import check_size
from botbeam._core.units import DB_PER_DECADE
from botbeam.io.block import Block
from botbeam.io.folder import numbered_files
from botbeam.io.names import listed, role, words
from botbeam.io.options import ReadOptions
from botbeam.io.sources import as_table, read_source
from botbeam.io.tables.cells import number
from botbeam.io.tables.columns import column_ids, guess_columns, row_ids, series
from botbeam.io.tables.conditions import keep_where
from botbeam.io.tables.roles import given_roles, name_of
from botbeam.io.tables.table import Column, Table

FLAG = "--codebook-columns"
_WILD_GAIN_DB = 60
_LARGEST_GAIN_DB = 150
_DEEPEST_NULL_DB = 80
_SIDE_LOBES = 0.2
_DECIBELS = {"db", "dbi", "dbm", "snr", "rssi", "rsrp"}
_LINEAR = {"lin", "linear", "mw", "watt"}
_AMPLITUDES = {"amplitude", "amp", "magnitude", "mag", "field"}
_Angles = tuple[np.ndarray, np.ndarray]


@dataclass
class Gains:
    """Readings as three vectors, for each beam's ID. No beam need share another's angles."""

    by_beam: dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]
    notes: list[str]
    has_ids: bool = True
    #: What the file calls them.
    name: str = ""

    @classmethod
    def of(cls, ids: list[str], gains: np.ndarray, angles: _Angles, notes: list[str]) -> "Gains":
        """From a row for each beam, and the azimuths and elevations that they share."""
        names = ids or map(str, range(len(gains)))
        return cls(
            {n: (row, *angles) for n, row in zip(names, gains, strict=True)}, notes, bool(ids)
        )

    def to_db(self, path: Path, unit: str | None) -> None:
        """From `unit`, or else from what the names and the values show."""
        gains = np.concatenate([gains for gains, _, _ in self.by_beam.values()])
        said = set(words(self.name))
        if unit is None and _may_be_linear(gains) and not said & _DECIBELS:
            if np.nanmax(gains) > 1 and not said & (_LINEAR | _AMPLITUDES):
                raise ValueError(
                    f"{path}: its gains could be linear or in dB; pass --pattern-unit power, "
                    "amplitude or dB"
                )
            unit = "amplitude" if said & _AMPLITUDES else "power"
            self.notes.append(f"linear gains, taken as {unit}; see --pattern-unit")
        if unit in DB_PER_DECADE:
            if (gains < 0).any():
                raise ValueError(f"{path} has negative gains, which no {unit} is")
            least = np.nanmax(gains) * 10 ** (-_DEEPEST_NULL_DB / DB_PER_DECADE[unit])
            self.by_beam = {
                name: (DB_PER_DECADE[unit] * np.log10(own.clip(least)), *angles)
                for name, (own, *angles) in self.by_beam.items()
            }

    def table(self, ids: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Mean gains `[beams, directions]` with NaN for gaps, the azimuths and the elevations."""
        gains, azimuths, elevations = (
            np.concatenate([self.by_beam[name][part] for name in ids]) for part in range(3)
        )
        beams = np.repeat(np.arange(len(ids)), [len(self.by_beam[name][0]) for name in ids])
        directions, places = np.unique((azimuths + 1j * elevations).round(2), return_inverse=True)
        check_size("the patterns", 3 * len(ids) * len(directions), "measure on one set of angles")
        sums, counts = np.zeros((2, len(ids), len(directions)))
        known = ~np.isnan(gains)
        np.add.at(sums, (beams[known], places[known]), gains[known])
        np.add.at(counts, (beams[known], places[known]), 1)
        return sums / np.where(counts, counts, np.nan), directions.real, directions.imag


def shows_patterns(source: Table | Block) -> bool:
    """Whether the names say both that there are angles, and that the rest are gains."""
    if isinstance(source, Block):
        return not np.iscomplexobj(source.values) and _beside(source, "azimuth") is not None
    roles = {column.role for column in source.columns}
    if "antenna" in roles or any("phase" in words(column.name) for column in source.columns):
        return False
    found = series(source)
    if found and all(number(column.name, ".") is not None for column in found[0]):
        return any(column.name.startswith(("-", "−")) for column in found[0])
    return "azimuth" in roles and (
        found[0][0].role in ("beam", "level") if found else "level" in roles
    )


def read_folder_gains(folder: Path, options: ReadOptions, unit: str | None) -> Gains:
    files, key, notes = numbered_files(folder, options.key)
    varying = [len(set(numbers)) > 1 for numbers in zip(*files, strict=True)]
    gains = Gains({}, notes)
    for numbers, path in files.items():
        source = read_chosen(path, replace(options, key=key))
        one = gains_of(path, source, options.columns, unit, False, single=True)
        name = "/".join(map(str, itertools.compress(numbers, varying) if any(varying) else numbers))
        gains.name = one.name
        gains.by_beam[name] = next(iter(one.by_beam.values()))
        gains.notes += [f"{path.name}: {note}" for note in one.notes if len(gains.by_beam) == 1]
    return gains


def read_chosen(path: Path, options: ReadOptions, holds_ramps: bool = False) -> Table | Block:
    """A codebook's file, with only the rows that `where` keeps, and without its columns."""
    source = read_source(path, options, holds_ramps=holds_ramps)
    if isinstance(source, Table):
        source.drop_gaps()
        keep_where(source, options.where)
        return source.without([source.find(name, "--where") for name in options.where])
    if options.where:
        raise ValueError(f"{path} is an array, and --where needs a table; see --codebook-range")
    return source


def gains_of(
    path: Path,
    table: Table | Block,
    spec: str | None,
    unit: str | None,
    transpose: bool,
    single: bool = False,
) -> Gains:
    """The patterns in one file. `single` expects those of one beam."""
    if isinstance(table, Block):
        if azimuth := _beside(table, "azimuth"):
            return _from_array(path, table, azimuth, unit, transpose, single)
        if table.values.ndim != 2:
            raise ValueError(f"{path} has no angles; save a vector named azimuth beside the gains")
        table = as_table(path, replace(table, values=table.values.T if transpose else table.values))
    roles, wanted = given_roles(table, spec, FLAG)
    wanted = wanted or roles.get("level", [])
    found = [*series(table), []][0]
    others = table.without(found).columns
    for column in others:
        if column.role == "source" and column.count > 1 and [column] not in roles.values():
            raise ValueError(
                f"{path} has patterns for each value of {column}; pass --where "
                f"{name_of(column)}={column.key()[1][0]}, or {FLAG} ignore={column.number} for "
                "their mean"
            )
    for axis in ("azimuth", "elevation", "beam"):
        named = [column for column in others if column.role == axis]
        if axis != "beam" and axis not in roles and named[1:]:
            raise ValueError(
                f"{path}: {listed(map(str, named))} could each be the azimuth; pass "
                f"{FLAG} azimuth={named[0].number}, with elevation=COLUMN if there is one"
            )
        roles.setdefault(axis, [c for c in named if [c] not in roles.values()][:1])
    if found and not roles["azimuth"] and all(number(c.name, ".") is not None for c in found):
        # A row for each beam, under a header of azimuths.
        wanted = wanted or found
        header = Column(0, "", np.array([number(column.name, ".") for column in wanted], float))
        labels = roles["beam"] or [column for column in others if column.is_whole][:1]
        gains = _checked(path, table.numbers(wanted, FLAG, labels), table.lines)
        ids = row_ids(labels[0]) if labels else []
        if labels and not ids:
            raise ValueError(f"{path}: {labels[0]} repeats; choose one row for each with --where")
        return Gains.of(ids, gains, _degrees(path, [header], unit), table.notes)
    directions = (roles["azimuth"] or table.columns[:1])[:1] + roles["elevation"][:1]
    rest = table.without(used := directions + roles["beam"])
    if not wanted and (single or roles["beam"]):
        wanted = _gain_column(rest)
    wanted = wanted or guess_columns(rest, FLAG, by_value=False)
    gains = _checked(path, table.numbers(wanted, FLAG, used), table.lines)
    across, up = _degrees(path, directions, unit)
    if single or not roles["beam"]:
        found_gains = Gains.of(column_ids(wanted), gains.T, (across, up), table.notes)
        return replace(found_gains, name=wanted[0].name)
    places, ids = roles["beam"][0].key()
    rows = np.split(np.argsort(places, kind="stable"), np.bincount(places).cumsum()[:-1])
    by_beam = {n: (gains[r, 0], across[r], up[r]) for n, r in zip(ids, rows, strict=True)}
    return Gains(by_beam, table.notes, name=wanted[0].name)


def _from_array(
    path: Path, block: Block, azimuth: Column, unit: str | None, transpose: bool, single: bool
) -> Gains:
    """Gains whose axes are told by the shapes of the angles beside them, the last axes first."""
    values = block.values.squeeze()
    angles = list[Column]()
    taken = set[int]()
    for column in filter(None, (azimuth, _beside(block, "elevation"))):
        fits = [
            axes
            for axes in itertools.combinations(range(values.ndim), column.values.ndim)
            if column.values.shape == tuple(values.shape[axis] for axis in axes)
        ][:: 1 if transpose else -1]
        # Two vectors span a grid if there is room for one, and otherwise list directions.
        if taken and azimuth.values.ndim == 1:
            fits = [axes for axes in fits if (axes[0] in taken) == (values.ndim + single < 3)]
        if fits:
            spread = np.expand_dims(column.values, tuple(set(range(values.ndim)) - {*fits[0]}))
            angles.append(replace(column, values=np.broadcast_to(spread, values.shape)))
            taken.update(fits[0])
    rest = [a for a in range(values.ndim) if not any(np.ptp(c.values, a).any() for c in angles)]
    if len(rest) != 1 - single or not angles or angles[0].name != azimuth.name:
        raise ValueError(
            f"{path}: gains of shape {list(values.shape)} do not fit its angles; save them beside "
            "vectors or matrices named azimuth and elevation, with one more axis for the beams"
        )

    def by_beam(array: np.ndarray) -> np.ndarray:
        array = np.moveaxis(array, rest[0], 0) if rest else array[None]
        return array.reshape(len(array), -1)

    gains = _checked(path, by_beam(values))
    beams = _beside(block, "beam")
    ids = row_ids(beams) if beams and len(beams.values) == len(gains) else []
    angles = [replace(column, values=by_beam(column.values)[0]) for column in angles]
    return replace(Gains.of(ids, gains, _degrees(path, angles, unit), block.notes), name=block.name)


def _beside(block: Block, wanted: str) -> Column | None:
    found = [pair for pair in block.vectors if role(pair[0]) == wanted]
    return Table.of(Path(), [max(found, key=lambda p: p[1].ndim)]).columns[0] if found else None


def _gain_column(table: Table) -> list[Column]:
    numeric = [column for column in table.columns if column.labels is None]
    levels = [column for column in numeric if column.role == "level"] or numeric
    levels = [c for c in levels if {"mean", "avg", "median"} & set(words(c.name))] or levels
    if levels[1:]:
        hints = " or ".join(f"{FLAG} level={column.number}" for column in levels[:4])
        raise ValueError(
            f"{table.path}: {listed(map(str, levels))} could be the gain; pass {hints}"
        )
    return levels


def _degrees(path: Path, columns: list[Column], unit: str | None) -> _Angles:
    """The azimuths, and the elevations or zeros, each in the unit that it or the azimuths show."""
    found = []
    for column in columns:
        if column.labels or column.fault or not np.isfinite(column.values).all():
            problem = column.fault or f"{column} must hold an angle in every row"
            raise ValueError(f"{path}: {problem}")
        said = [unit, *(word[:3] for c in (column, columns[0]) for word in words(c.name))]
        own = next((word for word in said if word in ("deg", "rad")), None)
        if own is None and abs(columns[0].values).max() < 7:
            raise ValueError(
                f"{path}: its angles could be radians; pass --patterns rad or --patterns deg"
            )
        found.append(np.rad2deg(column.values) if own == "rad" else column.values)
    return found[0], found[-1] * bool(found[1:])


def _may_be_linear(gains: np.ndarray) -> bool:
    """Linear gains are never negative, and most are a small share of the main lobe's."""
    known = gains[np.isfinite(gains)]
    if np.iscomplexobj(known) or not known.any() or known.min() < 0:
        return False
    return bool(known.max() <= 1 or np.median(known) < _SIDE_LOBES * np.quantile(known, 0.98))


def _checked(path: Path, gains: np.ndarray, lines: np.ndarray | None = None) -> np.ndarray:
    """`lines` are the rows', for a table. An array has a row for each beam."""
    if _may_be_linear(gains):
        return gains
    known = gains[np.isfinite(gains)]
    usual = np.quantile(known.real, 0.8) if known.size else 0
    wild = gains.real > np.clip(usual + _WILD_GAIN_DB, _WILD_GAIN_DB, _LARGEST_GAIN_DB)
    if np.iscomplexobj(gains) or wild.sum() > max(1, known.size / 5):
        raise ValueError(f"{path} holds no gains in dB; for weights or phases, see --phases")
    if wild.any():
        row = wild.any(1).argmax()
        raise ValueError(
            f"{path}, {f'beam {row}' if lines is None else f'line {lines[row]}'}: "
            f"{gains[wild][0]:g} is too large for a gain in dB ({wild.sum():,} of {gains.size:,} "
            "are); leave such cells empty or NaN"
        )
    return gains
