"""Starting a user afresh from a forecast: after a move of its limit, or from another model's."""

import math

import numpy as np

from botbeam.tracking import rules
from botbeam.tracking.compiled.floor import settle
from botbeam.tracking.compiled.paths import explain
from botbeam.tracking.compiled.readings import over_floor
from botbeam.tracking.compiled.residual import learn
from botbeam.tracking.compiled.rows import clamp, lean
from botbeam.tracking.compiled.scratch import LASTING
from botbeam.tracking.compiled.search import lower_ceilings
from botbeam.tracking.compiled.user import start
from botbeam.tracking.compiled.views import Link, User, user_of
from botbeam.tracking.compiled.weighing import weigh
from botbeam.tracking.layout import BEAM, FORECAST, NOW


@lean
def move_limit(link: Link, user: int, limit_db: float, work: np.ndarray) -> None:
    """Beliefs are too coarse far from the old limit, so there the last readings stand in."""
    u = user_of(link, user)
    moved = abs(limit_db - u.scalars.limit_db)
    u.scalars.limit_db = limit_db
    if moved <= rules.LIMIT_LEEWAY_DB:
        settle(u)
        return
    mean = u.forecasts[NOW, FORECAST.mean]
    doubt = u.forecasts[NOW, FORECAST.doubt]
    heard = u.beams[BEAM.heard]
    scale = u.scalars.scale
    for beam in range(u.size):
        level = over_floor(u, 1.0 * heard[beam])
        if heard[beam] > 0 and not scale / 2 < level < rules.HIGHEST * scale:
            mean[beam] = level
        elif mean[beam] < scale / 2:
            doubt[beam] = 1.0
    relearn(link, user, work)


@lean
def _noise(u: User, doubt: float) -> float:
    return u.constants.spread * doubt / (1 - doubt)


@lean
def relearn(link: Link, user: int, work: np.ndarray) -> None:
    """Each beam's forecast is taken as a reading, which is as noisy as the forecast is in doubt."""
    u = user_of(link, user)
    levels = work[LASTING.rest]
    doubts = work[LASTING.bounding_lobes]
    k = u.constants
    s = u.scalars
    path = u.beams[BEAM.path]
    loudest = 0.0
    for beam in range(u.size):
        levels[beam] = ((1.0 * u.forecasts[NOW, FORECAST.mean, beam]) ** 4 + s.steady) ** 0.25
        doubts[beam] = clamp(1.0 * u.forecasts[NOW, FORECAST.doubt, beam], 0.0, 1.0)
        loudest = max(loudest, levels[beam] if doubts[beam] < 1 else 0.0)
    loudest_db = s.anchor_db + rules.DB_PER_Y * math.log(loudest)
    anchor_db = max(s.limit_db, loudest_db - rules.RESTART_DB) if user else loudest_db
    factor = math.exp((s.anchor_db - anchor_db) / rules.DB_PER_Y)
    known = 0 < loudest < math.inf
    s.anchor_db = anchor_db if known else s.limit_db if user else math.nan
    start(link, user, work)
    if not (known and factor < math.inf):
        return
    for beam in range(u.size):
        u.beams[BEAM.heard, beam] = levels[beam] * factor * (doubts[beam] < 0.5)
        levels[beam] = clamp(levels[beam] * factor, k.depth, rules.HIGHEST)
        if doubts[beam] < 1:
            weigh(u, u.tables.lobes[beam], levels[beam], _noise(u, doubts[beam]), 1.0, work)
    explain(u, u.paths, path, u.beams[BEAM.path_var], work)
    for beam in range(u.size):
        if doubts[beam] < 1:
            learn(u, beam, levels[beam], _noise(u, doubts[beam]), 0.0, u.size == 1, work)
            s.spread = k.spread
            s.renewal = k.renewal
            s.noise = k.noise
        if doubts[beam] < 0.5 and not user:
            lower_ceilings(u, beam, levels[beam], work)
    residual = u.beams[BEAM.residual]
    for beam in range(u.size):
        residual[beam] += (1 - doubts[beam] ** 4) * (levels[beam] - path[beam] - residual[beam])
