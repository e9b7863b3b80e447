"""`plain.residual`. Renewal reaches `explained` only at the next reading, through `fade`."""

import math
from typing import Any

import numpy as np

from botbeam.tracking import rules
from botbeam.tracking.compiled.lanes import blocks, larger, prefetch, smaller, total, zeros
from botbeam.tracking.compiled.readings import over_floor
from botbeam.tracking.compiled.rows import clamp, lean, mix, share
from botbeam.tracking.compiled.scratch import LEARNING
from botbeam.tracking.compiled.views import User
from botbeam.tracking.layout import BEAM, FORECAST, NOW


@lean
def size_at(u: User, y: Any) -> Any:
    """`plain.residual.size_at` times the scale's square, for a number or a vector."""
    growing = u.constants.level_share
    return (1 - growing) * u.scalars.scale**2 + growing * y * y


@lean
def renew(u: User, part: float) -> None:
    doubt = u.beams[BEAM.doubt]
    own = u.beams[BEAM.own]
    # The floor keeps a long silence out of the subnormal numbers, which are slow.
    u.scalars.fade = max(u.scalars.fade * (1 - part), 1e-20)
    for b in blocks(len(doubt)):
        doubt[b] += part * (1 + rules.OWN - doubt[b])
        own[b] = own[b] * (1 - part) + 1e-20


@lean
def follow(u: User, levels: np.ndarray) -> None:
    k = u.constants
    speed = u.scalars.speed
    refused = (1 - k.follow) * k.follow_speed / (speed + k.follow_speed)
    path = u.beams[BEAM.path]
    residual = u.beams[BEAM.residual]
    doubt = u.beams[BEAM.doubt]
    for b in blocks(len(path)):
        known = 1.0 - smaller(doubt[b] * (1 / (1 + rules.OWN)), 1.0)
        residual[b] -= (levels[b] - path[b]) * refused * known
        path[b] = levels[b]


@lean
def learn(
    u: User, beam: int, y: float, extra: float, thermal: float, alone: bool, work: np.ndarray
) -> None:
    k = u.constants
    t = u.tables
    s = u.scalars
    beams = u.beams.shape[1]
    rank = len(u.explained)
    residual = u.beams[BEAM.residual]
    doubts = u.beams[BEAM.doubt]
    error = y - u.beams[BEAM.path, beam] - residual[beam]
    doubt = max(doubts[beam], 0.0)
    mean = u.forecasts[NOW, FORECAST.mean, beam]
    heard = over_floor(u, u.beams[BEAM.heard, beam])
    size = size_at(u, y - error) / s.scale**2
    expected = s.spread * doubt
    noise = s.noise + (extra + thermal) / size
    per_sigma = 1 / (s.scale * math.sqrt(size * (expected + noise)))
    z = error * per_sigma
    claim = residual[beam] * per_sigma
    missed = (y - mean) * per_sigma
    shock = z**4 / (z**4 + rules.SHOCK**2)
    first_of_slot = s.fade < 1
    s.calm *= 1 - k.jump * shock
    renew(u, k.jump * shock)
    for b in blocks(beams):
        residual[b] *= 1 - k.jump * shock / 2

    features = t.basis[beam]
    gain = work[LEARNING.gain]
    shared = work[LEARNING.shared]
    fade = s.fade
    last = t.basis[min(max(int(s.last_beam), 0), u.size - 1)]
    mix(u.explained, features, gain)
    unexplained = likeness = zeros(work)
    for r in blocks(rank):
        gain[r] = features[r] - fade * gain[r]
        unexplained += gain[r] * features[r]
        likeness += features[r] * last[r]
    own = t.remainder[beam] + rules.OWN - u.beams[BEAM.own, beam]
    precision = 1 / (max(total(unexplained), 0.0) + own + noise / s.spread)
    for i in range(rank):
        row = u.explained[i]
        weight = gain[i] * precision
        for r in blocks(rank):
            row[r] = fade * row[r] + weight * gain[r]
            if first_of_slot:
                prefetch(row, r, u.ahead)
    s.fade = 1.0
    mix(t.by_rank, gain, shared)
    for b in blocks(beams):
        residual[b] += shared[b] * (error * precision)
        doubts[b] -= shared[b] * shared[b] * precision
    residual[beam] += own * error * precision
    doubts[beam] -= own * own * precision
    u.beams[BEAM.own, beam] += own * own * precision

    z = z / math.sqrt(1 + z * z / 4)
    new = min(doubt, 1.0)
    surprise = (1.25 * z * z - k.balance) / (expected + noise)
    if alone:
        echo = z * s.last_error * total(likeness)
    else:
        echo = z * clamp((heard - mean) * per_sigma, -2.0, 2.0) * (1 - new) * (heard > 0)
    borne_out = (
        k.spread_echo * missed / math.sqrt(1 + missed * missed / 4) * new * clamp(claim, -2.0, 2.0)
    )
    s.last_error = z * alone
    s.last_beam = beam
    step = k.spread_rate * surprise * expected + borne_out
    s.spread = clamp(s.spread * math.exp(step), *rules.SPREAD)
    step = k.renewal_rate * (surprise * expected * (1 - new) + echo)
    s.renewal = clamp(s.renewal * math.exp(step), *rules.RENEWAL)
    s.noise = clamp(s.noise * math.exp(k.noise_rate * surprise * s.noise), *rules.NOISE)
    step = k.hiss_rate * surprise * thermal / size - borne_out / 4
    s.hiss = clamp(s.hiss * math.exp(step), *rules.HISS)


