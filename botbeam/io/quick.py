"""Reading the many files of a folder at NumPy's speed, once the first has shown their layout."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from botbeam.io.block import Block

_MOST_BYTES = 1_000_000
_NUMBER = re.compile(rb"[-+]?\d[\d.]*(?:[eE][-+]?\d+)?")
_SPLITTER = re.compile(rb"(%s)" % _NUMBER.pattern)
_MOST_COLUMNS = 4
_NPY_HEADER = re.compile(rb"(?s)\x93NUMPY.*?'descr': '([<>|][fiu]\d)', 'fortran_order': False.*?\n")


def quick_reader(first_path: Path, first: Block) -> Callable[[Path], Block | None]:
    """It gives None for a file that differs from the first in more than its levels."""
    size = first_path.stat().st_size
    content = first_path.read_bytes() if size < _MOST_BYTES and first.absent is None else b""
    levels_in = (_npy_reader if _NPY_HEADER.match(content) else _text_reader)(content, first)

    def read(path: Path) -> Block | None:
        with path.open("rb") as file:
            values = levels_in(file.read(2 * _MOST_BYTES))
        return None if values is None else replace(first, values=values.reshape(first.values.shape))

    own = read(first_path) if content else None
    return read if own and np.array_equal(own.values, first.values) else lambda path: None


def _npy_reader(model: bytes, first: Block) -> Callable[[bytes], np.ndarray | None]:
    header = _NPY_HEADER.match(model)
    assert header is not None
    dtype = np.dtype(header[1].decode())
    fits = len(model) == header.end() + dtype.itemsize * first.values.size

    def levels_in(content: bytes) -> np.ndarray | None:
        if not (fits and len(content) == len(model) and content.startswith(header[0])):
            return None
        return np.frombuffer(content, dtype, offset=header.end()).astype(float)

    return levels_in


def _text_reader(model: bytes, first: Block) -> Callable[[bytes], np.ndarray | None]:
    """The levels are the last numbers, or else every so many of the last rows' numbers."""
    pieces = _NUMBER.split(model)
    numbers = _NUMBER.findall(model)
    places = _places_of(numbers, first.values.ravel())
    others = np.setdiff1d(np.arange(len(numbers)), places)
    labels = np.array(numbers)[others]

    def levels_in(content: bytes) -> np.ndarray | None:
        parts = _SPLITTER.split(content)
        if not len(places) or parts[::2] != pieces:
            return None
        cells = np.array(parts[1::2])
        if not np.array_equal(cells[others], labels):
            return None
        try:
            return np.array(list(map(float, cells[places].tolist())))
        except ValueError:
            return None

    return levels_in


def _places_of(numbers: list[bytes], levels: np.ndarray) -> np.ndarray:
    for stride in range(1, min(len(numbers) // max(len(levels), 1), _MOST_COLUMNS) + 1):
        for last in range(len(numbers) - 1, len(numbers) - 1 - stride, -1):
            places = last - stride * np.arange(len(levels))[::-1]
            if all(numbers[place].count(b".") < 2 for place in places) and np.array_equal(
                [float(numbers[place]) for place in places], levels
            ):
                return places
    return np.empty(0, int)
