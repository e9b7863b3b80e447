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
    k = u.constants
    s = u.scalars
    spare = path == s.spare
    level = (k.spare_level if spare else k.lead_level) * s.scale
    spread = (k.spare_spread if spare else k.lead_spread) * s.scale
    return k.spare_birth if spare else k.lead_birth, level, spread**2


@lean
def move(u: User, into: np.ndarray, ticks: float, work: np.ndarray) -> tuple[float, float, float]:
    """Write the paths after `ticks` into `into`, which may be their own place.

    Returns their `speed`, whether they are `moving`, and which is the `spare`.
    """
    k = u.constants
    s = u.scalars
    births = u.tables.births
    velocities = u.tables.velocities
    cells = len(births)
    travel = min(ticks, rules.REACH)
    zero = zeros(work)
    pace = ticks * (rules.LEAST_PACE + 1 / (1 + (s.calm / k.calm_ticks) ** 2))
    swerve = share(k.swerve * pace)
    blocking = k.blocking * pace
    settling = 1 / (1 + blocking + k.unblocking * math.sqrt(ticks * pace))
    drift = 1 + share(k.level_drift * pace)
    keeping = work[MOVING.keeping]
    swerving = work[MOVING.swerving]
    strengths = work[MOVING.strengths]
    near = work[MOVING.near]
    far = work[MOVING.far]
    level_sum = work[MOVING.level_sum]
    square_sum = work[MOVING.square_sum]
    blocked_sum = work[MOVING.blocked_sum]
    leaving = work[MOVING.leaving]
    levels = work[MOVING.levels]
    squares = work[MOVING.squares]
    hidden = work[MOVING.hidden]
    levels2 = levels[cells:]
    squares2 = squares[cells:]
    hidden2 = hidden[cells:]
    leaving2 = leaving[cells:]
    still = zero
    speed = zero
    strength_of_all = 0.0
    strength = 0.0
    for path in range(len(u.paths)):
        hazard, new_level, new_var = newborn(u, path)
        hazard = share(hazard * pace)
        mass, level, level_var, blocked = cell_rows(u.paths[path])
        moved = u.paths[path, MOVED]
        standing = u.paths[path, MOVES]
        all_mass = zero
        loud = zero
        for c in blocks(cells):
            all_mass += mass[c]
            prefetch(mass, c, u.ahead), prefetch(level, c, u.ahead)
            alive = mass[c] * (1 - hazard)
            inverse = 1.0 / moved[c]
            square = level[c] * level[c]
            keeping[c] = alive * inverse * (1 - swerve)
            swerving[c] = alive * swerve
            weight = square * square * alive * alive
            loud += weight
            strengths[c] = weight * inverse
            still += strengths[c] * standing[c]
            levels[c] = levels2[c] = level[c]
            squares[c] = squares2[c] = level_var[c] + square * drift
            hidden[c] = hidden2[c] = (blocked[c] + blocking) * settling
        strength = total(loud)
        strength_of_all += strength
        born = (hazard * total(all_mass) + 1e-12) / cells
        moved = into[path, MOVED]
        for c in blocks(cells):
            moved[c] = new = born * births[c]
            level_sum[c] = new * new_level
            square_sum[c] = new * (new_level**2 + new_var)
            blocked_sum[c] = 0.0
            near[c] = 0.0
            far[c] = 0.0

        for v in range(len(velocities)):
            row = u.paths[path, MOVES + v]
            prior = velocities[v, 2]
            beamwidths = velocities[v, 3]
            stride, whole, part = _shift(velocities[v], travel)
            from_near = -whole * stride % cells
            from_far = -(whole + 1) * stride % cells
            for c in blocks(cells):
                speed += beamwidths * row[c] * strengths[c]
                leaving[c] = leaving2[c] = row[c] * keeping[c] + prior * swerving[c]
            nearer = leaving[from_near:]
            farther = leaving[from_far:]
            row = into[path, MOVES + v]
            for c in blocks(cells):
                short = (1 - part) * nearer[c]
                long = part * farther[c]
                row[c] = short + long + born * prior * births[c]
                prefetch(row, c, u.ahead)
                near[c] += short
                far[c] += long
            # Velocities that draw on the same two cells carry the moments over together.
            if v + 1 < len(velocities) and _shift(velocities[v + 1], travel)[:2] == (stride, whole):
                continue
            l0 = levels[from_near:]
            q0 = squares[from_near:]
            b0 = hidden[from_near:]
            l1 = levels[from_far:]
            q1 = squares[from_far:]
            b1 = hidden[from_far:]
            for c in blocks(cells):
                short = near[c]
                long = far[c]
                moved[c] += short + long
                level_sum[c] += short * l0[c] + long * l1[c]
                square_sum[c] += short * q0[c] + long * q1[c]
                blocked_sum[c] += short * b0[c] + long * b1[c]
                near[c] = 0.0
                far[c] = 0.0
        mass, level, level_var, blocked = cell_rows(into[path])
        for c in blocks(cells):
            prefetch(level_var, c, u.ahead), prefetch(blocked, c, u.ahead)
            prefetch(moved, c, u.ahead)
            inverse = 1.0 / moved[c]
            mean = level_sum[c] * inverse
            mass[c] = moved[c]
            level[c] = mean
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
    firsts = work[EXPLAINING.firsts]
    seconds = work[EXPLAINING.seconds]
    loudness = work[EXPLAINING.loudness]
    beams = u.beams.shape[1]
    for b in blocks(beams):
        levels[b] = u.scalars.background**4
        loudness[b] = 0.0
        variances[b] = 0.0
    flat = u.scalars.background
    trust = 1 / (1 + u.constants.distrust * u.scalars.lobe_misfit)
    for path in range(len(paths)):
        _moments(u, paths[path], work)
        for b in blocks(beams):
            square = firsts[b] * firsts[b]
            second = seconds[b] + 1e-30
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
    t = u.tables
    (mass, level, level_var, blocked) = cell_rows(path)
    firsts = work[EXPLAINING.firsts]
    seconds = work[EXPLAINING.seconds]
    ones = work[EXPLAINING.ones]
    twos = work[EXPLAINING.twos]
    listed = work[EXPLAINING.listed]
    cells, beams = t.by_cell.shape
    summed = even_one = even_two = zeros(work)
    for c in blocks(cells):
        clear = mass[c] * (1.0 - blocked[c])
        ones[c] = clear * level[c]
        twos[c] = clear * (level[c] * level[c] + level_var[c])
        summed += twos[c]
    faint = u.constants.faint * total(summed) / cells + 1e-30
    count = 0
    for c in blocks(cells):
        even = faint / larger(twos[c], faint)
        even_one += ones[c] * even
        even_two += twos[c] * even
        ones[c] = ones[c] * (1.0 - even)
        twos[c] = larger(twos[c] - faint, 0.0)
        if highest(twos[c]) > 0:
            for cell in range(first(c), first(c) + LANES):
                listed[count] = cell
                count += twos[cell] > 0
    # A cell past the end, with no weight, fills the last group of four.
    ones[cells] = twos[cells] = 0
    for i in range(count, count + 3):
        listed[i] = cells
    mean = t.averages[0]
    mean_square = t.averages[1]
    one = total(even_one)
    two = total(even_two)
    for b in blocks(beams):
        firsts[b] = one * mean[b]
        seconds[b] = two * mean_square[b]
    for i in range(0, count, 4):
        c0 = int(listed[i])
        c1 = int(listed[i + 1])
        c2 = int(listed[i + 2])
        c3 = int(listed[i + 3])
        r0 = t.by_cell[c0]
        r1 = t.by_cell[min(c1, cells - 1)]
        r2 = t.by_cell[min(c2, cells - 1)]
        r3 = t.by_cell[min(c3, cells - 1)]
        f0 = ones[c0]
        f1 = ones[c1]
        f2 = ones[c2]
        f3 = ones[c3]
        s0 = twos[c0]
        s1 = twos[c1]
        s2 = twos[c2]
        s3 = twos[c3]
        for b in blocks(beams):
            g0 = r0[b]
            g1 = r1[b]
            g2 = r2[b]
            g3 = r3[b]
            firsts[b] += f0 * g0 + f1 * g1 + f2 * g2 + f3 * g3
            seconds[b] += s0 * g0 * g0 + s1 * g1 * g1 + s2 * g2 * g2 + s3 * g3 * g3
