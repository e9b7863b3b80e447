"""The time of each row, from stamps, counters, or 5G's frames and slots."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from botbeam.io.block import distinct, places
from botbeam.io.names import counted_in, role, tick_seconds, words
from botbeam.io.tables.roles import is_clock
from botbeam.io.tables.stamps import is_stamp, seconds_of_stamps
from botbeam.io.tables.table import Column, Table

_FRAMES = 1024
_FRAME_SECONDS = 0.01
_MOST_SLOTS = 640
_NR_WORDS = {"sfn", "slot", "subframe", "ssb", "ssbri", "cri", "rsrp", "rnti", "pci"}
_HALF_DAY = re.compile(r"(?i)[ap]\.?\s?m\.?")


@dataclass(eq=False)
class Clock:
    """Each row's place in time, from 0, and its seconds if their unit is known.

    Attributes:
        ticks: The time in the clock's own unit.
        direction: 1 if the oldest row comes first, -1 if the newest does, and 0 for no order.
        counts: Whether it numbers the slots. Otherwise it may stamp slots or single readings.
        is_sure: Whether its order or its name shows that it is a clock.
    """

    columns: list[Column]
    ranks: np.ndarray
    ticks: np.ndarray
    seconds: np.ndarray | None
    direction: int
    counts: bool
    is_sure: bool

    def __str__(self) -> str:
        return " and ".join(map(str, self.columns))


def holds_times(column: Column) -> bool:
    """Whether its name says so or, if that says nothing, its cells do."""
    if column.role or not column.count:
        return column.role in ("slot", "time")
    if column.labels:
        return is_stamp(column.labels[0])
    return is_clock(column) and bool(_epoch_unit(np.nanmin(column.values.real)))


def find_clocks(
    table: Table, columns: list[Column], numerology: int | None, keys: Sequence[np.ndarray] = ()
) -> list[Clock]:
    """The clocks in these columns. The rows may be sorted by any of `keys` before time."""
    breaks = np.zeros(len(table.lines) - 1, bool)
    for key in keys:
        breaks |= (np.diff(key) != 0) & (np.count_nonzero(np.diff(key)) < distinct(key))
    clocks = list[Clock]()
    parts = dict[str, np.ndarray]()
    owners = list[Column]()

    def add(used: list[Column], ticks: np.ndarray, unit: float | None, way: int) -> None:
        counts = len(parts) > 1 if used is owners else used[0].role == "slot" and used[0].is_whole
        # A column such as "latency_ms" or "air_time" is in no order, and must not give one.
        said = [role(word) for word in words(used[0].name) if not tick_seconds(word)]
        is_sure = bool(way) or all(said)
        seconds = (ticks - ticks.min()) * unit if unit and is_sure else None
        if is_sure or not unit or "time" in said:
            clocks.append(Clock(used, places(ticks), ticks, seconds, way, counts, is_sure))

    for column in table.columns if numerology is None else ():
        if column.is_whole and column.count == 1 and not column.labels:
            value = np.nanmax(column.values)
            first = (*words(column.name), "")[0]
            spacings = {15 * 2**n * hertz: n for n in range(7) for hertz in (1, 1000)}
            known = {"scs": spacings, "numerology": {n: n for n in range(7)}}
            numerology = known.get(first, {}).get(value, numerology)
    slot_length = None if numerology is None else 1e-3 / 2**numerology
    has_frames = any("frame" in counted_in(column.name) for column in columns)
    for column in (column for column in columns if column.count):
        found, unit = _numbers(table, column)
        kinds = counted_in(column.name)[-found.shape[1] :]
        fits = kinds != ["slot"] or found.max() < _MOST_SLOTS
        if has_frames and kinds and fits and column.is_whole and not set(kinds) & set(parts):
            parts |= dict(zip(kinds, found.T, strict=False))
            owners.append(column)
        else:
            ticks, way = _unwound(found[:, 0], breaks)
            add([column], ticks, unit or (slot_length if kinds == ["slot"] else None), way)
    if not parts:
        return clocks
    frames, subframes, slots = (
        parts.get(kind, np.zeros(len(table.lines))) for kind in ("frame", "subframe", "slot")
    )
    is_nr = any(_NR_WORDS.intersection(words(column.name)) for column in table.columns)
    frame = 10 * _MOST_SLOTS
    period = _FRAMES * frame if is_nr and frames.max() < _FRAMES else None
    ticks, way = _unwound(frames * frame + subframes * _MOST_SLOTS + slots, breaks, period)
    frames = ticks // frame
    if slot_length and slots.max() * slot_length >= _FRAME_SECONDS:
        raise ValueError(
            f"{table.path} has slot {slots.max():g}, but a frame of numerology {numerology} has "
            f"only {_FRAME_SECONDS / slot_length:g} slots; pass a higher --numerology"
        )
    if slot_length:
        within = slots % round(1e-3 / slot_length) if "subframe" in parts else slots
        add(owners, frames * _FRAME_SECONDS + subframes * 1e-3 + within * slot_length, 1, way)
    else:
        add(owners, ticks, 1e-3 / _MOST_SLOTS if is_nr and not np.ptp(slots) else None, way)
    # Frames alone can time the slots, and a burst of beams takes several 5G slots of one frame.
    add(owners, frames, _FRAME_SECONDS if is_nr else None, way)
    return clocks


def seconds_of(clocks: list[Clock], notes: list[str]) -> np.ndarray | None:
    """Each row's time by the finest clock that has a unit. A counter is steadier than stamps."""
    for clock in sorted(clocks, key=lambda clock: (not clock.counts, -clock.ranks.max())):
        if clock.seconds is not None and clock.ranks.any():
            notes.append(f"times from {clock}")
            return clock.seconds
    return None


