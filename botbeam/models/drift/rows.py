"""The readings that are kept."""

from typing import NamedTuple

import torch
from torch import Tensor


class Rows(NamedTuple):
    """In the order in which they came. All but `X` and `times` are `[n, outputs]`."""

    #: `[n, d]`, in the user's units.
    X: Tensor
    #: `[n]`, in the user's unit.
    times: Tensor
    #: In the user's units, as far as they are believed. NaN where missing.
    Y: Tensor
    #: How many readings each is the mean of.
    counts: Tensor
    #: The present one is 0, and earlier ones are under 0.
    epochs: Tensor
    #: The forecast's error in its own deviations, or 0 where there was no forecast.
    surprises: Tensor
    #: What `Y` will gain if another reading bears it out.
    withheld: Tensor

    @classmethod
    def of(cls, X: Tensor, times: Tensor, Y: Tensor) -> "Rows":
        """Readings that are taken as they are, in the present epoch."""
        counts = Y.isfinite().to(Y)
        return cls(X, times, Y, counts, *(torch.zeros_like(Y) for _ in range(3)))

    def extended(self, others: "Rows") -> "Rows":
        return Rows(*(torch.cat(pair) for pair in zip(self, others, strict=True)))

    def selected(self, rows: Tensor) -> "Rows":
        return Rows(*(column[rows] for column in self))

    def epochs_at(self, times: Tensor) -> Tensor:
        """`[q, outputs]`: for each of `times [q]`, the epoch of the last row that is no later."""
        if not len(self.times):
            return self.epochs.new_zeros(len(times), self.epochs.shape[1])
        earlier = (self.times <= times[:, None])[..., None]
        return self.epochs.where(earlier, self.epochs.amin(0)).amax(1)
