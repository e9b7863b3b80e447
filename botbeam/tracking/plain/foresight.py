"""The filter's beliefs as an `Outlook`."""

import torch
from torch import Tensor

from botbeam.tracking import rules
from botbeam.tracking.layout import COMPLIES, LATER, NOW, Recalled
from botbeam.tracking.outlook import Outlook
from botbeam.tracking.plain.budget import has_budget, is_unread
from botbeam.tracking.plain.clock import payback, reading_ticks
from botbeam.tracking.plain.readings import given_floor, limit_of, noise_of, on_scale, thermal_of
from botbeam.tracking.plain.search import sought
from botbeam.tracking.plain.state import Link, Memory, Model

#: As the plain filter has it.
Tensors = Outlook[Tensor, Tensor]


def foresee(model: Model, link: Link, when: int, kept: Tensor) -> Tensors:
    """For `NOW` or `LATER`, at the power steps that keep the shares `kept [steps, links, 1]` of y.

    The filter's levels are over the steady floor, and the outlook's include it. So doubt is
    worth only the `contrast`, which is the share of the peak's power that is over it:

        signal = ((mean⁴ + steady) / (scale⁴ + steady))^¼
        spread = contrast · σ / scale
    """
    c = model.constants
    f = link.target.later if when == LATER else link.target.now
    s = link.target.scalars
    peak = s.scale**4 + s.steady
    contrast = s.scale**4 / peak
    noise = noise_of(s, link.terms.floor_db)
    held = f.mean.gather(-1, link.picks.held[..., None])
    jitter = thermal_of(held, noise).sqrt().to(held) / s.scale
    calm = s.calm**2 / (s.calm**2 + rules.CALM_TICKS**2)
    # Where readings are rare, so are switches, and the user has moved by the next.
    seldom = reading_ticks(c, link).clamp_min(1).to(calm)
    unseen, due = find_unseen(model, link)
    complies, harm = weigh_risk(model, link, when, kept)
    blind = Outlook(
        signal=(((f.mean**4 + s.steady) / peak) ** 0.25)[:, 0],
        spread=(contrast * f.variance.sqrt() / s.scale)[:, 0],
        search=c.search * unseen,
        due=due,
        clue=torch.zeros_like(due),
        complies=complies,
        harm=harm,
        margin=(contrast * (c.fuss * calm + c.jitter * jitter))[:, 0] / seldom,
        lasting=c.stay + s.calm[:, 0],
        alike=model.target.tables.basis,
        alike_by_rank=model.target.tables.by_rank,
    )
    return _with_the_site(model, link, when, blind) if model.has_site else blind


def _recalled(memory: Memory, when: int) -> Recalled[Tensor]:
    """Each `[links, users, beams]`."""
    return Recalled(*memory.recalled[:, :, when, :COMPLIES].unbind(2))


def _with_the_site(model: Model, link: Link, when: int, o: Tensors) -> Tensors:
    """Weigh the target's part of the two outlooks. A site that holds leaves nothing to find."""
    target, victims = (_recalled(memory, when) for memory in link.memories)
    weight = target.weight[:, 0]
    clues = (victims.weight * victims.clue).sum(1).repeat_interleave(model.victims.each, -1)
    return o._replace(
        signal=o.signal.lerp(target.level[:, 0], weight),
        spread=o.spread.lerp(target.spread[:, 0], weight),
        search=o.search * (1 - weight),
        due=o.due * (1 - weight),
        clue=weight * target.clue[:, 0] + clues,
    )


