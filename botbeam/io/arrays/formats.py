"""Each binary format as a nest of arrays, through its own library."""

import functools
import math
import struct
import zipfile
import zlib
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from botbeam._core.checks import check_size
from botbeam.io.arrays.tree import Stored, stored

_MATLAB_NUMBERS = ("double", "single", "int", "uint")
_MATLAB_COMPRESSED = 15


class Refusal(ValueError):
    """A file that is whole, but is not read."""


def open_npy(path: Path, key: str | None, stack: ExitStack) -> Any:
    # Mapping checks the header's shape against the file before anything is allocated.
    values = np.load(path, mmap_mode="r", allow_pickle=False)
    return stored(values.shape, values.dtype, lambda: values)


def open_npz(path: Path, key: str | None, stack: ExitStack) -> Any:
    archive = stack.enter_context(zipfile.ZipFile(path))
    tree = {}

    @functools.lru_cache(maxsize=1)
    def load(name: str) -> np.ndarray:
        _check_bytes(path, archive.getinfo(name).file_size // 2)
        with archive.open(name) as member:
            return np.lib.format.read_array(member, allow_pickle=False)

    for name in archive.namelist():
        with archive.open(name) as member:
            is_first = np.lib.format.read_magic(member)[0] == 1
            shape, _, dtype = (
                np.lib.format.read_array_header_1_0(member)
                if is_first
                else np.lib.format.read_array_header_2_0(member)
            )
        tree[name.removesuffix(".npy")] = stored(shape, dtype, functools.partial(load, name))
    return tree


def open_mat(path: Path, key: str | None, stack: ExitStack) -> Any:
    """MATLAB up to version 7. Structs and cells can only be loaded whole, so they come last."""
    from scipy.io import loadmat

    def load(name: str, simplify: bool = False) -> Any:
        return loadmat(path, variable_names=[name], appendmat=False, simplify_cells=simplify)[name]

    found = _variables(path)
    tree: dict[str, Any] = {
        name: Stored(shape, functools.partial(load, name))
        for name, shape, kind in found
        if kind.startswith(_MATLAB_NUMBERS)
    }
    nests = {name: shape for name, shape, kind in found if kind in ("struct", "cell")}
    if key in tree or (key is None and any(array.rank > 1 for array in tree.values())):
        return tree | {name: Stored((0,), lambda: np.empty(0)) for name in nests}
    if nests:
        _check_bytes(path, max(_unpacked_bytes(path), 8 * max(map(math.prod, nests.values()))))
    return tree | {name: _nest(load(name, simplify=True)) for name in nests}


def open_hdf5(path: Path, key: str | None, stack: ExitStack) -> Any:
    """HDF5, which MATLAB 7.3 uses too, with each array's axes reversed."""
    import h5py

    file = stack.enter_context(h5py.File(path, "r", locking=False))
    is_matlab = file.userblock_size > 0 and _is_matlab(path)
    seen = set()

    def branch(node: Any) -> Any:
        if "pandas_type" in node.attrs:
            raise Refusal(f"{path} is a pandas store; write the frame with to_csv instead")
        if isinstance(node, h5py.Group):
            if node.id in seen or "MATLAB_sparse" in node.attrs:
                return None
            seen.add(node.id)
            # Other links, like the datasets left out below, could lead into other files.
            names = [n for n in node if isinstance(node.get(n, getlink=True), h5py.HardLink)]
            return {name: branch(node[name]) for name in names if not name.startswith("#")}
        if not isinstance(node, h5py.Dataset) or not node.shape or node.external or node.is_virtual:
            return None
        if h5py.check_ref_dtype(node.dtype) is h5py.Reference:
            _check_bytes(path, 1024 * node.size)
            return [branch(file[reference]) for reference in node[()].flat if reference]
        kind = np.bytes_(node.attrs.get("MATLAB_class", "double")).decode()
        if not kind.startswith(_MATLAB_NUMBERS) or "MATLAB_empty" in node.attrs:
            return None
        if h5py.check_string_dtype(node.dtype):
            return Stored(node.shape, lambda: node.asstr(errors="replace")[()].astype(str), True)

        def load() -> np.ndarray:
            _check_bytes(path, node.nbytes // 2)
            return node[()].T if is_matlab else node[()]

        return stored(node.shape[:: -1 if is_matlab else 1], node.dtype, load)

    return branch(file)


def _variables(path: Path) -> list[tuple[str, tuple[int, ...], str]]:
    """Names, shapes and classes, but for objects and the bytes that MATLAB keeps for them."""
    from scipy.io import matlab, whosmat

    try:
        found = whosmat(str(path), appendmat=False)
    except TypeError:
        # An object has no shape, which makes SciPy give up on the whole file.
        found = []
        with path.open("rb") as file:
            for _, variable in matlab.varmats_from_mat(file):
                with suppress(TypeError):
                    found += whosmat(variable)
    return [variable for variable in found if not variable[0].startswith("__")]


def _nest(values: Any) -> Any:
    if isinstance(values, dict):
        return {name: _nest(field) for name, field in values.items()}
    if type(values).__name__ == "MatlabOpaque":
        return None
    if isinstance(values, list) or (isinstance(values, np.ndarray) and values.dtype == object):
        return list(map(_nest, values if isinstance(values, list) else values.ravel("F")))
    array = np.atleast_1d(values)
    return stored(array.shape, array.dtype, lambda: array)


def _is_matlab(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(6) == b"MATLAB"


def _unpacked_bytes(path: Path) -> int:
    """The size of a version 5 to 7 file's variables, from the tag that opens each."""
    total = 0
    with path.open("rb") as file:
        tag = struct.Struct("<II" if file.read(128).endswith(b"IM") else ">II")
        while len(head := file.read(tag.size)) == tag.size:
            (kind, size) = tag.unpack(head)
            start = file.tell()
            if kind == _MATLAB_COMPRESSED:
                head = zlib.decompressobj().decompress(file.read(min(size, 4096)), tag.size)
            total += tag.unpack(head)[1]
            file.seek(start + size)
    return total


def _check_bytes(path: Path, size: int) -> None:
    try:
        check_size(f"{path}", size // 8, "split the file")
    except ValueError as error:
        raise Refusal(error) from None
