"""The points that were asked for, and whose readings have not come."""

from typing import NamedTuple, Self

import torch
from torch import Tensor

from botbeam.acquisition.pending import packing

# A held input's distance only breaks ties.
_HELD_WEIGHT = 1e-9


class Ledger(NamedTuple):
    """Oldest first. In a batch all lead with the trials, and points of NaN fill the gaps."""

    #: `[n, d]`, and which of their inputs were held.
    X: Tensor
    held: Tensor
    #: `[n]`: the time and the round in which each was asked for.
    times: Tensor
    rounds: Tensor

    @classmethod
    def of(cls, X: Tensor, held: Tensor, time: Tensor, round_number: int) -> Self:
        """For `held [d]` and `time [*trials, 1]`."""
        times = time.expand(X.shape[:-1])
        rounds = torch.full_like(times, round_number, dtype=torch.long)
        return cls(X, held.expand_as(X), times, rounds)

    @property
    def size(self) -> int:
        return self.times.shape[-1]

    @property
    def present(self) -> Tensor:
        return self.X[..., 0].isfinite()

    def extended(self, others: "Ledger") -> "Ledger":
        if not self.size:
            return others
        axis = self.times.ndim - 1
        return Ledger(*(torch.cat(pair, axis) for pair in zip(self, others, strict=True)))

    def without(self, gone: Tensor) -> "Ledger":
        """For a mask `[n]`."""
        X = self.X.masked_fill(gone[..., None], torch.nan)
        rows = packing(X)
        X, held = (part.take_along_dim(rows[..., None], -2) for part in (X, self.held))
        return Ledger(X, held, self.times.gather(-1, rows), self.rounds.gather(-1, rows))

    def distances(self, X: Tensor, widths: Tensor) -> Tensor:
        """`[q, n]`: the largest share of its range by which an input of `X [q, d]` differs."""
        weights = torch.full_like(self.X, _HELD_WEIGHT).where(self.held, 1.0) / widths
        columns = [
            ((X - point[..., None, :]).abs() * weight[..., None, :]).amax(-1)
            for point, weight in zip(self.X.unbind(-2), weights.unbind(-2), strict=True)
        ]
        return torch.stack(columns, -1).nan_to_num(torch.inf, torch.inf)


def paired(distances: Tensor) -> Tensor:
    """A mask `[q, n]` that pairs each row with at most one column at a finite distance, and no
    column twice. The nearest pairs come first, so no exact match is taken by another."""
    if distances.shape[-2:] == (1, 1):
        return distances < torch.inf
    if distances.shape[-2] > distances.shape[-1]:
        return paired(distances.mT).mT
    pairs = torch.zeros_like(distances, dtype=torch.bool)
    free = torch.ones_like(pairs[..., :1, :])
    order = distances.amin(-1, keepdim=True).argsort(dim=-2, stable=True)
    for row in order.split(1, -2):
        rows = row.expand_as(free)
        least, column = distances.gather(-2, rows).where(free, torch.inf).min(-1, keepdim=True)
        pair = torch.zeros_like(free).scatter(-1, column, least.isfinite())
        pairs.scatter_(-2, rows, pair)
        free = free & ~pair
    return pairs
