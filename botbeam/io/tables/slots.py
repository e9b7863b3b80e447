"""Which rows of a log belong to one slot."""

import numpy as np

from botbeam.io.block import Key, distinct, id_of, places
from botbeam.io.tables.clock import Clock
from botbeam.io.tables.sweeps import by_repeats, dwells_of, sweeps_of
from botbeam.io.tables.table import Table

_MANY_USERS = 8


def find_slots(
    table: Table, clocks: list[Clock], users: np.ndarray, beams: np.ndarray, are_chosen: bool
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
        return by_repeats(turns % (users.max() + 1))[rows]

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
        ticks = stamps[-1].ticks[rows] if stamps and stamps[-1].ranks.any() else None
        slots[rows] = reports if are_reports else sweeps_of(beams[rows], ticks, are_chosen)
        starts[rows] = rows[np.unique(slots[rows], return_index=True)[1]][slots[rows]]
    if stamps:
        by_stamp = stamps[0].ranks.max() + 1
        by_repeat = slots.max() + 1
        full = are_reports or len(cells) > 0.75 * by_repeat * distinct(cells)
        if by_stamp < 1.2 * by_repeat or (2 * by_stamp <= len(cells) and not full):
            table.notes.append(f"a slot for each value of {stamps[0]}")
            return _unnamed(shared(stamps[0].ranks)), stamps[:1]
    if beams.any() and not are_reports:
        is_single = distinct(slots * (users.max() + 1) + users) == len(users)
        table.notes.append(
            "the beams are not swept, so each reading is a slot"
            if is_single
            else "a sweep ends where the beams' IDs start again"
        )
    if clocks and not stamps:
        table.notes.append(f"several sweeps share a value of {clocks[-1]}, and are played in turn")
    if users.any() and stamps:
        slots = shared(places(stamps[-1].ranks[starts]))
    elif users.any():
        table.notes.append("the users share no slot column, so their sweeps are matched by count")
    return _unnamed(slots), stamps


def find_dwells(clocks: list[Clock], users: np.ndarray, beams: np.ndarray) -> np.ndarray | None:
    """Each row's dwell, unless a clock shows that the readings of one beam are of several slots."""
    cells = users * (beams.max() + 1) + beams
    for clock in clocks:
        tells_apart = distinct(clock.ranks * (cells.max() + 1) + cells) == len(cells)
        is_shared = 2 * distinct(clock.ranks * (users.max() + 1) + users) <= len(cells)
        if tells_apart and (clock.counts or is_shared):
            return None
    counters = [clock.ranks for clock in clocks if clock.counts and not clock.columns[1:]]
    return dwells_of(users, beams, counters)


def come_one_by_one(slots: np.ndarray, users: np.ndarray) -> bool:
    """Whether the users follow one another through the log, and are seldom in it together."""
    count = users.max() + 1
    length = slots.max() + 1
    firsts = np.full(count, length)
    lasts = np.zeros(count, int)
    np.minimum.at(firsts, users, slots)
    np.maximum.at(lasts, users, slots)
    # One user's last slot may be the next one's first, so a stay counts only one of its ends.
    stays = lasts - firsts
    in_turn = stays.min() > 1 and stays.sum() < 1.2 * length
    together = distinct(slots * count + users) / length
    return bool(count > 1 and (in_turn or count >= max(_MANY_USERS, 4 * together)))


def _unnamed(slots: np.ndarray) -> Key:
    return slots, [""] * (int(slots.max()) + 1)
