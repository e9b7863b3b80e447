"""`plain.bounds`."""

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
from botbeam.tracking.compiled.rows import clamp, lean
from botbeam.tracking.compiled.views import User
from botbeam.tracking.layout import BEAM, FORECAST


@lean
def _push_of(z: Any) -> Any:
    clear = larger(z + 1.0, 0.0)
    return (sqrt(z * z + 3.57) - z) / (2.0 + 0.36 * clear * clear * clear)


@lean
def take(u: User, rest: np.ndarray, bound: float) -> None:
    k, s, ceiling, surprise = u.constants, u.scalars, u.beams[BEAM.ceiling], zeros(rest)
    steady, top = (1 - k.level_share) * s.scale**2, k.rest_cap * bound
    for b in blocks(len(ceiling)):
        doubt = smaller(larger(u.beams[BEAM.doubt][b], 0.0), 1.0)
        mean, expected = u.beams[BEAM.path][b] + u.beams[BEAM.residual][b], s.spread * doubt
        sigma = sqrt((steady + k.level_share * mean * mean) * (expected + s.noise))
        z = larger((top - mean) / sigma, -rules.MOST_CONTRADICTED)
        surprise -= rest[b] * z * _push_of(z) * (1.0 - doubt) * expected / (expected + s.noise)
        lowest = smaller(larger(ceiling[b], bound / rules.BOUND_SCATTER), bound)
        ceiling[b] = where_less(rest[b], 0.5, ceiling[b], lowest)
    step = clamp(k.rest_renewal * total(surprise), -1.0, 1.0)
    s.renewal = clamp(s.renewal * math.exp(step), *rules.RENEWAL)


@lean
def lift(u: User, beam: int, y: float) -> None:
    s, over = u.scalars, clamp(y / u.beams[BEAM.ceiling, beam] - 1, 0.0, rules.MOST_BREACHED)
    s.breach = max(s.breach + min(u.constants.nerve_rate, 1.0) * (over**2 - s.breach), 1e-12)
    u.beams[BEAM.ceiling, beam] = rules.UNSEEN_CEILING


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
    slack = u.constants.rest_cap * (1 + u.constants.rest_slack * u.scalars.breach)
    for b in blocks(len(ceiling)):
        if highest(rules.UNSEEN_CEILING - ceiling[b]) <= 0:
            continue
        top = slack * smaller(ceiling[b] * growth, rules.UNSEEN_CEILING)
        per_sigma = 1.0 / sqrt(variance[b] + noise * top * top)
        z = (top - mean[b]) * per_sigma
        push, gain = _push_of(z), variance[b] * per_sigma
        mean[b] = larger(mean[b] - gain * push, 0.0)
        variance[b] -= gain * gain * smaller(larger(push * (push + z), 0.0), rules.MOST_BOUNDED)