def find_unseen(model: Model, link: Link) -> tuple[Tensor, Tensor]:
    """The share of each beam's likes that are unseen, and how far it is due. Each `[links, beams]`.

    A beam is unseen by as much as its ceiling is over the level that a search must beat. Side
    lobes can mislead, so a still channel is searched again wherever no reading has looked straight.
    """
    c = model.constants
    t = model.target.tables
    b = link.target
    level = sought(c, b, link.picks.held)
    known = (1 + c.room) * b.now.mean.maximum(level)
    unseen = ((b.beams.ceiling - known) / level)[:, 0].clamp(0, 1) * link.standing.allowed
    unseen = unseen @ t.basis @ t.by_rank + t.remainder * unseen
    doubted = b.beams.ceiling / (b.beams.covered**2).clamp_min(1e-3)
    due = (rules.FULL_SEARCH * (doubted - known) / level)[:, 0].clamp(0, 1)
    still = 1 / (1 + (rules.CALM_TICKS / (payback(c, link) * b.scalars.calm[:, 0] + 1)) ** 6)
    return (unseen / model.target.constants.overlap).clamp_max(1), still * due


def weigh_risk(model: Model, link: Link, when: int, kept: Tensor) -> tuple[Tensor, Tensor]:
    """The outlook's `complies` and `harm`. For each victim, with its forecast's mean and σ:

        z = sharpness / 4 · ((mean − limit) / σ − hope · doubt)
        odds = (√(1 + z²) + z)²
        chance = (1 − tail) / (1 + odds²) + tail / (1 + odds)

    The odds are nearly exp(2z), but with a tail that falls as a power, as errors do. With a site,
    each victim's chance is the weighted mean of this and the site's.
    """
    c = model.constants
    f = link.victims.later if when == LATER else link.victims.now
    s = link.victims.scalars
    limit, thermal, quiet = (part.to(f.mean) for part in _limit_as_read(model, link, kept))
    sigma = (f.variance + thermal).sqrt()
    # Without hope, a beam never probed never would be. It is wasted where little lasts.
    hopeful = when == NOW and not has_budget(link)
    hope = hopeful * c.hope / (1 + s.renewal / model.victims.constants.renewal)
    z = c.sharpness / 4 * ((f.mean - limit) / sigma - hope * f.doubt)
    odds = ((1 + z**2).sqrt() + z).clamp_max(1e3) ** 2
    each = quiet * ((1 - c.tail) / (1 + odds**2) + c.tail / (1 + odds))
    # Hopefully for a probe, and warily for data.
    over = ((f.mean + (when - 0.5) * sigma) / limit)[0]
    excess = f.mean - limit_of(s)
    if model.has_site:
        site = _recalled(link.memories.victims, when)
        chances = link.memories.victims.recalled[:, :, when, COMPLIES : COMPLIES + len(kept)]
        each = each.lerp(quiet * chances.movedim(2, 0), site.weight)
        over = over.lerp(site.level, site.weight)
        excess = excess + site.weight * (limit_of(s) * (site.level - 1) - excess)
    chance = each.prod(2).clamp_min(1e-20)
    worst = torch.nn.functional.pad(over, (0, 0, 0, 1), value=rules.LEAST_HARM).amax(1)
    excess = (s.dual / s.scale * excess).sum(1).to(worst)
    harm = excess.where(link.terms.averaging > 0, worst)
    pairs = model.victims.each
    return chance.repeat_interleave(pairs, -1), harm.repeat_interleave(pairs, -1)


def _limit_as_read(model: Model, link: Link, kept: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The limit that a forecast at full power must keep, the variance that noise adds to a
    reading, and the chance that noise alone stays under the limit.

    Each broadcasts to `[steps, links, victims, 1]`.
    """
    s = link.victims.scalars
    kept = kept[..., None]
    limit = limit_of(s)
    given = given_floor(s, link.terms.floor_db)
    noise = noise_of(s, link.terms.floor_db)
    # A budget counts readings, which the receiver's noise alone can put over a limit.
    read = ((link.terms.budget > 0) & ~is_unread(link))[..., None]
    thermal = noise.minimum(limit**4) / (8 * limit**2) + rules.RECEIVER * limit**2
    thermal = read * thermal * model.constants.misreading / kept**2
    quiet = 1 - (read & (given > 0)) * (-(limit**4) / noise).exp()
    # The forecast is of readings, which include the floor that was given, less the steady one.
    power = (on_scale(s, s.limit_db) / kept) ** 4 + given - s.steady
    return power.clamp_min(1e-36) ** 0.25, thermal, quiet
