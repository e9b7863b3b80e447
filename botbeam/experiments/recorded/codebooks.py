"""The codebook that `--codebook` names, or that a log shows."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from botbeam.experiments.recorded.joining import same_but_for_names
from botbeam.io import Recording
from botbeam.io.codebook_file import CodebookFile, read_codebook_file
from botbeam.io.names import listed, natural_order
from botbeam.io.tables.columns import label_ids
from botbeam.radio import AntennaArray, Codebook

_NAMED = re.compile(r"(dft|steering|ordered|unordered|grid|pairs):?(\d+)?(?:x(\d+))?")
_NAMES = (
    "ordered, unordered, grid:COLUMNSxROWS, pairs:TXxRX, pairs:ONE,OTHER, dft or steering:BEAMS"
)


@dataclass
class Named:
    """A kind of codebook, whose sizes or sides may have to come from the recording."""

    kind: str
    sizes: list[int]
    sides: "list[Named | CodebookFile]"


def parse(codebook: Any, **options: Any) -> Named | CodebookFile | None:
    """Read a name, a file or a codebook. `options` are those of `read_codebook`."""
    if codebook is None or isinstance(codebook, Named | CodebookFile):
        return codebook
    if not isinstance(codebook, str | os.PathLike):
        return CodebookFile(Codebook(codebook))
    if isinstance(codebook, str) and not Path(codebook).is_file():
        if name := _NAMED.fullmatch(codebook):
            return Named(name[1], [int(size) for size in name.groups()[1:] if size], [])
        if sides := re.fullmatch(r"pairs:([^,]+),([^,]+)", codebook):
            ends = [parse(int(x) if x.isdecimal() else x, **options) for x in sides.groups()]
            return Named("pairs", [], [end for end in ends if end is not None])
    if not Path(codebook).exists():
        raise FileNotFoundError(f"--codebook {codebook} is no file or folder, nor {_NAMES}")
    return read_codebook_file(codebook, **options)


def known_size(spec: Named | CodebookFile | None) -> int | None:
    """The number of beams, if it does not depend on the recording."""
    if isinstance(spec, CodebookFile):
        return len(spec.codebook)
    is_sized = spec is not None and spec.kind in ("grid", "pairs") and len(spec.sizes) == 2
    return spec.sizes[0] * spec.sizes[1] if spec and is_sized else None


def pair_shape(spec: Named | CodebookFile | None, log: Recording) -> tuple[int, ...]:
    """`(transmit, receive)` if the beams are pairs, or nothing."""
    shown = log.beam_shape if "pairs" in (log.kind or "") else ()
    if isinstance(spec, CodebookFile):
        return spec.codebook.shape if spec.codebook.kind == "pairs" else shown
    if spec is None or spec.kind != "pairs":
        return shown
    count = log.values.shape[2]
    transmit, receive = [*spec.sizes, *map(known_size, spec.sides), None, None][:2]
    if shown and (not spec.sizes or tuple(spec.sizes) == shown):
        return shown
    if shown or not (transmit or receive):
        fix = f"it has pairs:{shown[0]}x{shown[1]}" if shown else "pass --codebook pairs:TXxRX"
        raise ValueError(f"how do the {count} beams of {log.source} pair up? {fix}")
    return transmit or count // (receive or 1), receive or count // (transmit or 1)


def resolve(
    spec: Named | CodebookFile | None, log: Recording, array: AntennaArray | None, notes: list[str]
) -> tuple[Codebook, list[str]]:
    """The codebook for a recording, and its beams' IDs if anything names them."""
    count = log.values.shape[2]
    ids = log.beam_ids
    if log.values.is_complex():
        if spec is None:
            raise ValueError(
                f"{log.source} is a channel, so it needs beams; pass --codebook FILE, dft or "
                "steering:64, or --axes slot,beam if its values are each beam's samples"
            )
        book, ids = _one_end(spec, count, [], array or AntennaArray(count), notes)
        _check_fit(log, book, book.require_weights("a channel").shape[1], "antennas")
        return book, ids
    shape = pair_shape(spec, log)
    if spec is None and log.kind == "grid":
        book = Codebook.grid(*log.beam_shape[::-1])
    elif not shape or (spec and _is_whole(spec, count)):
        book, ids = _one_end(spec or Named(log.kind or "ordered", [], []), count, ids, array, notes)
    else:
        usual = Named("unordered" if "unordered" in (log.kind or "") else "ordered", [], [])
        # One codebook for a log of pairs is the transmitter's.
        is_pairs = isinstance(spec, Named) and spec.kind == "pairs"
        sides = getattr(spec, "sides", []) or [usual if is_pairs else spec or usual, usual]
        ends = [
            _one_end(side, size, _side_ids(log, end), array, notes)
            for end, (side, size) in enumerate(zip(sides, shape, strict=True))
        ]
        book = Codebook.pairs(ends[0][0], ends[1][0])
        if log.beam_shape and book.shape != shape:
            raise ValueError(
                f"{log.source} has {shape[0]}x{shape[1]} pairs, but --codebook is a {book}"
            )
        if not ids:
            transmit, receive = (names or range(len(side)) for side, names in ends)
            ids = [f"{one}/{other}" for one in transmit for other in receive]
    _check_fit(log, book, len(book), "beams")
    return book, ids


