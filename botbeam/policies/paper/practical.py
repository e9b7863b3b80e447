"""Algorithm 1's settings for a radio that knows none of its constants."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from botbeam.policies.paper.basis import TabulatedKernel, kernel_basis
from botbeam.radio.codebook import Codebook

# G. Readings are at most 1 on their own scale, so it clips only a wild forecast.
_CONSTRAINT_BOUND = 10.0


class PracticalSettings(NamedTuple):
    """β, B, β̃, W, η, ρ, λ and l. The defaults are what `botbeam paper --search` finds."""

    reward_width: float = 0.5
    reward_bound: float = 0.8
    constraint_width: float = 0.25
    restart_every: int = 100
    dual_step: float = 3.0
    dual_bound: float = 10.0
    noise_variance: float = 0.001
    lengthscale: float = 1.0

    def arguments(self, codebook: Codebook) -> dict[str, Any]:
        """`RestartGPUCB`'s. T, τ and R are idle, since all that they would set is given."""
        given = self._asdict()
        points = codebook.points().cpu()
        width = 2 * given.pop("lengthscale") ** 2
        basis = kernel_basis(lambda _: torch.exp(-_squared_distances(codebook) / width), points)
        return given | {
            "scale": None,
            "reward_kernel": TabulatedKernel(points, basis),
            "constraint_kernel": TabulatedKernel(points, basis),
            "constraint_bound": _CONSTRAINT_BOUND,
            "horizon": 1,
            "slack": 1.0,
            "noise_std": self.noise_variance**0.5,
        }


def _squared_distances(codebook: Codebook) -> Tensor:
    """`[beams, beams]`. Weights count as `wwᴴ` at unit norm, so their size and common phase,
    which are matters of convention, change nothing."""
    if codebook.weights is not None:
        return 2 * (1 - codebook.likeness().cpu())
    if codebook.transmit is not None and codebook.receive is not None:
        sent = _squared_distances(codebook.transmit)
        heard = _squared_distances(codebook.receive)
        return (sent[:, None, :, None] + heard[None, :, None, :]).reshape(len(codebook), -1)
    points = codebook.points().cpu()
    return torch.cdist(points, points).square()
