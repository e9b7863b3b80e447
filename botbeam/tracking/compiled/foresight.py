"""`plain.foresight`, for one link."""

import math

import numpy as np

from botbeam.tracking import rules
from botbeam.tracking.compiled.budget import is_unread
from botbeam.tracking.compiled.clock import reading_ticks
from botbeam.tracking.compiled.lanes import blocks, larger, smaller, sqrt
from botbeam.tracking.compiled.readings import given_floor, limit_of, noise_of, on_scale, thermal_of
from botbeam.tracking.compiled.rows import fill, lean, mix, top_of
from botbeam.tracking.compiled.scratch import CHOOSING
from botbeam.tracking.compiled.search import sought
from botbeam.tracking.compiled.views import Link, User, part, user_of
from botbeam.tracking.layout import BEAM, COMPLIES, FORECAST, LATER, NOW, RECALLED, STAND
from botbeam.tracking.outlook import Outlook

#: As compiled code has it.
Rows = Outlook[np.ndarray, float]


@lean
def foresee(link: Link, when: int, steps: int, pays: float, work: np.ndarray) -> Rows:
    """The outlook at the first `steps` powers. It lies in the working space, until the next."""
    c = link.constants
    u = user_of(link, 0)
    s = u.scalars
    mean = u.forecasts[when, FORECAST.mean]
    variance = u.forecasts[when, FORECAST.variance]
    signal = work[CHOOSING.signal]
    spread = work[CHOOSING.spread]
    peak = s.scale**4 + s.steady
    contrast = s.scale**4 / peak
    for b in blocks(len(mean)):
        signal[b] = mean[b] * (1 / s.scale)
        spread[b] = sqrt(variance[b]) * (contrast / s.scale)
    for b in blocks(len(mean) if s.steady else 0):
        square = signal[b] * signal[b]
        signal[b] = sqrt(sqrt(contrast * square * square + s.steady / peak))
    margin = 0.0
    if when == LATER:
        noise = noise_of(u, link.terms.floor_db)
        jitter = math.sqrt(thermal_of(1.0 * mean[link.picks.held], noise)) / s.scale
        calm = s.calm**2 / (s.calm**2 + rules.CALM_TICKS**2)
        margin = contrast * (c.fuss * calm + c.jitter * jitter) / max(reading_ticks(link), 1.0)
    else:
        _find_unseen(link, u, pays, work)
        fill(work[CHOOSING.clue][: len(mean)], 0.0)
    if u.whereabouts.shape[1]:
        _mix_target(link, when, work)
    complies = part(work, work.size * work.itemsize, (steps, len(mean)), work.dtype)
    for step in range(steps):
        _weigh_risk(link, when, step, complies[step], work[CHOOSING.harm])
    return Outlook(
        signal,
        spread,
        work[CHOOSING.search],
        work[CHOOSING.due],
        work[CHOOSING.clue],
        complies,
        work[CHOOSING.harm],
        margin,
        c.stay + s.calm,
        u.tables.basis,
        u.tables.by_rank,
    )


@lean
def _mix_target(link: Link, when: int, work: np.ndarray) -> None:
    recalled = user_of(link, 0).recalled[when]
    signal = work[CHOOSING.signal]
    spread = work[CHOOSING.spread]
    for b in blocks(recalled.shape[1]):
        weight = recalled[RECALLED.weight][b]
        signal[b] += weight * (recalled[RECALLED.level][b] - signal[b])
        spread[b] += weight * (recalled[RECALLED.spread][b] - spread[b])
    if when == LATER:
        return
    for b in blocks(recalled.shape[1]):
        work[CHOOSING.search][b] *= 1.0 - recalled[RECALLED.weight][b]
        work[CHOOSING.due][b] *= 1.0 - recalled[RECALLED.weight][b]
    for user in range(1 + link.victims):
        rows = user_of(link, user).recalled[when]
        each = link.each if user else 1
        for b in blocks(rows.shape[1] if each == 1 else 0):
            work[CHOOSING.clue][b] += rows[RECALLED.weight][b] * rows[RECALLED.clue][b]
        for beam in range(link.beams if each > 1 else 0):
            sent = beam // each
            work[CHOOSING.clue, beam] += rows[RECALLED.weight, sent] * rows[RECALLED.clue, sent]


