"""The target's ceilings: how strong a path could still hide on each beam."""

import torch
from torch import Tensor

from botbeam.tracking import rules
from botbeam.tracking.blocks import Tables
from botbeam.tracking.constants import Choice, Filter
from botbeam.tracking.plain.state import Beliefs, changed, is_beam, share


def lower_ceilings(k: Filter, t: Tables[Tensor], b: Beliefs, beam: Tensor, y: Tensor) -> Beliefs:
    """A path at another beam would have shown in this reading, through this beam's lobe there.

    In a side lobe, a known path may have cancelled some of it. A reading far over every
    ceiling shows a new channel, about which the earlier search says little.
    """
    leak = t.lobes[beam[..., 0]][..., t.aims] / t.peaks
    leak = leak.minimum(t.by_cell[t.aims[beam[..., 0]]] / t.peaks[beam]).clamp_max(rules.MOST_LEAK)
    sure = ((leak - k.lobe_edge) / (1 - k.lobe_edge)).clamp_min(1e-6)
    most = (y + (1 - leak) * k.masking * b.beams.path.gather(-1, beam)) / sure
    holds = (rules.OUTGROWN * b.beams.ceiling.amax(-1, keepdim=True) / y).clamp_max(1) ** 2
    ceiling = (b.beams.ceiling / holds).minimum(most).maximum(y * sure**4)
    here = is_beam(beam, ceiling)
    covered = (holds * b.beams.covered).maximum(leak)
    return changed(b, ceiling=torch.where(here, y, ceiling), covered=covered.masked_fill(here, 1))


def raise_ceilings(k: Filter, b: Beliefs, level: Tensor, ticks: Tensor, payback: Tensor) -> Beliefs:
    """A path may turn up anywhere, and sooner if things change. Most likely it comes back where it
    was. A beam that is stronger than `level` but ruled out by a victim is worth another try too."""
    s = b.scalars
    ceiling = b.beams.ceiling
    mean = b.beams.path + b.beams.residual
    seen = mean * (1 - b.beams.doubt.clamp_max(1))
    peak = (b.beams.peak / (1 + ticks / rules.RECALLED)).maximum(seen)
    anywhere = s.scale * (k.growth + k.growth_unrest / (1 + s.calm))
    back = payback * k.recall * (peak.minimum(2 * level) - mean.maximum(level)).clamp_min(0)
    stronger = (10 * (mean / level - 1)).clamp(0, 1)
    retried = share(ticks * k.retry) * (ceiling.minimum(2 * level) - level).clamp_min(0) * stronger
    return changed(b, peak=peak, ceiling=ceiling + ticks * payback * (anywhere + back) + retried)


def sought(c: Choice, b: Beliefs, held: Tensor) -> Tensor:
    """The level that a search must beat: the held beam's, or nearer the scale if that is low."""
    level = b.now.mean.gather(-1, held[..., None])
    return (level + c.ambition * (b.scalars.scale - level).clamp_min(0)).clamp_min(1e-9)
