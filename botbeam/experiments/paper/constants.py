"""The constants that Algorithm 1 needs and no radio knows, taken from the true levels."""

import math
from typing import Any

import torch

from botbeam.experiments.scoring.oracle import reward_and_excess
from botbeam.models.kernels import paper_kernel
from botbeam.policies.paper.basis import kernel_basis
from botbeam.radio.environment import Environment
from botbeam.radio.noise import GaussianNoise

_RIDGE = 0.01
_FALLBACK_NOISE = 0.05
_SMALLEST_SHARE = 0.01


def paper_constants(
    environment: Environment, scale: float | None = None, *, each_link: bool = False
) -> dict[str, Any]:
    """`RestartGPUCB`'s horizon, scale, bounds, slack, noise and variation budget.

    An RKHS norm on a dense codebook is ill-conditioned, so it is taken as `√(fᵀ(K + 0.01·I)⁻¹f)`.
    B and G are the largest norms, or the largest values if those are larger. τ is the least slack
    over the slots that have any, and at least G/100.

    Args:
        environment: Its true levels are read, as no real radio could.
        scale: By default the median, over slots, of the target's best amplitude.
        each_link: A batch gets lists, with what each link would get alone. Otherwise it gets one
            set for all its links.

    Example:
        >>> constants = paper_constants(radio)
        >>> RestartGPUCB(radio.codebook, radio.thresholds, unit="amplitude", **constants)
    """
    apart = each_link and environment.batch_size is not None
    # Each row is a link, or all of them together.
    rows = environment.batch_size if apart and environment.batch_size else 1
    if scale is None:
        peaks = torch.cat([a[..., 0, :].amax(-1) for _, a in environment.blocks()], -1)
        peaks = peaks.reshape(rows, -1).double()
        scales = peaks.where(peaks > 0, math.nan).nanmedian(1).values.nan_to_num(1.0)
    else:
        scales = environment.thresholds.new_full((rows,), scale, dtype=torch.float64)
    basis = kernel_basis(paper_kernel(), environment.codebook.points().cpu()).to(environment.device)
    # By Woodbury's identity, ‖f‖² = (fᵀf − ‖f·shrink‖²) / ridge.
    shrink = basis / (basis.square().sum(0) + _RIDGE).sqrt()

    def norms(values: torch.Tensor) -> torch.Tensor:
        return (
            ((values.square().sum(-1) - (values @ shrink).square().sum(-1)) / _RIDGE)
            .clamp_min(0)
            .sqrt()
        )

    bounds = shrink.new_full((2, rows), _SMALLEST_SHARE)
    slack = shrink.new_full((rows,), math.inf)
    variation = shrink.new_zeros(())
    previous = None
    for _, amplitudes in environment.blocks():
        both = torch.stack(reward_and_excess(amplitudes, environment.thresholds)).double()
        both = both.reshape(2, -1, *both.shape[-2:]) / scales[:, None, None]
        sizes = torch.maximum(norms(both), both.abs().amax(-1))
        bounds = bounds.maximum(sizes.reshape(2, rows, -1).amax(-1))
        slacks = -both[1].amin(-1).reshape(rows, -1)
        slack = slack.minimum(slacks.masked_fill(slacks <= 0, math.inf).amin(-1))
        variation = variation + norms(both.diff(dim=-2, prepend=previous)).sum(-1)
        previous = both[..., -1:, :]
    columns = {
        "scale": scales.tolist(),
        "reward_bound": bounds[0].tolist(),
        "constraint_bound": bounds[1].tolist(),
        "slack": slack.clamp(_SMALLEST_SHARE * bounds[1], bounds[1]).tolist(),
        "noise_std": [_noise_std(environment, s) or _FALLBACK_NOISE for s in scales.tolist()],
        "variation_budget": variation.reshape(2, rows, -1).amax((0, 2)).tolist(),
    }
    constants = {name: values if apart else values[0] for name, values in columns.items()}
    return {"horizon": environment.num_slots} | constants


def _noise_std(environment: Environment, scale: float) -> float:
    noise = environment.noise
    if noise is None:
        return 0.0
    if isinstance(noise, GaussianNoise):
        return noise.std / scale
    thermal = 10 ** (noise.floor_db / 20) / math.sqrt(2) / scale
    return math.hypot(thermal, noise.gain_error_db * math.log(10) / 20)