def _is_whole(spec: Named | CodebookFile, count: int) -> bool:
    """Whether a codebook is meant for all of a log's pairs, and not for one end."""
    if isinstance(spec, CodebookFile):
        return spec.gains is None and len(spec.codebook) == count
    return spec.kind in ("ordered", "unordered") or (
        spec.kind == "grid" and known_size(spec) == count
    )


def _side_ids(log: Recording, end: int) -> list[str]:
    names = log.beam_ids if log.beam_shape else []
    return list(dict.fromkeys(name.split("/")[-end] for name in names))


def _one_end(
    spec: Named | CodebookFile,
    count: int,
    ids: list[str],
    array: AntennaArray | None,
    notes: list[str],
) -> tuple[Codebook, list[str]]:
    if isinstance(spec, CodebookFile):
        notes += [f"codebook: {note}" for note in spec.notes]
        return _matched(spec, ids, notes)
    kind = spec.kind
    sizes = spec.sizes
    if kind in ("ordered", "unordered"):
        make = Codebook if kind == "ordered" else Codebook.unordered
        return make(sizes[0] if sizes else count), ids
    if kind == "grid" and len(sizes) == 2:
        return Codebook.grid(*sizes), ids
    if kind == "grid":
        raise ValueError("--codebook grid needs its size, as in grid:8x4 for 8 columns and 4 rows")
    if kind == "pairs":
        raise ValueError("--codebook pairs needs a log of levels, and each end some other kind")
    if array is None:
        raise ValueError(f"--codebook {kind} needs the antennas; pass --array, such as 16 or 8x8")
    if kind == "dft":
        return Codebook.dft(array, *sizes[:1]), ids
    azimuths, elevations = (*sizes, *(4 * array.columns, array.rows)[len(sizes) :])
    return Codebook.steering(array, azimuths, elevations), ids


def _matched(file: CodebookFile, ids: list[str], notes: list[str]) -> tuple[Codebook, list[str]]:
    """The file's beams in the order of the log's, by ID where both have IDs."""
    what = "patterns" if file.gains else "weights"
    if not ids or not file.ids:
        return file.codebook, ids or file.ids * bool(file.gains)
    own = dict(zip(label_ids(file.ids, len(file.ids)), file.ids, strict=True))
    logged = label_ids(ids, len(ids))
    ordered = sorted(own, key=natural_order)
    if set(ids) <= set(file.ids):
        chosen = ids
    elif set(logged) <= set(own):
        chosen = [own[name] for name in logged]
    elif same_but_for_names(logged, ordered) or _only_counts(file, len(ids)):
        notes.append(f"the {what} have other IDs, so they are matched by place")
        are_numbers = all(map(str.isdecimal, (*logged, *own)))
        chosen = [own[name] for name in ordered] if are_numbers else file.ids
    else:
        lacking = [name for name in logged if name not in own]
        raise ValueError(
            f"--codebook has {what} of {listed(file.ids)}, but none of {listed(lacking)}; "
            "add them, or pass --codebook unordered"
        )
    if unused := sorted(set(file.ids) - set(chosen), key=file.ids.index):
        notes.append(f"{what} left out, as the log has no such beams: {listed(unused)}")
    if file.gains:
        return Codebook.from_patterns(*file.gains.table(chosen)), ids
    rows = {name: row for row, name in enumerate(file.ids)}
    weights = file.codebook.require_weights("matching by ID")
    return Codebook(weights[[rows[name] for name in chosen]]), ids


def _only_counts(file: CodebookFile, beams: int) -> bool:
    """Whether a table of weights has a row for each of the log's beams, and only numbers them."""
    counts = [list(map(str, range(first, first + beams))) for first in (0, 1)]
    return not file.gains and file.ids in counts


def _check_fit(log: Recording, book: Codebook, expected: int, what: str) -> None:
    if log.values.shape[2] != expected:
        raise ValueError(
            f"{log.source} has {log.values.shape[2]} {what}, but --codebook is a {book}; "
            "check --array, --axes or --codebook-transpose"
        )
