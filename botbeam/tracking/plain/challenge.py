"""Checking the beliefs against the readings, where a sweep has several pilots.

The challenger is the beam that has lately been best by its readings alone, and the favourite is the
beliefs' own beam for data. Where they differ, both get a pilot. While the challenger reads higher
in the same sweeps, it is expected to go on doing so, whatever the beliefs say.
"""

import torch
from torch import Tensor

from botbeam.tracking import rules
from botbeam.tracking.constants import Choice
from botbeam.tracking.layout import NO_CHALLENGER
from botbeam.tracking.plain.clock import reading_ticks
from botbeam.tracking.plain.foresight import Tensors
from botbeam.tracking.plain.readings import Readings
from botbeam.tracking.plain.state import Link, is_beam


def compare(link: Link, r: Readings) -> Link:
    """Take in a sweep. A beam that a victim read over its limit does not count."""
    ledger = link.ledger
    picks = link.picks
    beams = r.beams[:, 0]
    levels_db = r.levels_db[:, 0]
    usable = ~levels_db.isnan() & (link.standing.allowed.gather(1, beams) > 0)
    usable &= ~(r.levels_db[:, 1:] > link.victims.scalars.limit_db).any(1)
    levels_db = levels_db.clamp_min(NO_CHALLENGER / 2).masked_fill(~usable, NO_CHALLENGER)
    theirs, ours = (
        levels_db.masked_fill(beams != beam, NO_CHALLENGER).amax(1, keepdim=True)
        for beam in (picks.challenger, picks.favourite)
    )
    disputed = picks.favourite != picks.challenger
    compared = disputed & (theirs.minimum(ours) > NO_CHALLENGER)
    gain_db = (theirs - ours).clamp(-rules.MOST_EDGE_DB, rules.MOST_EDGE_DB)
    # An edge lapses where someone else chooses the pilots, and seldom holds both.
    edge = ledger.edge.clamp_max(0).where(disputed & (ledger.compared == 0), ledger.edge)
    edge = (rules.EDGE_KEPT * ledger.edge + gain_db).where(compared, edge)

    best_db, place = levels_db.max(1, keepdim=True)
    listed = (beams == picks.challenger).any(1, keepdim=True)
    kept = (ledger.challenger_db - rules.SINKING_DB).minimum(best_db + rules.DEEPEST_FALL_DB)
    kept = kept.masked_fill(theirs == NO_CHALLENGER, NO_CHALLENGER)
    kept = kept.where(listed, ledger.challenger_db)
    beaten = best_db > kept - rules.FALL_DB * listed
    beaten |= link.standing.allowed.gather(1, picks.challenger) == 0
    challenger = beams.gather(1, place).where(beaten & (best_db > NO_CHALLENGER), picks.challenger)
    level_db = best_db.where(beaten, kept).clamp_min(NO_CHALLENGER)
    return link._replace(
        picks=picks._replace(challenger=challenger),
        ledger=ledger._replace(challenger_db=level_db, edge=edge, compared=compared.double()),
    )


def heed(link: Link, o: Tensors, favourite: Tensor) -> tuple[Link, Tensors]:
    """Note the favourite, and give the outlook in which the challenger has its edge."""
    ledger = link.ledger
    challenger = link.picks.challenger
    theirs, ours = (o.complies[0].gather(1, beam) for beam in (challenger, favourite))
    is_as_safe = (theirs > ours - rules.RISKIER) | (link.terms.averaging > 0)
    is_rival = (ledger.pilots > 1) & (ledger.challenger_db > NO_CHALLENGER)
    is_rival &= (link.standing.allowed.gather(1, challenger) > 0) & is_as_safe
    favourite = favourite.where(is_rival, challenger)
    leads = is_beam(challenger, o.signal) & (favourite != challenger) & (ledger.edge > 0)
    gain = ((1 - rules.EDGE_KEPT) * ledger.edge / rules.DB_PER_Y).exp().to(o.signal)
    o = o._replace(
        signal=o.signal.maximum(gain * o.signal.gather(1, favourite)).where(leads, o.signal),
        spread=o.spread.minimum(o.spread.gather(1, favourite)).where(leads, o.spread),
    )
    return link._replace(picks=link.picks._replace(favourite=favourite)), o


def due_beams(c: Choice, link: Link, count: int) -> Tensor:
    """`[links, beams]`: those that a sweep of `count` pilots is to compare.

    Paths that fit well and move fast leave any challenger behind, so they need no check.
    """
    s = link.target.scalars
    ledger = link.ledger
    picks = link.picks
    has_room = (ledger.edge > -rules.MOST_EDGE_DB) & (count >= rules.SPARE_PILOTS)
    due = (picks.favourite != picks.challenger) & (has_room | (ledger.compared == 0)) & (count > 1)
    is_outrun = s.speed[:, 0] * reading_ticks(c, link) > rules.OUTRUNNING
    due &= ~(is_outrun & (s.lobe_misfit[:, 0] < rules.GOOD_FIT) & (ledger.edge <= 0))
    both = (is_beam(beam, link.standing.ties) for beam in (picks.challenger, picks.favourite))
    return due & torch.logical_or(*both)
