"""`plain.calls`, for one link."""

import math

import numpy as np

from botbeam._core import faults
from botbeam.tracking import rules as blind
from botbeam.tracking.calls import CODED, PILOTS, POSITION, PROBES, REPORT, SKIP, START
from botbeam.tracking.compiled.calls import fault_in, mark_rest
from botbeam.tracking.compiled.clock import slot_ticks, stale_after
from botbeam.tracking.compiled.codes import decode
from botbeam.tracking.compiled.lanes import blocks
from botbeam.tracking.compiled.readings import Readings, full_power_db, sort
from botbeam.tracking.compiled.rows import entry, lean
from botbeam.tracking.compiled.views import Link, User, link_in, part, user_of
from botbeam.tracking.layout import GAIN, LATER, MARK, MASS, NOW
from botbeam.tracking.site import rules
from botbeam.tracking.site.compiled.forecasting import forecast
from botbeam.tracking.site.compiled.moving import move
from botbeam.tracking.site.compiled.weighing import place, weigh

#: The working space has so many rows of states, then one of beams, and last the readings' order.
WORK_ROWS = 4


@lean
def _start(u: User) -> None:
    marks = u.tables.marks
    for s in blocks(marks.shape[1]):
        u.whereabouts[MASS][s] = 0.5 * (marks[MARK.shares][s] + marks[MARK.starts][s])
        u.whereabouts[GAIN][s] = 0.0
    u.recall.lag = u.recall.odds = 0.0
    u.recall.doubt = rules.GAIN_VAR


@lean
def _pass(link: Link, u: User, sweeps: float, work: np.ndarray) -> None:
    if sweeps > 0:
        u.recall.doubt = move(u, u.whereabouts, sweeps, link.constants.site_drift, work)


@lean
def _has_reading(r: Readings, column: int) -> bool:
    found = False
    for i in range(len(r.beams)):
        found |= not math.isnan(full_power_db(r, i, column))
    return found


@lean
def _foresee(link: Link, user: int, work: np.ndarray) -> None:
    u = user_of(link, user)
    lead = (link.terms.switch_delay + link.terms.switch_cost) * link.terms.slot_sweeps
    for when in range(len(u.recalled)):
        if when == LATER and not lead:
            for row in range(u.recalled.shape[1]):
                for b in blocks(u.recalled.shape[2]):
                    u.recalled[LATER, row][b] = u.recalled[NOW, row][b]
        else:
            forecast(link, user, u.recall.lag + when * lead, u.recalled[when], work)


@lean
def _call(
    link: Link, what: int, r: Readings, among: np.ndarray, user: int, number: int, space: np.ndarray
) -> None:
    states = user_of(link, 0).whereabouts.shape[1]
    work = part(space, 0, (WORK_ROWS, states), space.dtype)
    rest = space[WORK_ROWS * states :]
    pace = link.terms.slot_sweeps
    slots = number if what == SKIP else int(what in (PROBES, PILOTS) and not number)
    for_all = link.ledger.waiting > 0 or what not in (REPORT, POSITION)
    if what == SKIP:
        for_all = link.ledger.waiting + slots * slot_ticks(link) >= stale_after(link)
    for each in range(1 + link.victims):
        u = user_of(link, each)
        is_its = what in (REPORT, POSITION) and each == user
        passing = slots * pace
        if what == START:
            _start(u)
        elif what == POSITION:
            # `isfinite` is a subtraction, which reordering the arithmetic would cancel.
            if is_its and abs(r.levels[0, 0] + r.levels[0, 1] + r.levels[0, 2]) < math.inf:
                _pass(link, u, u.recall.lag, work)
                u.recall.lag = 0.0
                place(u, r.levels[0])
        elif (is_its or PROBES <= what < REPORT) and _has_reading(r, 0 if is_its else each):
            age = number * pace
            late = max(age - u.recall.lag, 0.0)
            _pass(link, u, u.recall.lag - age, work)
            u.recall.lag = min(u.recall.lag, age)
            if is_its:
                mark_rest(link, each, r, among, rest)
            weigh(link, each, r, is_its, late, rest, work)
            _pass(link, u, passing, work)
            passing = 0.0
        u.recall.lag = min(u.recall.lag + passing, blind.FORGETS_AFTER)
        if is_its or for_all:
            _foresee(link, each, work)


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
    """As the blind filter's `run`, which must follow with the same call."""
    coded = what == CODED
    if coded:
        what = REPORT
    for i in range(first, stop):
        link = link_in(shared, links[i], space, 0)
        fault = fault_in(
            link, what, beams[i], levels[i], backoffs_db[i], among[i], user, number, kind
        )
        if fault:
            return fault
        under_db = decode(link, user, levels[i]) if coded else math.inf
        ranked = what == REPORT and not (coded and user > 0)
        count = beams.shape[1]
        order = part(space, space.size * space.itemsize - 8 * count, (count,), beams.dtype)
        r = Readings(beams[i], levels[i], backoffs_db[i], db_per_decade, ranked, under_db, order)
        sort(r)
        _call(link, what, r, among[i], user, number, space)
    return faults.OK
