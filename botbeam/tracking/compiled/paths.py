"""`plain.paths`, but for `weigh`."""

import math

import numpy as np

from botbeam.tracking import rules
from botbeam.tracking.compiled.lanes import (
    blocks,
    first,
    highest,
    larger,
    prefetch,
    smaller,
    sqrt,
    total,
    zeros,
)
from botbeam.tracking.compiled.rows import lean, share
from botbeam.tracking.compiled.scratch import EXPLAINING, MOVING
from botbeam.tracking.compiled.views import User
from botbeam.tracking.compiled.weighing import cell_rows
from botbeam.tracking.layout import LANES, MOVED, MOVES


@lean
def newborn(u: User, path: int) -> tuple[float, float, float]:
    k, s = u.constants, u.scalars
    spare = path == s.spare
    level = (k.spare_level if spare else k.lead_level) * s.scale
    spread = (k.spare_spread if spare else k.lead_spread) * s.scale
    return k.spare_birth if spare else k.lead_birth, level, spread**2


@lean
def move(u: User, into: np.ndarray, ticks: float, work: np.ndarray) -> tuple[float, float, float]:
    """Write the paths after `ticks` into `into`, which may be their own place.

    Returns their `speed`, whether they are `moving`, and which is the `spare`.
    """
    k, s, births, velocities = u.constants, u.scalars, u.tables.births, u.tables.velocities
    cells, travel, zero = len(births), min(ticks, rules.REACH), zeros(work)
    pace = ticks * (rules.LEAST_PACE + 1 / (1 + (s.calm / k.calm_ticks) ** 2))
    swerve, blocking = share(k.swerve * pace), k.blocking * pace
    settling = 1 / (1 + blocking + k.unblocking * math.sqrt(ticks * pace))
    drift = 1 + share(k.level_drift * pace)
    keeping, swerving = work[MOVING.keeping], work[MOVING.swerving]
    strengths, near, far = work[MOVING.strengths], work[MOVING.near], work[MOVING.far]
    level_sum, square_sum = work[MOVING.level_sum], work[MOVING.square_sum]
    blocked_sum, leaving = work[MOVING.blocked_sum], work[MOVING.leaving]
    levels, squares, hidden = work[MOVING.levels], work[MOVING.squares], work[MOVING.hidden]
    levels2, squares2 = levels[cells:], squares[cells:]
    hidden2, leaving2 = hidden[cells:], leaving[cells:]
    still, speed, strength_of_all, strength = zero, zero, 0.0, 0.0
    for path in range(len(u.paths)):
        hazard, new_level, new_var = newborn(u, path)
        hazard = share(hazard * pace)
        mass, level, level_var, blocked = cell_rows(u.paths[path])
        moved, standing = u.paths[path, MOVED], u.paths[path, MOVES]
        all_mass, loud = zero, zero
        for c in blocks(cells):
            all_mass += mass[c]
            prefetch(mass, c, u.ahead), prefetch(level, c, u.ahead)
            alive, inverse, square = mass[c] * (1 - hazard), 1.0 / moved[c], level[c] * level[c]
            keeping[c], swerving[c] = alive * inverse * (1 - swerve), alive * swerve
            weight = square * square * alive * alive
            loud += weight
            strengths[c] = weight * inverse
            still += strengths[c] * standing[c]
            levels[c] = levels2[c] = level[c]
            squares[c] = squares2[c] = level_var[c] + square * drift
            hidden[c] = hidden2[c] = (blocked[c] + blocking) * settling
        strength = total(loud)
        strength_of_all += strength
        born, moved = (hazard * total(all_mass) + 1e-12) / cells, into[path, MOVED]
        for c in blocks(cells):
            moved[c] = new = born * births[c]
            level_sum[c], square_sum[c] = new * new_level, new * (new_level**2 + new_var)
            blocked_sum[c], near[c], far[c] = 0.0, 0.0, 0.0

        for v in range(len(velocities)):
            row, prior, beamwidths = u.paths[path, MOVES + v], velocities[v, 2], velocities[v, 3]
            stride, whole, part = _shift(velocities[v], travel)
            from_near, from_far = -whole * stride % cells, -(whole + 1) * stride % cells
            for c in blocks(cells):
                speed += beamwidths * row[c] * strengths[c]
                leaving[c] = leaving2[c] = row[c] * keeping[c] + prior * swerving[c]
            nearer, farther, row = leaving[from_near:], leaving[from_far:], into[path, MOVES + v]
            for c in blocks(cells):
                short, long = (1 - part) * nearer[c], part * farther[c]
                row[c] = short + long + born * prior * births[c]
                prefetch(row, c, u.ahead)
                near[c] += short
                far[c] += long
            # Velocities that draw on the same two cells carry the moments over together.
            if v + 1 < len(velocities) and _shift(velocities[v + 1], travel)[:2] == (stride, whole):
                continue
            l0, q0, b0 = levels[from_near:], squares[from_near:], hidden[from_near:]
            l1, q1, b1 = levels[from_far:], squares[from_far:], hidden[from_far:]
            for c in blocks(cells):
                short, long = near[c], far[c]
                moved[c] += short + long
                level_sum[c] += short * l0[c] + long * l1[c]
                square_sum[c] += short * q0[c] + long * q1[c]
                blocked_sum[c] += short * b0[c] + long * b1[c]
                near[c], far[c] = 0.0, 0.0
        mass, level, level_var, blocked = cell_rows(into[path])
        for c in blocks(cells):
            prefetch(level_var, c, u.ahead), prefetch(blocked, c, u.ahead)
            prefetch(moved, c, u.ahead)
            inverse = 1.0 / moved[c]
            mean = level_sum[c] * inverse
            mass[c], level[c] = moved[c], mean
            blocked[c] = smaller(blocked_sum[c] * inverse, rules.MOST_BLOCKED)
            level_var[c] = larger(square_sum[c] * inverse - mean * mean, 1e-6 * mean * mean)
    spare = 1.0 if len(u.paths) == 1 or strength_of_all > 2 * strength else 0.0
    strength_of_all += 1e-30
    return total(speed) / strength_of_all, 1 - total(still) / strength_of_all, spare


