"""`plain.bounds`. Until `take` has run, `breach` is 0 and the others have nothing to do."""

import math
from typing import Any

import numpy as np

from botbeam.tracking import rules
from botbeam.tracking.compiled.lanes import (
    blocks,
    highest,
    larger,
    smaller,
    sqrt,
    total,
    where_less,
    zeros,
)
from botbeam.tracking.compiled.residual import size_at
from botbeam.tracking.compiled.rows import clamp, lean
from botbeam.tracking.compiled.views import User
from botbeam.tracking.layout import BEAM, FORECAST


@lean
def _push_of(z: Any) -> Any:
    clear = larger(z + 1.0, 0.0)
    return (sqrt(z * z + 3.57) - z) / (2.0 + 0.36 * clear * clear * clear)


@lean
def take(u: User, rest: np.ndarray, bound: float) -> None:
    k = u.constants
    s = u.scalars
    ceiling = u.beams[BEAM.ceiling]
    surprise = zeros(rest)
    top = k.rest_cap * bound
    s.breach = max(s.breach, rules.LEAST_BREACH)
    for b in blocks(len(ceiling)):
        doubt = smaller(larger(u.beams[BEAM.doubt][b], 0.0), 1.0)
        mean = u.beams[BEAM.path][b] + u.beams[BEAM.residual][b]
        expected = s.spread * doubt
        sigma = sqrt(size_at(u, mean) * (expected + s.noise))
        z = larger((top - mean) / sigma, -rules.MOST_CONTRADICTED)
        surprise -= rest[b] * z * _push_of(z) * (1.0 - doubt) * expected / (expected + s.noise)
        lowest = smaller(larger(ceiling[b], bound / rules.BOUND_SCATTER), bound)
        ceiling[b] = where_less(rest[b], 0.5, ceiling[b], lowest)
    step = clamp(k.rest_renewal * total(surprise), -1.0, 1.0)
    s.renewal = clamp(s.renewal * math.exp(step), *rules.RENEWAL)


@lean
def lift(u: User, beam: int, y: float) -> None:
    s = u.scalars
    over = clamp(y / u.beams[BEAM.ceiling, beam] - 1, 0.0, rules.MOST_BREACHED)
    s.breach = max(s.breach + rules.BREACH_RATE * (over**2 - s.breach), rules.LEAST_BREACH)
    u.beams[BEAM.ceiling, beam] = rules.UNSEEN_CEILING


@lean
def _growth(u: User, ticks: float) -> float:
    return 1 + ticks * (u.scalars.renewal + u.scalars.speed)


@lean
def loosen(u: User, ticks: float) -> None:
    ceiling = u.beams[BEAM.ceiling]
    growth = _growth(u, ticks)
    for b in blocks(len(ceiling)):
        ceiling[b] = smaller(ceiling[b] * growth, rules.UNSEEN_CEILING)


@lean
def bound(u: User, ticks: float, forecast: np.ndarray) -> None:
    mean = forecast[FORECAST.mean]
    variance = forecast[FORECAST.variance]
    ceiling = u.beams[BEAM.ceiling]
    growth = _growth(u, ticks)
    noise = u.scalars.noise
    slack = u.constants.rest_cap * (1 + u.constants.rest_slack * u.scalars.breach)
    for b in blocks(len(ceiling)):
        if highest(rules.UNSEEN_CEILING - ceiling[b]) <= 0:
            continue
        top = slack * smaller(ceiling[b] * growth, rules.UNSEEN_CEILING)
        per_sigma = 1.0 / sqrt(variance[b] + noise * top * top)
        z = (top - mean[b]) * per_sigma
        push = _push_of(z)
        gain = variance[b] * per_sigma
        mean[b] = larger(mean[b] - gain * push, 0.0)
        variance[b] -= gain * gain * smaller(larger(push * (push + z), 0.0), rules.MOST_BOUNDED)
