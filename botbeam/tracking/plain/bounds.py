"""A victim's ceilings: the beams that its report left out were under the weakest in it."""

import torch
from torch import Tensor

from botbeam.tracking import rules
from botbeam.tracking.constants import Filter
from botbeam.tracking.layout import Forecast
from botbeam.tracking.plain.residual import size_at
from botbeam.tracking.plain.state import Beliefs, changed, is_beam


def push_of(z: Tensor) -> Tensor:
    """Nearly a Gaussian's density over its distribution, with no exponential."""
    return ((z**2 + 3.57).sqrt() - z) / (2 + 0.36 * (z + 1).clamp_min(0) ** 3)


def take(k: Filter, b: Beliefs, rest: Tensor, bound: Tensor) -> Beliefs:
    """Take in that the beams of `rest` were under `bound`.

    A beam that fades drops out of the reports, so their levels alone would show too little change.
    The renewal learns from the others too, by the mean surprise of a level under the bound.
    """
    s = b.scalars
    doubt = b.beams.doubt.clamp(0, 1)
    mean = b.beams.path + b.beams.residual
    expected = s.spread * doubt
    sigma = s.scale * (size_at(k, mean / s.scale) * (expected + s.noise)).sqrt()
    z = ((k.rest_cap * bound - mean) / sigma).clamp_min(-rules.MOST_CONTRADICTED)
    surprise = rest * -z * push_of(z) * (1 - doubt) * expected / (expected + s.noise)
    step = (k.rest_renewal * surprise.sum(-1, keepdim=True)).clamp(-1, 1)
    # Each bound is noisy, so the lowest of several stands. But the victim may have come nearer.
    ceiling = b.beams.ceiling.clamp(bound / rules.BOUND_SCATTER, bound)
    return changed(
        b,
        breach=s.breach.clamp_min(rules.LEAST_BREACH),
        renewal=(s.renewal * step.exp()).clamp(*rules.RENEWAL),
        ceiling=ceiling.where(rest, b.beams.ceiling),
    )


def lift(b: Beliefs, beam: Tensor, y: Tensor) -> Beliefs:
    """A reading takes its beam's bound away, and shows how well bounds have held."""
    breach = b.scalars.breach
    ceiling = b.beams.ceiling
    over = (y / ceiling.gather(-1, beam) - 1).clamp(0, rules.MOST_BREACHED)
    learnt = torch.lerp(breach, over**2, rules.BREACH_RATE).clamp_min(rules.LEAST_BREACH)
    return changed(
        b,
        breach=learnt.where(breach > 0, breach),
        ceiling=ceiling.masked_fill(is_beam(beam, ceiling), rules.UNSEEN_CEILING),
    )


def loosened(b: Beliefs, ticks: Tensor) -> Tensor:
    """The ceilings after `ticks`. They last as long as the channel does."""
    growth = 1 + ticks * (b.scalars.renewal + b.scalars.speed)
    return (b.beams.ceiling * growth).clamp_max(rules.UNSEEN_CEILING)


def bounded(k: Filter, b: Beliefs, f: Forecast[Tensor], ticks: Tensor) -> Forecast[Tensor]:
    """The moments of the forecast for `ticks` on, given that a noisy reading was under the bound.

    It is applied to each forecast and never to the beliefs, so a repeated report counts once.
    """
    top = k.rest_cap * (1 + k.rest_slack * b.scalars.breach) * loosened(b, ticks)
    per_sigma = (f.variance + b.scalars.noise * top**2).rsqrt()
    z = (top - f.mean) * per_sigma
    push = push_of(z)
    gain = f.variance * per_sigma
    return Forecast(
        (f.mean - gain * push).clamp_min(0),
        f.variance - gain**2 * (push * (push + z)).clamp(0, rules.MOST_BOUNDED),
        f.doubt,
    )
