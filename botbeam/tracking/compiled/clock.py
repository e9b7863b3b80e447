"""`plain.clock`: how long a slot is, and which beams have stopped answering."""

import math

from botbeam.tracking import rules
from botbeam.tracking.compiled.lanes import blocks, larger
from botbeam.tracking.compiled.readings import Readings, backoff_of, measured_db
from botbeam.tracking.compiled.rows import lean
from botbeam.tracking.compiled.views import Link
from botbeam.tracking.layout import STAND


@lean
def slot_ticks(link: Link) -> float:
    return min(link.terms.slot_ticks, link.constants.gap_ticks / max(link.ledger.gap, 1.0))


@lean
def reading_ticks(link: Link) -> float:
    return slot_ticks(link) * max(link.ledger.gap, 1.0)


@lean
def payback(link: Link) -> float:
    return min(reading_ticks(link), 1.0) ** -link.constants.payback


@lean
def note_gap(link: Link, first: bool) -> bool:
    """Returns whether the gap has changed."""
    ledger = link.ledger
    before = ledger.gap
    if ledger.unread and not first:
        gap = ledger.gap if ledger.gap else ledger.unread
        ledger.gap = gap + (min(ledger.unread, 4 * gap) - gap) / 4
    ledger.unread = 0.0
    return ledger.gap != before


@lean
def tolerated_misses(link: Link) -> float:
    return rules.MISSES + 3 * link.ledger.usual_misses


@lean
def note_misses(link: Link, r: Readings, probed: bool) -> None:
    """`probed` is False for a report, in which a missing level is no beam's fault."""
    ledger = link.ledger
    misses = link.standing[STAND.misses]
    rest = link.standing[STAND.rest]
    usual = tolerated_misses(link)
    answered = 0
    waits = 0.0
    if probed:
        for b in blocks(len(rest)):
            rest[b] = larger(rest[b] - 1.0, 0.0)
    for i in range(len(r.beams)):
        if not math.isnan(measured_db(r, i, 0)):
            answered = answered + 1
            waits = waits + misses[r.beams[i]]
    most = 1e6 if answered or ledger.answered else usual + 1
    for i in range(len(r.beams)):
        beam = r.beams[i]
        if probed and math.isnan(measured_db(r, i, 0)) and backoff_of(r, i) < math.inf:
            misses[beam] = max(min(misses[beam] + 1, math.floor(most)), misses[beam])
            if misses[beam] > usual:
                doublings = min(math.floor(misses[beam] - usual), 10.0)
                rest[beam] = min(rules.REST[0] * 2**doublings, rules.REST[1])
    for i in range(len(r.beams)):
        if not math.isnan(measured_db(r, i, 0)):
            misses[r.beams[i]] = rest[r.beams[i]] = 0.0
    if answered:
        ledger.usual_misses += (waits / answered - ledger.usual_misses) / 8
        ledger.usual_misses = max(ledger.usual_misses, 1e-9)
    ledger.answered = answered > 0
