"""`plain.clock`: how long a slot is, and which beams have stopped answering."""

import math

from botbeam.tracking import rules
from botbeam.tracking.compiled.lanes import blocks, larger
from botbeam.tracking.compiled.readings import Readings, backoff_of, measured_db
from botbeam.tracking.compiled.rows import clamp, lean
from botbeam.tracking.compiled.views import Link, user_of
from botbeam.tracking.layout import STAND


@lean
def slot_ticks(link: Link) -> float:
    c = link.constants
    ledger = link.ledger
    gap = max(ledger.gap, 1.0)
    guess = max((1 + rules.PILOT_TICKS * (ledger.pilots - 1)) / gap, 1.0)
    told = link.terms.slot_ticks
    return min(ledger.pace * (told if told else guess), c.gap_ticks / gap)


@lean
def reading_ticks(link: Link) -> float:
    return slot_ticks(link) * max(link.ledger.gap, 1.0)


@lean
def stale_after(link: Link) -> float:
    return rules.STALE * min(link.ledger.pace, 1.0)


@lean
def payback(link: Link) -> float:
    return min(reading_ticks(link), 1.0) ** -link.constants.payback


@lean
def unslowed(link: Link, ticks: float) -> tuple[float, float]:
    slowed = min(link.ledger.pace, 1.0)
    return ticks / slowed, min(reading_ticks(link) / slowed, 1.0) ** -link.constants.payback


@lean
def note_gap(link: Link, first: bool) -> None:
    ledger = link.ledger
    if ledger.unread and not first:
        gap = ledger.gap if ledger.gap else ledger.unread
        ledger.gap = gap + (min(ledger.unread, 4 * gap) - gap) / 4
    ledger.unread = 0.0


@lean
def follow_pace(link: Link) -> None:
    c = link.constants
    u = user_of(link, 0)
    if math.isnan(u.scalars.speed + u.scalars.renewal):
        return
    strain = u.scalars.speed / (rules.STRAINED_SPEED * u.constants.top_speed)
    strain = max(strain, u.scalars.renewal / rules.STRAINED_RENEWAL, 1e-9)
    ticks = reading_ticks(link)
    most = 1.0 if ticks < rules.NEARLY * c.gap_ticks else 0.0
    error = clamp(math.log(strain / clamp(strain, rules.IDLE, 1.0)), -rules.EASING, most)
    error = error - rules.PACE_RETURN * math.log(link.ledger.pace)
    pace = link.ledger.pace * math.exp(c.pace_rate * min(ticks, 1.0) * error)
    link.ledger.pace = clamp(pace, *rules.PACE)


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
