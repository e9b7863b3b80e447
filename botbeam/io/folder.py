"""A folder with one numbered file for each sweep, or for each beam."""

import itertools
import math
import os
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from botbeam._core.checks import check_size
from botbeam.io.block import Block
from botbeam.io.files import choose, kind_of, text_lines
from botbeam.io.names import is_sector, natural_order, role, side, words
from botbeam.io.options import ReadOptions
from botbeam.io.qd import is_qd
from botbeam.io.quick import quick_reader
from botbeam.io.sources import as_block, read_source

Numbered = dict[tuple[int, ...], Path]


def numbered_files(folder: Path, key: str | None) -> tuple[Numbered, str | None, list[str]]:
    """One series of files in numeric order, the key if it is left for their contents, and notes."""
    with os.scandir(folder) as entries:
        files = [e.name for e in entries if e.is_file() and not e.name.startswith((".", "~$"))]
    series: dict[str, Numbered] = defaultdict(dict)
    for path in map(folder.joinpath, sorted(files)):
        if number := tuple(map(int, re.findall(r"\d+", path.stem))):
            members = series[re.sub(r"\d+", "N", path.stem) + path.suffix.lower()]
            if members.setdefault(number, path) != path:
                raise ValueError(f"{members[number]} and {path} have the same number; remove one")
    if not series:
        raise ValueError(
            f"{folder} holds no numbered files, such as sweep_1.txt; name a file in it instead"
        )
    likely = [name for name, members in series.items() if len(members) > 1] or list(series)
    inner = key if key not in series and len(likely) == 1 else None
    name = choose(folder, "file name", list(series), likely, None if inner else key)
    chosen = dict(sorted(series[name].items()))
    first, *_, last = [*chosen.values()] * 2
    notes = [f"{len(chosen):,} files, from {first.name} to {last.name}"]
    if len(files) > len(chosen):
        notes.append(f"{len(files) - len(chosen):,} other files left out")
    return chosen, inner, notes


def read_folder(folder: Path, options: ReadOptions) -> Block:
    """The files' values, stacked. They run along the first of `options.axes`."""
    files, key, notes = numbered_files(folder, options.key)
    paths = list(files.values())
    names = (options.axes or "slot").split(",")
    shared = ("columns", "header", "decimal", "not_heard", "numerology")
    inner = ReadOptions(key, **{name: getattr(options, name) for name in shared})
    block, first = read_stacked(paths, inner)
    block.notes = notes + block.notes
    # The numbers that differ among the names, by the word before each.
    counts = [sorted(set(numbers)) for numbers in zip(*files, strict=True)]
    titles = [("", *words(part))[-1] for part in re.split(r"\d+", paths[0].stem)]
    varying = [(t, list(map(str, n))) for t, n in zip(titles, counts, strict=False) if n[1:]]
    if varying[1:] and len(names) == len(varying) + first.values.ndim:
        if missing := next((n for n in itertools.product(*counts) if n not in files), None):
            raise ValueError(f"{folder} has no file with the numbers {missing}; add it")
        block.values = block.values.reshape(*(len(ids) for _, ids in varying), *first.values.shape)
        block.ids |= {name: ids for name, (_, ids) in zip(names, varying, strict=False)}
        block.absent = None
    elif role(names[0]) not in ("slot", "time"):
        if len(varying) == 1:
            is_plain = role(names[0]) == "beam" and not side(names[0])
            block.ids["beam" if is_plain else names[0]] = varying[0][1]
        block.sectors = block.sectors or is_sector(paths[0].stem)
        block.times = first.times
    else:
        block.sweep_numbers = list(files)
        if len(varying) == 1 and (
            gaps := int(varying[0][1][-1]) - int(varying[0][1][0]) + 1 - len(files)
        ):
            block.notes.append(f"{gaps:,} numbers in between have no file, and are not slots")
    if options.axes is not None:
        return block
    if first.ids:
        block.axes = ",".join(["slot", *first.ids])
    elif first.values.ndim > 1:
        raise ValueError(
            f"{paths[0]} holds a {list(first.values.shape)} table, not one sweep; pick its "
            "levels with --columns, or name the files' axis and then the table's, as with "
            "--axes slot,tx_beam,rx_beam"
        )
    elif varying[1:] and {side(title) for title, _ in varying} == {"tx", "rx"}:
        ends = ",".join(f"{side(title)}_beam" for title, _ in varying)
        raise ValueError(
            f"{folder} may hold a file for each pair of beams; pass --axes {ends},slot or "
            "--axes slot,beam"
        )
    elif any(role(title) == "beam" for title, _ in varying):
        block.ask_axes = True
    else:
        block.axes = "slot,antenna" if np.iscomplexobj(block.values) else "slot,beam"
    return block


