"""`plain.bounds`."""

import numpy as np

from botbeam.tracking import rules
from botbeam.tracking.compiled.lanes import blocks, highest, larger, smaller, sqrt
from botbeam.tracking.compiled.rows import lean
from botbeam.tracking.compiled.views import User
from botbeam.tracking.layout import BEAM, FORECAST


@lean
def _growth(u: User, ticks: float) -> float:
    return 1 + ticks * (u.scalars.renewal + u.scalars.speed)


@lean
def loosen(u: User, ticks: float) -> None:
    ceiling, growth = u.beams[BEAM.ceiling], _growth(u, ticks)
    for b in blocks(len(ceiling)):
        ceiling[b] = smaller(ceiling[b] * growth, rules.UNSEEN_CEILING)


@lean
def bound(u: User, ticks: float, forecast: np.ndarray) -> None:
    mean, variance = forecast[FORECAST.mean], forecast[FORECAST.variance]
    ceiling, growth, noise = u.beams[BEAM.ceiling], _growth(u, ticks), u.scalars.noise
    for b in blocks(len(ceiling)):
        if highest(rules.UNSEEN_CEILING - ceiling[b]) <= 0:
            continue
        top = u.constants.rest_cap * smaller(ceiling[b] * growth, rules.UNSEEN_CEILING)
        per_sigma = 1.0 / sqrt(variance[b] + noise * top * top)
        z = (top - mean[b]) * per_sigma
        clear, gain = larger(z + 1.0, 0.0), variance[b] * per_sigma
        push = (sqrt(z * z + 3.57) - z) / (2.0 + 0.36 * clear * clear * clear)
        mean[b] = larger(mean[b] - gain * push, 0.0)
        variance[b] -= gain * gain * smaller(larger(push * (push + z), 0.0), rules.MOST_BOUNDED)
