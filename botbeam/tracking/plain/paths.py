"""The strongest paths: for each, a grid over its direction and velocity.

Each cell holds a Gaussian over the path's level there, and the chance that it is blocked. A path
of level Y adds its power to the background's, so beam i reads `((Y·lobe_i)⁴ + background⁴)^¼`.
Of two paths the louder is heard, which lets each be weighed with the other summed out.
"""

import torch
from torch import Tensor

from botbeam.tracking import rules
from botbeam.tracking.blocks import Tables
from botbeam.tracking.constants import Filter
from botbeam.tracking.layout import Scalars
from botbeam.tracking.plain.state import Beliefs, changed, share


def newborn(k: Filter, s: Scalars[Tensor], paths: int) -> tuple[Tensor, Tensor, Tensor]:
    """Each path's hazard of being replaced, and the mean and variance of its successor's level."""
    spare = (s.spare == torch.arange(paths, device=s.spare.device).view(-1, 1, 1, 1)).to(s.scale)

    def by_role(lead: float, other: float) -> Tensor:
        return lead + (other - lead) * spare

    level = by_role(k.lead_level, k.spare_level) * s.scale
    spread = by_role(k.lead_spread, k.spare_spread) * s.scale
    return by_role(k.lead_birth, k.spare_birth), level, spread**2


