"""`plain.floor`, for one user."""

import math
from typing import Any

from botbeam.tracking import rules
from botbeam.tracking.compiled.lanes import blocks, highest, larger, sqrt, total, where_less, zeros
from botbeam.tracking.compiled.readings import on_scale
from botbeam.tracking.compiled.rows import lean
from botbeam.tracking.compiled.views import User
from botbeam.tracking.layout import BEAM, FORECAST, NOW


@lean
def note_probed(u: User, beam: int, level_db: float, backoff_db: float, given: float) -> None:
    y = on_scale(u, level_db)
    if backoff_db and given:
        added = given * (10 ** (backoff_db / 10) - 1)
        y = max(y**4 - added, rules.LEAST_KEPT * y**4) ** 0.25
    u.beams[BEAM.probed, beam] = y


@lean
def _estimate(u: User) -> float:
    probed = u.beams[BEAM.probed]
    lowest = zeros(probed) - rules.SOUND
    for b in blocks(len(probed)):
        negated = where_less(probed[b], rules.NO_LEVEL, -rules.SOUND, 0.0 - probed[b])
        lowest = larger(lowest, negated)
    weakest = -highest(lowest)
    count = weights = powers = zeros(probed)
    for b in blocks(len(probed)):
        read = where_less(probed[b], rules.NO_LEVEL, 0.0, 1.0)
        ratio = larger(weakest / larger(probed[b], weakest), 0.1)
        ratio *= ratio
        ratio *= ratio
        cube = read * ratio * ratio * ratio
        count += read
        weights += cube * ratio
        powers += cube
    others = total(count) - 1.0
    if others < 1:
        return 0.0
    sure = others**4 / (others**4 + u.constants.floor_beams**4)
    return u.constants.steadiness * sure * (1.0 * weakest) ** 4 * total(powers) / total(weights)


@lean
def settle(u: User) -> None:
    s = u.scalars
    steady = _estimate(u)
    if s.limit_db > -math.inf:
        steady = min(steady, rules.MOST_STEADY * on_scale(u, s.limit_db) ** 4)
    change = s.steady - steady
    unnoticed = rules.LEAST_KEPT * (u.constants.depth * s.scale) ** 4
    if abs(change) < rules.FLOOR_SLACK * s.steady + unnoticed:
        return
    s.steady = steady
    if s.limit_db == -math.inf:
        peak_power = max(s.scale**4 + change, rules.LEAST_KEPT * s.scale**4)
        s.scale = max(peak_power, u.constants.least_peak * steady) ** 0.25
    s.background = max(s.background**4 + change, rules.LEAST_KEPT * s.background**4) ** 0.25
    path = u.beams[BEAM.path]
    residual = u.beams[BEAM.residual]
    ceiling = u.beams[BEAM.ceiling]
    peak = u.beams[BEAM.peak]
    mean = u.forecasts[NOW, FORECAST.mean]
    for b in blocks(len(path)):
        level = _moved(larger(path[b] + residual[b], 0.0), change)
        path[b] = _moved(path[b], change)
        residual[b] = level - path[b]
        peak[b] = _moved(peak[b], min(change, 0.0))
        mean[b] = _moved(mean[b], change)
        moved = _moved(ceiling[b], change)
        ceiling[b] = where_less(ceiling[b], rules.UNSEEN_CEILING, moved, ceiling[b])


@lean
def _moved(y: Any, change: float) -> Any:
    power = y * y * y * y
    return sqrt(sqrt(larger(power + change, rules.LEAST_KEPT * power)))
