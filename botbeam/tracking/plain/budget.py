"""A budget of violations: the price that steers, and the bucket of tokens that promises."""

import math

import torch
from torch import Tensor

from botbeam._core.bucket import TokenBucket
from botbeam.tracking import rules
from botbeam.tracking.constants import Choice
from botbeam.tracking.layout import MISSING, NEVER, OWED, OWED_CHANCE, READ, UNKNOWN, UNREAD
from botbeam.tracking.plain.clock import slot_ticks
from botbeam.tracking.plain.state import Link


def has_budget(link: Link) -> bool:
    return link.owed.shape[-1] > 0


def is_unread(link: Link) -> Tensor:
    """With a budget: whether the data beam is not read, so that nothing is promised."""
    return (link.terms.budget > 0) & (link.ledger.feedback >= UNREAD)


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
    scarcity = (1 + c.scarcity / spare_tokens(link).clamp_min(1)) ** 2
    scarcity = scarcity.masked_fill(is_unread(link), rules.UNREAD_PRICE)
    return c.budget_price / terms.budget.sqrt() * link.ledger.log_price.exp() * scarcity


def room_of(link: Link) -> Tensor:
    """How many transmissions the tokens allow now."""
    return _bucket(link).grants(link.ledger.tokens, _held(link))


def settle(
    c: Choice, link: Link, levels: Tensor, limits: Tensor, sent: Tensor, age: Tensor | None
) -> Link:
    """Take in the readings of this slot's transmissions, or of those `age` slots ago.

    A transmission holds its token until one victim reads it over a limit, or all have read it
    under. Their readings may come in separate calls, and it is charged only once.

    Args:
        levels: `[links, count, users]`, as told, so that no rounding moves one over its limit.
        limits: `[links, victims]`, in the same unit.
        sent: `[links, count]`: which were not silent.
    """
    ledger = link.ledger
    read = (levels < math.inf) & sent[..., None]
    readers = read[..., 1:]
    broken = (readers & (levels[..., 1:] > limits[:, None])).any(-1)
    complete = sent & readers.all(-1)
    made, heard, over, clear = (
        part.sum(1, keepdim=True).double()
        for part in (sent, readers.any(-1), broken, complete & ~broken)
    )
    is_read = read.flatten(1).any(1, keepdim=True) & (ledger.feedback != NEVER)
    ledger = ledger._replace(feedback=ledger.feedback.masked_fill(is_read, READ))
    link = link._replace(ledger=ledger)
    owed = link.owed
    if age is None:
        owed = _owing(link, made)
        ledger = ledger._replace(asked=(ledger.asked - sent.shape[1]).clamp_min(0))

    then = torch.arange(owed.shape[-1], device=owed.device) == (0 if age is None else age)
    came = (then[..., None, :] * readers.sum(1)[..., None]).minimum(owed[:, MISSING:])
    missing = owed[:, MISSING:] - came
    awaited = torch.nn.functional.pad(came.sum(-1), (1, 0)).amax(1, keepdim=True)
    held = owed[:, OWED]
    left = (held - over - clear).clamp_min(0).minimum(missing.sum(1)).where(then, held)
    chance = owed[:, OWED_CHANCE] * (left / held.clamp_min(1)).where(then, 1.0)
    # Readings that nobody awaited are of other transmissions than those that hold tokens.
    charged = over.minimum((held * then).sum(1, keepdim=True) + heard - awaited)
    charged = charged.masked_fill(is_unread(link), 0)
    finished = (awaited > 0) & ((missing.sum(1) * then).sum(1, keepdim=True) == 0)
    ledger = ledger._replace(
        tokens=ledger.tokens - charged,
        log_price=ledger.log_price + c.price_step * charged,
        blind=ledger.blind.masked_fill(complete.any(1, keepdim=True) | finished, 0),
    )
    owed = torch.cat([left[:, None], chance[:, None], missing], 1)
    return link._replace(ledger=ledger, owed=owed)


def pass_slots(c: Choice, link: Link, slots: Tensor) -> Link:
    """A transmission whose readings never come costs its believed chance of a violation, or a
    whole token if no other's came meanwhile.

    Where the data beam is not read, the price follows the believed chances, which `audit` corrects.
    """
    ledger = link.ledger
    budget = link.terms.budget
    ages = link.owed.shape[-1]
    age = torch.arange(ages, device=slots.device)
    blind = ledger.blind + slots
    owed = _owing(link, ledger.asked)
    overdue = owed * (age + slots >= ages)[:, None]
    charged = torch.where(blind >= ages, overdue[:, OWED], overdue[:, OWED_CHANCE])
    charged = charged.sum(1, keepdim=True)
    believed = slot_ticks(c, link) * (ledger.asked * ledger.chance - budget * slots)
    excess = torch.where(is_unread(link), believed, charged - budget * slots)
    before = (age - slots).clamp_min(0).long()[:, None].expand_as(owed)
    ledger = ledger._replace(
        tokens=_bucket(link).after(ledger.tokens, charged, slots),
        log_price=(ledger.log_price + c.price_step * excess).clamp(*rules.LOG_PRICE),
        asked=0 * ledger.asked,
        named=0 * ledger.named,
        blind=blind,
        lapsed=ledger.lapsed.maximum(overdue[:, OWED].amax(1, keepdim=True).clamp_max(1)),
    )
    return link._replace(ledger=ledger, owed=owed.gather(-1, before) * (age >= slots)[:, None])


def give_up(link: Link) -> Link:
    """End the promise and forgive its debts, where the radio measures something else and no
    transmission was read in time."""
    ledger = link.ledger
    done = (ledger.feedback == UNKNOWN) & (ledger.sounded > 0) & (ledger.lapsed > 0)
    ledger = ledger._replace(
        feedback=ledger.feedback.masked_fill(done, UNREAD),
        tokens=link.terms.burst.where(done, ledger.tokens),
        log_price=ledger.log_price.masked_fill(done, 0),
    )
    return link._replace(ledger=ledger, owed=link.owed.masked_fill(done[..., None], 0))


def _owing(link: Link, count: Tensor) -> Tensor:
    """`link.owed`, with `count` more transmissions in this slot. No promise, no debt."""
    count = count.masked_fill(is_unread(link), 0)
    victims = link.limits.shape[1]
    rows = [count * (victims > 0), count * link.ledger.chance, *[count] * victims]
    now = torch.arange(link.owed.shape[-1], device=count.device) == 0
    return link.owed + now * torch.stack(rows, 1)


def _bucket(link: Link) -> TokenBucket:
    return TokenBucket(link.terms.budget, link.terms.burst)


def _held(link: Link) -> Tensor:
    return link.owed[:, OWED].sum(-1, keepdim=True)
