"""`plain.weighing`, for one user."""

import math
from typing import Any

import numpy as np

from botbeam.tracking.compiled.lanes import blocks, larger, smaller, sqrt, total, where_less, zeros
from botbeam.tracking.compiled.readings import Readings, backoff_of, full_power_db
from botbeam.tracking.compiled.rows import clamp, fill, lean
from botbeam.tracking.compiled.views import Link, User, user_of
from botbeam.tracking.layout import FORECAST, GAIN, LEVEL, MARK, MASS, NOW, VARIANCE
from botbeam.tracking.rules import DB_PER_Y, REPORT_SLACK
from botbeam.tracking.site import rules


@lean
def on_site_scale(u: User, level_db: float) -> float:
    y = math.exp((level_db - u.tables.site_facts.reference_db) / DB_PER_Y)
    return min(y, rules.LOUDEST) if y > 0 else 0.0


@lean
def slope_of(u: User, level: Any) -> Any:
    square = level * level
    return level * larger(
        1.0 - u.tables.site_facts.floor**4 / (square * square), rules.LEAST_SIGNAL
    )


@lean
def under(margin: Any, variance: Any) -> Any:
    w = margin / sqrt(4.0 * variance + margin * margin)
    return 0.5 + w * (0.75 - 0.25 * w * w)


@lean
def _reading(link: Link, u: User, level_db: float, backoff_db: float) -> tuple[float, float]:
    floor = u.tables.site_facts.floor
    high = max(on_site_scale(u, level_db), floor if level_db == -math.inf else 0.0)
    low = 0.0 if level_db == -math.inf else high
    if backoff_db:
        given = not math.isnan(link.terms.floor_db)
        noise = (on_site_scale(u, link.terms.floor_db) if given else floor) ** 4
        low = max(low**4 - noise * (10 ** (backoff_db / 10) - 1), 0.0) ** 0.25
    return (high + low) / 2, ((high - low) / 2) ** 2


@lean
def _blind_density(link: Link, u: User, beam: int, y: float, extra: float) -> float:
    s = u.scalars
    mean = 1.0 * u.forecasts[NOW, FORECAST.mean, beam]
    sigma = math.sqrt(1.0 * u.forecasts[NOW, FORECAST.variance, beam])
    unit = on_site_scale(u, s.anchor_db)
    level = unit * (mean**4 + s.steady) ** 0.25
    spread = unit * ((mean + sigma) ** 4 + s.steady) ** 0.25 - level
    variance = spread**2 + (link.constants.site_noise * level) ** 2 + extra + rules.LEAST_FLOOR**4
    return 12 * variance**2 * (4 * variance + (y - level) ** 2) ** -2.5 + rules.LEAST_DENSITY


@lean
def _normalise(mass: np.ndarray, summed: float) -> None:
    for s in blocks(len(mass)):
        mass[s] = where_less(mass[s], 1e-25 * summed, 0.0, mass[s] * (1 / summed))


@lean
def _read(
    u: User, beam: int, y: float, extra: float, noise: float, places: float, before: np.ndarray
) -> tuple[float, float]:
    """Returns the reading's density under the masses `before`, and their share that knows it."""
    levels = u.tables.logged[LEVEL, beam]
    variances = u.tables.logged[VARIANCE, beam]
    mass = u.whereabouts[MASS]
    gain = u.whereabouts[GAIN]
    doubt = u.recall.doubt
    density = known = summed = learnt = zeros(mass)
    for s in blocks(len(mass)):
        slope = slope_of(u, levels[s])
        error = y - levels[s] - slope * gain[s]
        own = larger(variances[s], 0.0 - variances[s]) + noise * noise * levels[s] * levels[s]
        variance = own + doubt * slope * slope + extra
        inverse = 1.0 / (4.0 * variance + error * error)
        pdf = 12.0 * variance * inverse * variance * inverse * sqrt(inverse) + rules.LEAST_DENSITY
        pdf *= smaller(places / u.tables.marks[MARK.rivals][s], 1.0)
        density += before[s] * pdf
        known += where_less(variances[s], 0.0, 0.0, before[s])
        mass[s] *= pdf
        summed += mass[s]
        step = 5.0 * doubt * slope * inverse
        gain[s] = smaller(larger(gain[s] + step * error, rules.GAINS[0]), rules.GAINS[1])
        learnt += mass[s] * step * slope
    u.recall.doubt = doubt * max(1 - total(learnt) / total(summed), rules.LEAST_DOUBT_KEPT)
    _normalise(mass, total(summed))
    return 1.0 * total(density), 1.0 * total(known)


