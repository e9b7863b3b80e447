"""Codebooks from files of complex weights, of phases, or of measured patterns."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from botbeam._core.checks import check_integer
from botbeam._core.units import check_unit
from botbeam.io.atomic import FilePath
from botbeam.io.block import Block, scatter
from botbeam.io.files import TABLE_KINDS, kind_of
from botbeam.io.names import words
from botbeam.io.options import ReadOptions
from botbeam.io.patterns import (
    FLAG,
    Gains,
    gains_of,
    read_chosen,
    read_folder_gains,
    shows_patterns,
)
from botbeam.io.sources import as_table
from botbeam.io.tables.cells import number
from botbeam.io.tables.columns import column_ids, guess_columns, label_ids, row_ids, spec_of
from botbeam.io.tables.roles import given_roles, level_columns
from botbeam.io.tables.rows import is_comment, read_rows
from botbeam.io.tables.table import Column, Table
from botbeam.radio.codebook import Codebook

_PACKED = re.compile(r"(?![0-9]+e[0-9]+$)[0-9a-f]{4,}|0x[0-9a-f]+", re.IGNORECASE)
_LARGEST_PHASE = 1e6
# A number for each beam and antenna, and the beams' IDs if the file has them.
_Rows = tuple[np.ndarray, list[str]]


@dataclass
class CodebookFile:
    """A codebook, with what was assumed, what it calls its beams, and any patterns."""

    codebook: Codebook
    notes: list[str] = field(default_factory=list)
    gains: Gains | None = None
    ids: list[str] = field(default_factory=list)


def read_codebook(
    path: FilePath,
    *,
    phases: str | None = None,
    key: str | None = None,
    columns: str | None = None,
    transpose: bool = False,
    phase_bits: int | None = None,
    patterns: str | None = None,
    where: Mapping[str, Any] | None = None,
    beam_range: Sequence[int | None] | None = None,
    pattern_unit: str | None = None,
) -> Codebook:
    """Read weights or phases with a row for each beam, or measured patterns.

    Args:
        path: A file, or a folder with a file for each beam.
        phases: "deg" or "rad" if it holds phases, or "none" if it holds real weights.
        key: Which array, sheet or series of files, if there are several.
        columns: The antennas' columns, by name or counted from 1, such as "3-18". For patterns,
            the beams' columns, or roles such as "beam=1,azimuth=2,level=3".
        transpose: Whether it has one column for each beam instead.
        phase_bits: The phase shifters' bits, if it holds their steps, packed as digits or not.
        patterns: "deg" or "rad": it holds patterns, with angles in this unit. A folder, and a
            file whose headers say so, need none.
        where: Keeps a table's rows that have these values, as in `ReadOptions`.
        beam_range: Keeps the beams `(start, stop)`, counted from 0 as in a slice.
        pattern_unit: "dB", "power" or "amplitude", for gains whose unit the file does not show.

    Example:
        >>> read_codebook("phases.csv", phases="deg").weights.shape  # [beams, antennas]
    """
    return read_codebook_file(**locals()).codebook


def read_codebook_file(path: FilePath, **options: Any) -> CodebookFile:
    """`read_codebook`, with all that the file says."""
    try:
        return _read(Path(path), **options)
    except ValueError as error:
        # The table's reader names a recording's options, not all of which a codebook has.
        message = re.sub(r"--(key|where)", r"--codebook-\1", str(error))
        message = message.replace("slot_range", "beam_range")
        message = re.sub(
            r"pass --(decimal|header) .*", "name its columns, and use decimal points", message
        )
        raise ValueError(message if str(path) in message else f"{path}: {message}") from None


def _read(
    path: Path,
    phases: str | None = None,
    transpose: bool = False,
    phase_bits: int | None = None,
    patterns: str | None = None,
    where: Mapping[str, Any] | None = None,
    beam_range: Sequence[int | None] | None = None,
    pattern_unit: str | None = None,
    **options: Any,
) -> CodebookFile:
    if patterns not in (None, "deg", "rad"):
        raise ValueError(f'patterns must be "deg" or "rad", got {patterns!r}')
    if phase_bits is not None:
        check_integer("phase_bits", phase_bits, 1, 16)
    given = ReadOptions(where=where or {}, slot_range=beam_range, **options)
    notes = list[str]()

    def chosen(beams: Any) -> Any:
        if not len(kept := beams[slice(*beam_range or [None])]):
            raise ValueError(f"--codebook-range leaves none of its {len(beams):,} beams")
        return kept

    def of_gains(gains: Gains) -> CodebookFile:
        gains.to_db(path, pattern_unit and check_unit(pattern_unit))
        gains.by_beam = dict(chosen(list(gains.by_beam.items())))
        book = Codebook.from_patterns(*gains.table(list(gains.by_beam)))
        return CodebookFile(book, gains.notes, gains, list(gains.by_beam) * gains.has_ids)

    if path.is_dir():
        return of_gains(read_folder_gains(path, given, patterns))
    packed = None if given.columns or patterns else _unpacked(path, given.key, phase_bits)
    if packed is None:
        source = read_chosen(path, given, bool(phases or phase_bits))
        if patterns or (not phases and not phase_bits and shows_patterns(source)):
            return of_gains(gains_of(path, source, given.columns, patterns, transpose))
        values, ids = _weights(path, source, given.columns, transpose)
        notes = source.notes
    elif where:
        raise ValueError("--where cannot choose among packed phases; see --codebook-range")
    else:
        values, ids = packed
    values = np.atleast_1d(values.T if transpose else values)
    ids = chosen(ids) if len(ids) == len(values) else []
    return CodebookFile(_codebook(path, chosen(values), phases, phase_bits), notes, ids=ids)


def _codebook(
    path: Path, values: np.ndarray, phases: str | None, phase_bits: int | None
) -> Codebook:
    """From weights, phases or a phase shifter's steps `[beams, antennas]`."""
    if np.iscomplexobj(values) and (phase_bits or phases not in (None, "none")):
        raise ValueError("it holds complex weights; leave out --phases and --phase-bits")
    if np.iscomplexobj(values) or phases == "none":
        return Codebook(values)
    are_steps = (values == abs(values.round())).all()
    if phase_bits:
        if not are_steps or values.max() >= 2**phase_bits:
            raise ValueError(f"--phase-bits {phase_bits} needs steps from 0 to {2**phase_bits - 1}")
        values = values * (360 / 2**phase_bits)
        phases = "deg"
    elif are_steps and 0 < values.max() < (16 if phases == "rad" else 32):
        raise ValueError(_ask_bits(int(values.max())))
    elif phases is None:
        raise ValueError(
            f"{path} holds real numbers; pass --phases deg or --phases rad, --phases none if "
            "they are weights, or --patterns deg if they are gains by angle"
        )
    if abs(values).max() > (360 if values.shape[1:] == (1,) else _LARGEST_PHASE):
        raise ValueError(
            "it holds numbers too large for phases; save packed phases as text, with a digit for "
            "each antenna, and pass --phase-bits"
        )
    return Codebook.from_phases(values, unit=phases)


