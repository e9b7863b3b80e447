"""What readings, a report's bound and a position say of where a user is, and of the site itself.

At a state, a beam reads `level + slope · gain`, with errors of Student's t with 4 degrees.
"""

import math

import torch
from torch import Tensor

from botbeam.tracking.blocks import Tables
from botbeam.tracking.constants import Choice
from botbeam.tracking.layout import FACT, LEVEL, MARK, VARIANCE
from botbeam.tracking.plain.readings import Readings
from botbeam.tracking.plain.state import Beliefs, Link, where
from botbeam.tracking.plain.user import Rest
from botbeam.tracking.rules import DB_PER_Y, REPORT_SLACK
from botbeam.tracking.site import rules
from botbeam.tracking.site.plain.moving import Whereabouts


def on_site_scale(t: Tables[Tensor], levels_db: Tensor) -> Tensor:
    """In the site's y. It is 0 for NaN."""
    y = ((levels_db - t.site_facts[FACT.reference_db]) / DB_PER_Y).exp()
    return y.nan_to_num(0.0).clamp_max(rules.LOUDEST)


def slope_of(t: Tables[Tensor], levels: Tensor) -> Tensor:
    """A gain moves the signal, and not the floor: `level · (1 − (floor / level)⁴)`."""
    floor = t.site_facts[FACT.floor].to(levels)
    return levels * (1 - (floor / levels) ** 4).clamp_min(rules.LEAST_SIGNAL)


def under(margin: Tensor, variance: Tensor) -> Tensor:
    """The chance that an error is under `margin`."""
    w = margin * (4 * variance + margin**2).rsqrt()
    return 0.5 + w * (0.75 - w**2 / 4)


def density(error: Tensor, variance: Tensor) -> Tensor:
    inverse = 1 / (4 * variance + error**2)
    return 12 * (variance * inverse) ** 2 * inverse.sqrt() + rules.LEAST_DENSITY


def weigh(
    c: Choice,
    t: Tables[Tensor],
    link: Link,
    blind: Beliefs,
    w: Whereabouts,
    r: Readings,
    rest: Rest | None,
    late: Tensor,
) -> tuple[Whereabouts, Tensor]:
    """Take in readings that are `late` sweeps older than the beliefs.

    Also returns the evidence `[links, users, 1]` for the site against the blind filter. Each of n
    readings is scored by both forecasts, as they were before the first. A report's bound must
    hold too, and a site that fits only at a gain far from the log's is likely wrong:

        Σ log(site's density / blind density) / √n + log P(bound) − gain² / (2 · GAIN_VAR)
    """
    used = ~r.levels_db.isnan()
    y, extra = _readings(t, link, r)
    extra = extra + (rules.STALENESS * late + (rest is not None) * rules.ROUNDING**2) * y**2
    rival = _blind_densities(c, t, blind, r.beams, y, extra)
    # Where many beams are about as strong, a report is unlikely to name just these.
    places = math.inf if rest is None else rules.RIVALS * r.beams.shape[-1]
    named = (places / t.marks[MARK.rivals]).clamp_max(1)
    before = w.mass
    evidence = torch.zeros_like(w.doubt)
    for counts, beam, *reading, theirs in zip(
        *[part.split(1, -1) for part in (used, r.beams, y, extra, rival)], strict=True
    ):
        taught, pdf, known = _read(c, t, w, beam[..., 0], reading[0], reading[1], named)
        ratio = ((before * pdf).sum(-1, keepdim=True) / theirs).log()
        ratio = ratio.clamp(-rules.MOST_EVIDENCE, rules.MOST_EVIDENCE)
        evidence = evidence + counts * (before * known).sum(-1, keepdim=True) * ratio
        w = where(counts, taught, w)
    evidence = evidence / used.sum(-1, keepdim=True).double().clamp_min(1).sqrt()
    if rest is not None:
        weakest_db = r.levels_db.masked_fill(~used, math.inf).amin(-1, keepdim=True)
        w, held = _bound(t, w, rest.beams, on_site_scale(t, weakest_db.minimum(rest.under_db)))
        evidence = evidence + (2 * held).clamp_max(1).log()
    gain = (w.mass * w.gain).sum(-1, keepdim=True).double()
    return w, evidence * (blind.scalars.readings > 0) - gain**2 / (2 * rules.GAIN_VAR)


