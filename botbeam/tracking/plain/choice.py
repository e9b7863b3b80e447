"""The choices, each the best of one expression over beams and power steps:

    signal + the worth of what is learnt − price · chance of a violation − the cost of a switch

Scores are `[steps, links, beams]`, in units of the target's scale.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from botbeam.tracking import rules
from botbeam.tracking.constants import Choice
from botbeam.tracking.layout import LATER, NOW, SILENT
from botbeam.tracking.plain.budget import has_budget, is_full, is_unread, price_of, spare_tokens
from botbeam.tracking.plain.clock import payback, slot_ticks, tolerated_misses
from botbeam.tracking.plain.readings import floor_of, limit_of, thermal_of
from botbeam.tracking.plain.residual import is_beam
from botbeam.tracking.plain.search import sought
from botbeam.tracking.plain.state import Link, Model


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


def costs(model: Model, link: Link, when: int, kept: Tensor) -> Tensor:
    """At the shares `kept [steps, links, 1]` of y, by the victims' forecast for `when`."""
    f = link.victims.later if when == LATER else link.victims.now
    c, s, terms = model.constants, link.victims.scalars, link.terms
    limit, noise = limit_of(s), floor_of(s, terms.floor_db) ** 4
    given, kept = ~terms.floor_db.isnan()[..., None], kept[..., None]
    # A budget counts readings, which the receiver's noise alone can put over a limit.
    read = ((terms.budget > 0) & ~is_unread(link))[..., None]
    thermal = noise.minimum(limit**4) / (8 * limit**2) + rules.RECEIVER * limit**2
    thermal = read * thermal * c.misreading / kept**2
    quiet = 1 - (read & given) * (-(limit**4) / noise).exp()
    # The forecast is of readings at full power, which include that noise.
    heard = (((limit / kept) ** 4 + given * noise) ** 0.25).to(f.mean)
    sigma = (f.variance + thermal.to(f.mean)).sqrt()
    # Without hope, a beam never probed never would be. It is wasted where little lasts.
    hopeful = when == NOW and not has_budget(link)
    hope = hopeful * c.hope / (1 + s.renewal / model.victims.constants.renewal)
    z = c.sharpness / 4 * ((f.mean - heard) / sigma - hope * f.doubt)
    # Nearly exp(2z), but with a tail that falls as a power, as errors do.
    odds = ((1 + z**2).sqrt() + z).clamp_max(1e3) ** 2
    each = quiet.to(odds) * ((1 - c.tail) / (1 + odds**2) + c.tail / (1 + odds))
    chance = each.prod(2).clamp_min(1e-20).repeat_interleave(model.victims.each, -1)
    if has_budget(link) or not f.mean.shape[1]:
        return 1 - chance
    # The best of some slim chances is that of the least known beam, however harmful.
    # So the choice goes by harm: hopefully for a probe, and warily for data.
    harm = (
        ((f.mean + (when - 0.5) * sigma) / heard)
        .amax(2)
        .clamp_min(0.1)
        .repeat_interleave(model.victims.each, -1)
    )
    barred = link.standing.allowed == 0
    harm = harm / harm.masked_fill(barred, math.inf).amin(-1, keepdim=True) - 1
    hopeless = chance.masked_fill(barred, 0).amax(-1, keepdim=True) < rules.HOPELESS
    cost = torch.where(hopeless, rules.HOPELESS_WEIGHT * harm, 1 - chance)
    excess = (s.dual / s.scale * (f.mean - limit)).sum(1).repeat_interleave(model.victims.each, -1)
    return torch.where(terms.averaging > 0, excess.to(cost), cost)


def stake(c: Choice, link: Link, price: Tensor, signal: Tensor) -> Tensor:
    """What a violation costs. It wastes its slot's signal, so it costs more on a strong beam."""
    wasted = (c.wasted * (1 - link.terms.averaging)).to(signal)
    return price.to(signal) * (1 - wasted + wasted * signal)


def calmness(link: Link) -> Tensor:
    calm = link.target.scalars.calm[:, 0]
    return calm**2 / (calm**2 + rules.CALM_TICKS**2)


def barred(link: Link, dead: Tensor) -> Tensor:
    bar = rules.DEAD * dead - rules.TIE_SIZE * link.standing.ties
    return bar.masked_fill(link.standing.allowed == 0, math.inf)


def toll(c: Choice, link: Link, beam: Tensor) -> Tensor:
    """What a switch away from `beam` loses, spread over the time for which it will pay."""
    s, level = link.target.scalars, link.target.now.mean[:, 0].gather(1, beam)
    lost = (link.terms.switch_cost * slot_ticks(c, link)).to(level)
    return level / s.scale[:, 0] * lost / (c.stay + s.calm[:, 0])