@lean
def _shift(velocity: np.ndarray, ticks: float) -> tuple[int, int, float]:
    """A step in the row of cells, and the whole and the fractional number of them."""
    steps = velocity[1] * ticks
    return int(velocity[0]), int(steps), steps - int(steps)


@lean
def explain(
    u: User, paths: np.ndarray, levels: np.ndarray, variances: np.ndarray, work: np.ndarray
) -> None:
    """Write what `paths` and the background give on each beam into the next two rows."""
    firsts, seconds = work[EXPLAINING.firsts], work[EXPLAINING.seconds]
    loudness, beams = work[EXPLAINING.loudness], u.beams.shape[1]
    for b in blocks(beams):
        levels[b], loudness[b], variances[b] = u.scalars.background**4, 0.0, 0.0
    flat, trust = u.scalars.background, 1 / (1 + u.constants.distrust * u.scalars.lobe_misfit)
    for path in range(len(paths)):
        _moments(u, paths[path], work)
        for b in blocks(beams):
            square, second = firsts[b] * firsts[b], seconds[b] + 1e-30
            there = firsts[b] / sqrt(second)
            bare = there * there * flat**2
            lift = sqrt(sqrt(second * second + bare * bare)) - there * flat
            levels[b] += square * square
            loudness[b] += second
            variances[b] += larger(1.0 - there * there, 0.0) * lift * lift * second
    for b in blocks(beams):
        levels[b] = flat + trust * (sqrt(sqrt(levels[b])) - flat)
        variances[b] *= trust * trust / loudness[b]


@lean
def _moments(u: User, path: np.ndarray, work: np.ndarray) -> None:
    """The mean of a path's level on each beam, and of its square, as `firsts` and `seconds`."""
    t, (mass, level, level_var, blocked) = u.tables, cell_rows(path)
    firsts, seconds = work[EXPLAINING.firsts], work[EXPLAINING.seconds]
    ones, twos, listed = work[EXPLAINING.ones], work[EXPLAINING.twos], work[EXPLAINING.listed]
    cells, beams = t.by_cell.shape
    summed = even_one = even_two = zeros(work)
    for c in blocks(cells):
        clear = mass[c] * (1.0 - blocked[c])
        ones[c], twos[c] = clear * level[c], clear * (level[c] * level[c] + level_var[c])
        summed += twos[c]
    faint, count = u.constants.faint * total(summed) / cells + 1e-30, 0
    for c in blocks(cells):
        even = faint / larger(twos[c], faint)
        even_one += ones[c] * even
        even_two += twos[c] * even
        ones[c], twos[c] = ones[c] * (1.0 - even), larger(twos[c] - faint, 0.0)
        if highest(twos[c]) > 0:
            for cell in range(first(c), first(c) + LANES):
                listed[count] = cell
                count += twos[cell] > 0
    # A cell past the end, with no weight, fills the last group of four.
    ones[cells] = twos[cells] = 0
    for i in range(count, count + 3):
        listed[i] = cells
    mean, mean_square, one, two = t.averages[0], t.averages[1], total(even_one), total(even_two)
    for b in blocks(beams):
        firsts[b], seconds[b] = one * mean[b], two * mean_square[b]
    for i in range(0, count, 4):
        c0, c1, c2, c3 = int(listed[i]), int(listed[i + 1]), int(listed[i + 2]), int(listed[i + 3])
        r0, r1 = t.by_cell[c0], t.by_cell[min(c1, cells - 1)]
        r2, r3 = t.by_cell[min(c2, cells - 1)], t.by_cell[min(c3, cells - 1)]
        f0, f1, f2, f3 = ones[c0], ones[c1], ones[c2], ones[c3]
        s0, s1, s2, s3 = twos[c0], twos[c1], twos[c2], twos[c3]
        for b in blocks(beams):
            g0, g1, g2, g3 = r0[b], r1[b], r2[b], r3[b]
            firsts[b] += f0 * g0 + f1 * g1 + f2 * g2 + f3 * g3
            seconds[b] += s0 * g0 * g0 + s1 * g1 * g1 + s2 * g2 * g2 + s3 * g3 * g3
