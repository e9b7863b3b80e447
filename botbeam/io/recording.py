"""Reading any supported recording, and saying what was read."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from botbeam._units import check_unit
from botbeam.io import array_files, qd
from botbeam.io.atomic import FilePath
from botbeam.io.axes import arrange
from botbeam.io.columns import pick_columns
from botbeam.io.options import ReadOptions
from botbeam.io.sweep_folder import read_sweep_folder
from botbeam.io.table import read_table

_USUAL_SENTINEL = -100.0
_MOST_LIKELY_BEAMS = 256


@dataclass(frozen=True)
class Recording:
    """What a file held.

    Attributes:
        source: Its path.
        values: Levels `[slots, users, beams]`, with -inf dB or 0 for "not heard", or a complex
            channel `[slots, users, antennas]`.
        missing: How many cells were empty or marked "not heard".
        notes: What was assumed or left out.
        sweep_numbers: For a folder, the numbers in each file's name.
    """

    source: str
    values: Tensor
    missing: int
    notes: list[str]
    sweep_numbers: list[tuple[int, ...]] = field(default_factory=list, repr=False)

    def facts(self) -> dict[str, Any]:
        """The shape, range (of |h| for a channel), missing cells and notes, as JSON values."""
        sizes = self.values.abs() if self.values.is_complex() else self.values
        heard = sizes[sizes.isfinite()]
        last = "antennas" if self.values.is_complex() else "beams"
        return {
            "source": self.source,
            **dict(zip(("slots", "users", last), self.values.shape, strict=True)),
            "range": [float(heard.min()), float(heard.max())],
            "missing": self.missing,
            "notes": self.notes,
        }

    def __str__(self) -> str:
        facts = self.facts()
        shape = " x ".join(
            f"{facts[name]:,} {name}"
            for name in ("slots", "users", "beams", "antennas")
            if facts.get(name, 1) > 1 or name == "slots"
        )
        low, high = facts["range"]
        return "\n  ".join(
            [
                f"{self.source}: {shape}, from {low:.4g} to {high:.4g}, {self.missing:,} cells "
                "not heard",
                *self.notes,
            ]
        )


def read_recording(
    path: FilePath, *, unit: str, width: int | None = None, **options: Any
) -> Recording:
    """Read a sweep log, a folder of sweeps, a complex channel or a Q-D trace.

    Args:
        unit: That of a log's levels: "dB", "power" or "amplitude".
        width: The number of beams or antennas, if it is known. It settles which axis is which.
        options: See `ReadOptions`.

    Raises:
        ValueError: For a damaged or ambiguous file, with the place and the option that settles it.
    """
    path, unit, given = Path(path), check_unit(unit), ReadOptions(**options)
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    if path.is_file() and qd.is_qd(path):
        channel, notes = qd.read_qd(path, given)
        return Recording(str(path), channel, 0, notes)
    numbers: list[tuple[int, ...]] = []
    lines, axes = None, given.axes
    if path.is_dir():
        values, numbers, notes = read_sweep_folder(path, given)
        axes = "slot,beam"
    elif path.suffix.lower() in array_files.SUFFIXES:
        values, notes = array_files.read_array(path, given.key)
    else:
        table = read_table(path, given)
        values, notes, lines = pick_columns(path, table, given.columns), table.notes, table.lines
        if (
            axes is None
            and any(label.lower().startswith("beam") for label in list(table.labels.values())[:1])
            and not any("beam" in name.lower() for name in table.names[1:])
        ):
            raise _which_axis(path, values)
        if axes is None and (table.lists or any(name[:1].isalpha() for name in table.names[1:])):
            axes = "slot,beam"
    if not values.size:
        raise ValueError(f"{path} holds no values")
    missing = _clean(path, values, unit, given, lines, notes)
    try:
        arranged = arrange(values, axes or _default_axes(path, values, width), **given.pick)
    except ValueError as error:
        raise ValueError(
            str(error) if str(error).startswith(str(path)) else f"{path}: {error}"
        ) from None
    return Recording(str(path), arranged, missing, notes, numbers)


def _default_axes(path: Path, values: np.ndarray, width: int | None) -> str:
    last = "antenna" if np.iscomplexobj(values) else "beam"
    if values.ndim not in (2, 3):
        raise ValueError(
            f"{path} has shape {list(values.shape)}, not [slots, {last}s] or [slots, users, "
            f"{last}s]; "
            "name its axes with --axes, or pass --axes sionna-cir, sionna-cfr or deepmimo"
        )
    slots, count = len(values), values.shape[-1]
    # Codebooks mostly come in powers of two, and logs are mostly longer than they are wide.
    sideways = count > slots and (
        count > _MOST_LIKELY_BEAMS or (slots > 2 and slots.bit_count() == 1 != count.bit_count())
    )
    if (count != width and (sideways or slots == width)) or (
        values.ndim == 3 and values.shape[1] > slots
    ):
        raise _which_axis(path, values)
    return f"slot,{last}" if values.ndim == 2 else f"slot,user,{last}"


def _which_axis(path: Path, values: np.ndarray) -> ValueError:
    names = [
        "slot",
        *["user"] * (values.ndim - 2),
        "antenna" if np.iscomplexobj(values) else "beam",
    ]
    return ValueError(
        f"{path} has shape {list(values.shape)}, whose first axis may not be the slots; "
        f"say which with --axes {','.join(names)} or --axes {','.join(reversed(names))}"
    )


def _clean(
    path: Path,
    values: np.ndarray,
    unit: str,
    options: ReadOptions,
    lines: np.ndarray | None,
    notes: list[str],
) -> int:
    """Turn each kind of "not heard" into -inf dB or 0, in place, and count them."""

    def refuse(bad: np.ndarray, problem: str) -> None:
        if bad.any():
            index = np.unravel_index(bad.argmax(), bad.shape)
            place = f"index {list(map(int, index))}" if lines is None else f"line {lines[index[0]]}"
            raise ValueError(f"{path}, {place}: {values[index]:g} {problem}")

    if np.iscomplexobj(values):
        refuse(~np.isfinite(values), "is not a channel gain; use 0 where there is no path")
        return 0
    unheard = np.isnan(values) | (values == -math.inf)
    if options.not_heard not in (None, "none"):
        unheard |= values == options.not_heard
    elif options.not_heard is None and _looks_like_a_sentinel(values):
        refuse(
            values == _USUAL_SENTINEL,
            "may mean 'not heard' or be a level; pass --not-heard -100 or --not-heard none",
        )
    if unheard.all():
        raise ValueError(f"{path} holds no level at all")
    values[unheard] = -math.inf if unit == "dB" else 0
    refuse(values == math.inf, "is no level; leave the cell empty if the reading failed")
    if unit != "dB":
        refuse(
            values < 0,
            f"is negative, which no {unit} is; pass --unit dB, or --not-heard if it is a marker",
        )
    else:
        refuse(
            values > 1000,
            "is too large for decibels; pass --unit power or --unit amplitude, or choose --columns",
        )
        if values[~unheard].min() >= 0 and values.max() < 1:
            notes.append("all levels lie between 0 and 1 dB: should it be --unit power?")
    return int(unheard.sum())


def _looks_like_a_sentinel(values: np.ndarray) -> bool:
    """Whether -100 is far commoner than the levels around it."""
    count = np.count_nonzero(values == _USUAL_SENTINEL)
    if not count:
        return False
    nearby = np.count_nonzero(np.abs(values - _USUAL_SENTINEL) <= 2) - count
    return bool(count > nearby)