@lean
def check_forecast(u: User, beam: int, y: float, extra: float) -> None:
    k = u.constants
    s = u.scalars
    now = u.forecasts[NOW]
    variance = now[FORECAST.variance, beam] + (rules.RECEIVER + extra) * s.scale**2
    miss = (y - now[FORECAST.mean, beam]) ** 2 / variance
    step = k.nerve_rate * (miss / (1 + miss / 4) - k.nerve_balance)
    s.nerve = clamp(s.nerve * math.exp(step), *rules.NERVE)


@lean
def _drift(u: User, ticks: float) -> tuple[float, float, float]:
    """The shares that are renewed, that return home, and by which home itself fades."""
    k = u.constants
    renewal = ticks * u.scalars.renewal
    speed = ticks * u.scalars.speed
    swept = (k.passing * speed) ** 2
    returned = share(k.reversion * (renewal + speed) + swept)
    return share(renewal), returned, share(k.home_fade * renewal + swept)


@lean
def forget(u: User, ticks: float) -> None:
    renewed, returned, faded = _drift(u, ticks)
    learning = share(ticks * u.constants.home_rate * u.scalars.renewal)
    residual = u.beams[BEAM.residual]
    home = u.beams[BEAM.home]
    doubt = u.beams[BEAM.doubt]
    for b in blocks(len(home)):
        known = larger(1.0 - doubt[b], 0.0)
        home[b] = (home[b] + learning * known * (residual[b] - home[b])) * (1 - faded)
        residual[b] += returned * (home[b] - residual[b])
    renew(u, renewed)


@lean
def combine(u: User, path: np.ndarray, path_var: np.ndarray, ticks: float, out: np.ndarray) -> None:
    """Write the forecast for `ticks` on, given the paths' part of it, into the rows `out`."""
    k = u.constants
    s = u.scalars
    (renewed, returned, faded) = _drift(u, ticks)
    learning = share(ticks * k.home_rate * s.renewal)
    residual = u.beams[BEAM.residual]
    homes = u.beams[BEAM.home]
    doubts = u.beams[BEAM.doubt]
    mean = out[FORECAST.mean]
    variance = out[FORECAST.variance]
    doubt_then = out[FORECAST.doubt]
    fading = k.white * s.noise**2 / (s.noise + rules.RECEIVER)
    spread = s.spread
    weight = k.path_doubt
    kept = k.path_doubt_kept
    nerve = s.nerve
    for row in range(len(u.beams)):
        for b in blocks(len(mean)):
            prefetch(u.beams[row], b, u.ahead)
    for b in blocks(len(mean)):
        known = larger(1.0 - doubts[b], 0.0)
        home = (homes[b] + learning * known * (residual[b] - homes[b])) * (1 - faded)
        level = larger(path[b] + residual[b] + returned * (home - residual[b]), 0.0)
        doubt = larger(doubts[b] + renewed * (1 + rules.OWN - doubts[b]), 0.0)
        mean[b] = level
        doubt_then[b] = smaller(doubt, 1.0)
        variance[b] = nerve * (
            (spread * doubt + fading) * size_at(u, level)
            + (weight * path_var[b] * (kept + (1 - kept) * doubt))
        )