def in_order_of_time(table: Table, clocks: list[Clock]) -> np.ndarray:
    """The order of rows that are each a slot."""
    rows = np.arange(len(table.lines))
    for clock in sorted(clocks, key=lambda c: (not c.direction, c.seconds is None, -c.ranks.max())):
        if clock.direction < 0:
            table.notes.append(f"{clock} runs backwards, so the last row is played first")
        elif not clock.direction and clock.is_sure and clock.ranks.max() == rows[-1]:
            table.notes.append(f"rows put in the order of {clock}")
            return np.argsort(clock.ranks)
        if clock.direction and clock.ranks.any():
            return rows[:: clock.direction]
    return rows


def usual_step(times: np.ndarray, notes: list[str], starts: Sequence[int] = (0,)) -> float | None:
    """The time from one slot to the next, but for pauses, lost slots and the `starts` of passes."""
    steps = np.delete(np.diff(times), np.array(starts[1:], int) - 1)
    ticks = np.flatnonzero(steps > 0)
    if len(ticks) < 1 + (len(ticks) < len(steps)):
        return None
    # Several slots may share one tick of a coarse clock.
    if len(ticks) < len(steps):
        steps = steps[ticks[1:]] / (shares := np.diff(ticks))
        steps = steps.repeat(shares)
    median = np.median(steps)
    even = abs(steps - median) < 0.01 * median
    usual = steps[even if even.mean() > 0.8 else steps < 3 * median].mean()
    if abs(steps.mean() - usual) > 0.2 * usual:
        notes.append(f"warning: pauses of up to {steps.max():.3g} s are played as one slot's time")
    return float(f"{usual:.5g}")


