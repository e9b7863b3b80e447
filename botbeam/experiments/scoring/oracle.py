"""The best that could have been done in each slot, with the true levels known."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from botbeam.radio.environment import Environment


@dataclass(frozen=True)
class Oracle:
    """Per-slot optima `[slots]`, after a batch axis if there is one.

    Attributes:
        feasible: Whether some beam complies. Where none does, the other fields are 0.
        mixed: The reward of π*, the best mixture of beams with E[g] ≤ 0.
        single: The reward of the best compliant beam.

    Example:
        >>> oracle = Oracle.of(radio)
    """

    feasible: Tensor
    mixed: Tensor
    single: Tensor

    @classmethod
    def of(cls, environment: Environment) -> "Oracle":
        """The optima of every slot of an environment.

        Args:
            environment: One link or a batch.

        Example:
            >>> Oracle.of(radio).single.shape  # [slots]
        """
        shape = (*environment.thresholds.shape[:-1], environment.num_slots)
        mixed = environment.thresholds.new_empty(shape)
        single = torch.empty_like(mixed)
        feasible = torch.empty_like(mixed, dtype=torch.bool)
        for slots, amplitudes in environment.blocks():
            f, g = reward_and_excess(amplitudes, environment.thresholds)
            feasible[..., slots] = (g <= 0).any(-1)
            single[..., slots] = f.masked_fill(g > 0, 0).amax(-1)
            mixed[..., slots] = mixed_optimum(f, g)
        return cls(feasible, mixed, single)

    def _during(self, slots: slice) -> "Oracle":
        return Oracle(self.feasible[..., slots], self.mixed[..., slots], self.single[..., slots])


def reward_and_excess(amplitudes: Tensor, thresholds: Tensor) -> tuple[Tensor, Tensor]:
    """The paper's f and g `[slots, beams]`, from `[slots, users, beams]`. No victims: g = 0."""
    f = amplitudes[..., 0, :]
    if not thresholds.shape[-1]:
        return f, torch.zeros_like(f)
    return f, (amplitudes[..., 1:, :] - thresholds[..., None, :, None]).amax(-2)


def mixed_optimum(f: Tensor, g: Tensor) -> Tensor:
    """`max E[f]` subject to `E[g] ≤ 0`, over mixtures of the last axis; 0 where there is none.

    An optimum mixes one compliant beam with at most one other. Swapping each in turn for its
    best replacement is the simplex method on this problem, so it ends at the exact optimum.
    """
    compliant = g <= 0
    single, quiet = f.masked_fill(~compliant, -math.inf).max(-1, keepdim=True)
    best = torch.full_like(single, -math.inf)
    for _ in range(f.shape[-1]):
        loud = _blends(f, g, quiet).masked_fill(compliant, -math.inf).argmax(-1, keepdim=True)
        value, quiet = _blends(f, g, loud).masked_fill(~compliant, -math.inf).max(-1, keepdim=True)
        value = value.masked_fill(compliant.all(-1, keepdim=True), -math.inf)
        improved = value > best
        best = torch.maximum(best, value)
        if f.is_meta or not improved.any():
            break
    return torch.where(compliant.any(-1), torch.maximum(best, single)[..., 0], 0)


def _blends(f: Tensor, g: Tensor, partner: Tensor) -> Tensor:
    """The reward of mixing each beam with `partner` so that E[g] is 0."""
    partner_f = f.gather(-1, partner)
    partner_g = g.gather(-1, partner)
    return partner_f + (f - partner_f) * (partner_g / (partner_g - g))
