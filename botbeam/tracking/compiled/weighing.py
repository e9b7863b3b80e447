"""`plain.paths.weigh`."""

import math

import numpy as np

from botbeam.tracking import rules
from botbeam.tracking.compiled.lanes import blocks, larger, smaller, sqrt, total, where_less, zeros
from botbeam.tracking.compiled.rows import clamp, lean
from botbeam.tracking.compiled.scratch import PATH_ROWS, WEIGHING
from botbeam.tracking.compiled.views import User
from botbeam.tracking.layout import CELL

#: In place of a doubt: the beam was not heard at this level, but was under it.
UNDER = -1.0


@lean
def weigh(
    u: User, lobes: np.ndarray, y: float, extra: float, doubt: float, work: np.ndarray
) -> None:
    k = u.constants
    s = u.scalars
    paths = len(u.paths)
    cells = len(lobes)
    zero = zeros(work)
    heard = doubt >= 0
    doubt = abs(doubt)
    misfit = s.lobe_misfit
    clutter = s.clutter
    steady = (extra + k.least_noise) * s.scale**2
    background = s.background
    background_var = s.background_var
    bare_square = background**2
    leak = k.leak * misfit
    balance = k.misfit_balance

    bare_error = y - background
    bare_variance = (misfit + clutter + background_var) * bare_square + steady
    bare_inverse = 1 / math.sqrt(4 * bare_variance + bare_error**2)
    bare_w = bare_error * bare_inverse
    bare_pdf = 12 * (bare_variance * bare_inverse**2) ** 2 * bare_inverse
    bare_cdf = 0.500001 + bare_w * (0.75 - bare_w**2 / 4)

    density = work[WEIGHING.density]
    under = work[WEIGHING.under]
    rival_density = density[paths:]
    rival_under = under[paths:]
    for path in range(paths):
        mass, level, level_var, blocked = cell_rows(u.paths[path])
        pdf, cdf, errors, variances, shares = _work_rows(work, path)
        for c in blocks(cells):
            peak = level[c] * lobes[c]
            peak *= peak
            square = sqrt(peak * peak + bare_square * bare_square)
            share = peak / square
            slope = lobes[c] * share
            far = 1.0 - share * share
            errors[c] = y - sqrt(square)
            shares[c] = share
            variances[c] = (
                slope * slope * level_var[c]
                + square * (misfit + far * (clutter + background_var * far))
                + (leak * level[c] * level[c] + steady)
            )
        at = zero
        below = zero
        for c in blocks(cells):
            inverse = 1.0 / sqrt(4.0 * variances[c] + errors[c] * errors[c])
            w = errors[c] * inverse
            ratio = variances[c] * inverse * inverse
            pdf[c] = 12.0 * ratio * ratio * inverse
            cdf[c] = 0.500001 + w * (0.75 - 0.25 * w * w)
            at += mass[c] * (pdf[c] + blocked[c] * (bare_pdf - pdf[c]))
            below += mass[c] * (cdf[c] + blocked[c] * (bare_cdf - cdf[c]))
        density[path] = total(at)
        under[path] = total(below)
        at = zero
        below = zero
        for c in blocks(cells if paths > 1 else 0):
            clear = mass[c] * (1.0 - blocked[c])
            own = shares[c] * shares[c]
            at += clear * own * pdf[c]
            below += mass[c] * blocked[c] + clear * (1.0 - own + own * cdf[c])
        rival_density[path] = total(at)
        rival_under[path] = total(below)

    pulls = zero
    firm = zero
    on_lobes = zero
    off_lobes = zero
    bare_weights = zero
    for path in range(paths):
        others_at = k.stray / s.scale
        others_under = 1.0
        if not heard:
            others_at = 1.0
            others_under = 0.0
        elif paths > 1:
            others_at = others_at + rival_density[1 - path]
            others_under = 1.0 * rival_under[1 - path]
        norm = 1 / (density[path] * others_under + under[path] * others_at)
        bare_own = bare_pdf * others_under
        bare = bare_own + bare_cdf * others_at
        mass, level, level_var, blocked = cell_rows(u.paths[path])
        pdf, cdf, errors, variances, shares = _work_rows(work, path)
        for c in blocks(cells):
            error = errors[c]
            share = shares[c]
            was_blocked = blocked[c]
            own = pdf[c] * others_under
            clear = own + cdf[c] * others_at
            prior = mass[c] * norm
            likelihood = clear * (1.0 - was_blocked) + was_blocked * bare
            unlikely = 1.0 / likelihood
            precision = (1.0 - was_blocked) / variances[c]
            slope = lobes[c] * share
            gain = level_var[c] * slope * precision * unlikely * where_less(error, 0.0, clear, own)
            level[c] = larger(level[c] + gain * error, 0.0)
            level_var[c] *= 1.0 - gain * slope
            mass[c] = prior * likelihood + 1e-20
            blocked[c] = smaller(was_blocked * bare * unlikely, rules.MOST_BLOCKED)

            weight = prior * own * precision
            forecast = y - error
            lever = forecast * (1.0 - share * share)
            surprise = 5.0 * error * error / (4.0 * variances[c] + error * error) - balance
            pulls += weight * lever * error
            firm += weight * lever * lever
            on_lobes += weight * surprise * forecast * forecast
            off_lobes += weight * surprise * forecast * lever
            bare_weights += prior * was_blocked * bare_own
    if not heard:
        return

    bare_weight = total(bare_weights) / bare_variance
    bare_surprise = bare_weight * (5 * bare_w**2 - balance) * bare_square
    pull = total(pulls) + bare_weight * background * bare_error
    firmness = total(firm) + bare_weight * bare_square
    new = doubt**2 * (1 + rules.NOVELTY**2) / (doubt**2 + rules.NOVELTY**2)
    rise = k.background_rise + (1 - k.background_rise) * extra * s.scale**2 / bare_variance
    trust = new * rise if pull > 0 else new + (1 - new) * k.background_fall
    s.background *= math.exp(
        clamp(trust * pull / (1 / background_var + trust * firmness), -1.0, 1.0)
    )
    s.background_var = 1 / (1 / background_var + rules.BACKGROUND_WEIGHT * new * firmness)
    growth = math.exp(k.misfit_rate * misfit * (total(on_lobes) + bare_surprise))
    s.lobe_misfit = clamp(s.lobe_misfit * growth, *rules.MISFIT)
    growth = math.exp(k.misfit_rate * new * clutter * (total(off_lobes) + bare_surprise))
    s.clutter = clamp(s.clutter * growth, *rules.CLUTTER)


@lean
def cell_rows(path: np.ndarray) -> tuple[np.ndarray, ...]:
    return path[CELL.mass], path[CELL.level], path[CELL.level_var], path[CELL.blocked]


@lean
def _work_rows(work: np.ndarray, path: int) -> tuple[np.ndarray, ...]:
    w = work[PATH_ROWS * path :]
    pdf = w[WEIGHING.pdf]
    cdf = w[WEIGHING.cdf]
    return pdf, cdf, w[WEIGHING.errors], w[WEIGHING.variances], w[WEIGHING.shares]
