"""`plain.search`."""

import numpy as np

from botbeam.tracking import rules
from botbeam.tracking.compiled.clock import unslowed
from botbeam.tracking.compiled.lanes import blocks, larger, smaller
from botbeam.tracking.compiled.rows import lean, share
from botbeam.tracking.compiled.scratch import LASTING
from botbeam.tracking.compiled.views import Link, User
from botbeam.tracking.layout import BEAM, FORECAST, NOW


@lean
def lower_ceilings(u: User, beam: int, y: float, work: np.ndarray) -> None:
    k = u.constants
    t = u.tables
    ceiling = u.beams[BEAM.ceiling]
    leaks = work[LASTING.path_var]
    lobes = t.lobes[beam]
    masking = k.masking * u.beams[BEAM.path, beam]
    covered = u.beams[BEAM.covered]
    back = t.by_cell[t.aims[beam]]
    inverse = 1 / t.peaks[beam]
    highest = ceiling[beam]
    for other in range(u.size if y > rules.OUTGROWN * highest else 0):
        highest = max(highest, ceiling[other])
    holds = min(rules.OUTGROWN * highest / y, 1.0) ** 2
    for other in range(len(ceiling)):
        leaks[other] = lobes[t.aims[other]]
    for b in blocks(len(ceiling)):
        leak = smaller(smaller(leaks[b] / t.peaks[b], back[b] * inverse), rules.MOST_LEAK)
        covered[b] = larger(holds * covered[b], leak)
        sure = larger((leak - k.lobe_edge) * (1 / (1 - k.lobe_edge)), 1e-6)
        square = sure * sure
        ceiling[b] = larger(
            smaller(ceiling[b] * (1 / holds), (y + (1.0 - leak) * masking) / sure),
            y * square * square,
        )
    ceiling[beam] = y
    covered[beam] = 1.0


@lean
def raise_ceilings(link: Link, u: User, ticks: float) -> None:
    ticks, pays = unslowed(link, ticks)
    k = u.constants
    s = u.scalars
    ceiling = u.beams[BEAM.ceiling]
    peak = u.beams[BEAM.peak]
    level = sought(link, u)
    lasting = 1 / (1 + ticks / rules.RECALLED)
    anywhere = ticks * pays * s.scale * (k.growth + k.growth_unrest / (1 + s.calm))
    recall = ticks * pays * pays * k.recall
    retry = share(ticks * k.retry)
    for b in blocks(len(ceiling)):
        mean = u.beams[BEAM.path][b] + u.beams[BEAM.residual][b]
        peak[b] = larger(peak[b] * lasting, mean * (1.0 - smaller(u.beams[BEAM.doubt][b], 1.0)))
        back = recall * larger(smaller(peak[b], 2 * level) - larger(mean, level), 0.0)
        stronger = smaller(larger(10 / level * mean - 10.0, 0.0), 1.0)
        retried = retry * larger(smaller(ceiling[b], 2 * level) - level, 0.0) * stronger
        ceiling[b] += anywhere + back + retried


@lean
def sought(link: Link, target: User) -> float:
    """The level that a search must beat: the held beam's, or nearer the scale if that is low."""
    level = 1.0 * target.forecasts[NOW, FORECAST.mean, link.picks.held]
    return max(level + link.constants.ambition * max(target.scalars.scale - level, 0.0), 1e-9)
