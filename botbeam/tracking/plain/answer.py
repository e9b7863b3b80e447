"""A slot's transmissions. Once named they stay as they are until the slot ends."""

import math

import torch
from torch import Tensor

from botbeam.tracking.layout import NAMED_BEAM, NAMED_STEP, SILENT
from botbeam.tracking.plain.budget import is_unread, room_of
from botbeam.tracking.plain.choice import likeness_to, probe_scores
from botbeam.tracking.plain.state import Link, Model, is_beam


def grant(model: Model, link: Link, first: Tensor, count: int) -> tuple[Link, Tensor, Tensor]:
    """`count` beams and their back-offs, each `[links, count]`. They are owed from now on.

    Each beam after the first is the best of the rest, and teaches less the more it is like those
    before it. Those for which the tokens have no room are silent.

    Args:
        first: `[links, 1]`: the caller's own first beam, or a negative number for the filter's.
    """
    ledger = link.ledger
    picks = link.picks
    room = room_of(link).masked_fill(is_unread(link), link.answer.shape[-1])
    room = room.masked_fill(picks.step == SILENT, 0).where(ledger.named == 0, ledger.room)
    kept = (torch.arange(count, device=first.device) < ledger.named)[:, None]
    named = [torch.stack([first.where(first >= 0, picks.probe), picks.step], 1)]
    named[0] = link.answer[..., :1].where(kept[..., :1], named[0])
    if count > 1:
        gain, lesson, standing, _ = probe_scores(model, link, model.constants.width)
    for place in range(1, count):
        before = named[-1][:, NAMED_BEAM]
        lesson = lesson * (1 - likeness_to(model.target.tables.basis, before)).clamp_min(0)
        standing = standing.masked_fill(is_beam(before, standing), -math.inf)
        best = (gain + lesson + standing).transpose(0, 1).flatten(1).argmax(1, keepdim=True)
        new = torch.stack([best % gain.shape[2], best // gain.shape[2]], 1)
        named.append(link.answer[..., place, None].where(kept[..., place, None], new))
    answer = torch.cat([*named, link.answer[..., count:]], -1)
    backoffs_db = link.backoffs_db.gather(1, answer[:, NAMED_STEP, :count].clamp_min(0))
    backoffs_db = backoffs_db.masked_fill(torch.arange(count, device=room.device) >= room, math.inf)
    ledger = ledger._replace(
        named=ledger.named.clamp_min(count),
        room=room,
        asked=ledger.asked.maximum(room.clamp_max(count)),
    )
    return link._replace(ledger=ledger, answer=answer), answer[:, NAMED_BEAM, :count], backoffs_db


def withdraw(link: Link) -> Link:
    """An answer that names a beam which is no longer allowed is made anew."""
    named = torch.arange(link.answer.shape[-1], device=link.answer.device) < link.ledger.named
    barred = named & (link.standing.allowed.gather(1, link.answer[:, NAMED_BEAM]) == 0)
    named = link.ledger.named.masked_fill(barred.any(1, keepdim=True), 0)
    return link._replace(ledger=link.ledger._replace(named=named))
