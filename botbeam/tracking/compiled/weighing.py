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
    k, s, paths, cells, zero = u.constants, u.scalars, len(u.paths), len(lobes), zeros(work)
    heard, doubt = doubt >= 0, abs(doubt)
    misfit, clutter = s.lobe_misfit, s.clutter
    steady = (extra + k.least_noise) * s.scale**2
    background, background_var = s.background, s.background_var
    bare_square, leak, balance = background**2, k.leak * misfit, k.misfit_balance

    bare_error = y - background
    bare_variance = (misfit + clutter + background_var) * bare_square + steady
    bare_inverse = 1 / math.sqrt(4 * bare_variance + bare_error**2)
    bare_w = bare_error * bare_inverse
    bare_pdf = 12 * (bare_variance * bare_inverse**2) ** 2 * bare_inverse
    bare_cdf = 0.500001 + bare_w * (0.75 - bare_w**2 / 4)

    density, under = work[WEIGHING.density], work[WEIGHING.under]
    rival_density, rival_under = density[paths:], under[paths:]
    for path in range(paths):
        mass, level, level_var, blocked = cell_rows(u.paths[path])
        pdf, cdf, errors, variances, shares = _work_rows(work, path)
        for c in blocks(cells):
            peak = level[c] * lobes[c]
            peak *= peak
            square = sqrt(peak * peak + bare_square * bare_square)
            share = peak / square
            slope, far = lobes[c] * share, 1.0 - share * share
            errors[c], shares[c] = y - sqrt(square), share
            variances[c] = (
                slope * slope * level_var[c]
                + square * (misfit + far * (clutter + background_var * far))
                + (leak * level[c] * level[c] + steady)
            )
        at, below = zero, zero
        for c in blocks(cells):
            inverse = 1.0 / sqrt(4.0 * variances[c] + errors[c] * errors[c])
            w, ratio = errors[c] * inverse, variances[c] * inverse * inverse
            pdf[c], cdf[c] = 12.0 * ratio * ratio * inverse, 0.500001 + w * (0.75 - 0.25 * w * w)
            at += mass[c] * (pdf[c] + blocked[c] * (bare_pdf - pdf[c]))
            below += mass[c] * (cdf[c] + blocked[c] * (bare_cdf - cdf[c]))
        density[path], under[path] = total(at), total(below)
        at, below = zero, zero
        for c in blocks(cells if paths > 1 else 0):
            clear, own = mass[c] * (1.0 - blocked[c]), shares[c] * shares[c]
            at += clear * own * pdf[c]
            below += mass[c] * blocked[c] + clear * (1.0 - own + own * cdf[c])
        rival_density[path], rival_under[path] = total(at), total(below)

    pulls, firm, on_lobes, off_lobes, bare_weights = zero, zero, zero, zero, zero
    for path in range(paths):
        others_at, others_under = k.stray / s.scale, 1.0
        if not heard:
            others_at, others_under = 1.0, 0.0
        elif paths > 1:
            others_at, others_under = (
                others_at + rival_density[1 - path],
                1.0 * rival_under[1 - path],
            )
        norm = 1 / (density[path] * others_under + under[path] * others_at)
        bare_own = bare_pdf * others_under
        bare = bare_own + bare_cdf * others_at
        mass, level, level_var, blocked = cell_rows(u.paths[path])
        pdf, cdf, errors, variances, shares = _work_rows(work, path)
        for c in blocks(cells):
            error, share, was_blocked = errors[c], shares[c], blocked[c]
            own = pdf[c] * others_under
            clear, prior = own + cdf[c] * others_at, mass[c] * norm
            likelihood = clear * (1.0 - was_blocked) + was_blocked * bare
            unlikely, precision = 1.0 / likelihood, (1.0 - was_blocked) / variances[c]
            slope = lobes[c] * share
            gain = level_var[c] * slope * precision * unlikely * where_less(error, 0.0, clear, own)
            level[c] = larger(level[c] + gain * error, 0.0)
            level_var[c] *= 1.0 - gain * slope
            mass[c] = prior * likelihood + 1e-20
            blocked[c] = smaller(was_blocked * bare * unlikely, rules.MOST_BLOCKED)

            weight, forecast = prior * own * precision, y - error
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
    pdf, cdf = w[WEIGHING.pdf], w[WEIGHING.cdf]
    return pdf, cdf, w[WEIGHING.errors], w[WEIGHING.variances], w[WEIGHING.shares]