def survey(model: Model, link: Link, width: float) -> tuple[Tensor, Tensor]:
    """The worth of reading each beam `[links, beams]`, and the share of its risk that is waived.

    A reading shows a path on like beams too, so it is worth the share of them that are unseen.
    Side lobes can mislead, so a still channel is searched again, whatever the risk, wherever no
    reading has looked straight. A beam taken for dead is tried again once its rest is over.
    """
    b, s, tie = link.target, link.target.scalars, 1 - 0.01 * link.standing.ties
    c, t = model.constants, model.target.tables
    level, pays = sought(c, b, link.picks.held), payback(c, link)
    known = (1 + c.room) * b.now.mean.maximum(level)
    unseen = ((b.beams.ceiling - known) / level)[:, 0].clamp(0, 1) * link.standing.allowed
    unseen = unseen @ t.basis @ t.by_rank + t.remainder * unseen
    unseen = (unseen / model.target.constants.overlap).clamp_max(1)
    doubted = b.beams.ceiling / (b.beams.covered**2).clamp_min(1e-3)
    due = (rules.FULL_SEARCH * (doubted - known) / level)[:, 0].clamp(0, 1) * tie
    due = due / (1 + (rules.CALM_TICKS / (pays * s.calm[:, 0] + 1)) ** 6)
    due = tie.where(link.standing.misses >= tolerated_misses(link), due)
    worth = width * (b.now.variance.sqrt() / s.scale)[:, 0] + c.search * unseen * tie
    lesson = pays * worth + rules.FULL_SEARCH * due
    return lesson, due * (link.terms.averaging + link.terms.budget == 0)


def kept_of(link: Link) -> Tensor:
    """The share of y that each power step keeps, `[steps, links, 1]`."""
    return (-link.backoffs_db.T[..., None] / rules.DB_PER_Y).exp()


def probe_scores(model: Model, link: Link, width: float) -> Scores:
    """A quiet probe is taken to teach as much as a loud one."""
    c, b, kept, stay = model.constants, link.target, kept_of(link), link.picks.last
    (lesson, waived), cost = survey(model, link, width), costs(model, link, NOW, kept)
    signal, price = kept.to(cost) * (b.now.mean / b.scalars.scale)[:, 0], price_of(c, link, c.price)
    standing = toll(c, link, stay) * is_beam(stay, lesson) - barred(link, link.standing.rest >= 0.5)
    gain = signal - stake(c, link, price, signal) * cost * (1 - waived)
    return Scores(gain, lesson.expand_as(gain), standing, cost)


def data_scores(model: Model, link: Link) -> Scores:
    """For when a switch would take effect. Even a free one must gain more than noise could."""
    c, b, kept, held = model.constants, link.target, kept_of(link), link.picks.held
    cost, scale = costs(model, link, LATER, kept), b.scalars.scale[:, 0]
    price = price_of(c, link, c.data_price)
    if has_budget(link):
        # While the probes carry the data, this beam only sets the level that a search must beat.
        price = price.where(is_unread(link), c.data_price)
    noise = floor_of(b.scalars, link.terms.floor_db)[:, 0] ** 4
    jitter = thermal_of(b.now.mean[:, 0].gather(1, held), noise).sqrt().to(scale) / scale
    margin, stays = (
        toll(c, link, held) + c.fuss * calmness(link) + c.jitter * jitter,
        is_beam(held, cost),
    )
    # If no beam answers, the fault is not the held one's.
    dead = (link.standing.misses >= tolerated_misses(link)) & ~(stays & (link.ledger.answered == 0))
    signal = kept.to(cost) * b.later.mean[:, 0] / scale
    gain = signal - stake(c, link, price, signal) * cost
    lesson = -c.shyness * b.later.variance[:, 0].sqrt() / scale
    return Scores(gain, lesson.expand_as(gain), margin * stays - barred(link, dead), cost)


def best(link: Link, scores: Scores, steps: Tensor | None = None) -> tuple[Tensor, Tensor, Tensor]:
    """The beam, its power step and its chance of a violation. Silence scores 0, and never breaks
    a limit, but would waste a full bucket. Links where `steps` is False have only their first."""
    totals = scores.gain + scores.lesson + scores.standing
    if steps is not None:
        totals = torch.cat([totals[:1], totals[1:].masked_fill(~steps, -math.inf)])
    place = totals.transpose(0, 1).flatten(1).argmax(1, keepdim=True)
    beam, step = place % totals.shape[2], place // totals.shape[2]
    worth, cost = (
        part.transpose(0, 1).flatten(1).gather(1, place)
        for part in (scores.gain + scores.lesson, scores.cost)
    )
    if not has_budget(link):
        return beam, step, 0 * link.ledger.chance
    silent = (worth < 0) & ~is_full(link)
    return beam, step.masked_fill(silent, SILENT), (cost.clamp(0, 1) * ~silent).double()


def choose(model: Model, link: Link) -> Link:
    unread = is_unread(link)
    for_data = best(link, data_scores(model, link), unread)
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


def likeness_to(model: Model, beam: Tensor) -> Tensor:
    """`[links, beams]`: how like each link's `beam [links, 1]` the beams are, up to 1."""
    tables = model.target.tables
    return tables.basis[beam[:, 0]] @ tables.by_rank


def sweep(model: Model, link: Link, count: int) -> Tensor:
    """`[links, count]`: good beams whose level is in doubt, spread out.

    A beam is good only if data could use it, or a strong, forbidden path would take every pilot.
    """
    c, b = model.constants, link.target
    usable = 1 - costs(model, link, NOW, torch.ones_like(kept_of(link)[:1]))[0].clamp(0, 1)
    # In amplitude, or near the noise all beams would look alike.
    signal = (b.now.mean / b.scalars.scale)[:, 0] ** 2
    scores = usable * signal - barred(link, link.standing.rest >= 0.5)
    (lesson, _), beams = survey(model, link, c.sweep_width), []
    for _ in range(count):
        beam = (scores + lesson).argmax(-1, keepdim=True)
        scores = scores.masked_fill(is_beam(beam, scores), -math.inf)
        lesson = lesson * (1 - c.sweep_spacing * likeness_to(model, beam)).clamp_min(0)
        beams.append(beam)
    return torch.cat(beams, -1)
