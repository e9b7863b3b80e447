"""Telling a jump from one wild reading."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from botbeam.models.drift.gp import Scaled, Solved
from botbeam.models.drift.rows import Rows

#: Until another reading bears it out, a reading is believed this many deviations from its forecast.
BELIEVED = 5.0
# The rows before the new ones that can be borne out, and those at which a jump can be placed.
_DOUBTED_ROWS = 3
_SEARCHED_ROWS = 8
# The chance of a jump in any one round.
_HAZARD = 0.01
# What an ordinary reading's squared surprise stays under.
_ALLOWANCE = 2.0
# A restart is weighed only past this excess, and no one reading can bring more.
_MOST_EXCESS = 6.0


def borne_out(rows: Rows, new: int) -> Rows:
    """Believe the recent doubted readings of an output, if two of them lie on the same side."""
    if not rows.withheld[-new:].any():
        return rows
    recent = _last(rows, _DOUBTED_ROWS + new)[:, None]
    sides = rows.withheld.sign() * recent
    agreed = torch.where(sides > 0, (sides > 0).sum(0), (sides < 0).sum(0)) > 1
    released = rows.withheld * (agreed & (sides != 0))
    return rows._replace(Y=rows.Y + released, withheld=rows.withheld - released)


def restarted(rows: Rows, data: Scaled, logs: Tensor) -> tuple[Scaled, Solved]:
    """The data in their likeliest epochs, solved.

    Each output weighs its epochs as they are, with a new restart where the surprises began, and
    with a recent restart taken back.
    """
    solved = data.solve(logs)
    best = solved.fit.logsumexp(1)
    for epochs, log_odds in (_with_restart(rows), _without_restart(rows)):
        if epochs.equal(rows.epochs):
            continue
        offered_data = replace(data, epochs=epochs.T[:, None])
        offered = offered_data.solve(logs)
        evidence = offered.fit.logsumexp(1) + log_odds
        taken = (evidence > best) & (epochs != rows.epochs).any(0)
        data = replace(data, epochs=offered_data.epochs.where(taken[:, None, None], data.epochs))
        solved = offered.where(taken[:, None], solved)
        best = evidence.where(taken, best)
    return data, solved


def _with_restart(rows: Rows) -> tuple[Tensor, float]:
    """The restart is at the row from which the squared surprises exceed their allowance most."""
    read = (rows.counts > 0) & (rows.epochs == 0)
    since = rows.times >= rows.times[-_SEARCHED_ROWS:, None]
    excess = (rows.surprises.square() - _ALLOWANCE).clamp_max(_MOST_EXCESS) * read
    has_earlier = (~since[..., None] & read).any(1)
    most, start = (since.to(excess) @ excess).where(has_earlier, 0.0).max(0)
    before = ~since[start].T & (most > _MOST_EXCESS)
    return rows.epochs - before.to(rows.epochs), math.log(_HAZARD)


def _without_restart(rows: Rows) -> tuple[Tensor, float]:
    recent = (rows.epochs[-_SEARCHED_ROWS:] < 0).any(0)
    return (rows.epochs + recent).clamp_max(0), -math.log(_HAZARD)


def _last(rows: Rows, count: int) -> Tensor:
    return torch.arange(len(rows.times), device=rows.times.device) >= len(rows.times) - count
