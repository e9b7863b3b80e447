"""`plain.residual`. Renewal reaches `explained` only at the next reading, through `fade`."""

import math

import numpy as np

from botbeam.tracking import rules
from botbeam.tracking.compiled.lanes import blocks, larger, prefetch, smaller, total, zeros
from botbeam.tracking.compiled.rows import clamp, lean, mix, share
from botbeam.tracking.compiled.scratch import LEARNING
from botbeam.tracking.compiled.views import User
from botbeam.tracking.layout import BEAM, FORECAST, NOW


@lean
def renew(u: User, part: float) -> None:
    doubt, own = u.beams[BEAM.doubt], u.beams[BEAM.own]
    # The floor keeps a long silence out of the subnormal numbers, which are slow.
    u.scalars.fade = max(u.scalars.fade * (1 - part), 1e-20)
    for b in blocks(len(doubt)):
        doubt[b] += part * (1 + rules.OWN - doubt[b])
        own[b] = own[b] * (1 - part) + 1e-20


@lean
def follow(u: User, levels: np.ndarray) -> None:
    k, speed = u.constants, u.scalars.speed
    refused = (1 - k.follow) * k.follow_speed / (speed + k.follow_speed)
    path, residual, doubt = u.beams[BEAM.path], u.beams[BEAM.residual], u.beams[BEAM.doubt]
    for b in blocks(len(path)):
        known = 1.0 - smaller(doubt[b] * (1 / (1 + rules.OWN)), 1.0)
        residual[b] -= (levels[b] - path[b]) * refused * known
        path[b] = levels[b]


@lean
def learn(
    u: User, beam: int, y: float, extra: float, thermal: float, alone: bool, work: np.ndarray
) -> None:
    k, t, s, beams, rank = u.constants, u.tables, u.scalars, u.beams.shape[1], len(u.explained)
    residual, doubts = u.beams[BEAM.residual], u.beams[BEAM.doubt]
    error, doubt = y - u.beams[BEAM.path, beam] - residual[beam], max(doubts[beam], 0.0)
    mean, heard = u.forecasts[NOW, FORECAST.mean, beam], u.beams[BEAM.heard, beam]
    size = 1 - k.level_share + k.level_share * ((y - error) / s.scale) ** 2
    expected, noise = s.spread * doubt, s.noise + (extra + thermal) / size
    per_sigma = 1 / (s.scale * math.sqrt(size * (expected + noise)))
    z, claim = error * per_sigma, residual[beam] * per_sigma
    missed = (y - mean) * per_sigma
    shock = z**4 / (z**4 + rules.SHOCK**2)
    first_of_slot = s.fade < 1
    s.calm *= 1 - k.calm_shock * shock
    renew(u, k.jump * shock)
    for b in blocks(beams):
        residual[b] *= 1 - k.jump * shock / 2

    features, gain, shared, fade = t.basis[beam], work[LEARNING.gain], work[LEARNING.shared], s.fade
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
        row, weight = u.explained[i], gain[i] * precision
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

    z, new = z / math.sqrt(1 + z * z / 4), min(doubt, 1.0)
    surprise = (1.25 * z * z - k.balance) / (expected + noise)
    if alone:
        echo = z * s.last_error * total(likeness)
    else:
        echo = z * clamp((heard - mean) * per_sigma, -2.0, 2.0) * (1 - new) * (heard > 0)
    borne_out = (
        k.spread_echo * missed / math.sqrt(1 + missed * missed / 4) * new * clamp(claim, -2.0, 2.0)
    )
    s.last_error, s.last_beam = z * alone, beam
    step = k.spread_rate * surprise * expected + borne_out
    s.spread = clamp(s.spread * math.exp(step), *rules.SPREAD)
    step = k.renewal_rate * (surprise * expected * (1 - new) + echo)
    s.renewal = clamp(s.renewal * math.exp(step), *rules.RENEWAL)
    s.noise = clamp(s.noise * math.exp(k.noise_rate * surprise * s.noise), *rules.NOISE)
    step = k.hiss_rate * surprise * thermal / size - borne_out / 4
    s.hiss = clamp(s.hiss * math.exp(step), *rules.HISS)


@lean
def check_forecast(u: User, beam: int, y: float, extra: float) -> None:
    k, s, now = u.constants, u.scalars, u.forecasts[NOW]
    variance = now[FORECAST.variance, beam] + (rules.RECEIVER + extra) * s.scale**2
    miss = (y - now[FORECAST.mean, beam]) ** 2 / variance
    step = k.nerve_rate * (miss / (1 + miss / 4) - k.nerve_balance)
    s.nerve = clamp(s.nerve * math.exp(step), *rules.NERVE)


@lean
def _drift(u: User, ticks: float) -> tuple[float, float, float]:
    """The shares that are renewed, that return home, and by which home itself fades."""
    k, renewal, speed = u.constants, ticks * u.scalars.renewal, ticks * u.scalars.speed
    return share(renewal), share(k.reversion * (renewal + speed)), share(k.home_fade * renewal)


@lean
def forget(u: User, ticks: float) -> None:
    renewed, returned, faded = _drift(u, ticks)
    learning = share(ticks * u.constants.home_rate * u.scalars.renewal)
    residual, home, doubt = u.beams[BEAM.residual], u.beams[BEAM.home], u.beams[BEAM.doubt]
    for b in blocks(len(home)):
        known = larger(1.0 - doubt[b], 0.0)
        home[b] = (home[b] + learning * known * (residual[b] - home[b])) * (1 - faded)
        residual[b] += returned * (home[b] - residual[b])
    renew(u, renewed)


@lean
def combine(u: User, path: np.ndarray, path_var: np.ndarray, ticks: float, out: np.ndarray) -> None:
    """Write the forecast for `ticks` on, given the paths' part of it, into the rows `out`."""
    k, s, (renewed, returned, faded) = u.constants, u.scalars, _drift(u, ticks)
    learning = share(ticks * k.home_rate * s.renewal)
    residual, homes, doubts = u.beams[BEAM.residual], u.beams[BEAM.home], u.beams[BEAM.doubt]
    mean, variance, doubt_then = out[FORECAST.mean], out[FORECAST.variance], out[FORECAST.doubt]
    fading, spread, growing = (
        k.white * s.noise**2 / (s.noise + rules.RECEIVER),
        s.spread,
        k.level_share,
    )
    steady, weight, kept = (1 - growing) * s.scale**2, k.path_doubt, k.path_doubt_kept
    nerve = s.nerve
    for row in range(len(u.beams)):
        for b in blocks(len(mean)):
            prefetch(u.beams[row], b, u.ahead)
    for b in blocks(len(mean)):
        known = larger(1.0 - doubts[b], 0.0)
        home = (homes[b] + learning * known * (residual[b] - homes[b])) * (1 - faded)
        level = larger(path[b] + residual[b] + returned * (home - residual[b]), 0.0)
        doubt = larger(doubts[b] + renewed * (1 + rules.OWN - doubts[b]), 0.0)
        mean[b], doubt_then[b] = level, smaller(doubt, 1.0)
        variance[b] = nerve * (
            (spread * doubt + fading) * (steady + growing * level * level)
            + (weight * path_var[b] * (kept + (1 - kept) * doubt))
        )
