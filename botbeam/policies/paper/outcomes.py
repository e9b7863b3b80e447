"""From users' readings to the paper's reward r and cost c."""

import math

import torch
from torch import Tensor

from botbeam._core.units import convert

# One absurd reading must not overflow a float32 posterior for good.
LARGEST_OUTCOME = 1e12


def outcomes(readings: Tensor, thresholds: Tensor, unit: str, scale: Tensor | None) -> Tensor:
    """The target's amplitude and the victims' worst excess, over `scale`, as `[2, links]`.

    With no victims, or with a victim's reading missing, the cost is NaN. So is whatever is
    infinite. A `scale` of None leaves the scaling to the model.

    Args:
        readings: `[users, links]`, in `unit`.
        thresholds: `[links, victims]`, in `unit`.
        scale: `[links]`.
    """
    amplitudes = convert(readings, unit, "amplitude")
    excess = amplitudes[1:] - convert(thresholds, unit, "amplitude").T
    cost = excess.amax(0) if len(excess) else torch.full_like(amplitudes[0], math.nan)
    values = torch.stack([amplitudes[0], cost]).nan_to_num(math.nan, math.nan, math.nan)
    return values if scale is None else (values / scale).clamp(-LARGEST_OUTCOME, LARGEST_OUTCOME)
