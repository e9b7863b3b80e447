"""From where users are to what the site adds to an outlook."""

from typing import NamedTuple

import torch
from torch import Tensor

from botbeam.tracking.blocks import Tables
from botbeam.tracking.constants import Choice
from botbeam.tracking.layout import LEVEL, MARK, VARIANCE
from botbeam.tracking.plain.state import Link, Side
from botbeam.tracking.rules import DB_PER_Y
from botbeam.tracking.site import rules
from botbeam.tracking.site.plain.moving import Whereabouts
from botbeam.tracking.site.plain.weighing import on_site_scale, slope_of, under


class Drawn(NamedTuple):
    """`SAMPLES` states for each user, each `[links, users, samples, beams]`, in the site's y."""

    logged: Tensor
    levels: Tensor  # with the user's gain
    variances: Tensor  # of the true level about that
    noises: Tensor  # of a reading about the logged level
    known: Tensor  # whether the log has the level, and not just a bound
    peaks: Tensor  # `[links, users, samples, 1]`


def draw(c: Choice, t: Tables[Tensor], w: Whereabouts) -> Drawn:
    """The states at even steps through the masses' sum, so that nothing is random."""
    steps = torch.arange(rules.SAMPLES, dtype=torch.float64, device=w.mass.device)
    steps = ((steps + 0.5) / rules.SAMPLES).expand(*w.mass.shape[:-1], -1).contiguous()
    states = torch.searchsorted(w.mass.double().cumsum(-1), steps).clamp_max(len(t.by_state) - 1)
    logged = t.by_state[:, LEVEL][states]
    variances = t.by_state[:, VARIANCE][states]
    slope = slope_of(t, logged)
    noise = (c.site_noise * logged) ** 2
    unknown = variances.abs() + w.doubt[..., None].to(slope) * slope**2
    return Drawn(
        logged=logged,
        levels=logged + w.gain.gather(-1, states)[..., None] * slope,
        variances=rules.TRUE_VARIANCE * unknown + rules.TRUE_NOISE * noise,
        noises=variances.abs() + noise,
        known=variances >= 0,
        peaks=t.marks[MARK.peak][states][..., None],
    )


def weight_of(drawn: Drawn, odds: Tensor) -> Tensor:
    """`[links, users, beams]`. The site abstains on a beam that its log lacks."""
    return odds.sigmoid().to(drawn.levels) * drawn.known.to(drawn.levels).mean(2)


def forecast(
    c: Choice, side: Side, link: Link, w: Whereabouts, odds: Tensor, limit_db: Tensor
) -> Tensor:
    """The rows `[links, users, COMPLIES + steps, beams]` of `Recalled`, and then of the chances.

    A target's level is over its state's own peak, and its shortfall counts `site_boldness` times.
    Each chance is a mean over the states, since two likely places make no one Gaussian.
    """
    t = side.tables
    drawn = draw(c, t, w)
    limit = on_site_scale(t, limit_db).clamp_min(1e-6)
    unit = 1 / drawn.peaks if side.is_target else 1 / limit[..., None].to(drawn.levels)
    levels = unit * (drawn.logged if side.is_target else drawn.levels)
    level = levels.mean(2)
    between = ((levels**2).mean(2) - level**2).clamp_min(0)
    own = (unit**2 * drawn.noises).mean(2)
    rows = [
        1 + c.site_boldness * (level - 1) if side.is_target else level,
        (between + rules.TRUE_NOISE * own + 1e-12).sqrt(),
        between / (between + own + 1e-12),
        weight_of(drawn, odds),
    ]
    given = on_site_scale(t, link.terms.floor_db[..., None]) ** 4
    for backoff_db in link.backoffs_db[..., None].split(1, 1):
        most = (((limit * (backoff_db / DB_PER_Y).exp()) ** 4 + given) ** 0.25).clamp_max(1e6)
        chance = under(most[..., None].to(level) - drawn.levels, drawn.variances).mean(2)
        rows.append(0 * chance if side.is_target else chance)
    return torch.stack(rows, 2)
