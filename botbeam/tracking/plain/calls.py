"""A link's calls, each from its state to its next."""

import math

import torch
from torch import Tensor

from botbeam.tracking import rules
from botbeam.tracking.plain import budget, challenge, clock, user
from botbeam.tracking.plain.audit import audit
from botbeam.tracking.plain.choice import choose
from botbeam.tracking.plain.readings import Readings
from botbeam.tracking.plain.state import Beliefs, Link, Model, changed, where


def start(model: Model, link: Link) -> Link:
    target, victims = (
        user.restarted(
            side, b, torch.ones_like(b.scalars.scale, dtype=torch.bool), b.scalars.anchor_db
        )
        for side, b in ((model.target, link.target), (model.victims, link.victims))
    )
    return refresh(model, link._replace(target=target, victims=victims))


def refresh(model: Model, link: Link) -> Link:
    tick = clock.slot_ticks(model.constants, link)
    return choose(model, _forecast(model, _caught_up(link), tick))


def skip(model: Model, link: Link, slots: Tensor) -> Link:
    """Time only adds up, until the forecast is stale."""
    due = torch.zeros_like(slots, dtype=torch.bool)
    if budget.has_budget(link):
        passed = budget.pass_slots(model.constants, link, slots)
        ledger = where(slots > 0, passed.ledger, link.ledger)
        link = link._replace(ledger=ledger, owed=passed.owed.where(slots[..., None] > 0, link.owed))
        due = ~budget.is_unread(link)
        link = budget.give_up(link)
    waiting = link.ledger.waiting + slots * clock.slot_ticks(model.constants, link)
    link = link._replace(
        ledger=link.ledger._replace(waiting=waiting, unread=link.ledger.unread + slots)
    )
    stale = waiting >= clock.stale_after(link)
    tick = clock.slot_ticks(model.constants, link)
    new = _forecast(model, _caught_up(link), tick)
    link = link._replace(
        ledger=where(stale, new.ledger, link.ledger),
        target=where(stale[..., None], new.target, link.target),
        victims=where(stale[..., None], new.victims, link.victims),
    )
    due = due | stale
    new = choose(model, link)
    return link._replace(
        picks=where(due, new.picks, link.picks), ledger=where(due, new.ledger, link.ledger)
    )


def tell(
    model: Model, link: Link, r: Readings, age: Tensor, sent: Tensor | None, ends: bool
) -> Link:
    """Take in every user's readings, `age` slots old. `sent` is the last beam, if they carried
    data. Only timely ones can be said to end the slot."""
    c = model.constants
    if ends and budget.has_budget(link):
        link = budget.pass_slots(c, link, torch.ones_like(age))
    if budget.has_budget(link):
        link = budget.give_up(link)
    if ends and sent is not None:
        link = link._replace(picks=link.picks._replace(last=sent))
    pilots = r.beams.shape[-1] * (sent is None)
    if ends:
        link = clock.note_pilots(link, pilots)
    if ends and pilots > 1:
        link = challenge.compare(link, r)
    tick = clock.slot_ticks(c, link)
    link = _caught_up(clock.note_misses(link, r, True))
    times = _ticks(link, age * tick), _ticks(link, tick) if ends else None
    ours = r.of(slice(1), 1)
    theirs = r.of(slice(1, None), model.victims.each)
    target, read = user.step(model, model.target, link, link.target, ours, None, *times)
    victims = _move_duals(link, link.victims, theirs)
    victims, _ = user.step(model, model.victims, link, victims, theirs, None, *times)
    link = clock.note_gap(link, read[:, 0], link.target.scalars.readings[:, 0] == 0)
    link = clock.follow_pace(model, link._replace(target=target), read[:, 0])
    if budget.has_budget(link):
        link = audit(c, link, theirs, model.victims.each, None)
    ledger = link.ledger._replace(unread=link.ledger.unread + float(ends))
    return choose(model, _forecast(model, link._replace(ledger=ledger, victims=victims), tick))