def _ask_bits(largest: int) -> str:
    bits = max(largest.bit_length(), 1)
    fix = f"--phase-bits {bits}" + (
        ", or more if several digits make one step" if bits == 1 else ""
    )
    return f"its digits 0 to {largest} look like a phase shifter's steps; pass {fix}"


def _unpacked(path: Path, key: str | None, bits: int | None) -> _Rows | None:
    """Steps `[beams, antennas]`, if each row ends in a string of digits such as "0312"."""
    if kind_of(path) not in TABLE_KINDS:
        return None
    strings: dict[int, str] = {}
    labels = []
    for line, cells in read_rows(path, key)[0]:
        cells = [cell.strip().strip("'") for cell in cells if cell.strip()]
        packed = [cell for cell in cells if _PACKED.fullmatch(cell) and re.search(r"\d", cell)]
        if not cells or is_comment(cells):
            continue
        if len(packed) == 1 and (len(cells) <= 3 or len(packed[0]) >= 8):
            strings[line] = packed[0]
            labels += [cell for cell in cells[:1] if len(cells) == 2 and cell != packed[0]]
        elif strings or any(number(cell, ".") is not None for cell in cells):
            return None
    if not strings:
        return None
    longest = max(map(len, strings.values()))
    for line, text in strings.items():
        if text[1] in "xX" or len(text) < longest:
            raise ValueError(
                f"{path}, line {line}: {text} looks like packed phase bits; write one digit for "
                "each antenna, with leading zeros and no 0x, and pass --phase-bits"
            )
    digits = np.array([[int(digit, 16) for digit in text] for text in strings.values()])
    if bits is None:
        raise ValueError(_ask_bits(int(digits.max())))
    if bits > 1 and digits.max() == 1 and not longest % bits:
        digits = digits.reshape(len(digits), -1, bits) @ 2 ** np.arange(bits)[::-1]
    return digits, label_ids(labels, len(digits))