def place(t: Tables[Tensor], w: Whereabouts, positions: Tensor) -> Whereabouts:
    """Weigh each state by `(1 + distance² / (4 · scatter))⁻³`, for `positions [links, 3]`."""
    apart = (positions - t.site_facts[FACT.x :]).clamp(-1e6, 1e6).to(w.mass)
    squares = ((t.marks[MARK.x :] - apart[..., None]) ** 2).sum(1, keepdim=True)
    near = 1 / (1 + squares * (0.25 / t.site_facts[FACT.scatter]).to(squares))
    return w._replace(mass=_normalised(w.mass * (near**3 + rules.LEAST_DENSITY)))


def _normalised(mass: Tensor) -> Tensor:
    mass = mass / mass.sum(-1, keepdim=True)
    # Smaller masses would soon be subnormal numbers, which are slow.
    return mass.masked_fill(mass < 1e-25, 0)


def _readings(t: Tables[Tensor], link: Link, r: Readings) -> tuple[Tensor, Tensor]:
    """Levels at full power, and variances. One that was not heard lies anywhere under the floor.
    So may a quiet probe's, under what its noise would have added."""
    floor = t.site_facts[FACT.floor]
    floor_db = link.terms.floor_db[..., None]
    low = on_site_scale(t, r.levels_db + r.backoffs_db)
    high = low.maximum(floor * (r.levels_db == -math.inf))
    noise = on_site_scale(t, floor_db).where(~floor_db.isnan(), floor) ** 4
    quiet = (low**4 - noise * (10 ** (r.backoffs_db / 10) - 1)).clamp_min(0) ** 0.25
    low = quiet.where(r.backoffs_db > 0, low)
    return (high + low) / 2, ((high - low) / 2) ** 2


def _blind_densities(
    c: Choice, t: Tables[Tensor], blind: Beliefs, beams: Tensor, y: Tensor, extra: Tensor
) -> Tensor:
    s = blind.scalars
    mean = blind.now.mean.gather(-1, beams).double()
    sigma = blind.now.variance.gather(-1, beams).double().sqrt()
    unit = on_site_scale(t, s.anchor_db)
    level = unit * (mean**4 + s.steady) ** 0.25
    spread = unit * ((mean + sigma) ** 4 + s.steady) ** 0.25 - level
    variance = spread**2 + (c.site_noise * level) ** 2 + extra + rules.LEAST_FLOOR**4
    return density(y - level, variance)


def _read(
    c: Choice,
    t: Tables[Tensor],
    w: Whereabouts,
    beam: Tensor,
    y: Tensor,
    extra: Tensor,
    named: Tensor,
) -> tuple[Whereabouts, Tensor, Tensor]:
    """One reading of `beam [links, users]`, with its density at each state, and whether the log
    has that level there. Each state's gain takes a Kalman step that a large error shortens."""
    levels = t.logged[LEVEL][beam]
    variances = t.logged[VARIANCE][beam]
    slope = slope_of(t, levels)
    doubt = w.doubt.to(levels)
    error = y.to(levels) - levels - slope * w.gain
    variance = variances.abs() + (c.site_noise * levels) ** 2 + doubt * slope**2 + extra.to(levels)
    pdf = density(error, variance) * named
    mass = _normalised(w.mass * pdf)
    step = 5 * doubt * slope / (4 * variance + error**2)
    learnt = (mass * step * slope).sum(-1, keepdim=True)
    gain = (w.gain + step * error).clamp(*rules.GAINS)
    kept = (1 - learnt).clamp_min(rules.LEAST_DOUBT_KEPT)
    return Whereabouts(mass, gain, w.doubt * kept), pdf, variances >= 0


def _bound(
    t: Tables[Tensor], w: Whereabouts, rest: Tensor, bound: Tensor
) -> tuple[Whereabouts, Tensor]:
    """The beams `rest [links, 1, beams]` were under `bound`. Also returns how likely that was."""
    loudest = (rest[..., None] * t.logged[LEVEL]).amax(-2)
    bound = bound.to(loudest)
    margin = REPORT_SLACK * bound - loudest * (1 + w.gain)
    variance = (rules.BOUND_SIGMA * bound) ** 2 + rules.LEAST_FLOOR**4
    mass = w.mass * (rules.BROKEN_BOUND + under(margin, variance))
    return w._replace(mass=_normalised(mass)), mass.sum(-1, keepdim=True).double()
