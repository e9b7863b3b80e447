"""`plain.user`, for one user."""

import math

import numpy as np

from botbeam.tracking import rules
from botbeam.tracking.compiled import bounds, search
from botbeam.tracking.compiled.floor import note_probed, settle
from botbeam.tracking.compiled.lanes import blocks, larger, total, where_less, zeros
from botbeam.tracking.compiled.paths import explain, move, newborn
from botbeam.tracking.compiled.readings import (
    Floor,
    Readings,
    backoff_of,
    full_power_db,
    given_floor,
    level_of,
    limit_of,
    noise_of,
    on_scale,
    sensitivity,
)
from botbeam.tracking.compiled.residual import check_forecast, combine, follow, forget, learn
from botbeam.tracking.compiled.rows import best_of, clamp, fill, lean, share
from botbeam.tracking.compiled.scratch import LASTING
from botbeam.tracking.compiled.views import Link, User, part, user_of
from botbeam.tracking.compiled.weighing import UNDER, cell_rows, weigh
from botbeam.tracking.layout import BEAM, FORECAST, LATER, MOVED, MOVES, NOW, STAND, USER


@lean
def start(link: Link, user: int, work: np.ndarray) -> None:
    u = user_of(link, user)
    numbers = u.numbers
    k = u.constants
    t = u.tables
    s = u.scalars
    cells = len(u.tables.births)
    for row in range(USER.scale, len(numbers)):
        numbers[row] = 0.0
    s.scale = s.spare = s.fade = s.nerve = 1.0
    s.background = k.background
    s.background_var = rules.BACKGROUND_VAR
    s.hiss = k.hiss
    s.lobe_misfit = s.clutter = k.misfit
    s.spread = k.spread
    s.renewal = k.renewal
    s.noise = k.noise
    for path in range(len(u.paths)):
        _, new_level, new_var = newborn(u, path)
        mass, level, level_var, blocked = cell_rows(u.paths[path])
        moved = u.paths[path, MOVED]
        for c in blocks(cells):
            mass[c] = moved[c] = t.births[c] / cells
            level[c] = new_level
            level_var[c] = new_var
            blocked[c] = 0.0
        for v in range(len(t.velocities)):
            moves = u.paths[path, MOVES + v]
            for c in blocks(cells):
                moves[c] = t.velocities[v, 2] * mass[c]
    for row in range(len(u.beams)):
        fill(u.beams[row], 0.0)
    for row in range(len(u.explained)):
        fill(u.explained[row], 0.0)
    fill(u.beams[BEAM.doubt], 1 + rules.OWN)
    fill(u.beams[BEAM.ceiling], rules.UNSEEN_CEILING)
    path_row = u.beams[BEAM.path]
    path_var = u.beams[BEAM.path_var]
    explain(u, u.paths, path_row, path_var, work)
    for when in range(len(u.forecasts)):
        combine(u, path_row, path_var, 0.0, u.forecasts[when])


@lean
def forecast(link: Link, user: int, lead: float, work: np.ndarray) -> None:
    """A user whose numbers are no longer finite starts afresh."""
    u = user_of(link, user)
    checks = zeros(work)
    for when in range(len(u.forecasts)):
        out = u.forecasts[when]
        ticks = u.scalars.lag + when * lead
        if when == LATER and not lead:
            for row in range(len(out)):
                for b in blocks(out.shape[1]):
                    out[row][b] = u.forecasts[NOW, row][b]
            continue
        path = u.beams[BEAM.path]
        path_var = u.beams[BEAM.path_var]
        if ticks > 0:
            path = work[LASTING.path]
            path_var = work[LASTING.path_var]
            paths = part(work, work.size * work.itemsize, u.paths.shape, work.dtype)
            move(u, paths, ticks, work)
            explain(u, paths, path, path_var, work)
        combine(u, path, path_var, ticks, out)
        if u.scalars.breach:
            bounds.bound(u, ticks, out)
        for b in blocks(out.shape[1]):
            checks += path[b] + u.beams[BEAM.residual][b] + u.beams[BEAM.ceiling][b]
            checks += where_less(zeros(work), out[FORECAST.variance][b], 0.0, math.inf)
            checks += out[FORECAST.variance][b] + u.beams[BEAM.doubt][b] + u.beams[BEAM.home][b]
    check = 1.0 * total(checks)
    for row in range(USER.scale, len(u.numbers)):
        check += abs(u.numbers[row])
    if not (abs(check) < rules.SOUND and u.scalars.scale > 0 and abs(u.scalars.dual) < math.inf):
        u.scalars.anchor_db = u.scalars.limit_db if user else math.nan
        u.scalars.dual = 0.0
        start(link, user, work)


