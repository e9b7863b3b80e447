"""The readings that are kept."""

from typing import NamedTuple, Self

import torch
from torch import Tensor


class Rows(NamedTuple):
    """In the order in which they came, along the last axis. In a batch, all lead with the trials.

    Every trial has as many rows, since a reading that is missing keeps its row.
    """

    #: `[d, n]`, in the user's units.
    X: Tensor
    #: `[1, n]`, as are the next five, in the user's unit.
    times: Tensor
    #: Whether another reading has had the same time.
    shares_round: Tensor
    #: How far it lay from the nearest earlier row whose reward had not fallen, in the unit cube.
    novelty: Tensor
    #: Whether its reward came in far under the usual ones.
    fell: Tensor
    #: Whether its reward has been among the usual ones, and so is never softened.
    usual: Tensor
    #: Whether its reward is left out, since all later ones are far lower.
    aside: Tensor
    #: `[outputs, n]`, as are the rest: as they were read, in the user's units. NaN where missing.
    raw: Tensor
    #: As far as they are believed.
    Y: Tensor
    #: A row's variance is its share of the learnt noise, plus what is known of it.
    shares: Tensor
    known: Tensor
    #: The present one is 0, and earlier ones are under 0.
    epochs: Tensor
    #: The forecast's error in its own deviations, or 0 where there was no forecast.
    surprises: Tensor

    @classmethod
    def of(cls, X: Tensor, Y: Tensor, Yvar: Tensor, times: Tensor) -> Self:
        """Readings that are taken as they are, in the present epoch."""
        times = times[..., None, :]
        no = torch.zeros_like(times, dtype=torch.bool)
        zeros = torch.zeros_like(Y.mT)
        flags = no, torch.zeros_like(times), no, no, no
        noise = Yvar.mT.isnan().to(Y), Yvar.mT.nan_to_num()
        return cls(X.mT, times, *flags, Y.mT, Y.mT, *noise, zeros, zeros)

    @property
    def size(self) -> int:
        return self.times.shape[-1]

    def counted(self) -> Tensor:
        """`Y`, without the rewards that are set aside."""
        return with_reward(self.Y, self.Y[..., :1, :].masked_fill(self.aside, torch.nan))

    def with_counted(self, Y: Tensor) -> Self:
        reward = self.Y[..., :1, :].where(self.aside, Y[..., :1, :])
        return self._replace(Y=with_reward(Y, reward))

    def extended(self, others: "Rows") -> "Rows":
        return Rows(*(torch.cat(pair, -1) for pair in zip(self, others, strict=True)))

    def selected(self, rows: Tensor) -> "Rows":
        """For `rows [*trials, 1, k]`."""
        return Rows(*(taken(column, rows) for column in self))

    def between(self, first: int, stop: int) -> "Rows":
        return Rows(*(column[..., first:stop] for column in self))

    def epochs_at(self, times: Tensor) -> Tensor:
        """`[outputs, q]`: for `times [1, q]`, the epoch of the last row that is no later."""
        earlier = self.times[..., None, :] <= times[..., None]
        epochs = self.epochs[..., None, :]
        return epochs.where(earlier, epochs.amin(-1, keepdim=True)).amax(-1)


def taken(column: Tensor, rows: Tensor) -> Tensor:
    """The `rows [..., 1, k]` of `column [..., any, n]`."""
    return column.gather(-1, rows.expand(*column.shape[:-1], -1))


def with_reward(columns: Tensor, reward: Tensor) -> Tensor:
    """`columns [..., outputs, n]` with another `reward [..., 1, n]`."""
    return reward if columns.shape[-2] == 1 else torch.cat([reward, columns[..., 1:, :]], -2)
