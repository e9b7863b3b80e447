"""What kind of file this is, by its contents, and its text however that was saved."""

import codecs
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

from botbeam.io.names import listed

MAX_FILE_BYTES = 2**31

_POINTER = "fetch the data with `git lfs pull`, or download the file itself"
_REFUSED = {
    rb"(\xef\xbb\xbf)?version https://\S*(git-lfs|hawser)": f"a Git LFS pointer; {_POINTER}",
    rb"(\.\./)*(\.git)?/annex/objects/": "a git-annex pointer; fetch it with `git annex get`",
    rb"(?i)\s*<(!doctype html|html)": "a web page; download the raw file instead",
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
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
TABLE_KINDS = ("text", "xlsx")


def kind_of(path: Path) -> str:
    """ "text", "xlsx", "npy", "npz", "mat", "hdf5" or "octave"."""
    head = _head(path)
    suffix = path.suffix.lower()
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        head = head.decode("utf-16", "replace").replace("\0", "").encode()
    for pattern, what in _REFUSED.items():
        if re.match(pattern, head):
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
    """The file's lines, in the encoding that its first bytes show.

    Numbers read the same in every 8-bit code page, so an odd byte can only garble a label.
    """
    head = _head(path)
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if encoding is None and b"\0" in head:
        even = head[::2].count(0)
        odd = head[1::2].count(0)
        if max(even, odd) < 0.4 * len(head) or min(even, odd) > 0.05 * len(head):
            raise ValueError(f"{path} is not text; save it as CSV, xlsx, npy, npz, mat or HDF5")
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    with path.open(encoding=encoding or "utf-8", errors="replace") as text:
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
        return file.read(4096)
