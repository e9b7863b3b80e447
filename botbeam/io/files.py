"""What kind of file this is, by its contents, and its text however that was saved."""

import json
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

from botbeam.io.names import listed

MAX_FILE_BYTES = 2**31
_HEAD_BYTES = 4096

_POINTER = "fetch the data with `git lfs pull`, or download the file itself"
_REFUSED = {
    rb"[\xbb-\xff]*version https://\S*(git-lfs|hawser)": f"a Git LFS pointer; {_POINTER}",
    rb"(\.\./)*(\.git)?/annex/objects/": "a git-annex pointer; fetch it with `git annex get`",
    rb"(?i)[\xbb-\xff]*\s*<(!doctype html|html)": "a web page; download the raw file instead",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf": "compressed; unpack it first",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as xlsx or CSV",
    rb"Octave-1-[LB]": "in Octave's binary format; save it again with save -v7",
    rb"\x80[\x02-\x05]": "a pickle, and pickles are never opened; save it with numpy.save",
}
_KINDS = {
    rb"\x93NUMPY": "npy",
    rb"MATLAB 7\.3|\x89HDF": "hdf5",
    rb"MATLAB 5": "mat",
    rb"(\xef\xbb\xbf)?([#%].*\n|\r?\n)*[#%] name: .*\n[#%] type: ": "octave",
}
_SUFFIXES = {".npy": "npy", ".npz": "npz", ".h5": "hdf5", ".hdf5": "hdf5"}
TABLE_KINDS = ("text", "xlsx")


def kind_of(path: Path) -> str:
    """ "text", "xlsx", "npy", "npz", "mat", "hdf5" or "octave"."""
    head = _head(path)
    suffix = path.suffix.lower()
    for pattern, what in _REFUSED.items():
        # Without its zeros, ASCII text is the same in every encoding.
        if re.match(pattern, head.replace(b"\0", b"")):
            raise ValueError(f"{path} is {what}")
    for pattern, kind in _KINDS.items():
        if re.match(pattern, head):
            return kind
    if head.startswith(b"PK\x03\x04") and zipfile.is_zipfile(path):
        return "npz" if suffix == ".npz" or b".npy" in head[:300] else "xlsx"
    if suffix in (".xlsx", ".xlsm") and b"\0" in head:
        return "xlsx"
    # MATLAB's version 4 has no signature, and its `save -ascii` writes text.
    return "mat" if suffix == ".mat" and b"\0" in head else _SUFFIXES.get(suffix, "text")


def text_lines(path: Path) -> Iterator[str]:
    """The file's lines, in UTF-8, 16 or 32.

    Numbers read the same in every 8-bit code page, so an odd byte can only garble a label.
    """
    with path.open(encoding=json.detect_encoding(_head(path)), errors="replace") as text:
        if re.search("[\0-\6]", text.read(_HEAD_BYTES)):
            raise ValueError(
                f"{path} is not text; save it as CSV in UTF-8, xlsx, npy, npz, mat or HDF5"
            )
        text.seek(0)
        for line in text:
            yield line.strip("\ufeff\x1a")


def check_file_size(path: Path, size: int) -> None:
    """Refuse an empty file, or one whose contents are past the limit."""
    if not size:
        raise ValueError(f"{path} is empty")
    if size > MAX_FILE_BYTES:
        raise ValueError(
            f"{path} holds {size:,} bytes, past the limit of {MAX_FILE_BYTES:,}; split it"
        )


def choose(path: Path, kind: str, names: list[str], likely: list[str], key: str | None) -> str:
    """The part of a file that `key` names, or else the only likely one."""
    if key in names or (key is None and len(likely) == 1):
        return key or likely[0]
    problem = (
        f"has no {kind} {key!r}" if key else f"holds {len(likely)} {kind}s that could be meant"
    )
    raise ValueError(f"{path} {problem}; choose with --key from: {listed(likely, 40)}")


def _head(path: Path) -> bytes:
    check_file_size(path, path.stat().st_size)
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)