@lean
def admit(link: Link, user: int, r: Readings, column: int, work: np.ndarray) -> float:
    """The level up to which the readings are to be used, or NaN for none of them."""
    u = user_of(link, user)
    each = link.each if user else 1
    s = u.scalars
    loudest = -math.inf
    loudest_beam = 0
    told = False
    for i in range(len(r.order)):
        level = full_power_db(r, r.order[i], column)
        told |= not math.isnan(level)
        if level > loudest:
            loudest = level
            loudest_beam = r.beams[r.order[i]] // each
    if loudest == -math.inf:
        return math.inf if told else math.nan
    if math.isnan(s.anchor_db):
        s.anchor_db = loudest - rules.DB_PER_Y * math.log(s.scale)
    scale_db = s.anchor_db + rules.DB_PER_Y * math.log(s.scale)
    too_high = scale_db + rules.DB_PER_Y * math.log(rules.HIGHEST)
    anchor = max(loudest, s.limit_db)
    strikes = 0.0
    tame = False
    for i in range(len(r.order)):
        level = full_power_db(r, i, column)
        strikes += rules.STRIKES / 2 * (level > too_high)
        tame |= level <= too_high
    if loudest < scale_db + rules.DB_PER_Y * math.log(rules.LOWEST):
        loud = rules.EXPECTED * s.scale
        was_loud = u.beams[BEAM.heard, loudest_beam] > loud
        proven = was_loud or s.strikes >= 1
        expected = proven and u.forecasts[NOW, FORECAST.mean, loudest_beam] > loud
        strikes = 1.0 if expected else rules.NULL_STRIKE
        tame = not expected
        if was_loud and s.strikes >= rules.NULL_STRIKE * (s.readings - 1):
            strikes = rules.STRIKES
    doubted = strikes >= 1 and s.strikes < 1 and s.strikes + strikes < rules.STRIKES
    s.strikes = min(s.strikes + strikes, rules.STRIKES) if strikes else 0.0
    if s.strikes == rules.STRIKES and abs(anchor - scale_db) > rules.RESTART_DB:
        s.anchor_db = anchor
        start(link, user, work)
    return math.inf if not doubted else too_high if tame else math.nan


