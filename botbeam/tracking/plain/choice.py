"""The choices, each the best of one expression over beams and power steps:

    signal + the worth of what is learnt − price · chance of a violation − the cost of a switch

Of the beliefs they read only an `Outlook`. Scores are `[steps, links, beams]`, in its unit.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from botbeam.tracking import rules
from botbeam.tracking.constants import Choice
from botbeam.tracking.layout import LATER, NOW, SILENT
from botbeam.tracking.plain.budget import has_budget, is_full, is_unread, price_of, spare_tokens
from botbeam.tracking.plain.challenge import due_beams, heed
from botbeam.tracking.plain.clock import payback, slot_ticks, tolerated_misses
from botbeam.tracking.plain.foresight import Tensors, foresee
from botbeam.tracking.plain.state import Link, Model, is_beam


class Scores(NamedTuple):
    """A score is the sum of the first three."""

    #: The signal, less the price of the risk.
    gain: Tensor
    #: The worth of what is learnt. For data only, it is a penalty for doubt.
    lesson: Tensor
    #: `[links, beams]`, whatever the power: a switch's cost, dead and forbidden beams, and ties.
    standing: Tensor
    #: The risk itself. With a budget it is the chance of a violation.
    cost: Tensor


def costs(link: Link, o: Tensors) -> Tensor:
    """The chance of a violation, or with `limit="average"` the harm.

    The best of some slim chances is that of the least known beam, however harmful. So where no
    beam is likely to comply, and there is no budget, the cost is the harm over the least.
    """
    if has_budget(link):
        return 1 - o.complies
    barred = link.standing.allowed == 0
    least = o.harm.masked_fill(barred, math.inf).amin(-1, keepdim=True)
    hopeless = o.complies.masked_fill(barred, 0).amax(-1, keepdim=True) < rules.HOPELESS
    cost = torch.where(hopeless, rules.HOPELESS_WEIGHT * (o.harm / least - 1), 1 - o.complies)
    return torch.where(link.terms.averaging > 0, o.harm, cost)


def stake(c: Choice, link: Link, price: Tensor, signal: Tensor) -> Tensor:
    """What a violation costs. It wastes its slot's signal, so it costs more on a strong beam."""
    wasted = (c.wasted * (1 - link.terms.averaging)).to(signal)
    return price.to(signal) * (1 - wasted + wasted * signal)


def barred(link: Link, dead: Tensor) -> Tensor:
    bar = rules.DEAD * dead - rules.TIE_SIZE * link.standing.ties
    return bar.masked_fill(link.standing.allowed == 0, math.inf)


def toll(c: Choice, link: Link, o: Tensors, beam: Tensor) -> Tensor:
    """What a switch away from `beam` loses, spread over the time for which it will pay."""
    lost = (link.terms.switch_cost * slot_ticks(c, link)).to(o.signal)
    return o.signal.gather(1, beam) * lost / o.lasting


def survey(c: Choice, link: Link, o: Tensors, width: float) -> tuple[Tensor, Tensor]:
    """The worth of reading each beam `[links, beams]`, and the share of its risk that is waived.

        lesson = payback · (width · spread + search) + FULL_SEARCH · due

    A beam taken for dead is due again once its rest is over.
    """
    tie = 1 - 0.01 * link.standing.ties
    due = tie * o.due.masked_fill(link.standing.misses >= tolerated_misses(link), 1)
    lesson = payback(c, link) * (width * o.spread + o.search * tie) + rules.FULL_SEARCH * due
    return lesson, due * (link.terms.averaging + link.terms.budget == 0)


def kept_of(link: Link) -> Tensor:
    """The share of y that each power step keeps, `[steps, links, 1]`."""
    return (-link.backoffs_db.T[..., None] / rules.DB_PER_Y).exp()


def probe_scores(model: Model, link: Link, width: float) -> Scores:
    """A quiet probe is taken to teach as much as a loud one."""
    c = model.constants
    kept = kept_of(link)
    o = foresee(model, link, NOW, kept)
    lesson, waived = survey(c, link, o, width)
    cost = costs(link, o)
    signal = kept.to(cost) * o.signal
    gain = signal - stake(c, link, price_of(c, link, c.price), signal) * cost * (1 - waived)
    staying = toll(c, link, o, link.picks.last) * is_beam(link.picks.last, lesson)
    standing = staying - barred(link, link.standing.rest >= 0.5)
    return Scores(gain, lesson.expand_as(gain), standing, cost)


