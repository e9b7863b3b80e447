"""`plain.choice`, for one link."""

import math

import numpy as np

from botbeam.tracking import rules
from botbeam.tracking.compiled.budget import is_full, is_unread, price_of, spare_tokens
from botbeam.tracking.compiled.challenge import heed, is_due
from botbeam.tracking.compiled.clock import slot_ticks, tolerated_misses
from botbeam.tracking.compiled.foresight import Rows, foresee
from botbeam.tracking.compiled.lanes import blocks, larger, smaller, where_less
from botbeam.tracking.compiled.rows import best_of, clamp, lean, mix
from botbeam.tracking.compiled.scratch import CHOOSING
from botbeam.tracking.compiled.views import Link
from botbeam.tracking.layout import LATER, NOW, SILENT, STAND


@lean
def _cost(link: Link, o: Rows, step: int, cost: np.ndarray) -> None:
    complies = o.complies[step]
    hopeless = not link.terms.budget
    least = math.inf
    for beam in range(link.beams):
        if not hopeless:
            break
        if link.standing[STAND.allowed, beam]:
            hopeless = complies[beam] < rules.HOPELESS
            least = min(least, o.harm[beam])
    for b in blocks(len(complies)):
        if link.terms.averaging:
            cost[b] = o.harm[b]
        elif hopeless:
            cost[b] = rules.HOPELESS_WEIGHT * (o.harm[b] * (1 / least) - 1.0)
        else:
            cost[b] = 1.0 - complies[b]


@lean
def _bar(link: Link, row: int, most: float, work: np.ndarray) -> None:
    """Fills in `bar`, where a beam is dead if that row of its standing is over `most`."""
    allowed = link.standing[STAND.allowed]
    ties = link.standing[STAND.ties]
    bar = work[CHOOSING.bar]
    for b in blocks(len(ties)):
        dead = where_less(link.standing[row][b], most, 0.0, rules.DEAD)
        bar[b] = where_less(allowed[b], 0.5, math.inf, dead - rules.TIE_SIZE * ties[b])


@lean
def survey(link: Link, o: Rows, width: float, pays: float, work: np.ndarray) -> None:
    """Fills in a probe's `lesson`, the share of its cost that is `waived`, and its `bar`."""
    lesson = work[CHOOSING.lesson]
    waived = work[CHOOSING.waived]
    misses = link.standing[STAND.misses]
    tolerated = tolerated_misses(link)
    daring = 0.0 if link.terms.averaging or link.terms.budget else 1.0
    for b in blocks(len(misses)):
        tie = 1.0 - 0.01 * link.standing[STAND.ties][b]
        due = tie * where_less(misses[b], tolerated, o.due[b], 1.0)
        lesson[b] = pays * (width * o.spread[b] + o.search[b] * tie) + rules.FULL_SEARCH * due
        waived[b] = daring * due
    _bar(link, STAND.rest, 0.5, work)


@lean
def toll_of(link: Link, o: Rows, beam: int) -> float:
    return o.signal[beam] * link.terms.switch_cost * slot_ticks(link) / o.lasting


@lean
def best_pick(
    link: Link, o: Rows, stay: int, toll: float, price: float, work: np.ndarray
) -> tuple[int, int, float, float]:
    """The best beam, its power step, its cost, and its worth against silence, given `survey`'s
    rows."""
    scores = work[CHOOSING.scores]
    cost = work[CHOOSING.cost]
    lesson = work[CHOOSING.lesson]
    waived = work[CHOOSING.waived]
    bar = work[CHOOSING.bar]
    wasted = 0.0 if link.terms.averaging else link.constants.wasted
    top = -math.inf
    beam = -1
    step = 0
    chance = 0.0
    for place in range(len(o.complies)):
        kept = math.exp(-link.backoffs_db[place] / rules.DB_PER_Y)
        _cost(link, o, place, cost)
        for b in blocks(o.complies.shape[1]):
            signal = kept * o.signal[b]
            risk = price * (1.0 - wasted + wasted * signal) * cost[b] * (1.0 - waived[b])
            scores[b] = signal + lesson[b] - risk - bar[b]
        scores[stay] += toll
        best = best_of(scores, link.beams)
        if scores[best] > top or beam < 0:
            top = scores[best]
            beam = best
            step = place
            chance = cost[best]
    return beam, step, chance, top + bar[beam] - (toll if beam == stay else 0.0)