def _weights(path: Path, source: Table | Block, spec: str | None, transpose: bool) -> _Rows:
    """The numbers `[beams, antennas]`, or their transpose."""
    if isinstance(source, Block):
        values = source.values
        vectors = [pair for pair in source.vectors if pair[1].ndim == 1]
        ids = _row_ids(Table.of(path, vectors).columns) if vectors else []
        if values.ndim == 3 and not np.iscomplexobj(values) and values.shape[::2].count(2) == 1:
            real, imaginary = np.moveaxis(values, 0 if len(values) == 2 else 2, 0)
            return real + 1j * imaginary, ids
        if spec is None or values.ndim != 2:
            return values, ids
        source = as_table(path, source)
    table = source
    roles, wanted = given_roles(table, spec, FLAG)
    for axis in ("beam", "antenna"):
        named = [c for c in table.columns if c.role == axis and not re.search(r"\d", c.name)]
        roles.setdefault(axis, named if len(named) == 1 else [])
    if roles["beam"] and roles["antenna"] and len(wanted) < 2:
        keys = {axis: roles[axis][0].key() for axis in ("beam", "antenna")}
        wanted = wanted or roles.get("level") or level_columns(table, roles, FLAG)
        weights = table.numbers(wanted[:1], FLAG, roles["beam"] + roles["antenna"])[:, 0]
        values = scatter(path, keys, weights, table.lines).values
        if np.isnan(values).any():
            beam, antenna = np.argwhere(np.isnan(values))[0]
            raise ValueError(
                f"beam {keys['beam'][1][beam]} lacks antenna {keys['antenna'][1][antenna]}"
            )
        return values, keys["beam"][1]
    # Phases climb steadily from beam to beam, just as an index or an angle does.
    wanted = wanted or _past_the_labels(table, guess_columns(table, FLAG, by_value=False))
    values = table.numbers(wanted, FLAG)
    if np.isnan(values).any():
        line = table.lines[np.isnan(values).any(1).argmax()]
        raise ValueError(f"{path}, line {line}: a weight is missing")
    if transpose:
        return values, column_ids(wanted) if wanted[0].role == "beam" else []
    return values, _row_ids(table.without(wanted).columns)


def _row_ids(columns: list[Column]) -> list[str]:
    """From a column that is called a beam, a sector or an ID, or else the only one of text."""
    labels = [column for column in columns if column.is_whole]
    named = [column for column in labels if column.role == "beam"]
    named += [column for column in labels if words(column.name) == ("id",)]
    texts = [column for column in labels if column.labels]
    return next(filter(None, map(row_ids, named + texts * (len(texts) == 1))), [])


def _past_the_labels(table: Table, columns: list[Column]) -> list[Column]:
    """With no header, ask about leading columns that could be an index or an angle."""
    if any(column.name for column in table.columns) or len(columns) < 2:
        return columns
    first = columns[0].values
    counted = len(first) > 2 and (np.diff(first) == 1).all()
    if any(np.iscomplexobj(column.values) for column in columns):
        return columns[1:] if counted else columns
    # The first antenna is usually the reference, with a phase of 0 in every beam.
    reference = next((n for n in (1, 2) if columns[n:] and not columns[n].values.any()), 0)
    labelled = any(column.labels for column in table.columns) and first.any()
    if counted or labelled or (reference and np.ptp(abs(first)) > 0):
        rest, every = (spec_of(table, columns[skip:]) for skip in (reference or 1, 0))
        raise ValueError(
            f"{table.path} has no header, and its first numbers could be an index or an angle; "
            f"say which columns are antennas, as with {FLAG} {rest} or {FLAG} {every}"
        )
    return columns