@lean
def step(
    link: Link,
    user: int,
    r: Readings,
    reported: bool,
    age: float,
    span: float,
    work: np.ndarray,
) -> bool:
    """Take in readings that are `age` ticks old, and let `span` pass. Returns whether any counted.

    A report's other beams are in the working row `rest`.
    """
    later = max(span - rules.LONGEST_SPAN, 0.0)
    column = 0 if reported else user
    each = link.each if user else 1
    most_db = admit(link, user, r, column, work)
    u = user_of(link, user)
    k = u.constants
    s = u.scalars
    path = work[LASTING.path]
    if math.isnan(most_db):
        s.lag = min(s.lag + span, rules.FORGETS_AFTER)
        return False
    span -= later
    behind = max(s.lag - age, 0.0)
    extra = rules.STALENESS * max(age - s.lag, 0.0)
    if not reported:
        given = given_floor(u, link.terms.floor_db)
        for i in r.order:
            level_db = full_power_db(r, i, column)
            if -math.inf < level_db <= most_db:
                note_probed(u, r.beams[i] // each, level_db, backoff_of(r, i), given)
        settle(u)
    unheard = 0.0
    for i in range(0 if user else len(r.order)):
        if not unheard and full_power_db(r, i, column) == -math.inf:
            unheard = sensitivity(u)
    floor = Floor(noise_of(u, link.terms.floor_db), given_floor(u, link.terms.floor_db), unheard)
    s.lag = min(s.lag, age)
    if behind:
        s.speed, s.moving, s.spare = move(u, u.paths, behind, work)
        explain(u, u.paths, u.beams[BEAM.path], u.beams[BEAM.path_var], work)
        pass_time(link, u, behind)

    bound = math.inf
    if reported:
        for i in range(len(r.order)):
            if full_power_db(r, i, column) <= most_db:
                y, _, _, _ = level_of(
                    u, r.beams[i] // each, full_power_db(r, i, column), 0.0, floor
                )
                bound = min(bound, (rules.REPORT_SLACK + math.sqrt(extra)) * y)
        if r.under_db < math.inf:
            y, _, _, _ = level_of(u, 0, r.under_db, 0.0, floor)
            bound = min(bound, (rules.REPORT_SLACK + math.sqrt(extra)) * y)
        _bound_paths(u, bound, extra, work)
    for place in range(len(r.order)):
        i = r.order[place]
        beam = r.beams[i] // each
        level_db = full_power_db(r, i, column)
        if level_db <= most_db:
            y, _, thermal, muffled = level_of(u, beam, level_db, backoff_of(r, i), floor)
            doubt = clamp(1.0 * u.beams[BEAM.doubt, beam], 0.0, 1.0)
            weigh(u, u.tables.lobes[beam], y, extra + muffled + thermal, doubt, work)
    if span:
        s.speed, s.moving, s.spare = move(u, u.paths, span, work)
    explain(u, u.paths, path, u.beams[BEAM.path_var], work)
    follow(u, path)
    for place in range(len(r.order)):
        i = r.order[place]
        beam = r.beams[i] // each
        level_db = full_power_db(r, i, column)
        if level_db <= most_db:
            y, top, thermal, muffled = level_of(u, beam, level_db, backoff_of(r, i), floor)
            learn(u, beam, y, extra + muffled, thermal, len(r.order) == 1, work)
            u.beams[BEAM.heard, beam] = (
                0.0 if muffled > k.spread else max(on_scale(u, level_db), rules.NO_LEVEL)
            )
            s.readings += 1
            if user:
                if s.breach:
                    bounds.lift(u, beam, top)
                check_forecast(u, beam, y, extra + muffled + thermal)
            else:
                search.lower_ceilings(u, beam, top, work)
    if reported:
        residual = u.beams[BEAM.residual]
        rest = work[LASTING.rest]
        ceiling = u.beams[BEAM.ceiling]
        if user:
            bounds.take(u, rest, bound)
        else:
            for b in blocks(len(ceiling)):
                ceiling[b] = where_less(rest[b], 0.5, ceiling[b], bound)
                u.beams[BEAM.covered][b] = larger(u.beams[BEAM.covered][b], rest[b])
        for b in blocks(len(residual)):
            residual[b] -= rest[b] * larger(residual[b] + path[b] - k.rest_cap * bound, 0.0)
    if span:
        pass_time(link, u, span)
    s.lag += later
    _rescale(link, u, user, clamp(behind + span, 1.0, rules.REACH), work)
    return True


@lean
def _bound_paths(u: User, bound: float, extra: float, work: np.ndarray) -> None:
    loudest = work[LASTING.bounding_lobes][: len(u.tables.births)]
    covered = 0.0
    fill(loudest, 0.0)
    for beam in range(u.size):
        if work[LASTING.rest, beam]:
            lobes = u.tables.lobes[beam]
            covered = covered + 1 / u.size
            for c in blocks(len(lobes)):
                loudest[c] = larger(loudest[c], lobes[c])
    weigh(u, loudest, bound, extra, UNDER, work)
    cap = bound * (1 - (1 - u.constants.rest_background) * covered)
    if covered:
        u.scalars.background = min(u.scalars.background, cap)


@lean
def pass_time(link: Link, u: User, ticks: float) -> None:
    k = u.constants
    s = u.scalars
    forget(u, ticks)
    s.background_var = min(s.background_var + ticks * rules.BACKGROUND_DRIFT, rules.BACKGROUND_VAR)
    is_victim = s.limit_db > -math.inf
    stirring = s.moving**2 * min(s.renewal / rules.QUIET, 1.0)
    if s.breach:
        bounds.loosen(u, ticks)
    unrest = k.calm_renewal * s.renewal + k.calm_motion * stirring
    returning = share(ticks * k.renewal_return / (1 + (s.calm / k.calm_ticks) ** 2))
    s.renewal *= (k.renewal / s.renewal) ** returning
    s.spread *= (k.spread / s.spread) ** share(ticks * k.spread_return)
    s.calm = (s.calm + min(ticks, rules.REACH)) / (1 + ticks * unrest)
    if not is_victim:
        search.raise_ceilings(link, u, ticks)


@lean
def _rescale(link: Link, u: User, user: int, ticks: float, work: np.ndarray) -> None:
    k = u.constants
    s = u.scalars
    if user:
        goal = max(limit_of(u), k.lift * s.background)
    else:
        means = work[LASTING.path]
        allowed = link.standing[STAND.allowed]
        for b in blocks(len(allowed)):
            means[b] = (u.beams[BEAM.path][b] + u.beams[BEAM.residual][b]) * allowed[b]
        goal = max(means[best_of(means, u.size)], rules.LOWEST * s.scale)
        goal = max(goal, math.sqrt(math.sqrt(k.least_peak * s.steady)))
    rate = k.rise if goal > s.scale and not user else share(ticks * k.fall)
    s.scale = clamp(s.scale * (goal / s.scale) ** rate, 1 / rules.SCALE_RANGE, rules.SCALE_RANGE)
    s.background = s.scale * clamp(s.background / s.scale, *rules.BACKGROUND)
