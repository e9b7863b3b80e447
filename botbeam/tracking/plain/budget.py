"""A budget of violations: the price that steers, and the bucket of tokens that promises."""

import math

import torch
from torch import Tensor

from botbeam._bucket import TokenBucket
from botbeam.tracking import rules
from botbeam.tracking.constants import Choice
from botbeam.tracking.layout import OWED, OWED_CHANCE, READ, SILENT, UNREAD
from botbeam.tracking.plain.clock import slot_ticks
from botbeam.tracking.plain.readings import Readings
from botbeam.tracking.plain.state import Link


def has_budget(link: Link) -> bool:
    return link.owed.shape[-1] > 0


def is_unread(link: Link) -> Tensor:
    """With a budget: whether only pilots and reports have come, and no transmission's readings."""
    return (link.terms.budget > 0) & (link.ledger.feedback == UNREAD)


def spare_tokens(link: Link) -> Tensor:
    return link.ledger.tokens - _held(link)


def is_full(link: Link) -> Tensor:
    """Whether a token that is not spent now would be lost."""
    return _bucket(link).is_full(link.ledger.tokens, _held(link)) & ~is_unread(link)


def price_of(c: Choice, link: Link, at_unit_caution: float) -> Tensor:
    """Of a violation. A budget's is its dual variable, and more as the tokens run out."""
    terms = link.terms
    if not has_budget(link):
        return (terms.caution * at_unit_caution).masked_fill(terms.averaging > 0, 1)
    tokens = torch.where(is_unread(link), terms.burst, spare_tokens(link).clamp_min(1))
    scarcity = (1 + c.scarcity / tokens) ** 2
    return c.budget_price / terms.budget.sqrt() * link.ledger.log_price.exp() * scarcity


def grant(link: Link, count: Tensor) -> tuple[Link, Tensor]:
    """How many of `count` transmissions may go out in this slot. They are owed from now on."""
    granted = _bucket(link).grants(link.ledger.tokens, _held(link))
    count = torch.where(is_unread(link), count, count.minimum(granted))
    count = count.masked_fill(link.picks.step == SILENT, 0)
    return link._replace(ledger=link.ledger._replace(asked=link.ledger.asked.maximum(count))), count


def settle(c: Choice, link: Link, r: Readings, age: Tensor | None) -> Link:
    """Take in the victims' readings of this slot's transmissions, or of those `age` slots ago."""
    ledger, (owed, chance) = link.ledger, link.owed.unbind(1)
    sent, levels_db = r.backoffs_db[:, 0] < math.inf, r.levels_db[:, 1:]
    over = (levels_db > link.victims.scalars.limit_db).any(1)
    complete = sent & ~levels_db.isnan().any(1)
    made, broken, settled = (
        part.sum(1, keepdim=True).double() for part in (sent, over, over | complete)
    )
    then = torch.arange(owed.shape[1], device=owed.device) == (0 if age is None else age)
    if age is None:
        owed, chance = (
            owed + then * (made - settled),
            chance + then * (made - settled) * ledger.chance,
        )
        ledger = ledger._replace(asked=(ledger.asked - sent.shape[1]).clamp_min(0))
    else:
        left = (owed - then * settled).clamp_min(0)
        owed, chance = left, chance * left / owed.clamp_min(1)
    ledger = ledger._replace(
        tokens=ledger.tokens - broken,
        log_price=ledger.log_price + c.price_step * broken,
        blind=ledger.blind.masked_fill(complete.any(1, keepdim=True), 0),
        feedback=ledger.feedback.masked_fill(made > 0, READ),
    )
    return link._replace(ledger=ledger, owed=torch.stack([owed, chance], 1))


def pass_slots(c: Choice, link: Link, slots: Tensor) -> Link:
    """A transmission whose readings never come costs its believed chance of a violation, or a
    whole token if no other's came meanwhile.

    Where the data beam is not read, the price alone follows the believed chances.
    """
    ledger, budget, ages = link.ledger, link.terms.budget, link.owed.shape[-1]
    age, blind = torch.arange(ages, device=slots.device), ledger.blind + slots
    owed = link.owed + (age == 0) * torch.stack([ledger.asked, ledger.asked * ledger.chance], 1)
    overdue = torch.where(blind >= ages, owed[:, OWED], owed[:, OWED_CHANCE]) * (
        age + slots >= ages
    )
    charged = overdue.sum(1, keepdim=True).masked_fill(is_unread(link), 0)
    believed = slot_ticks(c, link) * (
        rules.OPTIMISM * ledger.asked * ledger.chance - budget * slots
    )
    excess = torch.where(is_unread(link), believed, charged - budget * slots)
    before = (age - slots).clamp_min(0).long()[:, None].expand_as(owed)
    ledger = ledger._replace(
        tokens=_bucket(link).after(ledger.tokens, charged, slots),
        log_price=(ledger.log_price + c.price_step * excess).clamp(*rules.LOG_PRICE),
        asked=0 * ledger.asked,
        blind=blind,
    )
    return link._replace(ledger=ledger, owed=owed.gather(-1, before) * (age >= slots)[:, None])


def _bucket(link: Link) -> TokenBucket:
    return TokenBucket(link.terms.budget, link.terms.burst)


def _held(link: Link) -> Tensor:
    return link.owed[:, OWED].sum(-1, keepdim=True)
