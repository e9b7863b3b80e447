"""What the order of a log's beams shows: sweeps, a dwell on each beam, or no sweeps at all."""

import numpy as np

from botbeam.io.block import distinct

_FULL = 0.75
# A pause between bursts of readings is this many times the step within one.
_PAUSE_STEPS = 5


def sweeps_of(beams: np.ndarray, ticks: np.ndarray | None, are_chosen: bool) -> np.ndarray:
    """The sweep of each of one user's readings, from 0. `ticks` are their times, if these differ.

    A sweep moves on from beam to beam, and takes in most beams or keeps an order. Readings that do
    neither are reports of one beam, or a live run's, and each burst of them is a slot.

    Args:
        are_chosen: Whether the column's name says that each beam was the best or in use.
    """
    counts = np.unique(beams, return_counts=True)[1]
    steps = np.diff(beams)
    if np.count_nonzero(steps) == len(counts) - 1 and not (np.ptp(counts) or are_chosen):
        # All of one beam's readings come first, then all of the next one's.
        return np.arange(len(beams)) % counts[0]
    sweeps = by_repeats(beams)
    moves_on = 10 * np.count_nonzero(steps == 0) < len(beams)
    if moves_on and (ticks is None or len(beams) < 3 or _are_full(beams, sweeps)):
        return sweeps
    if ticks is not None and (bursts := _bursts(beams, ticks)) is not None:
        return bursts
    keeps_order = abs(np.sign(steps).mean()) > 1 / 3
    return sweeps if moves_on and keeps_order else np.arange(len(beams))


def by_repeats(ids: np.ndarray) -> np.ndarray:
    """A round ends when an ID repeats or, if the rounds run in order, when the order turns back."""
    last_seen = dict[int, int]()
    count = 0
    rounds = []
    for one in ids.tolist():
        count += last_seen.get(one) == count
        last_seen[one] = count
        rounds.append(count)
    # With a reading lost, the next round's first ID would not count as a repeat.
    for turns in (np.diff(ids) <= 0, np.diff(ids) >= 0):
        complete = (count + 1) * len(last_seen) == len(ids)
        if not complete and turns.sum() <= 1.1 * count + 1:
            return np.r_[0, turns.cumsum()]
    return np.array(rounds)


def dwells_of(users: np.ndarray, beams: np.ndarray, coarse: list[np.ndarray]) -> np.ndarray | None:
    """Each reading's dwell, if the sweeps stay on every beam for several readings in a row.

    Args:
        coarse: Each row's place on the counters that could number the sweeps.
    """
    order = np.argsort(users, kind="stable")
    begins = np.r_[True, (np.diff(beams[order]) != 0) | (np.diff(users[order]) != 0)]
    # A sweep that turns round reads its last beam again.
    for ranks in coarse:
        ticks = np.r_[True, np.diff(ranks[order]) != 0]
        if 2 * ticks.sum() <= begins.sum():
            begins |= ticks
    lengths = np.diff(np.r_[np.flatnonzero(begins), len(beams)])
    usual = np.median(lengths)
    if usual < 2:
        return None
    mine = users[order][begins] == users[order][0]
    visited = beams[order][begins][mine]
    count = distinct(visited)
    # The strongest beam wanders to and fro, and stays for any length of time.
    is_even = np.mean(lengths == usual) > 0.8
    if not (len(visited) > count > 1 + (not is_even) and _are_full(visited, by_repeats(visited))):
        return None
    dwells = np.empty_like(order)
    dwells[order] = begins.cumsum() - 1
    return dwells


def medians(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Of the known values in each group. Complex ones give the sample of the middle magnitude."""
    order = np.lexsort((abs(values) if np.iscomplexobj(values) else values, groups))
    firsts = np.searchsorted(groups[order], np.arange(groups.max() + 1))
    known = np.bincount(groups, ~np.isnan(values)).astype(int)
    lower = values[order[firsts + (known - 1).clip(0) // 2]]
    upper = values[order[firsts + known // 2]]
    return lower if np.iscomplexobj(values) else (lower + upper) / 2


def _are_full(beams: np.ndarray, sweeps: np.ndarray) -> bool:
    """The first and the last may be cut short."""
    return bool(len(beams) > _FULL * max(sweeps.max() - 0.5, 1) * distinct(beams))


def _bursts(beams: np.ndarray, ticks: np.ndarray) -> np.ndarray | None:
    """Readings that come close together, if no beam is twice among them."""
    steps = abs(np.diff(ticks))
    bursts = np.r_[0, np.cumsum(steps > _PAUSE_STEPS * np.quantile(steps, 0.2))]
    is_once = distinct(bursts * (beams.max() + 1) + beams) == len(beams)
    return bursts if is_once else None