def data_scores(c: Choice, link: Link, o: Tensors) -> Scores:
    """For when a switch would take effect. Even a free one must gain more than noise could."""
    kept = kept_of(link)
    cost = costs(link, o)
    price = price_of(c, link, c.data_price)
    if has_budget(link):
        # While the probes carry the data, this beam only sets the level that a search must beat.
        price = price.where(is_unread(link), c.data_price)
    signal = kept.to(cost) * o.signal
    gain = signal - stake(c, link, price, signal) * cost
    stays = is_beam(link.picks.held, cost)
    # If no beam answers, the fault is not the held one's.
    dead = (link.standing.misses >= tolerated_misses(link)) & ~(stays & (link.ledger.answered == 0))
    standing = (toll(c, link, o, link.picks.held) + o.margin) * stays - barred(link, dead)
    return Scores(gain, (-c.shyness * o.spread).expand_as(gain), standing, cost)


def best(link: Link, scores: Scores, steps: Tensor | None = None) -> tuple[Tensor, Tensor, Tensor]:
    """The beam, its power step and its chance of a violation. Silence scores 0, and never breaks
    a limit, but would waste a full bucket. Links where `steps` is False have only their first."""
    totals = scores.gain + scores.lesson + scores.standing
    if steps is not None:
        totals = torch.cat([totals[:1], totals[1:].masked_fill(~steps, -math.inf)])
    place = totals.transpose(0, 1).flatten(1).argmax(1, keepdim=True)
    beam = place % totals.shape[2]
    step = place // totals.shape[2]
    worth, cost = (
        part.transpose(0, 1).flatten(1).gather(1, place)
        for part in (scores.gain + scores.lesson, scores.cost)
    )
    if not has_budget(link):
        return beam, step, 0 * link.ledger.chance
    silent = (worth < 0) & ~is_full(link)
    return beam, step.masked_fill(silent, SILENT), (cost.clamp(0, 1) * ~silent).double()


def checked_data_scores(model: Model, link: Link) -> tuple[Link, Scores]:
    """The data beam's scores, once the readings have had their say on the filter's favourite."""
    later = foresee(model, link, LATER, kept_of(link))
    favourite = best(link, data_scores(model.constants, link, later), is_unread(link))[0]
    link, later = heed(link, later, favourite)
    return link, data_scores(model.constants, link, later)


def choose(model: Model, link: Link) -> Link:
    unread = is_unread(link)
    link, scores = checked_data_scores(model, link)
    for_data = best(link, scores, unread)
    link = link._replace(picks=link.picks._replace(held=for_data[0]))
    probe, step, chance = best(link, probe_scores(model, link, model.constants.width))
    if has_budget(link):
        broke = spare_tokens(link) < 1
        probing = probe, step.masked_fill(broke, SILENT), chance.masked_fill(broke, 0)
        probe, step, chance = (
            data.where(unread, probed) for data, probed in zip(for_data, probing, strict=True)
        )
        chance = link.ledger.chance.where(link.ledger.named > 0, chance)
    picks = link.picks._replace(probe=probe, step=step)
    return link._replace(picks=picks, ledger=link.ledger._replace(chance=chance))


def likeness_to(alike: Tensor, beam: Tensor) -> Tensor:
    """`[links, beams]`: how like each link's `beam [links, 1]` the beams are, up to 1."""
    return alike[beam[:, 0]] @ alike.T


def sweep(model: Model, link: Link, count: int) -> Tensor:
    """`[links, count]`: good beams whose level is in doubt, spread out.

    A beam is good only if data could use it, or a strong, forbidden path would take every pilot.
    """
    c = model.constants
    o = foresee(model, link, NOW, kept_of(link)[:1])
    usable = 1 - costs(link, o)[0].clamp(0, 1)
    # In amplitude, or near the noise all beams would look alike.
    scores = usable * o.signal**2 - barred(link, link.standing.rest >= 0.5)
    scores = scores + rules.CHALLENGE * due_beams(c, link, count)
    lesson = survey(c, link, o, c.sweep_width)[0] + rules.CLUE * o.clue
    beams = []
    for _ in range(count):
        beam = (scores + lesson).argmax(-1, keepdim=True)
        scores = scores.masked_fill(is_beam(beam, scores), -math.inf)
        lesson = lesson * (1 - c.sweep_spacing * likeness_to(o.alike, beam)).clamp_min(0)
        beams.append(beam)
    return torch.cat(beams, -1)
