"""`plain.budget`, for one link."""

import math

from botbeam.tracking import rules
from botbeam.tracking.compiled.clock import slot_ticks
from botbeam.tracking.compiled.readings import Readings, backoff_of
from botbeam.tracking.compiled.rows import clamp, lean
from botbeam.tracking.compiled.views import Link, user_of
from botbeam.tracking.layout import MISSING, NEVER, OWED, OWED_CHANCE, READ, UNKNOWN, UNREAD


@lean
def is_unread(link: Link) -> bool:
    return link.terms.budget > 0 and link.ledger.feedback >= UNREAD


@lean
def spare_tokens(link: Link) -> float:
    tokens = link.ledger.tokens
    for age in range(link.owed.shape[1]):
        tokens -= link.owed[OWED, age]
    return tokens


@lean
def is_full(link: Link) -> bool:
    return spare_tokens(link) >= link.terms.burst and not is_unread(link)


@lean
def price_of(link: Link, at_unit_caution: float) -> float:
    c = link.constants
    terms = link.terms
    if not terms.budget:
        return 1.0 if terms.averaging else terms.caution * at_unit_caution
    scarcity = rules.UNREAD_PRICE
    if not is_unread(link):
        scarcity = (1 + c.scarcity / max(spare_tokens(link), 1.0)) ** 2
    return c.budget_price / math.sqrt(terms.budget) * math.exp(link.ledger.log_price) * scarcity


@lean
def _is_read(r: Readings, i: int, user: int) -> bool:
    return r.levels[i, user] < math.inf and backoff_of(r, i) < math.inf


@lean
def _owe(link: Link, count: float) -> None:
    link.owed[OWED, 0] += count * (link.victims > 0)
    link.owed[OWED_CHANCE, 0] += count * link.ledger.chance
    for victim in range(link.victims):
        link.owed[MISSING + victim, 0] += count


@lean
def settle(link: Link, r: Readings, age: int) -> None:
    ledger = link.ledger
    made = heard = over = clear = 0.0
    for i in range(len(r.beams)):
        readers = 0
        broken = False
        for victim in range(link.victims):
            if _is_read(r, i, 1 + victim):
                limit_db = user_of(link, 1 + victim).scalars.limit_db
                limit = link.limits[victim] if r.db_per_decade else limit_db
                broken |= r.levels[i, 1 + victim] > limit
                readers += 1
        sent = backoff_of(r, i) < math.inf
        made += sent
        heard += readers > 0
        over += broken
        clear += sent and readers == link.victims and not broken
        if (readers or _is_read(r, i, 0)) and ledger.feedback != NEVER:
            ledger.feedback = READ
        if sent and readers == link.victims:
            ledger.blind = 0.0
    if not age:
        ledger.asked = max(ledger.asked - len(r.beams), 0.0)
    if is_unread(link):
        return
    if not age:
        _owe(link, made)
    if age < link.owed.shape[1]:
        over = _strike_off(link, r, age, heard, over, clear)
    ledger.tokens -= over
    ledger.log_price += link.constants.price_step * over


@lean
def _strike_off(
    link: Link, r: Readings, age: int, heard: float, over: float, clear: float
) -> float:
    """Returns how many of the `over` transmissions had not been charged before."""
    owed = link.owed
    awaited = 0.0
    missing = 0.0
    for victim in range(link.victims):
        came = 0.0
        for i in range(len(r.beams)):
            came += _is_read(r, i, 1 + victim)
        came = min(came, owed[MISSING + victim, age])
        owed[MISSING + victim, age] -= came
        awaited = max(awaited, came)
        missing += owed[MISSING + victim, age]
    if awaited and not missing:
        link.ledger.blind = 0.0
    held = owed[OWED, age]
    owed[OWED, age] = min(max(held - over - clear, 0.0), missing)
    owed[OWED_CHANCE, age] *= owed[OWED, age] / max(held, 1.0)
    return min(over, held + heard - awaited)


@lean
def pass_slots(link: Link, slots: int) -> None:
    ledger = link.ledger
    owed = link.owed
    budget = link.terms.budget
    ages = link.owed.shape[1]
    ledger.blind += slots
    if is_unread(link):
        charged = 0.0
        excess = slot_ticks(link) * (ledger.asked * ledger.chance - budget * slots)
    else:
        _owe(link, ledger.asked)
        charged = 0.0
        for age in range(max(ages - slots, 0), ages):
            charged += owed[OWED if ledger.blind >= ages else OWED_CHANCE, age]
            ledger.lapsed = max(ledger.lapsed, min(owed[OWED, age], 1.0))
        for row in range(len(owed)):
            for age in range(ages - 1, -1, -1):
                owed[row, age] = owed[row, age - slots] if age >= slots else 0.0
        excess = charged - budget * slots
    ledger.tokens = min(ledger.tokens - charged + budget * slots, link.terms.burst)
    ledger.log_price = clamp(
        ledger.log_price + link.constants.price_step * excess, *rules.LOG_PRICE
    )
    ledger.asked = ledger.named = 0.0


@lean
def give_up(link: Link) -> bool:
    """Returns whether it did."""
    ledger = link.ledger
    if not (ledger.feedback == UNKNOWN and ledger.sounded and ledger.lapsed):
        return False
    ledger.feedback = UNREAD
    ledger.tokens = link.terms.burst
    ledger.log_price = 0.0
    for row in range(len(link.owed)):
        for age in range(link.owed.shape[1]):
            link.owed[row, age] = 0.0
    return True
