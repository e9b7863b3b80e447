"""`plain.readings`: from one user's levels, as they were told, to the filter's own."""

import math
from typing import NamedTuple

import numpy as np

from botbeam.tracking import rules
from botbeam.tracking.compiled.rows import clamp, lean
from botbeam.tracking.compiled.views import User
from botbeam.tracking.layout import BEAM, FORECAST, NOW


class Readings(NamedTuple):
    """One call's, on one link."""

    beams: np.ndarray  # `[count]`
    levels: np.ndarray  # `[count, columns]`
    backoffs_db: np.ndarray  # `[count]`, or empty for full power
    #: 10 for powers, 20 for amplitudes, or 0 for dB.
    db_per_decade: float
    #: Whether the levels are a report's, in which the first of equal ones was the strongest.
    ranked: bool
    #: A level that a report's other beams are under, as are those whose own is NaN. Or inf.
    under_db: float
    #: The readings' places, weakest first, once `sort` has run.
    order: np.ndarray


@lean
def backoff_of(r: Readings, i: int) -> float:
    return r.backoffs_db[i] if len(r.backoffs_db) else 0.0


@lean
def measured_db(r: Readings, i: int, column: int) -> float:
    """NaN for a level that cannot be, and for one from a slot of silence."""
    level = r.levels[i, column]
    if r.db_per_decade and not math.isnan(level):
        level = r.db_per_decade * math.log10(level) if level > 0 else -math.inf
    for earlier in range(i if r.ranked else 0):
        level -= rules.RANK_DB * (r.levels[earlier, column] == r.levels[i, column])
    return level if level < math.inf and backoff_of(r, i) < math.inf else math.nan


@lean
def full_power_db(r: Readings, i: int, column: int) -> float:
    return measured_db(r, i, column) + backoff_of(r, i)


@lean
def sort(r: Readings) -> None:
    """Shell's sort, which needs no memory."""
    order = r.order
    for i in range(len(order)):
        order[i] = i
    gap = len(order)
    while gap > 1:
        gap = max(gap * 5 // 11, 1)
        for i in range(gap, len(order)):
            moving = order[i]
            j = i
            while j >= gap and _key(r, order[j - gap]) > _key(r, moving):
                order[j] = order[j - gap]
                j -= gap
            order[j] = moving


@lean
def _key(r: Readings, i: int) -> tuple[float, int, int]:
    level = full_power_db(r, i, 0)
    return -math.inf if math.isnan(level) else level, r.beams[i], i


@lean
def on_scale(u: User, level_db: float) -> float:
    """In y. It is 0 for a level that was not heard, and for any before the first that was."""
    y = math.exp((level_db - u.scalars.anchor_db) / rules.DB_PER_Y)
    return min(y, 1e9) if y > 0 else 0.0


@lean
def limit_of(u: User) -> float:
    return max(over_floor(u, on_scale(u, u.scalars.limit_db)), 1e-9)


@lean
def over_floor(u: User, y: float) -> float:
    return _fourth_root(max(y**4 - u.scalars.steady, 0.0))


@lean
def given_floor(u: User, floor_db: float) -> float:
    if math.isnan(floor_db):
        return 0.0
    return clamp(on_scale(u, floor_db), 1e-3 * u.scalars.scale, 1e9) ** 4


@lean
def noise_of(u: User, floor_db: float) -> float:
    s = u.scalars
    noise = (s.hiss * s.background) ** 4
    given = given_floor(u, floor_db)
    if given:
        noise = max(given - s.steady, 0.0) + min(s.steady / given, 1.0) * min(noise, given)
    return clamp(noise, (1e-3 * s.scale) ** 4, (rules.HIGHEST * s.scale) ** 4)


@lean
def sensitivity(u: User) -> float:
    weakest = math.inf
    for level in u.beams[BEAM.heard, : u.size]:
        heard = over_floor(u, 1.0 * level) if level > 2 * rules.NO_LEVEL else u.scalars.scale
        weakest = min(weakest, heard)
    return weakest


class Floor(NamedTuple):
    """What `level_of` needs of a user, as it was before the call's first reading."""

    noise: float
    given: float
    #: The most that an unheard level can have been.
    unheard: float


@lean
def level_of(
    u: User, beam: int, level_db: float, backoff_db: float, floor: Floor
) -> tuple[float, float, float, float]:
    """`plain.readings.Level`."""
    k = u.constants
    scale = u.scalars.scale
    steady = u.scalars.steady
    mean = 1.0 * u.forecasts[NOW, FORECAST.mean, beam]
    power = max(on_scale(u, level_db) ** 4 - steady, k.least_rise * steady)
    power = min(power, (rules.HIGHEST * scale) ** 4) + (k.depth * scale) ** 4
    read = _fourth_root(power)
    top = max(read, floor.unheard) if level_db == -math.inf else read
    thermal = thermal_of(mean, floor.noise)
    if not backoff_db:
        return read, top, thermal / scale**2, 0.0
    gain = 10 ** (backoff_db / 10)
    mean_noise = floor.given if floor.given else floor.noise
    added = min(mean_noise, (rules.HIGHEST * scale) ** 4) * (gain - 1)
    expected = _fourth_root(mean**4 + added)
    high = max(mean + scale, _fourth_root(max(power - rules.BURIED * added, 0.0)))
    slope = max((_fourth_root(high**4 + added) - expected) / (high - mean), 1e-3)
    variance = thermal_of(expected, floor.noise * gain)
    y = mean + (read - expected + 1.5 * (variance - thermal) / expected) / slope
    return y, top, thermal / scale**2, max(variance / slope**2 - thermal, 0.0) / scale**2


@lean
def _fourth_root(power: float) -> float:
    return math.sqrt(math.sqrt(power))


@lean
def thermal_of(y: float, noise: float) -> float:
    return noise / (8 * (y**2 + math.sqrt(noise)))
