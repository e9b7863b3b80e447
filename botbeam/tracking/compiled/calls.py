"""A link's calls, as `plain.calls` has them. Python, the fit and C all come through `call`."""

import math

import numpy as np

from botbeam._core import faults
from botbeam._core.faults import fault_of
from botbeam.radio.budget import MOST_BACKOFF_DB
from botbeam.tracking import rules
from botbeam.tracking.blocks import WORK_ROWS
from botbeam.tracking.calls import (
    ALLOW,
    CODED,
    GRANT,
    PILOTS,
    PROBES,
    RELEARN,
    RELIMIT,
    REPORT,
    SKIP,
    START,
    SWEEP,
)
from botbeam.tracking.compiled.answer import grant, withdraw
from botbeam.tracking.compiled.audit import audit
from botbeam.tracking.compiled.budget import give_up, is_unread, pass_slots, settle
from botbeam.tracking.compiled.challenge import compare
from botbeam.tracking.compiled.choice import choose, sweep
from botbeam.tracking.compiled.clock import (
    follow_pace,
    note_gap,
    note_misses,
    payback,
    slot_ticks,
    stale_after,
)
from botbeam.tracking.compiled.codes import decode
from botbeam.tracking.compiled.lanes import blocks, prefetch
from botbeam.tracking.compiled.readings import Readings, full_power_db, sort
from botbeam.tracking.compiled.relearning import move_limit, relearn
from botbeam.tracking.compiled.rows import clamp, entry, lean
from botbeam.tracking.compiled.scratch import LASTING
from botbeam.tracking.compiled.user import forecast, start, step
from botbeam.tracking.compiled.views import (
    Link,
    link_in,
    part,
    user_of,
)
from botbeam.tracking.layout import STAND


@lean
def call(
    shared: np.ndarray,
    block: np.ndarray,
    space: np.ndarray,
    ahead: int,
    what: int,
    beams: np.ndarray,
    levels: np.ndarray,
    backoffs_db: np.ndarray,
    among: np.ndarray,
    user: int,
    number: int,
    kind: int,
    db_per_decade: float,
) -> int:
    """Returns a `Fault`, and changes nothing unless it is 0.

    Args:
        space: `Layout.work_bytes(count)` bytes or more, in the state's dtype.
        ahead: How many numbers on the next link's block lies, or 0.
        what: One of `tracking.calls`, whose `Call` describes the rest.
    """
    link = link_in(shared, block, space, ahead)
    # The working space is rows, then room for a copy of paths, and last the readings' order.
    work = part(space, 0, (WORK_ROWS, link.work_width), space.dtype)
    order = part(space, space.size * space.itemsize - 8 * len(beams), beams.shape, beams.dtype)
    coded = what == CODED
    if coded:
        what = REPORT
    fault = fault_in(link, what, beams, levels, backoffs_db, among, user, number, kind)
    if fault:
        return fault
    if what == SWEEP:
        sweep(link, beams, payback(link), work)
        return faults.OK
    if what == GRANT:
        grant(link, beams, backoffs_db, work)
        return faults.OK
    ledger = link.ledger
    budget = link.terms.budget
    span = 0.0
    under_db = decode(link, user, levels) if coded else math.inf
    ranked = what == REPORT and not (coded and user > 0)
    r = Readings(beams, levels, backoffs_db, db_per_decade, ranked, under_db, order)
    if budget and what == PROBES:
        settle(link, r, number)
    elif what in (PILOTS, REPORT):
        ledger.sounded = 1.0
    slots = number if what == SKIP else int(what in (PROBES, PILOTS) and not number)
    if slots and budget:
        pass_slots(link, slots)
    gave_up = give_up(link)
    if (slots and what != SKIP) or (what == REPORT and not user):
        warms_up = not ledger.pilots and len(beams) > rules.WIDE_SWEEP * link.beams
        ledger.pilots = (1 if warms_up else len(beams)) if what == PILOTS else 0
    tick = slot_ticks(link)
    if what == SKIP:
        ledger.waiting = ledger.waiting + slots * tick
        ledger.unread = ledger.unread + slots
        if ledger.waiting < stale_after(link):
            if gave_up or (budget and not is_unread(link)):
                choose(link, payback(link), work)
            return faults.OK
    elif PROBES <= what <= REPORT:
        sort(r)
        span = slots * tick
        if what != REPORT or not user:
            note_misses(link, r, what != REPORT)
        if what == PROBES and slots:
            link.picks.last = beams[len(beams) - 1]
        if what == PILOTS and slots and len(beams) > 1:
            compare(link, r)
        if ahead:
            _fetch(link)

    elif what == ALLOW:
        for beam in range(link.beams):
            link.standing[STAND.allowed, beam] = among[beam] if len(among) else 1.0
        withdraw(link)

    waited = ledger.waiting
    ledger.waiting = 0.0
    pays = payback(link)
    for each in range(1 + link.victims):
        s = user_of(link, each).scalars
        told = PROBES <= what < REPORT or (what, each) == (REPORT, user)
        if what == START:
            start(link, each, work)
        elif what == RELEARN:
            relearn(link, each, work)
        elif what == RELIMIT and each:
            move_limit(link, each, levels[0, each], work)
        s.lag = min(s.lag + waited, rules.FORGETS_AFTER)
        if told:
            first = not s.readings
            if what == REPORT:
                mark_rest(link, each, r, among, work[LASTING.rest])
            elif each and link.terms.averaging:
                _move_dual(link, each, r)
            if each:
                ledger.log_price += audit(link, each, r, what == REPORT, work)
            counted = step(link, each, r, what == REPORT, number * tick, span, work)
            if counted and not each:
                note_gap(link, first)
                follow_pace(link)
                pays = payback(link)
        if told or waited or what != REPORT:
            forecast(link, each, (link.terms.switch_delay + link.terms.switch_cost) * tick, work)
    if is_unread(link):
        ledger.log_price = clamp(ledger.log_price, *rules.LOG_PRICE)
    ledger.unread += slots if what != SKIP else 0
    choose(link, pays, work)
    return faults.OK


