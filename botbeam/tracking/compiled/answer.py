"""`plain.answer`, for one link."""

import math

import numpy as np

from botbeam.tracking.compiled.budget import is_unread, price_of, spare_tokens
from botbeam.tracking.compiled.choice import best_pick, pass_over, survey, toll_of
from botbeam.tracking.compiled.clock import payback
from botbeam.tracking.compiled.foresight import foresee
from botbeam.tracking.compiled.rows import lean
from botbeam.tracking.compiled.views import Link
from botbeam.tracking.layout import NAMED_BEAM, NAMED_STEP, NOW, SILENT, STAND


@lean
def grant(link: Link, beams: np.ndarray, backoffs_db: np.ndarray, work: np.ndarray) -> None:
    ledger = link.ledger
    picks = link.picks
    answer = link.answer
    if not ledger.named:
        room = link.beams if is_unread(link) else max(math.floor(spare_tokens(link)), 0)
        ledger.room = 0.0 if picks.step == SILENT else room
        answer[NAMED_BEAM, 0] = beams[0] if beams[0] >= 0 else picks.probe
        answer[NAMED_STEP, 0] = picks.step
        ledger.named = 1.0
    if len(beams) > ledger.named:
        _name_more(link, len(beams), work)
    for i in range(len(beams)):
        beams[i] = answer[NAMED_BEAM, i]
        backoffs_db[i] = link.backoffs_db[answer[NAMED_STEP, i]] if i < ledger.room else math.inf
    ledger.asked = max(ledger.asked, min(ledger.room, len(beams)))


@lean
def _name_more(link: Link, count: int, work: np.ndarray) -> None:
    c = link.constants
    answer = link.answer
    last = link.picks.last
    pays = payback(link)
    o = foresee(link, NOW * count, len(link.backoffs_db), pays, work)
    survey(link, o, c.width, pays, work)
    toll = toll_of(link, o, last)
    price = price_of(link, c.price)
    for i in range(1, count):
        pass_over(o, answer[NAMED_BEAM, i - 1], 1.0, work)
        if i >= link.ledger.named:
            beam, step, _, _ = best_pick(link, o, last, toll, price, work)
            answer[NAMED_BEAM, i] = beam
            answer[NAMED_STEP, i] = step
    link.ledger.named = count


@lean
def withdraw(link: Link) -> None:
    for i in range(int(link.ledger.named)):
        if not link.standing[STAND.allowed, link.answer[NAMED_BEAM, i]]:
            link.ledger.named = 0.0
