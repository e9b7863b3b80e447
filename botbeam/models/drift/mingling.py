"""Whether their places explain why a run of rewards lies at another level than other rows.

They do where the run keeps to itself, as when a scan crosses a dead zone. Where it mingles with the
others, or comes back to one of their places, it is the time that differs.
"""

from typing import NamedTuple, Self

import torch
from torch import Tensor

#: In the unit cube, as a root mean square over the inputs.
SAME_PLACE = 0.002
#: A run shows something after so many rows if it ends at another row's place, or else after the
#: second number.
SHORT_RUN = 3
LONG_RUN = 6
# Distances that differ by less are a tie, as on a grid or at one setpoint.
_ROUNDING = 1e-6


class Mingling(NamedTuple):
    """All are `[*trials, 1, n]`."""

    run: Tensor
    others: Tensor
    #: How far each row lies from the nearest of the others.
    across: Tensor
    #: The run's rows that lie no nearer to any row of their own level.
    strays: Tensor

    @classmethod
    def of(cls, run: Tensor, others: Tensor, places: Tensor, level: Tensor | None = None) -> Self:
        """For `places [*trials, n, d]`. `level` marks the run's level, if that has more rows."""
        distances = torch.cdist(places, places) / places.shape[-1] ** 0.5
        distances.diagonal(dim1=-2, dim2=-1).fill_(torch.inf)
        across, within = (
            distances.where(rows, torch.inf).amin(-1)[..., None, :]
            for rows in (others, run if level is None else level)
        )
        return cls(run, others, across, run & (across <= within + _ROUNDING))

    def came_back(self) -> Tensor:
        """`[*trials, 1, 1]`: whether the newest row is of the run, and at another row's place."""
        is_back = self.strays[..., -1:] & (self.across[..., -1:] <= SAME_PLACE)
        return is_back & (self.run.sum(-1, keepdim=True) >= SHORT_RUN)

    def is_mixed(self) -> Tensor:
        """`[*trials, 1, 1]`: whether it has over half the strays that a shuffle would give it."""
        length, others, strays = (
            rows.sum(-1, keepdim=True) for rows in (self.run, self.others, self.strays)
        )
        return (length >= LONG_RUN) & (2 * strays * (length + others) > length * others)
