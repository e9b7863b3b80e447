"""`plain.moving`, for one user."""

import math

import numpy as np

from botbeam.tracking.compiled.lanes import blocks, first, highest, total, where_less, zeros
from botbeam.tracking.compiled.rows import lean, share
from botbeam.tracking.compiled.views import User
from botbeam.tracking.layout import GAIN, LANES, MARK, MASS
from botbeam.tracking.site import rules


@lean
def move(u: User, where: np.ndarray, sweeps: float, drift: float, work: np.ndarray) -> float:
    """Moves `where` in place, with two rows of `work`. Returns the variance of the gain."""
    doubt = u.recall.doubt
    count = min(math.ceil(sweeps), rules.MOST_MOVES)
    for _ in range(count):
        pace = min(sweeps / count, 1.0)
        keep = 1 / (1 + pace * drift / (2 * rules.GAIN_VAR))
        _step(u, where, pace, keep, work)
        doubt = keep * keep * doubt + pace * drift
    if sweeps > rules.MOST_MOVES:
        lost = share(sweeps / rules.MOST_MOVES - 1)
        for s in blocks(where.shape[1]):
            where[MASS][s] += lost * (u.tables.marks[MARK.shares][s] - where[MASS][s])
            where[GAIN][s] *= 1 - lost
        doubt += lost * (rules.GAIN_VAR - doubt)
    return doubt


@lean
def _step(u: User, where: np.ndarray, pace: float, keep: float, work: np.ndarray) -> None:
    t = u.tables
    ways = t.ways
    chances = t.way_chances
    mass = where[MASS]
    gain = where[GAIN]
    masses = work[0]
    moments = work[1]
    ended = zeros(mass)
    for s in blocks(len(mass)):
        leaving = where_less(mass[s], rules.LEAST_MASS, 0.0, pace * mass[s])
        ended += leaving * t.marks[MARK.ends][s]
        masses[s] = mass[s] - leaving
        moments[s] = masses[s] * gain[s]
    for s in blocks(len(mass)):
        if highest(mass[s]) < rules.LEAST_MASS:
            continue
        for state in range(first(s), first(s) + LANES):
            if mass[state] >= rules.LEAST_MASS:
                moving = pace * mass[state]
                moment = moving * gain[state]
                for way in range(ways.shape[1]):
                    to = np.uint64(ways[state, way])
                    masses[to] += moving * chances[state, way]
                    moments[to] += moment * chances[state, way]
    starting = total(ended)
    jump = pace * rules.JUMP
    for s in blocks(len(mass)):
        stayed = masses[s] + starting * t.marks[MARK.starts][s]
        mass[s] = stayed + jump * (t.marks[MARK.shares][s] - stayed)
        gain[s] = keep * (1 - jump) * moments[s] / (mass[s] + 1e-30)