@lean
def _bound(u: User, rest: np.ndarray, bound: float, loudest: np.ndarray) -> float:
    mass = u.whereabouts[MASS]
    fill(loudest, 0.0)
    for beam in range(u.size):
        if rest[beam]:
            levels = u.tables.logged[LEVEL, beam]
            for s in blocks(len(mass)):
                loudest[s] = larger(loudest[s], levels[s])
    variance = (rules.BOUND_SIGMA * bound) ** 2 + rules.LEAST_FLOOR**4
    summed = zeros(mass)
    for s in blocks(len(mass)):
        margin = REPORT_SLACK * bound - loudest[s] * (1.0 + u.whereabouts[GAIN][s])
        mass[s] *= rules.BROKEN_BOUND + under(margin, zeros(mass) + variance)
        summed += mass[s]
    _normalise(mass, total(summed))
    return 1.0 * total(summed)


@lean
def weigh(
    link: Link,
    user: int,
    r: Readings,
    reported: bool,
    late: float,
    rest: np.ndarray,
    work: np.ndarray,
) -> None:
    c = link.constants
    u = user_of(link, user)
    column = 0 if reported else user
    each = link.each if user else 1
    before = work[0]
    for s in blocks(len(before)):
        before[s] = u.whereabouts[MASS][s]
    relative = rules.STALENESS * late + reported * rules.ROUNDING**2
    places = rules.RIVALS * len(r.order) if reported else math.inf
    weakest_db = r.under_db
    evidence = count = 0.0
    for i in r.order:
        level_db = full_power_db(r, i, column)
        if math.isnan(level_db):
            continue
        weakest_db = min(weakest_db, level_db)
        beam = r.beams[i] // each
        y, extra = _reading(link, u, level_db, backoff_of(r, i))
        extra += relative * y * y
        density, known = _read(u, beam, y, extra, c.site_noise, places, before)
        ratio = math.log(density / _blind_density(link, u, beam, y, extra))
        evidence += known * clamp(ratio, -rules.MOST_EVIDENCE, rules.MOST_EVIDENCE)
        count += 1
    evidence /= math.sqrt(count)
    if reported:
        held = _bound(u, rest, on_site_scale(u, weakest_db), work[1])
        evidence += math.log(min(2 * held, 1.0))
    gain = zeros(before)
    for s in blocks(len(before)):
        gain += u.whereabouts[MASS][s] * u.whereabouts[GAIN][s]
    evidence = evidence * (u.scalars.readings > 0) - (1.0 * total(gain)) ** 2 / (2 * rules.GAIN_VAR)
    odds = rules.TRUST_KEPT * u.recall.odds + c.site_trust * evidence
    u.recall.odds = clamp(odds, -rules.MOST_ODDS, rules.MOST_ODDS)


@lean
def place(u: User, position: np.ndarray) -> None:
    facts = u.tables.site_facts
    marks = u.tables.marks
    mass = u.whereabouts[MASS]
    x = clamp(position[0] - facts.x, -1e6, 1e6)
    y = clamp(position[1] - facts.y, -1e6, 1e6)
    z = clamp(position[2] - facts.z, -1e6, 1e6)
    summed = zeros(mass)
    for s in blocks(len(mass)):
        across = marks[MARK.x][s] - x
        along = marks[MARK.y][s] - y
        up = marks[MARK.z][s] - z
        near = 1.0 / (1.0 + (across * across + along * along + up * up) * (0.25 / facts.scatter))
        mass[s] *= near * near * near + rules.LEAST_DENSITY
        summed += mass[s]
    _normalise(mass, total(summed))
