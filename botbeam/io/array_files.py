"""Arrays from npy, npz and mat files. Nothing in them is unpickled."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from botbeam._checks import check_size
from botbeam.io.options import check_file_size
from botbeam.io.rows import choose

SUFFIXES = (".npy", ".npz", ".mat")
_MATLAB_NUMBERS = ("double", "single", "int", "uint")


def read_array(path: Path, key: str | None) -> tuple[np.ndarray, list[str]]:
    """The array that `key` names, or the file's only matrix, and notes on the choice."""
    check_file_size(path)
    suffix = path.suffix.lower()
    shapes = (
        {} if suffix == ".npy" else _npz_shapes(path) if suffix == ".npz" else _mat_shapes(path)
    )
    name = ""
    if suffix != ".npy":
        matrices = [
            name for name, shape in shapes.items() if sum(length > 1 for length in shape) > 1
        ]
        name = choose(path, "array", list(shapes), matrices or list(shapes), key)
        check_size(f"{path}", math.prod(shapes[name]), "split the file")
    with _reading(path):
        if suffix == ".npy":
            # Mapping checks the header's shape against the file before anything is allocated.
            values = np.load(path, mmap_mode="r", allow_pickle=False)
        elif suffix == ".npz":
            with np.load(path, allow_pickle=False) as archive:
                values = archive[name]
        else:
            from scipy.io import loadmat

            values = loadmat(path, variable_names=[name])[name]
        kind = values.dtype.kind
    if kind not in "iufc":
        raise ValueError(f"{path} holds {values.dtype} items; save a plain array of numbers")
    check_size(f"{path}", values.size, "split the file")
    others = [other for other in shapes if other != name]
    notes = [f"array {name!r}; left out: {', '.join(others)}"] if others else []
    return np.array(values, dtype=complex if kind == "c" else float), notes


def _npz_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    shapes = {}
    with _reading(path), zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            with archive.open(name) as member:
                major, _ = np.lib.format.read_magic(member)
                header = (
                    np.lib.format.read_array_header_1_0
                    if major == 1
                    else np.lib.format.read_array_header_2_0
                )
                shape, _, dtype = header(member)
            if dtype.kind in "iufc":
                shapes[name.removesuffix(".npy")] = shape
    return shapes


def _mat_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    from scipy.io.matlab import matfile_version, whosmat

    with _reading(path):
        if matfile_version(str(path))[0] < 2:
            return {
                name: shape
                for name, shape, kind in whosmat(str(path))
                if kind.startswith(_MATLAB_NUMBERS)
            }
    raise ValueError(f"{path} is a MATLAB 7.3 file; save it again with save(..., '-v7')")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """These libraries raise a dozen kinds of error on a damaged file."""
    try:
        yield
    except PermissionError:
        raise
    except Exception as error:
        if "pickle" in str(error) or "Python objects" in str(error):
            raise ValueError(
                f"{path} is not a plain array, and pickles are never opened; "
                "save it with numpy.save"
            ) from None
        raise ValueError(f"{path} is cut short or damaged ({error})") from None
