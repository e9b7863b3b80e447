"""How long a slot is, and which beams have stopped answering."""

import math

import torch
from torch import Tensor

from botbeam.tracking import rules
from botbeam.tracking.constants import Choice
from botbeam.tracking.plain.readings import Readings
from botbeam.tracking.plain.state import Link, Model


def slot_ticks(c: Choice, link: Link) -> Tensor:
    """What it was told, or else a guess from the pilots that a sweep has, times the learnt pace.

    A radio that reads its users seldom was built for channels that change slowly.
    """
    ledger = link.ledger
    gap = ledger.gap.clamp_min(1)
    guess = ((1 + rules.PILOT_TICKS * (ledger.pilots - 1)) / gap).clamp_min(1)
    told = link.terms.slot_ticks
    return (ledger.pace * told.where(told > 0, guess)).minimum(c.gap_ticks / gap)


def reading_ticks(c: Choice, link: Link) -> Tensor:
    """The usual time from one reading of the target to the next."""
    return slot_ticks(c, link) * link.ledger.gap.clamp_min(1)


def stale_after(link: Link) -> Tensor:
    """The ticks after which a forecast is made anew. A slower pace does not put that off."""
    return rules.STALE * link.ledger.pace.clamp_max(1)


def payback(c: Choice, link: Link) -> Tensor:
    """Where readings come many times a tick, what one of them teaches pays for many slots."""
    return (reading_ticks(c, link).clamp_max(1) ** -c.payback).to(link.standing.ties)


def unslowed(c: Choice, link: Link, ticks: Tensor) -> tuple[Tensor, Tensor]:
    """`ticks [links, 1, 1]` and the payback, at no less than the first pace.

    An idle filter says nothing of how soon a path may turn up where it does not look.
    """
    slowed = link.ledger.pace.clamp_max(1)
    pays = (reading_ticks(c, link) / slowed).clamp_max(1) ** -c.payback
    return ticks / slowed[..., None].to(ticks), pays[..., None].to(ticks)


def note_gap(link: Link, read: Tensor, first: Tensor) -> Link:
    """The target was `read`, perhaps for the `first` time. One outage hardly moves the gap."""
    unread = link.ledger.unread
    gap = link.ledger.gap
    usual = gap.where(gap > 0, unread)
    usual = usual + (unread.minimum(4 * usual) - usual) / 4
    gap = usual.where(read & ~first & (unread > 0), gap)
    return link._replace(ledger=link.ledger._replace(gap=gap, unread=unread.masked_fill(read, 0)))


def follow_pace(model: Model, link: Link, read: Tensor) -> Link:
    """Count more ticks to a slot while the target strains the filter, and fewer while it idles.

    With neither it returns to its first pace, or each passing strain would add up for good.
    """
    c = model.constants
    s = link.target.scalars
    strain = s.speed[:, 0].double() / (rules.STRAINED_SPEED * model.target.constants.top_speed)
    strain = strain.maximum(s.renewal[:, 0].double() / rules.STRAINED_RENEWAL)
    ticks = reading_ticks(c, link)
    most = (ticks < rules.NEARLY * c.gap_ticks).double()
    error = (strain / strain.clamp(rules.IDLE, 1)).log().clamp_min(-rules.EASING).minimum(most)
    error = error - rules.PACE_RETURN * link.ledger.pace.log()
    pace = link.ledger.pace * (c.pace_rate * ticks.clamp_max(1) * error).exp()
    # Beliefs that are not finite start afresh, but the pace would not.
    pace = pace.clamp(*rules.PACE).where(read & ~strain.isnan(), link.ledger.pace)
    return link._replace(ledger=link.ledger._replace(pace=pace))


def note_pilots(link: Link, count: int) -> Link:
    """A lone, wide sweep counts as one pilot, since it may only warm up a radio that probes."""
    pilots = torch.full_like(link.ledger.pilots, count)
    if count > rules.WIDE_SWEEP * link.standing.ties.shape[-1]:
        pilots = pilots.masked_fill(link.ledger.pilots == 0, 1)
    return link._replace(ledger=link.ledger._replace(pilots=pilots))


def tolerated_misses(link: Link) -> Tensor:
    return rules.MISSES + 3 * link.ledger.usual_misses


def note_misses(link: Link, r: Readings, probed: bool) -> Link:
    """`probed` is False for a report, in which a missing level is no beam's fault."""
    misses = link.standing.misses
    rest = link.standing.rest
    usual = link.ledger.usual_misses
    beams = r.beams[:, 0]
    answered = ~r.levels_db[:, 0].isnan()

    def tally(marks: Tensor) -> Tensor:
        return torch.zeros_like(misses).scatter_add(1, beams, marks.to(misses))

    count = answered.sum(1, keepdim=True)
    waits = (misses.gather(1, beams) * answered).sum(1, keepdim=True).double() / count.clamp_min(1)
    if probed:
        # While no beam answers it is the link that is down, so no rest grows longer.
        up = (count > 0) | (link.ledger.answered > 0)
        most = (tolerated_misses(link) + 1).floor().masked_fill(up, 1e6).to(misses)
        missed = tally(~answered & (r.backoffs_db[:, 0] < math.inf))
        misses = (misses + missed).minimum(most).maximum(misses)
        over = (misses - tolerated_misses(link)).to(misses)
        backing_off = (rules.REST[0] * 2 ** over.floor().clamp(0, 10)).clamp_max(rules.REST[1])
        rest = backing_off.where((missed > 0) & (over > 0), (rest - 1).clamp_min(0))
    usual = (usual + (waits - usual) / 8).clamp_min(1e-9).where(count > 0, usual)
    silent = tally(answered) == 0
    return link._replace(
        ledger=link.ledger._replace(usual_misses=usual, answered=(count > 0).double()),
        standing=link.standing._replace(misses=misses * silent, rest=rest * silent),
    )
