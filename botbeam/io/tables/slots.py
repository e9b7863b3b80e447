"""Which rows of a log belong to one slot."""

import numpy as np

from botbeam.io.block import Key, distinct, id_of, places
from botbeam.io.tables.clock import Clock
from botbeam.io.tables.table import Table


def find_slots(
    table: Table, clocks: list[Clock], users: np.ndarray, beams: np.ndarray
) -> tuple[Key, list[Clock]]:
    """Each row's slot, and the clocks that gave it. `users` and `beams` count from 0."""
    cells = users * (beams.max() + 1) + beams

    def has_no_repeat(slots: np.ndarray) -> bool:
        return distinct(slots * (cells.max() + 1) + cells) == len(cells)

    def shared(slots: np.ndarray) -> np.ndarray:
        """Users that report in turn share a slot, which ends when one of them comes again."""
        turns, rows = np.unique(slots * (users.max() + 1) + users, return_inverse=True)
        if not users.any() or len(turns) > 1.1 * distinct(slots):
            return slots
        table.notes.append("the users report in turn, so a slot ends when one comes again")
        return _sweeps(turns % (users.max() + 1))[rows]

    clocks = sorted(clocks, key=lambda clock: clock.ranks.max())
    stamps = [clock for clock in clocks if not clock.counts and has_no_repeat(clock.ranks)]
    counters = [clock for clock in clocks if clock.counts and (clock.ranks.any() or not stamps)]
    way = next((c.direction for c in (*stamps, *clocks[::-1]) if c.ranks.any()), 1) or 1
    order = np.arange(len(cells))[::way]
    if stamps:
        order = order[np.argsort(stamps[-1].ranks[order], kind="stable")]
    for clock in counters:
        steps = np.diff(clock.ranks[order])
        # A counter that goes back while the stamps go on has started again.
        restarts = stamps and stamps[-1].direction and 0 < 2 * np.count_nonzero(steps) < len(cells)
        if has_no_repeat(clock.ranks) and not (restarts and steps.min() < 0):
            table.notes.append(f"a slot for each value of {clock}")
            slots = shared(clock.ranks)
            column = clock.columns[0]
            if slots is not clock.ranks or clock.columns[1:] or column.labels:
                return _unnamed(slots), [clock]
            firsts = np.unique(slots, return_index=True)[1]
            return (slots, list(map(id_of, column.values[firsts].tolist()))), [clock]
    slots = np.empty_like(order)
    if counters:
        slots[order] = np.r_[0, np.diff([c.ranks[order] for c in counters]).any(0).cumsum()]
        if not has_no_repeat(slots):
            readings = places(slots * (cells.max() + 1) + cells)
            first, second = table.lines[readings == np.bincount(readings).argmax()][:2]
            raise ValueError(
                f"{table.path}, lines {first} and {second}: two readings of one beam for one "
                f"value of {counters[-1]}; remove one, choose rows with --where, or pass "
                "--columns slot=none to end a sweep where an ID repeats"
            )
        table.notes.append(f"{counters[0]} starts again, so each change in it begins a slot")
        return _unnamed(shared(slots)), counters

    by_user = order[np.argsort(users[order], kind="stable")]
    are_reports = table.has_reports
    starts = np.empty_like(order)
    for rows in np.split(by_user, np.flatnonzero(np.diff(users[by_user])) + 1):
        reports = np.r_[0, (np.diff(table.lines[rows]) != 0).cumsum()]
        slots[rows] = reports if are_reports else _sweeps(beams[rows])
        starts[rows] = rows[np.unique(slots[rows], return_index=True)[1]][slots[rows]]
    if stamps:
        by_stamp = stamps[0].ranks.max() + 1
        by_repeat = slots.max() + 1
        full = are_reports or len(cells) > 0.75 * by_repeat * distinct(cells)
        if by_stamp < 1.2 * by_repeat or (2 * by_stamp <= len(cells) and not full):
            table.notes.append(f"a slot for each value of {stamps[0]}")
            return _unnamed(shared(stamps[0].ranks)), stamps[:1]
    if beams.any() and not are_reports:
        table.notes.append("a sweep ends where the beams' IDs start again")
    if clocks and not stamps:
        table.notes.append(f"several sweeps share a value of {clocks[-1]}, and are played in turn")
    if users.any() and stamps:
        slots = shared(places(stamps[-1].ranks[starts]))
    elif users.any():
        table.notes.append("the users share no slot column, so their sweeps are matched by count")
    return _unnamed(slots), stamps


def _sweeps(beams: np.ndarray) -> np.ndarray:
    """A sweep ends when an ID repeats or, if the sweeps run in order, when the order turns back."""
    counts = np.unique(beams, return_counts=True)[1]
    if np.count_nonzero(np.diff(beams)) == len(counts) - 1 and not np.ptp(counts):
        # All of one beam's readings come first, then all of the next one's.
        return np.arange(len(beams)) % counts[0]
    last_seen = dict[int, int]()
    sweep = 0
    by_repeat = []
    for beam in beams.tolist():
        sweep += last_seen.get(beam) == sweep
        last_seen[beam] = sweep
        by_repeat.append(sweep)
    # With a reading lost, the next sweep's first beam would not count as a repeat.
    for turns in (np.diff(beams) <= 0, np.diff(beams) >= 0):
        complete = (sweep + 1) * len(last_seen) == len(beams)
        if not complete and turns.sum() <= 1.1 * sweep + 1:
            return np.r_[0, turns.cumsum()]
    return np.array(by_repeat)


def _unnamed(slots: np.ndarray) -> Key:
    return slots, [""] * (int(slots.max()) + 1)
