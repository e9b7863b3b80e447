"""Algorithm 1's γ_t, β_t and W, from its kernels and constants."""

import math

import torch
from gpytorch.kernels import Kernel
from torch import Tensor
from torch.nn.functional import pad

from botbeam.models.memory import Memory
from botbeam.policies.paper.basis import kernel_basis
from botbeam.policies.paper.information_gain import information_gain


def stacked_bases(kernels: list[Kernel], points: Tensor) -> Tensor:
    """Each kernel's basis, padded with zeros to one rank: `[kernels, beams, rank]`."""
    bases = [kernel_basis(kernel, points) for kernel in kernels]
    rank = max(basis.shape[1] for basis in bases)
    return torch.stack([pad(basis, (0, rank - basis.shape[1])) for basis in bases])


def information_gains(bases: Tensor, noise_variance: float, horizon: int) -> Tensor:
    """`γ_0 … γ_T` of both kernels, `[horizon + 1, 2]`."""
    distinct = bases[:1] if torch.equal(*bases) else bases
    gains = [information_gain(basis, noise_variance, horizon)[0] for basis in distinct]
    return torch.stack(gains, 1).expand(-1, 2)


def restart_period(gain: float, horizon: int, variation_budget: float) -> int:
    """`W = γ_T^¼ · √(T / B_Δ)`, rounded, from 1 to T. An unknown budget counts as 1."""
    period = gain**0.25 * math.sqrt(horizon / max(variation_budget, 1e-30))
    return max(1, round(min(period, horizon)))


def oldest_age(memory: Memory, periods: list[int], horizon: int) -> int:
    """The most slots for which `memory` lets any link's data pile up, within the horizon."""
    discount, window = memory.fading()
    period = max(periods) or math.inf
    return math.ceil(min(horizon, period, window, 1 / max(1 - discount, 1e-30)))


def confidence_widths(bounds: Tensor, gains: Tensor, noise_ratio: float, delta: float) -> Tensor:
    """`β = B + R/√λ · √(2 log(1/δ) + 2γ)`, `[ages, 2]`, from `gains [ages, 2]`."""
    return bounds + noise_ratio * (2 * gains - 2 * math.log(delta)).sqrt()
