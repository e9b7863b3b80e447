"""The steady floor: a power that lies under every reading of a receiver that averages.

It is taken off each reading, so a small rise over it shows a path. How much the floor scatters is
learnt apart from this, as `hiss`.
"""

import math

import torch
from torch import Tensor

from botbeam.tracking import rules
from botbeam.tracking.constants import Filter
from botbeam.tracking.plain.readings import Readings, given_floor, on_scale
from botbeam.tracking.plain.state import Beliefs, changed, is_beam, where


def note_probed(b: Beliefs, r: Readings, used: Tensor, floor_db: Tensor) -> Beliefs:
    """Keep each beam's last reading at full power, less the given noise that scaling it up adds."""
    counts = used & (r.levels_db > -math.inf)
    power = on_scale(b.scalars, r.levels_db + r.backoffs_db) ** 4
    added = given_floor(b.scalars, floor_db) * (10 ** (r.backoffs_db / 10) - 1)
    levels = ((power - added).maximum(rules.LEAST_KEPT * power) ** 0.25).to(b.beams.probed)
    probed = b.beams.probed
    for taken, beam, y in zip(*[p.split(1, -1) for p in (counts, r.beams, levels)], strict=True):
        probed = torch.where(taken & is_beam(beam, probed), y, probed)
    return changed(b, probed=probed)


def estimate(k: Filter, probed: Tensor) -> Tensor:
    """The floor's power `[links, users, 1]`, from the last readings `[links, users, beams]`.

    It is a soft minimum of their powers P, which is doubted while few beams, n + 1, are read:

        steadiness · n⁴ / (n⁴ + floor_beams⁴) · Σ P⁻³ / Σ P⁻⁴

    Noise that is not averaged has deep dips, so on such a receiver this stays near 0.
    """
    read = probed >= rules.NO_LEVEL
    weakest = probed.masked_fill(~read, rules.SOUND).amin(-1, keepdim=True)
    ratio = (weakest / probed.maximum(weakest)).clamp_min(0.1) ** 4
    powers = (read * ratio**3).sum(-1, keepdim=True)
    weights = (read * ratio**4).sum(-1, keepdim=True)
    others = read.sum(-1, keepdim=True).double() - 1
    sure = others**4 / (others**4 + k.floor_beams**4)
    return (k.steadiness * sure * weakest.double() ** 4 * powers / weights).where(others > 0, 0.0)


def settle(k: Filter, b: Beliefs) -> Beliefs:
    """Move the floor to its estimate, and each level by as much the other way: `y⁴ += change`."""
    s = b.scalars
    is_victim = s.limit_db > -math.inf
    most = (rules.MOST_STEADY * on_scale(s, s.limit_db) ** 4).where(is_victim, math.inf)
    steady = estimate(k, b.beams.probed).minimum(most).to(s.steady)
    change = s.steady - steady
    unnoticed = rules.LEAST_KEPT * (k.depth * s.scale) ** 4

    def moved(y: Tensor) -> Tensor:
        return (y**4 + change).maximum(rules.LEAST_KEPT * y**4) ** 0.25

    path = moved(b.beams.path)
    ceiling = b.beams.ceiling
    settled = changed(
        b._replace(now=b.now._replace(mean=moved(b.now.mean))),
        steady=steady,
        scale=s.scale.where(is_victim, moved(s.scale).maximum((k.least_peak * steady) ** 0.25)),
        background=moved(s.background),
        path=path,
        residual=moved((b.beams.path + b.beams.residual).clamp_min(0)) - path,
        # Or a floor that sinks would leave a lost path to look for on every beam.
        peak=moved(b.beams.peak).minimum(b.beams.peak),
        ceiling=moved(ceiling).where(ceiling < rules.UNSEEN_CEILING, ceiling),
    )
    return where(change.abs() < rules.FLOOR_SLACK * s.steady + unnoticed, b, settled)
