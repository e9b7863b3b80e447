"""The form that every reader gives: numbers, with whatever the file says about their axes."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from botbeam._core.checks import check_size


@dataclass
class Block:
    """Values in the file's own order, with NaN for an empty cell.

    Attributes:
        axes: Their names, as for `arrange`, if the file shows them.
        is_keyed: Whether the file names each value's place, which leaves no doubt of the axes.
        ask_axes: Whether the file suggests that its rows are not the slots.
        ids: By axis, what the file calls each entry.
        sectors: Whether the beams are called sectors.
        absent: Where the file has no reading at all, not even an empty one.
        lines: Each value's line in the file. It broadcasts to the values.
        vectors: Those that lie beside an array, which may number its slots or its beams, and any
            matrices of angles.
        times: Each slot's, in seconds.
        beside: A table's lines, and its columns as they were read.
        name: What the file calls its levels.
        is_guessed: Whether they are a table's columns that nothing named as beams or levels.
        owners: Each slot's user, if the users are passes.
    """

    values: np.ndarray
    notes: list[str]
    axes: str | None = None
    is_keyed: bool = False
    ask_axes: bool = False
    ids: dict[str, list[str]] = field(default_factory=dict)
    sectors: bool = False
    absent: np.ndarray | None = None
    lines: np.ndarray | None = None
    vectors: list[tuple[str, np.ndarray]] = field(default_factory=list)
    sweep_numbers: list[tuple[int, ...]] = field(default_factory=list)
    times: np.ndarray | None = None
    beside: tuple[np.ndarray, list[Any]] | None = None
    name: str = ""
    is_guessed: bool = False
    owners: np.ndarray | None = None


# Each reading's position on one axis, and the axis's IDs.
Key = tuple[np.ndarray, list[str]]


def scatter(path: Path, keys: dict[str, Key], values: np.ndarray, lines: np.ndarray) -> Block:
    """Put each reading where its keys say. Positions and lines broadcast to `values`."""
    shape = [len(ids) for _, ids in keys.values()]
    sizes = " x ".join(f"{length:,} {axis}s" for axis, length in zip(keys, shape, strict=True))
    check_size(
        f"{path}, as {sizes},", 2 * math.prod(shape), "choose rows with --where, or split it"
    )
    place = tuple(np.broadcast_to(positions, values.shape) for positions, _ in keys.values())
    dense = np.full(shape, np.nan, values.dtype)
    dense_lines = np.zeros(shape, np.int32)
    dense[place] = values
    dense_lines[place] = lines
    if np.count_nonzero(dense_lines) < values.size:
        flat = np.ravel_multi_index(place, shape).ravel()
        twice = np.flatnonzero(flat == np.bincount(flat).argmax())[:2]
        first, second = np.broadcast_to(lines, values.shape).flat[twice]
        raise ValueError(
            f"{path}, lines {first} and {second}: two values for one {' and '.join(keys)}; "
            "remove one"
        )
    ids = {axis: ids for axis, (_, ids) in keys.items()}
    return Block(
        dense, [], ",".join(keys), True, ids=ids, absent=dense_lines == 0, lines=dense_lines
    )


def id_of(number: float) -> str:
    return f"{number + 0.0:.15g}"


def places(values: np.ndarray) -> np.ndarray:
    """Each value's place among the different ones, from 0."""
    return np.unique(values, return_inverse=True)[1]


def distinct(values: np.ndarray) -> int:
    """How many different numbers there are. Sorting is far quicker than `np.unique`'s hashing."""
    ordered = np.sort(values[~np.isnan(values)])
    return int(np.count_nonzero(ordered[1:] != ordered[:-1])) + bool(ordered.size)
