"""Restarting after a jump, and taking a restart back."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from botbeam._core.masks import may_hold
from botbeam.models.drift.mingling import SAME_PLACE
from botbeam.models.drift.rows import Rows, taken

# The rows before the new ones at which a jump can be placed.
_SEARCHED_ROWS = 7
# The chance of a jump in any one round.
_LOG_HAZARD = math.log(0.01)
# What an ordinary reading's squared surprise stays under.
_ALLOWANCE = 2.0
# A restart is weighed only past this excess, and no one reading can bring more.
_MOST_EXCESS = 6.0


def likeliest_epochs(
    rows: Rows, new: int, nearby: Tensor, evidence: Callable[[Tensor], Tensor]
) -> tuple[Tensor, Tensor]:
    """The rows' epochs, and `[*trials]` whether a jump is suspected but not yet shown.

    Each output weighs its epochs as they are, with a new restart where the surprises began, and
    with a recent restart taken back. Near known ground a surprise is more often a steep slope,
    so there a restart needs one at a place that was read before.

    Args:
        evidence: The log-likelihood `[*trials, outputs]` of some epochs.
    """
    searched = _SEARCHED_ROWS + new
    offers = []
    suspected = torch.zeros_like(nearby)
    excess = (rows.surprises[..., -searched:].square() - _ALLOWANCE).clamp_max(_MOST_EXCESS)
    if may_hold(excess.relu().sum(-1) > _MOST_EXCESS):
        since, offered = _since_surprises(rows, searched)
        again = since & (rows.novelty <= SAME_PLACE)
        shown = (again & (rows.surprises.square() > _ALLOWANCE)).any(-1, keepdim=True)
        is_fresh = excess[..., -1:] > _ALLOWANCE
        suspected = nearby & (offered & is_fresh & ~again.any(-1, keepdim=True)).any((-2, -1))
        offered &= shown | ~nearby[..., None, None]
        offers.append((rows.epochs - (offered & ~since).to(excess), offered, _LOG_HAZARD))
    recent = (rows.epochs[..., -1 - _SEARCHED_ROWS :] < 0).any(-1, keepdim=True)
    offers.append(((rows.epochs + recent).clamp_max(0), recent, -_LOG_HAZARD))
    epochs = rows.epochs
    best = None
    for other, offered, log_odds in offers:
        if may_hold(offered):
            best = evidence(rows.epochs)[..., None] if best is None else best
            likelihood = evidence(other)[..., None] + log_odds
            better = offered & (likelihood > best)
            epochs = other.where(better, epochs)
            best = likelihood.where(better, best)
    return epochs, suspected


def _since_surprises(rows: Rows, searched: int) -> tuple[Tensor, Tensor]:
    """The rows `[outputs, n]` since the time from which the squared surprises exceed their
    allowance most, and `[outputs, 1]` whether they do so by enough."""
    read = rows.Y.isfinite() & (rows.epochs == 0)
    starts = rows.times[..., -searched:]
    since = (rows.times >= starts.mT).to(rows.Y)
    excess = (rows.surprises.square() - _ALLOWANCE).clamp_max(_MOST_EXCESS) * read
    has_earlier = read.to(since) @ (1 - since.mT) > 0
    most, start = (excess @ since.mT).where(has_earlier, 0.0).max(-1, keepdim=True)
    return rows.times >= taken(starts, start.mT).mT, most > _MOST_EXCESS