def read_stacked(paths: list[Path], options: ReadOptions) -> tuple[Block, Block]:
    """The files' values along a new first axis, and the first file's own."""
    first = _read_member(paths[0], options)
    check_size(f"{paths[0].parent}", 2 * len(paths) * first.values.size, "split the folder")
    quickly = quick_reader(paths[0], first)
    others = (quickly(path) or _read_member(path, options) for path in paths[1:])
    block = _stack(paths, [first, *others])
    block.notes = [f"{paths[0].name}: {note}" for note in first.notes]
    block.name = first.name or paths[0].stem
    return block, first


def _stack(paths: list[Path], blocks: list[Block]) -> Block:
    """Files that name their beams may each list other ones."""
    first = blocks[0]
    stack = Block(np.empty(0), [], ids=dict(first.ids), sectors=first.sectors)
    if any(block.ids != first.ids or block.absent is not None for block in blocks) and all(
        len(block.ids) == block.values.ndim and list(block.ids) == list(first.ids)
        for block in blocks
    ):
        places = {}
        for axis in first.ids:
            stack.ids[axis] = sorted({n for b in blocks for n in b.ids[axis]}, key=natural_order)
            places[axis] = {name: place for place, name in enumerate(stack.ids[axis])}
        shape = len(paths), *map(len, places.values())
        check_size(f"{paths[0].parent}", 2 * math.prod(shape), "split the folder")
        stack.values = np.full(shape, np.nan, first.values.dtype)
        stack.absent = np.ones(shape, bool)
        for row, block in enumerate(blocks):
            cells = np.ix_(*([places[axis][n] for n in ids] for axis, ids in block.ids.items()))
            stack.values[row][cells] = block.values
            stack.absent[row][cells] = False if block.absent is None else block.absent
        return stack
    largest = max((block.values for block in blocks), key=np.size)
    for path, block in zip(paths, blocks, strict=True):
        if block.values.shape != largest.shape:
            raise ValueError(
                f"{path} has {block.values.size} levels, where other files have {largest.size}; "
                "complete or remove it"
            )
    stack.values = np.stack([block.values for block in blocks])
    return stack


def _read_member(path: Path, options: ReadOptions) -> Block:
    """One file's values without its axes of length 1, and with IDs only if every axis has them."""
    if is_qd(path):
        raise ValueError(
            f"{path} is a Q-D trace, not a sweep; name each user's file, not the folder"
        )
    separator = ";" if _has_decimal_commas(path) else ""
    options = replace(options, empty_rows="unheard")
    block = as_block(path, read_source(path, options, separator), options)
    is_one_sweep = len(block.values) == 1
    ids = {axis: ids for axis, ids in block.ids.items() if axis != "slot" and is_one_sweep}
    block.values = np.atleast_1d(block.values.squeeze())
    ids = {axis: found for axis, found in ids.items() if found[1:] or len(ids) == 1}
    block.ids = ids if tuple(map(len, ids.values())) == block.values.shape else {}
    if block.absent is not None:
        block.absent = block.absent.reshape(block.values.shape) if block.absent.any() else None
    return block


def _has_decimal_commas(path: Path) -> bool:
    """Whether each line is one number such as -58,3, and not a beam's number and its level."""
    if kind_of(path) != "text":
        return False
    lines = itertools.islice(filter(None, map(str.strip, text_lines(path))), 200)
    pairs = [re.fullmatch(r"(-?\d+)(,\d+([eE][-+]?\d+)?)?", line) for line in lines]
    counted = {int(pair[1]) - index for index, pair in enumerate(pairs) if pair}
    return all(pairs) and (len(pairs) == 1 or len(counted) > 1)
