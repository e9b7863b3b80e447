"""One step of a group of users: readings, a bound on the other beams, and time.

Beliefs stay at the time of a user's last reading. A forecast looks ahead from there.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from botbeam.tracking import rules
from botbeam.tracking.blocks import Tables
from botbeam.tracking.constants import Filter
from botbeam.tracking.layout import USER, Beams, Cells, Forecast, Scalars
from botbeam.tracking.plain import bounds, clock, floor, paths, residual, search
from botbeam.tracking.plain.readings import Readings, levels_of, limit_of, on_scale, tamed
from botbeam.tracking.plain.state import Beliefs, Link, Model, Side, changed, is_beam, share, where


def blank(k: Filter, t: Tables[Tensor], count: int) -> Beliefs:
    """About one user with `count` paths, before any reading."""
    zero = t.births.new_zeros(1, 1, 1)
    s = Scalars(*[zero] * len(USER))._replace(
        scale=zero + 1,
        spare=zero + 1,
        fade=zero + 1,
        nerve=zero + 1,
        background=zero + k.background,
        background_var=zero + rules.BACKGROUND_VAR,
        hiss=zero + k.hiss,
        lobe_misfit=zero + k.misfit,
        clutter=zero + k.misfit,
        spread=zero + k.spread,
        renewal=zero + k.renewal,
        noise=zero + k.noise,
    )
    _, level, level_var = paths.newborn(k, s, count)
    mass = t.births.expand(count, 1, 1, -1) / len(t.births)
    cells = Cells(mass, level.expand_as(mass), level_var.expand_as(mass), 0 * mass)
    moves = t.velocities[:, 2, None, None, None, None].to(mass) * mass
    row = zero.expand(1, 1, len(t.basis))
    rank = t.basis.shape[1]
    beams = Beams(*[row] * len(Beams._fields))
    beams = beams._replace(doubt=row + 1 + rules.OWN, ceiling=row + rules.UNSEEN_CEILING)
    unknown = Forecast(row, row, row)
    b = Beliefs(s, cells, moves, beams, zero.expand(rank, 1, 1, rank), unknown, unknown)
    b = paths.explain(k, t, b)
    return b._replace(now=residual.combine(k, b), later=residual.combine(k, b))


def restarted(side: Side, b: Beliefs, users: Tensor, anchor_db: Tensor) -> Beliefs:
    """These `users [links, users, 1]` forget everything but their limit and their dual."""
    s = b.scalars
    return where(
        users, changed(side.blank, anchor_db=anchor_db, limit_db=s.limit_db, dual=s.dual), b
    )


def forecast(model: Model, side: Side, b: Beliefs, lead: Tensor) -> Beliefs:
    """For now, and for `lead` ticks on. A user whose numbers are not finite starts afresh."""
    k = side.constants
    t = side.tables
    s = b.scalars

    def ahead(ticks: Tensor) -> "tuple[Forecast[Tensor], Tensor]":  # quoted for the tracer
        moved = paths.explain(k, t, paths.move(k, t, b, ticks)).beams
        there = where(ticks > 0, moved, b.beams)
        then = residual.combine(k, residual.forget(k, b._replace(beams=there), ticks))
        if not side.is_target:
            then = bounds.bounded(k, b, then, ticks)
        return then, there.path + then.variance.where(then.variance > 0, math.inf)

    now, checks = ahead(s.lag)
    later, more = ahead(s.lag + lead) if model.leads else (now, checks)
    checks = checks + more + b.beams.residual + b.beams.ceiling + b.beams.doubt + b.beams.home
    check = checks.sum(-1, keepdim=True) + torch.cat(s[USER.scale :], -1).abs().sum(
        -1, keepdim=True
    )
    broken = ~((check.abs() < rules.SOUND) & (s.scale > 0) & s.dual.isfinite())
    b = changed(b._replace(now=now, later=later), dual=s.dual.masked_fill(broken, 0))
    return restarted(side, b, broken, s.limit_db.masked_fill(s.limit_db.isinf(), math.nan))


def admit(side: Side, b: Beliefs, r: Readings) -> tuple[Beliefs, Tensor]:
    """Which readings to use. One far off the scale is doubted, and more in a row are believed.

    A faint one is most likely a null, unless the forecast there was loud. A mere guess does not
    count, so the first such beam must also have been read loud. If that was the only reading which
    was not faint, nothing speaks for the scale any more.
    """
    s = b.scalars
    levels_db = r.levels_db + r.backoffs_db
    loudest, place = levels_db.nan_to_num(-math.inf, neginf=-math.inf).max(-1, keepdim=True)
    heard = loudest > -math.inf
    above_anchor_db = rules.DB_PER_Y * s.scale.log()
    anchor_db = torch.where(s.anchor_db.isnan() & heard, loudest - above_anchor_db, s.anchor_db)
    scale_db = anchor_db + above_anchor_db
    high = levels_db > scale_db + rules.DB_PER_Y * math.log(rules.HIGHEST)
    low = heard & (loudest < scale_db + rules.DB_PER_Y * math.log(rules.LOWEST))
    beam = r.beams.gather(-1, place)
    loud = rules.EXPECTED * s.scale
    was_loud = b.beams.heard.gather(-1, beam) > loud
    expected = (was_loud | (s.strikes >= 1)) & (b.now.mean.gather(-1, beam) > loud)
    refuted = low & was_loud & (s.strikes >= rules.NULL_STRIKE * (s.readings - 1))
    strikes = rules.STRIKES / 2 * high.sum(-1, keepdim=True)
    strikes = (strikes + low * torch.where(expected, 1.0, rules.NULL_STRIKE)).to(s.strikes)
    strikes = strikes.masked_fill(refuted, rules.STRIKES)
    doubted = (strikes >= 1) & (s.strikes < 1) & (s.strikes + strikes < rules.STRIKES)
    strikes = (s.strikes + strikes).clamp_max(rules.STRIKES) * (strikes > 0)
    b = changed(b, anchor_db=anchor_db, strikes=strikes.where(heard, s.strikes))
    anchor_db = loudest.maximum(s.limit_db)
    moved = (anchor_db - scale_db).abs() > rules.RESTART_DB
    b = restarted(side, b, heard & (strikes == rules.STRIKES) & moved, anchor_db)
    return b, ~levels_db.isnan() & ~(doubted & (high | low))


class Rest(NamedTuple):
    """The beams that a report says were weaker than all of those whose levels it gives."""

    beams: Tensor  # `[links, 1, beams]` of bool
    #: `[links, 1, 1]`: a level that they are known to be under besides, or inf.
    under_db: Tensor


def step(
    model: Model,
    side: Side,
    link: Link,
    b: Beliefs,
    r: Readings,
    others: Rest | None,
    age: Tensor,
    span: Tensor | None,
) -> tuple[Beliefs, Tensor]:
    """Take in readings that are `age` ticks old, and let `span` pass. Also says whose counted."""
    k = side.constants
    t = side.tables
    (b, used) = admit(side, b, r)
    informed = used.any(-1, keepdim=True)
    lag = b.scalars.lag
    unread = b if span is None else changed(b, lag=(lag + span).clamp_max(rules.FORGETS_AFTER))
    behind = (lag - age).clamp_min(0)
    extra = rules.STALENESS * (age - lag).clamp_min(0)
    if others is None:
        b = floor.settle(k, floor.note_probed(b, r, used, link.terms.floor_db))
    level = levels_of(side, b, r, link.terms.floor_db)
    heard = on_scale(b.scalars, r.levels_db + r.backoffs_db).clamp_min(rules.NO_LEVEL).to(level.y)
    heard = heard.masked_fill(level.muffled > k.spread, 0)
    each = list(zip(*[part.split(1, -1) for part in (used, r.beams, *level, heard)], strict=True))

    b = changed(b, lag=lag.minimum(age))
    caught_up = paths.explain(k, t, paths.move(k, t, b, behind))
    b = where(behind > 0, pass_time(model, side, link, caught_up, behind), b)
    if others is not None:
        rest = others.beams
        under = (tamed(k, b, others.under_db) ** 0.25).to(level.y)
        weakest = level.y.masked_fill(~used, math.inf).amin(-1, keepdim=True).minimum(under)
        bound = (rules.REPORT_SLACK + extra.sqrt()) * weakest
        # A path is bounded by the loudest beam that it would have given among the rest.
        b = paths.weigh(k, b, (rest[..., None] * t.lobes).amax(-2), bound, extra, None)
        covered = rest.to(bound).mean(-1, keepdim=True)
        cap = (bound * (1 - (1 - k.rest_background) * covered)).masked_fill(covered == 0, math.inf)
        b = changed(b, background=b.scalars.background.minimum(cap))
    for counts, beam, y, _, thermal, muffled, _ in each:
        doubt = b.beams.doubt.gather(-1, beam).clamp(0, 1)
        b = where(
            counts, paths.weigh(k, b, t.lobes[beam[..., 0]], y, extra + muffled + thermal, doubt), b
        )
    if span is not None:
        b = paths.move(k, t, b, span.clamp_max(rules.LONGEST_SPAN))
    b = residual.follow(k, paths.explain(k, t, b), b.beams.path)
    for counts, beam, y, top, thermal, muffled, raw in each:
        taught = residual.learn(k, t, b, beam, y, extra + muffled, thermal, len(each) == 1)
        here = is_beam(beam, b.beams.heard)
        last_heard = torch.where(here, raw, b.beams.heard)
        taught = changed(taught, heard=last_heard, readings=b.scalars.readings + 1)
        if side.is_target:
            b = where(counts, search.lower_ceilings(k, t, taught, beam, top), b)
        else:
            taught = bounds.lift(taught, beam, top)
            b = where(
                counts, residual.check_forecast(k, taught, beam, y, extra + muffled + thermal), b
            )
    if others is not None:
        if side.is_target:
            b = where(rest, changed(b, ceiling=bound, covered=torch.ones_like(bound)), b)
        else:
            b = bounds.take(k, b, rest, bound)
        capped = b.beams.residual.minimum(k.rest_cap * bound - b.beams.path)
        b = where(rest, changed(b, residual=capped), b)
    if span is not None:
        passed = span.clamp_max(rules.LONGEST_SPAN)
        b = pass_time(model, side, link, b, passed)
        b = changed(b, lag=b.scalars.lag + (span - passed))
        behind = behind + passed
    return where(informed, rescale(side, link, b, behind.clamp(1, rules.REACH)), unread), informed


def pass_time(model: Model, side: Side, link: Link, b: Beliefs, ticks: Tensor) -> Beliefs:
    """All that `ticks` change, but for the paths. Only time that readings vouch for adds calm."""
    k = side.constants
    s = b.scalars
    stirring = s.moving**2 * (s.renewal / rules.QUIET).clamp_max(1)
    unrest = k.calm_renewal * s.renewal + k.calm_motion * stirring
    returning = share(ticks * k.renewal_return / (1 + (s.calm / k.calm_ticks) ** 2))
    if not side.is_target:
        b = changed(b, ceiling=bounds.loosened(b, ticks))
    b = changed(
        residual.forget(k, b, ticks),
        background_var=(s.background_var + ticks * rules.BACKGROUND_DRIFT).clamp_max(
            rules.BACKGROUND_VAR
        ),
        renewal=s.renewal * (k.renewal / s.renewal) ** returning,
        spread=s.spread * (k.spread / s.spread) ** share(ticks * k.spread_return),
        calm=(s.calm + ticks.clamp_max(rules.REACH)) / (1 + ticks * unrest),
    )
    if not side.is_target:
        return b
    c = model.constants
    level = search.sought(c, b, link.picks.held)
    return search.raise_ceilings(k, b, level, *clock.unslowed(c, link, ticks))


def rescale(side: Side, link: Link, b: Beliefs, ticks: Tensor) -> Beliefs:
    """Follow the target's peak among the allowed beams, or the limit of a victim that is not far
    over it on every beam."""
    k = side.constants
    s = b.scalars
    rate = share(ticks * side.constants.fall)
    if side.is_target:
        means = (b.beams.path + b.beams.residual) * link.standing.allowed[:, None]
        goal = means.amax(-1, keepdim=True).maximum(rules.LOWEST * s.scale)
        # A rise that the floor's scatter could give must not pass for the peak.
        goal = goal.maximum((k.least_peak * s.steady) ** 0.25)
        rate = rate.masked_fill(goal > s.scale, k.rise)
    else:
        goal = limit_of(s).to(s.scale).maximum(k.lift * s.background)
    scale = (s.scale * (goal / s.scale) ** rate).clamp(1 / rules.SCALE_RANGE, rules.SCALE_RANGE)
    return changed(
        b, scale=scale, background=scale * (s.background / scale).clamp(*rules.BACKGROUND)
    )
