"""A folder with one numbered file for each sweep."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from botbeam.io import array_files
from botbeam.io.columns import pick_columns
from botbeam.io.options import ReadOptions
from botbeam.io.qd import is_qd
from botbeam.io.rows import choose, text_lines
from botbeam.io.table import read_table, table_of


def read_sweep_folder(
    folder: Path, options: ReadOptions
) -> tuple[np.ndarray, list[tuple[int, ...]], list[str]]:
    """Levels `[sweeps, beams]` in the files' numeric order, their numbers, and notes."""
    files = [
        path
        for path in folder.iterdir()
        if path.is_file() and not path.name.startswith((".", "~$"))
    ]
    series: dict[str, dict[tuple[int, ...], Path]] = defaultdict(dict)
    for path in sorted(files):
        if number := tuple(map(int, re.findall(r"\d+", path.stem))):
            members = series[re.sub(r"\d+", "N", path.stem) + path.suffix.lower()]
            if members.setdefault(number, path) != path:
                raise ValueError(f"{members[number]} and {path} have the same number; remove one")
    if not series:
        raise ValueError(
            f"{folder} holds no numbered files, such as sweep_1.txt; name a file in it instead"
        )
    likely = [name for name, members in series.items() if len(members) > 1] or list(series)
    chosen = series[choose(folder, "file name", list(series), likely, options.key)]
    numbers = sorted(chosen)
    sweeps = [_read_sweep(chosen[number], options) for number in numbers]
    beams = max(map(len, sweeps))
    for number, sweep in zip(numbers, sweeps, strict=True):
        if len(sweep) != beams:
            raise ValueError(
                f"{chosen[number]} has {len(sweep)} levels, where other files have {beams}; "
                "complete or remove it"
            )
    notes = [
        f"{len(numbers):,} files, from {chosen[numbers[0]].name} to {chosen[numbers[-1]].name}"
    ]
    varying = [counts for counts in zip(*numbers, strict=True) if counts[0] != counts[-1]]
    if len(varying) == 1 and (gaps := varying[0][-1] - varying[0][0] + 1 - len(numbers)):
        notes.append(f"{gaps:,} numbers in between have no file, and are not slots")
    if len(files) > len(numbers):
        notes.append(f"{len(files) - len(numbers):,} other files left out")
    return np.stack(sweeps), numbers, notes


def _read_sweep(path: Path, options: ReadOptions) -> np.ndarray:
    if is_qd(path):
        raise ValueError(
            f"{path} is a Q-D trace, not a sweep; name each user's file, not the folder"
        )
    if path.suffix.lower() in array_files.SUFFIXES:
        values = array_files.read_array(path, None)[0]
    else:
        lines = (
            []
            if path.suffix.lower() == ".xlsx"
            else [(n, line.strip()) for n, line in enumerate(text_lines(path), 1) if line.strip()]
        )
        pairs = [re.fullmatch(r"(-?\d+)(,\d+([eE][-+]?\d+)?)?", line) for _, line in lines]
        counted = [int(pair[1]) - index for index, pair in enumerate(pairs) if pair]
        # One number a line with a decimal comma, unless the first parts count the beams.
        if lines and all(pairs) and (len(lines) == 1 or len(set(counted)) > 1):
            table = table_of(path, iter([(n, [line]) for n, line in lines]), ";", options)
        else:
            table = read_table(
                path,
                ReadOptions(header=options.header, decimal=options.decimal, empty_rows="unheard"),
            )
        values = pick_columns(path, table, options.columns)
    if values.size != max(values.shape, default=0):
        raise ValueError(
            f"{path} holds a {list(values.shape)} table, not one sweep; "
            "pick its levels with --columns"
        )
    return values.ravel()
