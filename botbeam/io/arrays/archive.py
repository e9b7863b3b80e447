"""Choosing among a file's arrays, and using the vectors that lie beside the chosen one."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from botbeam._core.checks import check_size
from botbeam.io.arrays import formats
from botbeam.io.arrays.octave import open_octave
from botbeam.io.arrays.tree import Stored, flatten
from botbeam.io.block import Block
from botbeam.io.files import choose, kind_of
from botbeam.io.names import complex_pairs, listed, role

_OPENERS = {
    "npy": formats.open_npy,
    "npz": formats.open_npz,
    "mat": formats.open_mat,
    "hdf5": formats.open_hdf5,
    "octave": open_octave,
}

Vectors = list[tuple[str, np.ndarray]]


def read_arrays(path: Path, key: str | None) -> Block | Vectors:
    """The array that `key` names or the only matrix, with the vectors that go with it.

    With no matrix, several vectors of one length are a table's columns, and only they come back.
    """
    kind = kind_of(path)
    with ExitStack() as stack:
        with _reading(path):
            arrays = _join_complex(dict(flatten(_OPENERS[kind](path, key, stack))))
        if all(array.is_text for array in arrays.values()):
            raise ValueError(
                f"{path} holds no plain array of numbers; save one, or a MATLAB table as CSV"
            )
        named = _named(arrays, None if kind == "npy" else key)
        numeric = [name for name in named if not arrays[name].is_text and all(arrays[name].shape)]
        matrices = [name for name in numeric if arrays[name].rank > 1]
        lengths = Counter(max(arrays[name].shape) for name in numeric if arrays[name].rank == 1)
        if not matrices and lengths and lengths.most_common(1)[0][1] > 1:
            return _vectors(path, arrays, named, {lengths.most_common(1)[0][0]})
        # Matrices of angles, as `meshgrid` makes, only say where another's values lie.
        matrices = [name for name in matrices if not _holds_angles(name)] or matrices
        likely = matrices or [name for name in numeric if arrays[name].rank] or numeric
        name = choose(
            path, "array", [], likely or list(arrays), None if likely else key or "of numbers"
        )
        others = [other for other in arrays if other != name]
        notes = [f"array {name!r}; left out: {listed(others)}"] if others else []
        beside = [other for other in others if _parent(name).startswith(_parent(other))]
        vectors = _vectors(path, arrays, beside, set(arrays[name].shape))
        values = _load(path, arrays[name])
    values = np.array(values, complex if np.iscomplexobj(values) else float)
    return Block(values, notes, vectors=vectors, name=name)


def _named(arrays: dict[str, Stored], key: str | None) -> list[str]:
    """The arrays that a key means: by their whole name, its end, or a struct or group above."""
    if key is None or key in arrays:
        return list(arrays) if key is None else [key]
    dotted = f".{key.strip('/').replace('/', '.')}."
    return [name for name in arrays if dotted in f".{name}."]


def _parent(name: str) -> str:
    return name[: name.rfind(".") + 1]


def _holds_angles(name: str) -> bool:
    return role(name[len(_parent(name)) :]) in ("azimuth", "elevation")


def _vectors(path: Path, arrays: dict[str, Stored], names: list[str], lengths: set[int]) -> Vectors:
    names = [n for n in names if arrays[n].rank == 1 or (arrays[n].rank and _holds_angles(n))]
    names = [name for name in names if max(arrays[name].shape) in lengths]
    check_size(f"{path}", sum(math.prod(arrays[name].shape) for name in names), "split the file")
    return [(name[len(_parent(name)) :], _load(path, arrays[name]).squeeze()) for name in names]


def _load(path: Path, array: Stored) -> np.ndarray:
    check_size(f"{path}", math.prod(array.shape), "split the file")
    with _reading(path):
        return array.load()


def _join_complex(arrays: dict[str, Stored]) -> dict[str, Stored]:
    """Offer `h_re` and `h_im`, or `h.real` and `h.imag`, as the one array `h`."""
    names = list(arrays)
    for position, (other, _) in complex_pairs(names).items():
        real = arrays[names[position]]
        imaginary = arrays[names[other]]
        if real.shape == imaginary.shape and not real.is_text:
            del arrays[names[position]], arrays[names[other]]
            name = re.sub(r"(?i)[\W_]*(real|re|i)$|^(real|re|i)[\W_]+", "", names[position])
            arrays[name if name not in arrays else names[position]] = Stored(
                real.shape,
                lambda a=real, b=imaginary: a.load() + 1j * b.load(),  # type: ignore[misc]
            )
    return arrays


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """These libraries raise a dozen kinds of error on a damaged file."""
    try:
        yield
    except (formats.Refusal, ImportError, PermissionError):
        raise
    except Exception as error:
        if "pickle" in str(error) or "Python objects" in str(error):
            raise ValueError(
                f"{path} is not a plain array, and pickles are never opened; "
                "save it with numpy.save"
            ) from None
        raise ValueError(f"{path} is cut short or damaged ({error})") from None
