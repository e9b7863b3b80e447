"""`plain.readings`: from one user's levels, as they were told, to the filter's own."""

import math
from typing import NamedTuple

import numpy as np

from botbeam.tracking import rules
from botbeam.tracking.compiled.rows import clamp, lean
from botbeam.tracking.compiled.views import User
from botbeam.tracking.layout import FORECAST, NOW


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
            moving, j = order[i], i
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
    return max(on_scale(u, u.scalars.limit_db), 1e-9)


@lean
def floor_of(u: User, floor_db: float) -> float:
    s = u.scalars
    floor = s.hiss * s.background if math.isnan(floor_db) else on_scale(u, floor_db)
    return clamp(floor, 1e-3 * s.scale, rules.HIGHEST * s.scale)


@lean
def level_of(
    u: User, beam: int, level_db: float, backoff_db: float, floor: float
) -> tuple[float, float, float, float]:
    """`plain.readings.Level`."""
    k, scale, mean = u.constants, u.scalars.scale, 1.0 * u.forecasts[NOW, FORECAST.mean, beam]
    power = min(on_scale(u, level_db), rules.HIGHEST * scale) ** 4 + (k.depth * scale) ** 4
    top, thermal = _fourth_root(power), thermal_of(mean, floor**4)
    if not backoff_db:
        return top, top, thermal / scale**2, 0.0
    added = floor**4 * (10 ** (backoff_db / 10) - 1)
    expected = _fourth_root(mean**4 + added)
    high = max(mean + scale, _fourth_root(max(power - rules.BURIED * added, 0.0)))
    slope = max((_fourth_root(high**4 + added) - expected) / (high - mean), 1e-3)
    variance = thermal_of(expected, floor**4 + added)
    y = mean + (top - expected + 1.5 * (variance - thermal) / expected) / slope
    return y, top, thermal / scale**2, max(variance / slope**2 - thermal, 0.0) / scale**2


@lean
def _fourth_root(power: float) -> float:
    return math.sqrt(math.sqrt(power))


@lean
def thermal_of(y: float, noise: float) -> float:
    return noise / (8 * (y**2 + math.sqrt(noise)))
