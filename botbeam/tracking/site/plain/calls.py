"""The site's part of each call. It comes before the blind filter's, whose forecast it judges."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from botbeam.tracking import rules as blind_rules
from botbeam.tracking.layout import GAIN, MARK, MASS, Recall
from botbeam.tracking.plain.clock import slot_ticks, stale_after
from botbeam.tracking.plain.readings import Readings
from botbeam.tracking.plain.state import Beliefs, Link, Memories, Memory, Model, Side, where
from botbeam.tracking.plain.user import Rest
from botbeam.tracking.site import rules
from botbeam.tracking.site.plain.forecasting import forecast
from botbeam.tracking.site.plain.moving import Whereabouts, move
from botbeam.tracking.site.plain.weighing import place, weigh


def unpacked(m: Memory) -> tuple[Whereabouts, Recall[Tensor]]:
    recall = Recall(*m.recall.split(1, -1))
    return Whereabouts(m.whereabouts[:, :, MASS], m.whereabouts[:, :, GAIN], recall.doubt), recall


def start(model: Model, link: Link) -> Link:
    """A user is as likely to be at the start of a pass as anywhere else."""

    def started(side: Side, _: Beliefs, m: Memory) -> Memory:
        w, recall = unpacked(m)
        mass = (side.tables.marks[MARK.shares] + side.tables.marks[MARK.starts]) / 2
        zero = torch.zeros_like(recall.lag)
        fresh = Whereabouts(mass.expand_as(w.mass), torch.zeros_like(w.gain), zero + rules.GAIN_VAR)
        return _packed(m, fresh, zero, zero)

    return refresh(model, _on_each_side(model, link, started))


def refresh(model: Model, link: Link) -> Link:
    """Make the forecasts for now, and for when a switch would take effect."""
    c = model.constants
    lead = (link.terms.switch_delay + link.terms.switch_cost) * link.terms.slot_sweeps

    def foreseen(side: Side, b: Beliefs, m: Memory) -> Memory:
        w, recall = unpacked(m)

        def rows(sweeps: Tensor) -> Tensor:
            then = move(side.tables, w, sweeps, c.site_drift)
            return forecast(c, side, link, then, recall.odds, b.scalars.limit_db)

        now = rows(recall.lag)
        later = rows(recall.lag + lead[..., None]) if model.leads else now
        return m._replace(recalled=torch.stack([now, later], 2))

    return _on_each_side(model, link, foreseen)


def skip(model: Model, link: Link, slots: Tensor) -> Link:
    """Time only adds up, until the blind forecast is stale too."""

    def waited(_: Side, __: Beliefs, m: Memory) -> Memory:
        w, recall = unpacked(m)
        return _packed(m, w, recall.lag + _sweeps(link, slots), recall.odds)

    link = _on_each_side(model, link, waited)
    stale = link.ledger.waiting + slots * slot_ticks(model.constants, link) >= stale_after(link)
    sides = [
        old._replace(recalled=new.recalled.where(stale[..., None, None, None], old.recalled))
        for new, old in zip(refresh(model, link).memories, link.memories, strict=True)
    ]
    return link._replace(memories=Memories(*sides))


def tell(model: Model, link: Link, r: Readings, age: Tensor, ends: bool) -> Link:
    """Take in every user's readings, which may end the slot."""

    def told(side: Side, b: Beliefs, m: Memory) -> Memory:
        own = r.of(slice(1) if side.is_target else slice(1, None), side.each)
        return _read(model, side, link, b, m, own, None, age, ends)

    return refresh(model, _on_each_side(model, link, told))


def report(model: Model, link: Link, own: Readings, rest: Rest, who: int, age: Tensor) -> Link:
    """`own` are the readings of user `who`'s side, with NaN for its other users."""

    def told(side: Side, b: Beliefs, m: Memory) -> Memory:
        is_its = side.is_target == (who == 0)
        return _read(model, side, link, b, m, own, rest, age, False) if is_its else m

    return refresh(model, _on_each_side(model, link, told))


def locate(model: Model, link: Link, positions: Tensor, who: int) -> Link:
    """User `who` is near `positions [links, 3]` now. One that is not finite says nothing."""

    def told(side: Side, _: Beliefs, m: Memory) -> Memory:
        w, recall = unpacked(m)
        users = torch.arange(m.recall.shape[1], device=positions.device)[:, None]
        counts = (users + int(not side.is_target) == who) & positions.isfinite().all(-1)[
            :, None, None
        ]
        now = move(side.tables, w, recall.lag, model.constants.site_drift)
        placed = place(side.tables, now, positions)
        return _packed(m, where(counts, placed, w), recall.lag.masked_fill(counts, 0), recall.odds)

    return refresh(model, _on_each_side(model, link, told))


def _read(
    model: Model,
    side: Side,
    link: Link,
    blind: Beliefs,
    m: Memory,
    r: Readings,
    rest: Rest | None,
    age: Tensor,
    ends: bool,
) -> Memory:
    """Whereabouts stay at the time of a user's last reading, or at the end of its slot.

    odds = TRUST_KEPT · odds + site_trust · evidence
    """
    c = model.constants
    w, recall = unpacked(m)
    age = _sweeps(link, age)
    passing = _sweeps(link, torch.full_like(link.terms.slot_sweeps, float(ends)))
    then = move(side.tables, w, (recall.lag - age).clamp_min(0), c.site_drift)
    late = (age - recall.lag).clamp_min(0)
    taught, evidence = weigh(c, side.tables, link, blind, then, r, rest, late)
    if ends:
        taught = move(side.tables, taught, passing, c.site_drift)
    odds = rules.TRUST_KEPT * recall.odds + c.site_trust * evidence
    informed = (r.levels_db < math.inf).any(-1, keepdim=True)
    return _packed(
        m,
        where(informed, taught, w),
        recall.lag.minimum(age).where(informed, recall.lag + passing),
        odds.clamp(-rules.MOST_ODDS, rules.MOST_ODDS).where(informed, recall.odds),
    )


def _sweeps(link: Link, slots: Tensor) -> Tensor:
    return (slots * link.terms.slot_sweeps)[..., None]


def _packed(m: Memory, w: Whereabouts, lag: Tensor, odds: Tensor) -> Memory:
    recall = Recall(lag.clamp_max(blind_rules.FORGETS_AFTER), w.doubt, odds)
    return Memory(torch.stack([w.mass, w.gain], 2), torch.cat(recall, -1), m.recalled)


def _on_each_side(
    model: Model, link: Link, change: Callable[[Side, Beliefs, Memory], Memory]
) -> Link:
    target = change(model.target, link.target, link.memories.target)
    victims = change(model.victims, link.victims, link.memories.victims)
    return link._replace(memories=Memories(target, victims))