def _numbers(table: Table, column: Column) -> tuple[np.ndarray, float | None]:
    """The values `[rows, 1]`, or `[rows, 2]` for "frame.slot", and their unit in seconds."""
    known = ~np.isnan(column.values)
    # An empty cell has the time of the row above it.
    rows = np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))
    values = column.values.real[rows]
    labels = column.labels
    pairs = [re.fullmatch(r"\W*(\d+)\D+(\d+)\W*", label) for label in labels or ()]
    if counted_in(column.name)[1:] and not (all(pairs) and column.is_whole):
        raise ValueError(
            f"{table.path}: each cell of {column} must be a frame and a slot, such as 512.17; "
            f"correct it, or pass --columns ignore={column.number}"
        )
    if labels is None:
        return values[:, None], tick_seconds(column.name) or _epoch_unit(values.min())
    if counted_in(column.name)[1:]:
        return np.array([m.groups() for m in pairs if m], float)[values.astype(int)], None
    if column.role == "slot":
        return column.key()[0][rows, None], None
    amounts = [re.fullmatch(r"(\d+\.?\d*) *([^\W\d]+)", x.replace(",", ".")) for x in labels]
    if all(match and tick_seconds(match[2]) for match in amounts):
        times = np.array([float(m[1]) * (tick_seconds(m[2]) or 1) for m in amounts if m])
        return times[values.astype(int), None], 1.0
    codes = values.astype(int)
    following = next((c for c in table.columns if c.number == column.number + 1), None)
    if following and following.labels and all(map(_HALF_DAY.fullmatch, following.labels)):
        halves = np.nan_to_num(following.values[rows], nan=-1).astype(int)
        marks = [*following.labels, ""]
        labels = [f"{labels[code]} {marks[half]}" for code, half in zip(codes, halves, strict=True)]
        codes = np.arange(len(labels))
    if (seconds := seconds_of_stamps(labels)) is None:
        table.notes.append(f"{column} is not read as times, so the file's order is kept")
        return values[:, None], None
    return seconds[codes, None], 1.0


def _epoch_unit(value: float) -> float | None:
    """Only the time since 1970 is this large, and its size shows its unit."""
    return next((unit for unit in (1, 1e-3, 1e-6, 1e-9) if 1e9 < value * unit < 3e9), None)


def _unwound(
    values: np.ndarray, breaks: np.ndarray, period: float | None = None
) -> tuple[np.ndarray, int]:
    """The values as if they never wrapped round, and their direction. Each break starts afresh."""
    steps = np.diff(values)
    gaps = np.diff(np.unique(values))
    if not len(gaps):
        return values, 1
    turn = period or np.ptp(values) + gaps.min()
    laps = np.round((values[0] - values) / turn) if period else np.zeros(len(values))
    short = steps - turn * np.round(steps / turn)
    if period:
        breaks = breaks & (abs(short) >= abs(values + turn * laps - values[0])[1:])
    # Of a few steps, a long one may be a wrap or a pause.
    moving = (steps != 0) & ~breaks
    shares = [np.sign(x[moving]).sum() / max(moving.sum(), 1) for x in (short, steps)]
    share = max(shares if period else shares[::-1], key=abs)
    way = int(np.sign(share)) if abs(share) >= (0.5 if period else 0.8) else int(not moving.any())
    if not way:
        return values + turn * laps * (np.ptp(values + turn * laps) < turn / 2), 0
    if period:
        wraps = -np.floor(way * steps / turn + 1 / 16)
    elif way < 0 < steps[moving].max() and 10 * np.median(abs(short[moving])) > turn:
        # Every 16th of a frame's 20 slots only seems to run backwards.
        way = 1
        wraps = steps < 0
    else:
        # A counter falls to near 0. Parts of a log in the wrong order leave no value out.
        wraps = (way * steps < -np.ptp(values) / 2) & (2 * abs(steps) > values.max())
        wraps &= np.ptp(gaps) > 1e-6 * turn or moving.sum() > len(gaps)
    wraps = way * np.r_[0, wraps.cumsum()]
    starts = np.maximum.accumulate(np.arange(len(values)) * np.r_[False, breaks])
    return values + turn * (wraps - wraps[starts] + laps[starts]), way
