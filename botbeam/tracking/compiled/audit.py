"""`plain.audit`, for one link."""

import math

import numpy as np

from botbeam.tracking import rules
from botbeam.tracking.compiled.budget import is_unread
from botbeam.tracking.compiled.clock import reading_ticks
from botbeam.tracking.compiled.readings import Readings, full_power_db
from botbeam.tracking.compiled.rows import lean
from botbeam.tracking.compiled.scratch import LASTING
from botbeam.tracking.compiled.views import Link, user_of
from botbeam.tracking.layout import NAMED_BEAM, NAMED_STEP, SILENT


@lean
def audit(link: Link, user: int, r: Readings, reported: bool, work: np.ndarray) -> float:
    """One victim's step of the price. A report's other beams are in the working row `rest`."""
    if not is_unread(link) or link.answer[NAMED_STEP, 0] == SILENT:
        return 0.0
    beam = link.answer[NAMED_BEAM, 0] // link.each
    most_db = user_of(link, user).scalars.limit_db + link.backoffs_db[link.answer[NAMED_STEP, 0]]
    convicted = judged = False
    for i in range(len(r.beams)):
        level_db = full_power_db(r, i, 0 if reported else user)
        if math.isnan(level_db):
            continue
        if r.beams[i] // link.each == beam:
            judged = True
            convicted |= level_db > most_db + rules.AUDIT_SLACK_DB
        if reported and work[LASTING.rest, beam]:
            judged |= min(level_db, r.under_db) <= most_db
    believed = link.ledger.chance / link.victims
    return link.constants.price_step * reading_ticks(link) * (convicted - judged * believed)
