"""Reading any supported recording, and saying what was read."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from botbeam._core.units import check_unit, convert
from botbeam.io import levels, qd
from botbeam.io.atomic import FilePath
from botbeam.io.axes import BAND, PRESETS, axis_names, last_axes, reorder
from botbeam.io.block import Block
from botbeam.io.folder import read_folder
from botbeam.io.index import column_of_sweeps, read_index
from botbeam.io.names import is_sector, listed, role, side
from botbeam.io.options import ReadOptions
from botbeam.io.passes import column_from_file, columns_by_slot, find_passes
from botbeam.io.positions import read_positions
from botbeam.io.sources import as_block, read_source
from botbeam.io.tables.clock import (
    find_clocks,
    holds_times,
    in_order_of_time,
    seconds_of,
    usual_step,
)
from botbeam.io.tables.columns import row_ids
from botbeam.io.tables.conditions import keep_where
from botbeam.io.tables.table import Table

_MOST_LIKELY_BEAMS = 256
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Recording:
    """What a file held.

    Attributes:
        source: Its path.
        values: Levels `[slots, users, beams]`, with -inf dB or 0 for "not heard", or a complex
            channel `[slots, users, antennas]`. A wideband one has its subcarriers last.
        missing: How many cells were empty or marked "not heard".
        notes: What was assumed or left out.
        sweep_numbers: For a folder, the numbers in each file's name; or a log's slot numbers.
        beam_ids: What the file calls each beam, if it does: "61", or "3/1" for a pair.
        kind: What the file shows of its codebook: "pairs", "grid", "unordered" for sector IDs,
            "unordered pairs", or None.
        beam_shape: `(transmit, receive)` for pairs, or `(rows, columns)` for a grid.
        absent: Where a log with a row for each reading has none. Such values are "not heard".
        empty: Where a cell was empty or NaN. Such values are "not heard" too.
        slot_seconds: The time from one slot to the next, by the log's clock or as given, or None.
        pass_starts: The first slot of each pass, which is one user's way through the site.
        positions: `[slots, 2 or 3]`, if they were asked for.
        in_degrees: Whether they begin with a latitude and a longitude, and not in metres.

    Example:
        >>> recording = read_recording("sweeps.csv", unit="dBm")
        >>> recording.values.shape  # [40, 1, 64]
    """

    source: str
    values: Tensor
    missing: int
    notes: list[str]
    sweep_numbers: list[tuple[int, ...]] = field(default_factory=list, repr=False)
    beam_ids: list[str] = field(default_factory=list, repr=False)
    kind: str | None = None
    beam_shape: tuple[int, ...] = ()
    absent: Tensor | None = field(default=None, repr=False)
    empty: Tensor | None = field(default=None, repr=False)
    slot_seconds: float | None = None
    pass_starts: tuple[int, ...] = (0,)
    positions: Tensor | None = field(default=None, repr=False)
    in_degrees: bool = False

    def facts(self) -> dict[str, Any]:
        """The shape, range (of |h| for a channel), missing cells, timing and notes, as JSON.

        Example:
            >>> recording.facts()["beams"]
        """
        sizes = self.values.abs() if self.values.is_complex() else self.values
        heard = sizes[sizes.isfinite()]
        last = "antennas" if self.values.is_complex() else "beams"
        return {
            "source": self.source,
            **dict(zip(("slots", "users", last), self.values.shape, strict=False)),
            "range": [float(heard.min()), float(heard.max())],
            "missing": self.missing,
            "slot_seconds": self.slot_seconds,
            "passes": len(self.pass_starts),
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
    """Read a log of sweeps or of single readings, a folder, a complex channel or a Q-D trace.

    Args:
        path: The file or folder.
        unit: That of a log's levels: "dB", "power" or "amplitude". Complex samples for each beam
            are turned into it.
        width: The number of beams or antennas, if it is known. It settles which axis is which.
        options: See `ReadOptions`.

    Raises:
        ValueError: For a damaged or ambiguous file, with the place and the option that settles it.

    Example:
        >>> read_recording("sweeps.csv", unit="dBm").values.shape  # [slots, users, beams]
    """
    path = Path(path)
    unit = check_unit(unit)
    given = ReadOptions(**options)
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    is_trace = path.is_file() and qd.is_qd(path)
    block = (qd.read_qd if is_trace else read_folder if path.is_dir() else _read_file)(path, given)
    if not block.values.size:
        raise ValueError(f"{path} holds no values")
    if not is_trace:
        _take_real_parts(block, given)
    try:
        names = _axes(block, given, width)
        pick = {} if is_trace else given.pick
        band = block.values.shape[names.index(BAND)] if BAND in set(names) - set(pick) else 1
        values = reorder(torch.from_numpy(block.values), names, pick, band > 1).flatten(2)
        lines = _arranged(block, block.lines, names, pick)
        beside = columns_by_slot(path, block, None if lines is None else lines.numpy(), len(values))
        kept = _chosen_slots(path, block, len(values), given)
        kept, starts = find_passes(beside, kept, block, given.passes)
        positions, in_degrees = read_positions(beside, given) if given.positions else (None, False)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    # A slice spares a copy of the log.
    is_stretch = (np.diff(kept) == 1).all()
    slots = slice(kept[0], kept[-1] + 1) if is_stretch else kept.tolist()

    def arranged(marks: np.ndarray | None) -> Tensor | None:
        found = _arranged(block, marks, names, pick)
        return None if found is None else found[slots]

    values = values[slots]
    absent = arranged(block.absent)
    last = last_axes(names)
    if values.is_complex() and last != ("antenna",):
        values = convert(values.abs(), "amplitude", unit)
        block.notes.append(f"complex samples for each beam, so their magnitudes, as {unit}")
    elif not values.is_complex() and given.axes in PRESETS:
        raise ValueError(
            f"{path} holds real numbers, but a channel is complex; save the imaginary parts too, "
            "as a first or last axis of length 2"
        )
    elif not values.is_complex() and last == ("antenna",):
        block.notes.append("warning: the antennas' values are real, so they are taken as beams")
    empty = values.isnan() if absent is None else values.isnan() & ~absent
    missing = levels.clean(path, values, arranged(block.lines), unit, given)
    if unit == "dB" and not values.is_complex():
        block.notes += levels.settle_sign(path, values, block.name or path.stem, given)
    doubts = levels.doubts(values, unit)
    if band > 1:
        block.notes.append(f"each beam's level is its mean power over {band:,} subcarriers")
        values = values.unflatten(2, (-1, band))
        empty = empty.view(values.shape).all(-1)
        values = values if values.is_complex() else levels.mean_power(values, unit)
    if absent is not None and absent.any():
        block.notes.insert(0, f"{int(absent.sum()):,} of those have no reading in the file")
    shape = tuple(block.values.shape[names.index(axis)] for axis in last)
    ids = [_ids(block, axis, length) for axis, length in zip(last, shape, strict=True)]
    kind = "unordered" if block.sectors and not values.is_complex() else None
    if len(last) == 2:
        ids = [found or list(map(str, range(n))) for found, n in zip(ids, shape, strict=True)]
        kind = "grid" if "azimuth" in last else "unordered pairs" if kind else "pairs"
    if any(users := block.ids.get("user", [])):
        block.notes.append(f"users, from 0: {listed(users)}")
    numbers = block.sweep_numbers
    seconds = given.slot_seconds
    if seconds is None and block.times is not None:
        seconds = usual_step(block.times[slots], block.notes, starts)
    return Recording(
        str(path),
        values,
        missing,
        block.notes + doubts,
        [numbers[slot] for slot in np.arange(len(numbers))[slots]] if numbers else [],
        list(map("/".join, itertools.product(*ids))) if last != ("antenna",) else [],
        kind,
        shape if len(last) == 2 else (),
        absent if absent is not None and absent.any() else None,
        empty if empty.any() else None,
        seconds,
        tuple(starts),
        None if positions is None else torch.from_numpy(positions[kept]),
        in_degrees,
    )


def _read_file(path: Path, options: ReadOptions) -> Block:
    source = read_source(path, options)
    if isinstance(source, Table) and (column := column_of_sweeps(source, options.columns)):
        return read_index(source, column, options)
    block = as_block(path, source, options)
    if block.is_guessed and block.values.shape[-1] == 1 and options.axes is None:
        raise ValueError(
            f"{path} has one column of values, and none that says which beam each is of; log the "
            "beam's ID, or name its column with --columns beam=COLUMN"
        )
    return block


def _take_real_parts(block: Block, options: ReadOptions) -> None:
    """Powers that were worked out from samples are often saved as complex numbers."""
    values = block.values
    is_channel = options.axes in PRESETS or "antenna" in (options.axes or "")
    if not np.iscomplexobj(values) or is_channel or (block.is_keyed and "antenna" in block.ids):
        return
    if not (abs(values.imag) > _ROUNDING * abs(values.real)).any() and values.real.any():
        block.values = values.real.copy()
        block.axes = block.axes and block.axes.replace("antenna", "beam")
        block.notes.append(
            "its numbers are complex but have no imaginary part, so they are levels; for a "
            "channel, pass --axes slot,antenna"
        )


def _arranged(
    block: Block, marks: np.ndarray | None, names: list[str], pick: Mapping[str, int]
) -> Tensor | None:
    """Something that the block has for each value, as `[slots, users, beams]`."""
    if marks is None or not ({"path", "part", BAND} - set(pick)).isdisjoint(names):
        return None
    return reorder(torch.from_numpy(marks).expand(block.values.shape), names, pick)


def _axes(block: Block, options: ReadOptions, width: int | None) -> list[str]:
    shape = block.values.shape
    is_complex = np.iscomplexobj(block.values)
    axes = block.axes if block.is_keyed else options.axes or block.axes
    if axes is None:
        axes = _usual_axes(block, width)
    elif options.axes and block.is_keyed and is_complex and "beam" in options.axes:
        axes = axes.replace("antenna", "beam")
    return axis_names(axes, shape, is_complex)


def _usual_axes(block: Block, width: int | None) -> str:
    """Slots first and beams last, unless the shape or the values make that doubtful."""
    values = block.values
    shape = list(block.values.shape)
    last = "antenna" if np.iscomplexobj(values) else "beam"
    if values.ndim not in (2, 3):
        raise ValueError(
            f"its shape is {shape}, not [slots, {last}s] or [slots, users, {last}s]; name its "
            "axes, as with --axes slot,user,tx_beam,rx_beam, or pass --axes sionna-cir, "
            "sionna-cfr or deepmimo"
        )
    slots = shape[0]
    count = shape[-1]
    # Codebooks mostly come in powers of two, and logs are mostly longer than they are wide.
    sideways = count > slots and (
        count > _MOST_LIKELY_BEAMS or (slots > 2 and slots.bit_count() == 1 != count.bit_count())
    )
    doubtful = count != width and (sideways or slots == width)
    orders = [f"slot,{last}", f"{last},slot"]
    if values.ndim == 3:
        orders = [f"slot,user,{last}", f"user,slot,{last}", f"{last},user,slot"]
        doubtful |= shape[1] > slots
        if last == "beam":
            orders += ["slot,tx_beam,rx_beam", "tx_beam,rx_beam,slot"]
            # Levels keep to one side of zero, or near it; a channel's parts lie about it.
            if 2 in (slots, count) and 0.3 < np.mean(values < 0) < 0.7:
                orders.insert(0, "slot,antenna,part" if count == 2 else "part,slot,antenna")
                doubtful = True
            elif min(shape[1:]) > 1:
                block.notes.append(
                    f"its second axis is taken as users; for pairs of beams pass --axes {orders[3]}"
                )
    if doubtful or (block.ask_axes and (count != width or slots == width)):
        raise ValueError(
            f"its shape is {shape}, and its axes could be in several orders; pass "
            + " or ".join(f"--axes {order}" for order in orders)
            + (" (a part is real or imaginary)" if "part" in orders[0] else "")
        )
    return orders[0]


def _chosen_slots(path: Path, block: Block, count: int, options: ReadOptions) -> np.ndarray:
    """The slots that `where` and `slot_range` leave, in order. A table has seen to its own rows."""
    where = {} if block.lines is not None else options.where
    vectors = [pair for pair in block.vectors if pair[1].shape == (count,)]
    table = Table.of(path, [("", np.arange(count)), *vectors], block.notes)
    clocks = find_clocks(table, list(filter(holds_times, table.columns)), options.numerology)
    if clocks or block.times is None or len(block.times) != count:
        block.times = seconds_of(clocks, block.notes)
    for name in where.keys() - dict(vectors).keys():
        if not Path(name).is_file():
            choices = listed([*dict(vectors), "the path of a file with a value for each slot"])
            raise ValueError(f"--where has {name!r}, but can use only {choices}")
        table.columns.append(column_from_file(path, name, count))
    table.keep(in_order_of_time(table, clocks))
    keep_where(table, where)
    kept = table.lines - 1
    span = slice(*options.slot_range or [None])
    if not len(kept[span]):
        raise ValueError(f"--slot-range and --where leave none of its {len(kept):,} slots")
    if options.slot_range:
        first, *_, last = [*range(len(kept))[span]] * 2
        block.notes.append(f"slots {first:,} to {last:,} of {len(kept):,}, counted from 0")
    return kept[span]


def _ids(block: Block, axis: str, length: int) -> list[str]:
    """An axis's IDs, from the table or from a vector such as `sector_ids` beside the array."""
    found = block.ids.get(axis, [])
    for name, vector in block.vectors:
        fits = role(name) == "beam" and (axis == "beam" or side(name) == side(axis))
        if fits and len(vector) == length == len(set(vector.tolist())):
            found = row_ids(Table.of(Path(), [(name, vector)]).columns[0])
            block.sectors = is_sector(name)
            block.notes.append(f"beam IDs from {name!r}")
    return found if len(found) == length and all(found) else []
