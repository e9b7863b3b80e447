"""`plain.challenge`, for one link."""

import math

from botbeam.tracking import rules
from botbeam.tracking.compiled.clock import reading_ticks
from botbeam.tracking.compiled.foresight import Rows
from botbeam.tracking.compiled.readings import Readings, measured_db
from botbeam.tracking.compiled.rows import clamp, lean
from botbeam.tracking.compiled.views import Link, user_of
from botbeam.tracking.layout import NO_CHALLENGER, STAND


@lean
def compare(link: Link, r: Readings) -> None:
    ledger = link.ledger
    picks = link.picks
    theirs = ours = best_db = NO_CHALLENGER
    best = picks.challenger
    listed = False
    for i in r.order:
        beam = r.beams[i]
        level_db = measured_db(r, i, 0)
        usable = not math.isnan(level_db) and link.standing[STAND.allowed, beam] > 0
        for user in range(1, 1 + link.victims):
            usable &= not measured_db(r, i, user) > user_of(link, user).scalars.limit_db
        listed |= beam == picks.challenger
        if not usable:
            continue
        level_db = max(level_db, NO_CHALLENGER / 2)
        theirs = max(theirs, level_db) if beam == picks.challenger else theirs
        ours = max(ours, level_db) if beam == picks.favourite else ours
        if level_db > best_db:
            best = beam
            best_db = level_db
    disputed = picks.favourite != picks.challenger
    compared = disputed and min(theirs, ours) > NO_CHALLENGER
    if compared:
        gain_db = clamp(theirs - ours, -rules.MOST_EDGE_DB, rules.MOST_EDGE_DB)
        ledger.edge = rules.EDGE_KEPT * ledger.edge + gain_db
    elif disputed and not ledger.compared:
        ledger.edge = min(ledger.edge, 0.0)
    ledger.compared = compared
    to_beat = ledger.challenger_db
    if listed:
        kept = min(to_beat - rules.SINKING_DB, best_db + rules.DEEPEST_FALL_DB)
        ledger.challenger_db = kept if theirs > NO_CHALLENGER else NO_CHALLENGER
        to_beat = ledger.challenger_db - rules.FALL_DB
    if best_db > to_beat or not link.standing[STAND.allowed, picks.challenger]:
        picks.challenger = best
        ledger.challenger_db = best_db
    ledger.challenger_db = max(ledger.challenger_db, NO_CHALLENGER)


@lean
def heed(link: Link, o: Rows, favourite: int) -> bool:
    """Notes the favourite, and returns whether it has changed the outlook."""
    ledger = link.ledger
    challenger = link.picks.challenger
    is_rival = (
        ledger.pilots > 1
        and ledger.challenger_db > NO_CHALLENGER
        and link.standing[STAND.allowed, challenger] > 0
        and o.complies[0, challenger] > o.complies[0, favourite] - rules.RISKIER
    )
    link.picks.favourite = favourite if is_rival else challenger
    if link.picks.favourite == challenger or ledger.edge <= 0:
        return False
    gain = math.exp((1 - rules.EDGE_KEPT) * ledger.edge / rules.DB_PER_Y)
    o.signal[challenger] = max(o.signal[challenger], gain * o.signal[favourite])
    o.spread[challenger] = min(o.spread[challenger], o.spread[favourite])
    return True


@lean
def is_due(link: Link, count: int) -> bool:
    ledger = link.ledger
    s = user_of(link, 0).scalars
    is_outrun = s.speed * reading_ticks(link) > rules.OUTRUNNING
    if is_outrun and s.lobe_misfit < rules.GOOD_FIT and ledger.edge <= 0:
        return False
    has_room = count >= rules.SPARE_PILOTS and ledger.edge > -rules.MOST_EDGE_DB
    disputed = link.picks.favourite != link.picks.challenger
    return disputed and count > 1 and (has_room or not ledger.compared)
