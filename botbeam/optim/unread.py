"""The points that were asked for, and whose readings have not come."""

from typing import NamedTuple

import torch
from torch import Tensor

# A told point is an asked one if no input differs by more than this share of its range.
_TOLERANCE = 1e-4


class Unread(NamedTuple):
    """Points `X [n, d]`, oldest first, with the time and the round in which each was asked."""

    X: Tensor
    times: Tensor
    rounds: Tensor

    def extended(self, X: Tensor, time: float, round_number: int) -> "Unread":
        return Unread(
            torch.cat([self.X, X]),
            torch.cat([self.times, self.times.new_full((len(X),), time)]),
            torch.cat([self.rounds, self.rounds.new_full((len(X),), round_number)]),
        )

    def without(self, rows: Tensor) -> "Unread":
        kept = torch.ones_like(self.rounds, dtype=torch.bool).index_fill(0, rows, False)
        return Unread(*(column[kept] for column in self))

    def find(self, X: Tensor, bounds: Tensor) -> Tensor:
        """For each of `X [q, d]`, its row here or −1. No row is found twice."""
        rows = self.rounds.new_full((len(X),), -1)
        free = torch.ones_like(self.rounds, dtype=torch.bool)
        rounding = torch.finfo(torch.float32).eps * bounds.abs().amax(0)
        allowed = (_TOLERANCE * (bounds[1] - bounds[0]) + rounding).clamp_min(1e-300)
        for index, x in enumerate(X):
            if not free.any():
                break
            distance, row = ((self.X - x).abs() / allowed).amax(1).where(free, torch.inf).min(0)
            if distance <= 1:
                rows[index] = row
                free[row] = False
        return rows