@lean
def _best(
    link: Link, o: Rows, stay: int, toll: float, price: float, work: np.ndarray
) -> tuple[int, int, float]:
    beam, step, chance, worth = best_pick(link, o, stay, toll, price, work)
    if not link.terms.budget:
        return beam, 0, 0.0
    if worth < 0 and not is_full(link):
        return beam, SILENT, 0.0
    return beam, step, clamp(chance, 0.0, 1.0)


@lean
def _best_for_data(link: Link, o: Rows, work: np.ndarray) -> tuple[int, int, float]:
    c = link.constants
    held = link.picks.held
    bar = work[CHOOSING.bar]
    for b in blocks(o.complies.shape[1]):
        work[CHOOSING.lesson][b] = -c.shyness * o.spread[b]
        work[CHOOSING.waived][b] = 0.0
    _bar(link, STAND.misses, tolerated_misses(link), work)
    if not link.ledger.answered and bar[held] < math.inf:
        bar[held] = -rules.TIE_SIZE * link.standing[STAND.ties, held]
    only_sets_the_level = link.terms.budget and not is_unread(link)
    price = c.data_price if only_sets_the_level else price_of(link, c.data_price)
    return _best(link, o, held, toll_of(link, o, held) + o.margin, price, work)


@lean
def choose(link: Link, pays: float, work: np.ndarray) -> None:
    c = link.constants
    picks = link.picks
    steps = len(link.backoffs_db)
    unread = is_unread(link)
    # Numba would compile `foresee` once more for each literal integer.
    now = NOW * steps
    later = foresee(link, now + LATER, steps if unread else 1, pays, work)
    beam, step, chance = _best_for_data(link, later, work)
    if heed(link, later, beam):
        beam, step, chance = _best_for_data(link, later, work)
    picks.held = beam
    probe = picks.held
    if not unread:
        o = foresee(link, now, steps, pays, work)
        survey(link, o, c.width, pays, work)
        toll = toll_of(link, o, picks.last)
        probe, step, chance = _best(link, o, picks.last, toll, price_of(link, c.price), work)
        if link.terms.budget > 0 and spare_tokens(link) < 1:
            step = SILENT
            chance = 0.0
    picks.probe = probe
    picks.step = step
    if not link.ledger.named:
        link.ledger.chance = chance


@lean
def pass_over(o: Rows, beam: int, spacing: float, work: np.ndarray) -> None:
    """Bars a beam that has been chosen, and takes what it will teach from the lesson of others."""
    lesson = work[CHOOSING.lesson]
    likeness = work[CHOOSING.likeness]
    work[CHOOSING.bar, beam] = math.inf
    mix(o.alike_by_rank, o.alike[beam], likeness)
    for b in blocks(len(o.alike)):
        lesson[b] *= larger(1.0 - spacing * likeness[b], 0.0)


@lean
def sweep(link: Link, out: np.ndarray, pays: float, work: np.ndarray) -> None:
    c = link.constants
    now = NOW * link.beams
    o = foresee(link, now, now + 1, pays, work)
    survey(link, o, c.sweep_width, pays, work)
    scores = work[CHOOSING.scores]
    worth = work[CHOOSING.cost]
    _cost(link, o, now, worth)
    for b in blocks(len(o.alike)):
        worth[b] = (1.0 - smaller(larger(worth[b], 0.0), 1.0)) * o.signal[b] * o.signal[b]
        work[CHOOSING.lesson][b] += rules.CLUE * o.clue[b]
    if is_due(link, len(out)):
        worth[link.picks.challenger] += rules.CHALLENGE
        worth[link.picks.favourite] += rules.CHALLENGE
    for i in range(len(out)):
        for b in blocks(len(o.alike)):
            scores[b] = worth[b] + work[CHOOSING.lesson][b] - work[CHOOSING.bar][b]
        out[i] = best_of(scores, link.beams)
        pass_over(o, out[i], c.sweep_spacing, work)
