"""Where the data beam is not read, other readings may still show whether it broke a limit."""

import math

from torch import Tensor

from botbeam.tracking import rules
from botbeam.tracking.constants import Choice
from botbeam.tracking.layout import NAMED_BEAM, NAMED_STEP, SILENT
from botbeam.tracking.plain.budget import is_unread
from botbeam.tracking.plain.clock import reading_ticks
from botbeam.tracking.plain.readings import Readings
from botbeam.tracking.plain.state import Link
from botbeam.tracking.plain.user import Rest


def audit(c: Choice, link: Link, r: Readings, each: int, rest: Rest | None) -> Link:
    """Put what the victims' readings `r` show of the latest transmission in the place of belief.

    A victim convicts it by reading its beam over the limit, once the back-off is taken off. It
    clears it by reading it under, or by a report whose weakest beam is under. Otherwise nothing
    is shown. A verdict stands for the usual time between readings:

        log price += step · ticks · Σ (convicted − believed / victims), over those with a verdict

    Args:
        each: The codebook's beams for each one that victims tell apart.
    """
    beam = (link.answer[:, NAMED_BEAM, :1] // each)[..., None]
    step = link.answer[:, NAMED_STEP, :1]
    most_db = (
        link.victims.scalars.limit_db + link.backoffs_db.gather(1, step.clamp_min(0))[..., None]
    )
    levels_db = r.levels_db + r.backoffs_db
    on_it = (r.beams == beam) & ~levels_db.isnan()
    convicted = (on_it & (levels_db > most_db + rules.AUDIT_SLACK_DB)).any(-1)
    judged = on_it.any(-1)
    if rest is not None:
        weakest_db = levels_db.nan_to_num(math.inf, neginf=-math.inf).amin(-1, keepdim=True)
        told = ~levels_db.isnan().all(-1, keepdim=True)
        under = told & (weakest_db.minimum(rest.under_db) <= most_db)
        judged = judged | (under & rest.beams.gather(-1, beam))[..., 0]
    believed = link.ledger.chance / max(judged.shape[1], 1)
    excess = (convicted.double() - judged * believed).sum(1, keepdim=True)
    ticks = reading_ticks(c, link)
    moved = (link.ledger.log_price + c.price_step * ticks * excess).clamp(*rules.LOG_PRICE)
    log_price: Tensor = moved.where(is_unread(link) & (step != SILENT), link.ledger.log_price)
    return link._replace(ledger=link.ledger._replace(log_price=log_price))
