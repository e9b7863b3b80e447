"""Numbers as people and spreadsheets spell them."""

import itertools
import math
import re
import unicodedata
from collections.abc import Iterable

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "—", "?"}
_SPELLINGS = str.maketrans(
    {"−": "-", "–": "-", "\u00a0": "", "\u202f": "", "'": "", "’": "", "\u200b": ""}
)
_UNIT = re.compile(r"\s*(dB[mi]?|°|deg)$", re.IGNORECASE)
_DECIMAL = {mark: re.compile(rf"[-+−(]?[\d.,]*\{mark}\d+([eE][-+]?\d+)?\)?") for mark in ".,"}
_GROUPED = {mark: re.compile(rf"[-+−(]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+\)?") for mark in ".,"}
_REAL = r"\s*[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?\s*"
# C++ and Octave write a complex number as (re,im).
PAIR = re.compile(rf"\(({_REAL}),({_REAL})\)")
# Stands for a spreadsheet's formula that was never worked out.
FORMULA = "\0formula"
_WRAPPED = re.compile(r"np\.\w+\(([^)]*)\)")


def number(cell: str, decimal: str) -> float | complex | None:
    """The cell's value, NaN if it is empty, or None if it is text."""
    text = unicodedata.normalize("NFKC", cell.translate(_SPELLINGS)).strip()
    if text.lower() in _MISSING:
        return math.nan
    if decimal == "." and (pair := PAIR.fullmatch(text)):
        return complex(float(pair[1]), float(pair[2]))
    text = _UNIT.sub("", text).removeprefix("=").strip('"')
    grouping = "," if decimal == "." else "."
    if grouping in text:
        if not _GROUPED[grouping].fullmatch(text.partition(decimal)[0]):
            return None
        text = text.replace(grouping, "")
    text = text.replace(decimal, ".")
    if "_" in text:
        return None
    try:
        if text[-1:] in "ij" or text[-2:] == "j)":
            return (
                complex(text.replace(" ", "").replace("+-", "-").replace("i", "j"))
                if any(map(str.isdigit, text))
                else None
            )
        # Accountants write a negative number in brackets, or with its sign last.
        return (
            -float(text.strip("()-"))
            if text[0] + text[-1] == "()" or text[-1] == "-"
            else float(text)
        )
    except (IndexError, ValueError):
        return None


def is_path(cell: str) -> bool:
    """Whether it names a file that could hold numbers."""
    return bool(re.fullmatch(r"(?i).+\.(txt|csv|tsv|dat|npy|npz|mat|h5|hdf5|xlsx)", cell.strip()))


def is_list(cell: str) -> bool:
    return bool(re.fullmatch(r"(?s)\s*\[\s*([-+.(\d]|np\.|nan|None|null).*\]\s*", cell))


def list_items(cell: str) -> list[str]:
    """The items of a cell such as "[1.5, 2.5]" or "[1.5 2.5]"."""
    inner = _WRAPPED.sub(r"\1", cell.strip()[1:-1])
    return inner.split(",") if "," in inner else inner.split()


def decimal_marks(rows: list[list[str]], separator: str) -> list[str] | None:
    """Each column's "." or ",", or None if the cells show neither but hold the like of "1,234"."""
    usual = _decimal_mark(itertools.chain(*rows), "," if separator == ";" else None, ".")
    # A program may write the times, and a spreadsheet the levels.
    columns = ([x for x in c if "(" not in x] for c in itertools.zip_longest(*rows, fillvalue=""))
    return None if usual is None else [_decimal_mark(c, usual, usual) or usual for c in columns]


def _decimal_mark(cells: Iterable[str], if_doubtful: str | None, if_silent: str) -> str | None:
    votes = dict.fromkeys(".,", 0)
    doubtful = False
    for cell in cells:
        text = _UNIT.sub("", cell.strip())
        # "(58,3)" could be an accountant's -58.3, but "(1,-1)" and "(0.7,0.7)" could not.
        if PAIR.fullmatch(text) and re.search(r"-|\.\d*,.*\.", text):
            return "."
        for mark, pattern in () if re.fullmatch(r"\([01],[01]\)", text) else _DECIMAL.items():
            if pattern.fullmatch(text) and text.count(mark) == 1:
                grouped = bool(_GROUPED[mark].fullmatch(text))
                votes[mark] += not grouped
                doubtful |= grouped and mark == ","
    if votes[","] != votes["."]:
        return max(votes, key=votes.__getitem__)
    return if_doubtful if doubtful else if_silent
