"""`plain.choice`, for one link."""

import math

import numpy as np

from botbeam.tracking import rules
from botbeam.tracking.compiled.budget import is_full, is_unread, price_of, spare_tokens
from botbeam.tracking.compiled.clock import payback, slot_ticks, tolerated_misses
from botbeam.tracking.compiled.lanes import blocks, larger, smaller, sqrt, where_less
from botbeam.tracking.compiled.readings import floor_of, limit_of, thermal_of
from botbeam.tracking.compiled.rows import best_of, clamp, lean, mix, top_of
from botbeam.tracking.compiled.scratch import CHOOSING
from botbeam.tracking.compiled.search import sought
from botbeam.tracking.compiled.views import Link, User, user_of
from botbeam.tracking.layout import BEAM, FORECAST, LATER, NOW, SILENT, STAND


@lean
def costs(link: Link, when: int, kept: float, work: np.ndarray) -> None:
    """Fills in each beam's `cost` at the share `kept` of y."""
    c, terms, padded = link.constants, link.terms, user_of(link, 1).beams.shape[1]
    chance, cost, harm = work[CHOOSING.chance], work[CHOOSING.cost], work[CHOOSING.harm]
    for b in blocks(padded):
        chance[b], cost[b], harm[b] = 1.0, 0.0, 0.1
    for victim in range(link.victims):
        u = user_of(link, 1 + victim)
        mean, variance = u.forecasts[when, FORECAST.mean], u.forecasts[when, FORECAST.variance]
        limit, thermal, quiet = _limit_as_read(link, u, kept)
        if terms.averaging:
            weight, limit = u.scalars.dual / u.scalars.scale, limit_of(u)
            for b in blocks(padded):
                cost[b] += weight * (mean[b] - limit)
            continue
        sharpness, heavy, light = c.sharpness / 4, quiet * c.tail, quiet * (1 - c.tail)
        hopeful = when == NOW and not terms.budget
        hope = hopeful * c.hope / (1 + u.scalars.renewal / u.constants.renewal)
        doubt = u.forecasts[when, FORECAST.doubt]
        for b in blocks(padded):
            sigma = sqrt(variance[b] + thermal)
            z = sharpness * ((mean[b] - limit) / sigma - hope * doubt[b])
            odds = smaller(sqrt(1.0 + z * z) + z, 1e3)
            odds *= odds
            chance[b] = larger(
                chance[b] * (light / (1.0 + odds * odds) + heavy / (1.0 + odds)), 1e-20
            )
            harm[b] = larger(harm[b], (mean[b] + (when - 0.5) * sigma) * (1 / limit))
    hopeless, least = not terms.budget, math.inf
    for beam in range(link.beams):
        if not hopeless:
            break
        if link.standing[STAND.allowed, beam]:
            hopeless = chance[beam // link.each] < rules.HOPELESS
            least = min(least, harm[beam // link.each])
    for b in blocks(padded):
        if hopeless:
            cost[b] = rules.HOPELESS_WEIGHT * (harm[b] * (1 / least) - 1.0)
        else:
            cost[b] += 1.0 - chance[b]
    if link.each > 1:
        for sent in range(link.beams // link.each - 1, -1, -1):
            for heard in range(link.each - 1, -1, -1):
                cost[sent * link.each + heard] = cost[sent]


@lean
def _limit_as_read(link: Link, u: User, kept: float) -> tuple[float, float, float]:
    limit, given = limit_of(u), not math.isnan(link.terms.floor_db)
    noise, thermal, quiet = floor_of(u, link.terms.floor_db) ** 4, 0.0, 1.0
    if link.terms.budget and not is_unread(link):
        thermal = min(noise, limit**4) / (8 * limit**2) + rules.RECEIVER * limit**2
        thermal *= link.constants.misreading / kept**2
        quiet = 1 - math.exp(-(limit**4) / noise) if given else 1.0
    return math.sqrt(math.sqrt((limit / kept) ** 4 + given * noise)), thermal, quiet


@lean
def _calm(u: User) -> float:
    return u.scalars.calm**2 / (u.scalars.calm**2 + rules.CALM_TICKS**2)


@lean
def _bar(link: Link, row: int, most: float, work: np.ndarray) -> None:
    """Fills in `bar`, where a beam is dead if that row of its standing is over `most`."""
    allowed, ties, bar = link.standing[STAND.allowed], link.standing[STAND.ties], work[CHOOSING.bar]
    for b in blocks(len(ties)):
        dead = where_less(link.standing[row][b], most, 0.0, rules.DEAD)
        bar[b] = where_less(allowed[b], 0.5, math.inf, dead - rules.TIE_SIZE * ties[b])


@lean
def _find_unseen(link: Link, u: User, level: float, work: np.ndarray) -> None:
    """Fills in what is `known` of each beam, and the share of like beams that are `unseen`."""
    t, unseen, shared = u.tables, work[CHOOSING.unseen], work[CHOOSING.likeness]
    mean, allowed = u.forecasts[NOW, FORECAST.mean], link.standing[STAND.allowed]
    known = work[CHOOSING.known]
    for b in blocks(len(mean)):
        known[b] = (1 + link.constants.room) * larger(mean[b], level)
        room = u.beams[BEAM.ceiling][b] - known[b]
        unseen[b] = smaller(larger(room * (1 / level), 0.0), 1.0) * allowed[b]
    if top_of(unseen, len(mean)) > 0:
        mix(t.basis, unseen, work[CHOOSING.ranks])
        mix(t.by_rank, work[CHOOSING.ranks], shared)
        for b in blocks(len(mean)):
            near = shared[b] + t.remainder[b] * unseen[b]
            unseen[b] = smaller(near * (1 / u.constants.overlap), 1.0)


@lean
def survey(link: Link, u: User, width: float, work: np.ndarray) -> None:
    """Fills in a probe's `lesson`, the share of its cost that is `waived`, and its `bar`."""
    c, s, ties = link.constants, u.scalars, link.standing[STAND.ties]
    ceiling, covered = u.beams[BEAM.ceiling], u.beams[BEAM.covered]
    mean, variance = u.forecasts[NOW, FORECAST.mean], u.forecasts[NOW, FORECAST.variance]
    lesson, waived, level = work[CHOOSING.lesson], work[CHOOSING.waived], sought(link, u)
    _find_unseen(link, u, level, work)
    pays, unseen = payback(link), work[CHOOSING.unseen]
    still = 1 / (1 + (rules.CALM_TICKS / (pays * s.calm + 1)) ** 6)
    worth, optimism = pays * c.search, pays * width / s.scale
    daring = 0.0 if link.terms.averaging or link.terms.budget else 1.0
    misses, tolerated = link.standing[STAND.misses], tolerated_misses(link)
    for b in blocks(len(mean)):
        known, tie = work[CHOOSING.known][b], 1.0 - 0.01 * ties[b]
        doubted = ceiling[b] / larger(covered[b] * covered[b], 1e-3)
        due = (
            still * smaller(larger((doubted - known) * (rules.FULL_SEARCH / level), 0.0), 1.0) * tie
        )
        due = where_less(misses[b], tolerated, due, tie)
        lesson[b] = optimism * sqrt(variance[b]) + worth * unseen[b] * tie + rules.FULL_SEARCH * due
        waived[b] = daring * due
    _bar(link, STAND.rest, 0.5, work)


@lean
def toll_of(link: Link, u: User, beam: int) -> float:
    level = u.forecasts[NOW, FORECAST.mean, beam] / u.scalars.scale
    return (
        level * link.terms.switch_cost * slot_ticks(link) / (link.constants.stay + u.scalars.calm)
    )


@lean
def best_pick(
    link: Link, when: int, steps: int, stay: int, toll: float, price: float, work: np.ndarray
) -> tuple[int, int, float, float]:
    """The best beam, its power among the first `steps`, its cost, and its worth against silence,
    given `survey`'s rows."""
    u, scores, cost = user_of(link, 0), work[CHOOSING.scores], work[CHOOSING.cost]
    lesson, waived, bar = work[CHOOSING.lesson], work[CHOOSING.waived], work[CHOOSING.bar]
    mean, top, beam, step, chance = u.forecasts[when, FORECAST.mean], -math.inf, -1, 0, 0.0
    wasted = 0.0 if link.terms.averaging else link.constants.wasted
    for place in range(steps):
        kept = math.exp(-link.backoffs_db[place] / rules.DB_PER_Y)
        costs(link, when, kept, work)
        carried = kept / u.scalars.scale
        for b in blocks(len(mean)):
            signal = carried * mean[b]
            risk = price * (1.0 - wasted + wasted * signal) * cost[b] * (1.0 - waived[b])
            scores[b] = signal + lesson[b] - risk - bar[b]
        scores[stay] += toll
        best = best_of(scores, link.beams)
        if scores[best] > top or beam < 0:
            top, beam, step, chance = scores[best], best, place, cost[best]
    return beam, step, chance, top + bar[beam] - (toll if beam == stay else 0.0)


@lean
def _best(
    link: Link, when: int, steps: int, stay: int, toll: float, price: float, work: np.ndarray
) -> tuple[int, int, float]:
    beam, step, chance, worth = best_pick(link, when, steps, stay, toll, price, work)
    if not link.terms.budget:
        return beam, 0, 0.0
    if worth < 0 and not is_full(link):
        return beam, SILENT, 0.0
    return beam, step, clamp(chance, 0.0, 1.0)


@lean
def choose(link: Link, work: np.ndarray) -> None:
    c, picks, ledger, u = link.constants, link.picks, link.ledger, user_of(link, 0)
    lesson, waived, bar = work[CHOOSING.lesson], work[CHOOSING.waived], work[CHOOSING.bar]
    variance, scale = u.forecasts[LATER, FORECAST.variance], u.scalars.scale
    steps, unread, held = len(link.backoffs_db), is_unread(link), picks.held
    for b in blocks(len(variance)):
        lesson[b], waived[b] = -c.shyness / scale * sqrt(variance[b]), 0.0
    _bar(link, STAND.misses, tolerated_misses(link), work)
    if not ledger.answered and bar[held] < math.inf:
        bar[held] = -rules.TIE_SIZE * link.standing[STAND.ties, held]
    noise = floor_of(u, link.terms.floor_db) ** 4
    jitter = math.sqrt(thermal_of(1.0 * u.forecasts[NOW, FORECAST.mean, held], noise)) / scale
    toll = toll_of(link, u, held) + c.fuss * _calm(u) + c.jitter * jitter
    price = c.data_price if link.terms.budget and not unread else price_of(link, c.data_price)
    picks.held, step, chance = _best(link, LATER, steps if unread else 1, held, toll, price, work)
    probe = picks.held
    if not unread:
        survey(link, u, c.width, work)
        price, toll = price_of(link, c.price), toll_of(link, u, picks.last)
        probe, step, chance = _best(link, NOW, steps, picks.last, toll, price, work)
        if link.terms.budget > 0 and spare_tokens(link) < 1:
            step, chance = SILENT, 0.0
    picks.probe = probe
    picks.step = step
    if not ledger.named:
        ledger.chance = chance


@lean
def pass_over(u: User, beam: int, spacing: float, work: np.ndarray) -> None:
    """Bars a beam that has been chosen, and takes what it will teach from the lesson of others."""
    lesson, likeness = work[CHOOSING.lesson], work[CHOOSING.likeness]
    work[CHOOSING.bar, beam] = math.inf
    mix(u.tables.by_rank, u.tables.basis[beam], likeness)
    for b in blocks(u.beams.shape[1]):
        lesson[b] *= larger(1.0 - spacing * likeness[b], 0.0)


@lean
def sweep(link: Link, out: np.ndarray, work: np.ndarray) -> None:
    c, u = link.constants, user_of(link, 0)
    survey(link, u, c.sweep_width, work)
    mean, lesson, bar = u.forecasts[NOW, FORECAST.mean], work[CHOOSING.lesson], work[CHOOSING.bar]
    scores, unit = work[CHOOSING.scores], 1 / u.scalars.scale
    costs(link, NOW, 1.0, work)
    cost = work[CHOOSING.cost]
    for i in range(len(out)):
        for b in blocks(len(mean)):
            usable = 1.0 - smaller(larger(cost[b], 0.0), 1.0)
            scores[b] = usable * mean[b] * mean[b] * unit**2 + lesson[b] - bar[b]
        out[i] = best_of(scores, link.beams)
        pass_over(u, out[i], c.sweep_spacing, work)