@lean
def _find_unseen(link: Link, u: User, pays: float, work: np.ndarray) -> None:
    """Fills in `search` and `due`."""
    c = link.constants
    t = u.tables
    ceiling = u.beams[BEAM.ceiling]
    covered = u.beams[BEAM.covered]
    mean = u.forecasts[NOW, FORECAST.mean]
    unseen = work[CHOOSING.search]
    due = work[CHOOSING.due]
    level = sought(link, u)
    still = 1 / (1 + (rules.CALM_TICKS / (pays * u.scalars.calm + 1)) ** 6)
    for b in blocks(len(mean)):
        known = (1 + c.room) * larger(mean[b], level)
        room = (ceiling[b] - known) * (1 / level)
        unseen[b] = smaller(larger(room, 0.0), 1.0) * link.standing[STAND.allowed][b]
        doubted = ceiling[b] / larger(covered[b] * covered[b], 1e-3)
        due[b] = still * smaller(larger((doubted - known) * (rules.FULL_SEARCH / level), 0.0), 1.0)
    if top_of(unseen, len(mean)) > 0:
        shared = work[CHOOSING.likeness]
        mix(t.basis, unseen, work[CHOOSING.ranks])
        mix(t.by_rank, work[CHOOSING.ranks], shared)
        for b in blocks(len(mean)):
            near = shared[b] + t.remainder[b] * unseen[b]
            unseen[b] = c.search * smaller(near * (1 / u.constants.overlap), 1.0)


@lean
def _weigh_risk(link: Link, when: int, step: int, chance: np.ndarray, harm: np.ndarray) -> None:
    """Fills in both rows, at one power step."""
    kept = math.exp(-link.backoffs_db[step] / rules.DB_PER_Y)
    c = link.constants
    terms = link.terms
    padded = user_of(link, 1).beams.shape[1]
    fill(chance, 1.0)
    fill(harm[: len(chance)], 0.0 if terms.averaging else rules.LEAST_HARM)
    for victim in range(link.victims):
        u = user_of(link, 1 + victim)
        mean = u.forecasts[when, FORECAST.mean]
        recalled = u.recalled[when]
        if terms.averaging:
            weight = u.scalars.dual / u.scalars.scale
            limit = limit_of(u)
            for b in blocks(padded):
                excess = mean[b] - limit
                if recalled.shape[1]:
                    theirs = limit * (recalled[RECALLED.level][b] - 1.0)
                    excess += recalled[RECALLED.weight][b] * (theirs - excess)
                harm[b] += weight * excess
            continue
        variance = u.forecasts[when, FORECAST.variance]
        doubt = u.forecasts[when, FORECAST.doubt]
        limit, thermal, quiet = _limit_as_read(link, u, kept)
        heavy = quiet * c.tail
        light = quiet * (1 - c.tail)
        hopeful = when == NOW and not terms.budget
        hope = hopeful * c.hope / (1 + u.scalars.renewal / u.constants.renewal)
        for b in blocks(padded):
            sigma = sqrt(variance[b] + thermal)
            z = c.sharpness / 4 * ((mean[b] - limit) / sigma - hope * doubt[b])
            odds = smaller(sqrt(1.0 + z * z) + z, 1e3)
            odds *= odds
            each = light / (1.0 + odds * odds) + heavy / (1.0 + odds)
            over = (mean[b] + (when - 0.5) * sigma) * (1 / limit)
            if recalled.shape[1]:
                trust = recalled[RECALLED.weight][b]
                each += trust * (quiet * recalled[COMPLIES + step][b] - each)
                over += trust * (recalled[RECALLED.level][b] - over)
            chance[b] = larger(chance[b] * each, 1e-20)
            harm[b] = larger(harm[b], over)
    for beam in range(link.beams - 1 if link.each > 1 else 0, 0, -1):
        sent = beam // link.each
        chance[beam] = chance[sent]
        harm[beam] = harm[sent]


@lean
def _limit_as_read(link: Link, u: User, kept: float) -> tuple[float, float, float]:
    limit = limit_of(u)
    given = given_floor(u, link.terms.floor_db)
    noise = noise_of(u, link.terms.floor_db)
    thermal = 0.0
    quiet = 1.0
    if link.terms.budget and not is_unread(link):
        thermal = min(noise, limit**4) / (8 * limit**2) + rules.RECEIVER * limit**2
        thermal *= link.constants.misreading / kept**2
        quiet = 1 - math.exp(-(limit**4) / noise) if given else 1.0
    power = (on_scale(u, u.scalars.limit_db) / kept) ** 4 + given - u.scalars.steady
    return math.sqrt(math.sqrt(max(power, 1e-36))), thermal, quiet