@entry
def run(
    first: int,
    stop: int,
    shared: np.ndarray,
    links: np.ndarray,
    what: int,
    beams: np.ndarray,
    levels: np.ndarray,
    backoffs_db: np.ndarray,
    among: np.ndarray,
    user: int,
    number: int,
    kind: int,
    db_per_decade: float,
    space: np.ndarray,
) -> int:
    """`call` for a stretch of `links [links, bytes]`, up to the first fault."""
    for i in range(first, stop):
        ahead = links.shape[1] // space.itemsize * (i + 1 < stop)
        fault = call(
            shared,
            links[i],
            space,
            ahead,
            what,
            beams[i],
            levels[i],
            backoffs_db[i],
            among[i],
            user,
            number,
            kind,
            db_per_decade,
        )
        if fault:
            return fault
    return faults.OK


@lean
def fault_in(
    link: Link,
    what: int,
    beams: np.ndarray,
    levels: np.ndarray,
    backoffs_db: np.ndarray,
    among: np.ndarray,
    user: int,
    number: int,
    kind: int,
) -> int:
    if what in (SWEEP, GRANT):
        allowed = 0
        for beam in range(link.beams):
            allowed += link.standing[STAND.allowed, beam] > 0
        return faults.OK if 0 < len(beams) <= allowed else faults.COUNT
    if what == ALLOW:
        allowed = 0
        for beam in range(len(among)):
            allowed += among[beam]
        return faults.COUNT if len(among) and not allowed else faults.OK
    if not PROBES <= what <= REPORT:
        return faults.COUNT if number < 0 else faults.OK
    if not len(beams):
        return faults.COUNT
    if not 0 <= user <= link.victims:
        return faults.USER
    if not 0 <= number <= faults.MOST_AGE:
        return faults.AGE
    for i in range(len(backoffs_db)):
        if not backoffs_db[i] >= 0 or MOST_BACKOFF_DB < backoffs_db[i] < math.inf:
            return faults.BACKOFF
    return fault_of(beams, levels, among, link.beams, kind, what == REPORT)


@lean
def _fetch(link: Link) -> None:
    """What the loops over paths and beams do not fetch of the next link."""
    for row in range(len(link.standing)):
        for b in blocks(link.standing.shape[1]):
            prefetch(link.standing[row], b, link.ahead)
    for user in range(1 + link.victims):
        u = user_of(link, user)
        for b in blocks(len(u.numbers)):
            prefetch(u.numbers, b, link.ahead * link.standing.itemsize // 8)
        for when in range(len(u.forecasts)):
            for row in range(u.forecasts.shape[1]):
                for b in blocks(u.beams.shape[1]):
                    prefetch(u.forecasts[when, row], b, link.ahead)


@lean
def mark_rest(link: Link, user: int, r: Readings, among: np.ndarray, rest: np.ndarray) -> None:
    each = link.each if user else 1
    for beam in range(link.standing.shape[1]):
        rest[beam] = 0.0
    for beam in range(link.beams):
        if among[beam] if len(among) else link.standing[STAND.allowed, beam] > 0:
            rest[beam // each if each > 1 else beam] = 1.0
    for i in range(len(r.beams)):
        if r.under_db < math.inf and math.isnan(r.levels[i, 0]):
            rest[r.beams[i] // each] = 1.0
    for i in range(len(r.beams)):
        if r.under_db == math.inf or not math.isnan(r.levels[i, 0]):
            rest[r.beams[i] // each] = 0.0


@lean
def _move_dual(link: Link, user: int, r: Readings) -> None:
    s = user_of(link, user).scalars
    for i in range(len(r.order)):
        level_db = full_power_db(r, r.order[i], user)
        if not math.isnan(level_db):
            excess = min(10 ** ((level_db - s.limit_db) / 20) - 1, rules.LARGEST_EXCESS)
            s.dual = clamp(s.dual + rules.DUAL_STEP * excess, 0.0, rules.DUAL_BOUND)
