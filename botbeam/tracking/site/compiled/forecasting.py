"""`plain.forecasting`, for one user."""

import math

import numpy as np

from botbeam.tracking.compiled.lanes import blocks, first, larger, sqrt, total, where_less
from botbeam.tracking.compiled.rows import fill, lean
from botbeam.tracking.compiled.views import Link, User, user_of
from botbeam.tracking.layout import COMPLIES, GAIN, LANES, LEVEL, MARK, MASS, RECALLED, VARIANCE
from botbeam.tracking.rules import DB_PER_Y
from botbeam.tracking.site import rules
from botbeam.tracking.site.compiled.moving import move
from botbeam.tracking.site.compiled.weighing import on_site_scale, slope_of, under


@lean
def forecast(link: Link, user: int, sweeps: float, out: np.ndarray, work: np.ndarray) -> None:
    """Fills in the rows `out` for `sweeps` on, with four rows of `work`."""
    u = user_of(link, user)
    where = u.whereabouts
    doubt = u.recall.doubt
    if sweeps:
        where = work[2:4]
        for s in blocks(where.shape[1]):
            where[MASS][s] = u.whereabouts[MASS][s]
            where[GAIN][s] = u.whereabouts[GAIN][s]
        doubt = move(u, where, sweeps, link.constants.site_drift, work)
    for row in range(len(out)):
        fill(out[row], 0.0)
    mass = where[MASS]
    passed = 0.0
    drawn = 0
    for s in blocks(len(mass)):
        if (passed + total(mass[s])) * rules.SAMPLES < drawn + 0.5:
            passed += total(mass[s])
            continue
        for state in range(first(s), first(s) + LANES):
            passed += mass[state]
            draws = min(int(passed * rules.SAMPLES + 0.5), rules.SAMPLES) - drawn
            if draws > 0:
                drawn += draws
                _add(link, user, state, draws / rules.SAMPLES, 1.0 * where[GAIN, state], doubt, out)
    _finish(link, u, user, out)


@lean
def _add(
    link: Link, user: int, state: int, weight: float, gain: float, doubt: float, out: np.ndarray
) -> None:
    """Until `_finish`, `spread` sums the levels' squares and `clue` their own variances."""
    u = user_of(link, user)
    levels = u.tables.by_state[state, LEVEL]
    variances = u.tables.by_state[state, VARIANCE]
    noise = link.constants.site_noise
    limit = max(on_site_scale(u, u.scalars.limit_db), 1e-6)
    unit = 1 / (limit if user else 1.0 * u.tables.marks[MARK.peak, state])
    moved = gain if user else 0.0
    for b in blocks(len(levels)):
        level = unit * (levels[b] + moved * slope_of(u, levels[b]))
        own = larger(variances[b], 0.0 - variances[b]) + noise * noise * levels[b] * levels[b]
        out[RECALLED.level][b] += weight * level
        out[RECALLED.spread][b] += weight * level * level
        out[RECALLED.clue][b] += weight * unit * unit * own
        out[RECALLED.weight][b] += where_less(variances[b], 0.0, 0.0, weight)
    given = on_site_scale(u, link.terms.floor_db) ** 4
    for step in range(len(out) - COMPLIES if user else 0):
        loudest = (limit * math.exp(link.backoffs_db[step] / DB_PER_Y)) ** 4
        most = min(math.sqrt(math.sqrt(loudest + given)), 1e6)
        for b in blocks(len(levels)):
            slope = slope_of(u, levels[b])
            variance = larger(variances[b], 0.0 - variances[b]) + doubt * slope * slope
            variance = (
                rules.TRUE_VARIANCE * variance
                + rules.TRUE_NOISE * noise * noise * levels[b] * levels[b]
            )
            out[COMPLIES + step][b] += weight * under(most - levels[b] - gain * slope, variance)


@lean
def _finish(link: Link, u: User, user: int, out: np.ndarray) -> None:
    c = link.constants
    trust = 1 / (1 + math.exp(-u.recall.odds))
    for b in blocks(out.shape[1]):
        level = out[RECALLED.level][b]
        between = larger(out[RECALLED.spread][b] - level * level, 0.0)
        own = out[RECALLED.clue][b]
        out[RECALLED.spread][b] = sqrt(between + rules.TRUE_NOISE * own + 1e-12)
        out[RECALLED.clue][b] = between / (between + own + 1e-12)
        out[RECALLED.weight][b] *= trust
        if not user:
            out[RECALLED.level][b] = 1.0 + c.site_boldness * (level - 1.0)