def student(error: Tensor, variance: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Student's t with 4 degrees: its density, its distribution, and a surprise of about 1."""
    inverse = (4 * variance + error**2).rsqrt()
    w = error * inverse
    return 12 * (variance * inverse**2) ** 2 * inverse, 0.500001 + w * (0.75 - w**2 / 4), 5 * w**2


def weigh(
    k: Filter, b: Beliefs, lobes: Tensor, y: Tensor, extra: Tensor, doubt: Tensor | None
) -> Beliefs:
    """Take in that a beam with these `lobes` read `y` or, with no `doubt`, was under it."""
    s = b.scalars
    (mass, level, level_var, blocked) = b.cells
    misfit = s.lobe_misfit
    clutter = s.clutter
    steady = (extra + k.least_noise) * s.scale**2

    peak = level * lobes
    square = (peak**4 + s.background**4).sqrt()
    forecast = square.sqrt()
    slope = lobes * peak**2 / square
    far = 1 - peak**4 / square**2
    error = y - forecast
    variance = (
        slope**2 * level_var
        + square * (misfit + far * (clutter + s.background_var * far))
        + k.leak * misfit * level**2
        + steady
    )
    pdf, cdf, surprise = student(error, variance)
    # A blocked path leaves the background alone.
    bare_error = y - s.background
    bare_variance = (misfit + clutter + s.background_var) * s.background**2 + steady
    bare_pdf, bare_cdf, bare_surprise = student(bare_error, bare_variance)

    def summed(clear: Tensor, bare: Tensor) -> Tensor:
        return (mass * (clear + blocked * (bare - clear))).sum(-1, keepdim=True)

    density = summed(pdf, bare_pdf)
    under = summed(cdf, bare_cdf)
    if doubt is None:
        others_at = torch.ones_like(under)
        others_under = torch.zeros_like(under)
    elif len(under) == 1:
        others_at = k.stray / s.scale
        others_under = torch.ones_like(under)
    else:
        # The background is the same for both, so a path competes only by its share of the power.
        at = (mass * (1 - blocked) * (1 - far) * pdf).sum(-1, keepdim=True)
        others_at = at.flip(0) + k.stray / s.scale
        others_under = summed(far + (1 - far) * cdf, torch.ones_like(bare_cdf)).flip(0)
    own = pdf * others_under
    bare_own = bare_pdf * others_under
    clear = own + cdf * others_at
    bare = bare_own + bare_cdf * others_at
    prior = mass / (density * others_under + under * others_at)
    likelihood = clear * (1 - blocked) + blocked * bare

    # A path that is too loud is wrong whoever was heard.
    gain = level_var * slope / variance * (1 - blocked) / likelihood
    gain = gain * torch.where(error < 0, clear, own)
    b = changed(
        b,
        level=(level + gain * error).clamp_min(0),
        level_var=level_var * (1 - gain * slope),
        mass=prior * likelihood + 1e-20,
        blocked=(blocked * bare / likelihood).clamp_max(rules.MOST_BLOCKED),
    )
    if doubt is None:
        return b

    # Who is responsible for the reading: a clear path in some cell, or the background.
    weight = prior * (1 - blocked) * own / variance
    bare_weight = (prior * blocked * bare_own).sum((0, -1))[..., None] / bare_variance

    def total(clear: Tensor, bare: Tensor) -> Tensor:
        return (weight * clear).sum((0, -1))[..., None] + bare_weight * bare

    lever = forecast * far
    bare_square = s.background**2
    surprise = surprise - k.misfit_balance
    bare_surprise = bare_surprise - k.misfit_balance
    pull = total(lever * error, s.background * bare_error)
    firmness = total(lever**2, bare_square)
    on_lobes = misfit * total(surprise * square, bare_surprise * bare_square)
    off_lobes = clutter * total(surprise * square * far, bare_surprise * bare_square)
    # Only new beams show the background. Otherwise it would rise to the beam in use.
    new = doubt**2 * (1 + rules.NOVELTY**2) / (doubt**2 + rules.NOVELTY**2)
    # A loud reading may be a third path's, unless the receiver's noise would explain it.
    rise = k.background_rise + (1 - k.background_rise) * extra * s.scale**2 / bare_variance
    trust = torch.where(pull > 0, new * rise, new + (1 - new) * k.background_fall)
    step = trust * pull / (1 / s.background_var + trust * firmness)
    return changed(
        b,
        background=s.background * step.clamp(-1, 1).exp(),
        background_var=1 / (1 / s.background_var + rules.BACKGROUND_WEIGHT * new * firmness),
        lobe_misfit=(misfit * (k.misfit_rate * on_lobes).exp()).clamp(*rules.MISFIT),
        clutter=(clutter * (k.misfit_rate * new * off_lobes).exp()).clamp(*rules.CLUTTER),
    )


def move(k: Filter, t: Tables[Tensor], b: Beliefs, ticks: Tensor) -> Beliefs:
    """Carry the paths `ticks` ahead, and let their hazards act.

    They go no farther than `REACH`, since readings far apart cannot tell a velocity from its
    aliases.
    """
    s = b.scalars
    (mass, level, level_var, blocked) = b.cells
    count = len(t.births)
    pace = ticks * (rules.LEAST_PACE + 1 / (1 + (s.calm / k.calm_ticks) ** 2))
    hazard, new_level, new_var = newborn(k, s, len(mass))
    hazard = share(hazard * pace)
    swerve = share(k.swerve * pace)
    blocking = k.blocking * pace
    alive = mass * (1 - hazard)
    born = (hazard * mass.sum(-1, keepdim=True) + 1e-12) / count * t.births
    square = level_var + level**2 * (1 + share(k.level_drift * pace))
    # A blockage that has lasted is likely to last.
    blocked = (blocked + blocking) / (1 + blocking + k.unblocking * (ticks * pace).sqrt())

    stride, steps, prior, beamwidths = t.velocities.T[..., None, None, None, None].unbind()
    steps = steps * ticks.clamp_max(rules.REACH)
    prior = prior.to(mass)
    shares = b.moves / b.moves.sum(0)
    leaving = alive * ((1 - swerve) * shares + swerve * prior)
    moves = born * prior
    sums = [born * new_level, born * (new_level**2 + new_var), 0 * born]
    whole = steps.nan_to_num(0.0).floor()
    for distance, weight in ((whole, 1 - steps + whole), (whole + 1, steps - whole)):
        origins = (torch.arange(count, device=mass.device) - (stride * distance).long()) % count
        origins = origins.expand_as(leaving)
        arriving = weight.to(mass) * leaving.gather(-1, origins)
        moves = moves + arriving
        sums = [
            total + (arriving * moment.expand_as(leaving).gather(-1, origins)).sum(0)
            for total, moment in zip(sums, (level, square, blocked), strict=True)
        ]

    # Loud and well-located paths decide how the user seems to move.
    strength = level**4 * alive**2
    by_path = strength.sum(-1, keepdim=True)
    speed, still = (
        (strength * value).sum((0, -1))[..., None] / (by_path.sum(0) + 1e-30)
        for value in ((beamwidths.to(mass) * shares).sum(0), shares[0])
    )
    mass = moves.sum(0)
    level, square, blocked = (total / mass for total in sums)
    return changed(
        b._replace(moves=moves),
        mass=mass,
        level=level,
        level_var=(square - level**2).maximum(1e-6 * level**2),
        blocked=blocked.clamp_max(rules.MOST_BLOCKED),
        speed=speed,
        moving=1 - still,
        spare=(by_path[0] > by_path[1]).to(mass) if len(mass) > 1 else s.spare,
    )


def explain(k: Filter, t: Tables[Tensor], b: Beliefs) -> Beliefs:
    """Work out what the paths and the background give on each beam.

    Wide beams merge several paths, so their pattern counts for less the worse it has fitted.
    """
    s = b.scalars
    (mass, level, level_var, blocked) = b.cells
    first = mass * (1 - blocked) * level
    second = mass * (1 - blocked) * (level**2 + level_var)
    # Faint cells are taken as spread evenly, which lets the compiled step pass over them.
    faint = k.faint * second.mean(-1, keepdim=True) + 1e-30
    even = faint / second.maximum(faint)
    first, second = (
        (moment * (1 - even)) @ table + (moment * even).sum(-1, keepdim=True) * average
        for moment, table, average in zip(
            (first, second), (t.by_cell, t.by_cell**2), t.averages.unbind(), strict=True
        )
    )
    path = ((first**4).sum(0) + s.background**4).sqrt().sqrt()
    # A path is taken as either there, with the chance `there²`, or not. What is in doubt is how far
    # it would lift the beam over the background, which near the noise is little.
    second = second + 1e-30
    there = first / second.sqrt()
    lift = (second**2 + (there * s.background) ** 4).sqrt().sqrt() - there * s.background
    variance = ((1 - there**2).clamp_min(0) * lift**2 * second).sum(0) / second.sum(0)
    trust = 1 / (1 + k.distrust * s.lobe_misfit)
    return changed(
        b, path=s.background + trust * (path - s.background), path_var=trust**2 * variance
    )