def sort_report(
    model: Model, link: Link, r: Readings, under_db: Tensor, who: int, among: Tensor
) -> tuple[Readings, user.Rest]:
    """User `who`'s strongest beams of `among [links, beams]`, as its side's readings, and the rest.

    Where `under_db [links, 1]` is finite, the others are under it, as are those that have NaN.
    """
    own = r.of(slice(None), model.victims.each if who else 1)
    measured = among.unflatten(1, (-1, model.victims.each if who else 1)).any(-1)
    listed = own.beams[:, 0]
    has_level = ~(own.levels_db[:, 0].isnan() & under_db.isfinite())
    levelled = torch.zeros_like(measured).long().scatter_add(1, listed, has_level.long()) > 0
    rest = user.Rest((measured.scatter(1, listed, True) & ~levelled)[:, None], under_db[..., None])
    if not who:
        return own, rest
    levels_db = own.levels_db.where(_is_victim(link, who), math.nan)
    beams = own.beams.expand_as(levels_db)
    return Readings(beams, levels_db, own.backoffs_db.expand_as(levels_db)), rest


def report(model: Model, link: Link, own: Readings, rest: user.Rest, who: int, age: Tensor) -> Link:
    """Take in what `sort_report` gave, which is `age` slots old."""
    if not who:
        link = clock.note_pilots(link, 0)
    tick = clock.slot_ticks(model.constants, link)
    waited = link.ledger.waiting[..., None] > 0
    before = link
    link = _caught_up(link)
    ticks = _ticks(link, age * tick)
    if who:
        victims, _ = user.step(model, model.victims, link, link.victims, own, rest, ticks, None)
        link = link._replace(victims=victims)
        if budget.has_budget(link):
            link = audit(model.constants, link, own, model.victims.each, rest)
    else:
        link = clock.note_misses(link, own, False)
        target, read = user.step(model, model.target, link, link.target, own, rest, ticks, None)
        link = clock.note_gap(link, read[:, 0], link.target.scalars.readings[:, 0] == 0)
        link = clock.follow_pace(model, link._replace(target=target), read[:, 0])
    link = _forecast(model, link, tick)
    # The others' forecasts stand, unless time has passed.
    target = where(waited, link.target, before.target) if who else link.target
    victims = where(waited | _is_victim(link, who), link.victims, before.victims)
    return choose(model, link._replace(target=target, victims=victims))


def _is_victim(link: Link, who: int) -> Tensor:
    """`[victims, 1]`: which of them is user `who`."""
    return torch.arange(link.limits.shape[1], device=link.limits.device)[:, None] == who - 1


def sounded(link: Link) -> Link:
    """Pilots or a report have come."""
    return link._replace(ledger=link.ledger._replace(sounded=torch.ones_like(link.ledger.sounded)))


def _ticks(link: Link, ticks: Tensor) -> Tensor:
    return ticks[..., None].to(link.standing.ties)


def _caught_up(link: Link) -> Link:
    """The time that was waiting goes into each user's lag."""
    target, victims = (
        changed(
            b,
            lag=(b.scalars.lag + _ticks(link, link.ledger.waiting)).clamp_max(rules.FORGETS_AFTER),
        )
        for b in (link.target, link.victims)
    )
    ledger = link.ledger._replace(waiting=0 * link.ledger.waiting)
    return link._replace(ledger=ledger, target=target, victims=victims)


def _forecast(model: Model, link: Link, tick: Tensor) -> Link:
    lead = _ticks(link, (link.terms.switch_delay + link.terms.switch_cost) * tick)
    return link._replace(
        target=user.forecast(model, model.target, link.target, lead),
        victims=user.forecast(model, model.victims, link.victims, lead),
    )


def _move_duals(link: Link, b: Beliefs, r: Readings) -> Beliefs:
    """For `limit="average"`. On a drifting channel the forecast's doubt never ends, so only the
    readings themselves keep the true average at the limit."""
    dual = b.scalars.dual
    steps = rules.DUAL_STEP * link.terms.averaging[..., None]
    excess = 10 ** ((r.levels_db + r.backoffs_db - b.scalars.limit_db) / 20) - 1
    for each in excess.clamp_max(rules.LARGEST_EXCESS).nan_to_num(0.0).split(1, -1):
        dual = (dual + steps * each).clamp(0, rules.DUAL_BOUND)
    return changed(b, dual=dual)
