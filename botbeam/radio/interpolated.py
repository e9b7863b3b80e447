"""Levels that are made when they are asked for, since a long run's would not fit in memory."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor


@dataclass(frozen=True)
class Interpolated:
    """Stands in for amplitudes `[links, slots, users, beams]`, whose power is linear between steps.

    Args:
        power: `[links, steps, users, beams]` in float64, or without the axis of links.
        clock: Each slot's time in steps, `[slots]`.
        dtype: That of the amplitudes.
    """

    power: Tensor
    clock: Tensor
    dtype: torch.dtype = torch.float64

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.power.shape[:-3], len(self.clock), *self.power.shape[-2:])

    def __getitem__(self, index: tuple[slice, slice]) -> Tensor:
        """The amplitudes of some links in some slots."""
        links, slots = index
        clock = self.clock[slots]
        ends = (self.power[links, clock.long() + later] for later in (0, 1))
        return self._between(*ends, share=clock.frac()[:, None, None])

    def along(self, beams: Tensor) -> Tensor:
        """The amplitudes `[links, slots, users]` of `beams [links, slots]`."""
        links = torch.arange(len(beams), device=beams.device)[:, None]
        ends = (self.power[links, self.clock.long() + later, :, beams] for later in (0, 1))
        return self._between(*ends, share=self.clock.frac()[:, None])

    def squeeze(self, dim: int) -> "Interpolated":
        return replace(self, power=self.power.squeeze(dim))

    def unsqueeze(self, dim: int) -> "Interpolated":
        return replace(self, power=self.power.unsqueeze(dim))

    def to(self, device: torch.device, dtype: torch.dtype) -> "Interpolated":
        return Interpolated(self.power.to(device), self.clock.to(device), dtype)

    def _between(self, before: Tensor, after: Tensor, *, share: Tensor) -> Tensor:
        return before.lerp_(after, share).sqrt_().to(self.dtype)
