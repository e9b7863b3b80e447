"""The wavefronts that a codebook's weights are matched to: planes, and perhaps spheres.

A curvature is the phase, in radians, that a sphere adds at the end of the array's longest axis.
"""

import math

import torch
from torch import Tensor

_SAMPLED_BEAMS = 48
# A beam is matched to a wave that gives it this share of the most power that its weights allow.
_MATCHED = 0.6
# Spheres count if this share of the beams is matched to one, and to no plane.
_FOCUSING = 0.1
# The curvatures are this far apart where they are sought, and at least twice as far in the table.
_STEP = math.pi / 2
_MOST_SOUGHT = 40
_MOST_FRONTS = 8


def wavefronts(weights: Tensor) -> Tensor:
    """Phasors `[fronts, *shape]`, for `weights [beams, *shape]`. One of them is the plane."""
    shape = weights.shape[1:]
    offsets = [torch.arange(count, device="cpu").double() - (count - 1) / 2 for count in shape]
    squares = torch.stack(torch.meshgrid(offsets, indexing="ij")).square().sum(0)
    bulge = squares / max((max(shape) - 1) / 2, 1) ** 2
    order = torch.randperm(len(weights), generator=torch.Generator().manual_seed(0), device="cpu")
    sample = weights[order[:_SAMPLED_BEAMS]]
    unmatched = sample[_match(sample) < _MATCHED]
    curvatures = bulge.new_zeros(1)
    if len(unmatched) >= _FOCUSING * len(sample):
        # No source is nearer than the array is long.
        steps = min(max(shape) // 4, _MOST_SOUGHT)
        sought = _STEP * torch.arange(-steps, steps + 1, device="cpu").double()
        matches = torch.stack([_match(unmatched * torch.exp(1j * c * bulge)) for c in sought])
        found = sought[matches.argmax(0)][matches.amax(0) >= _MATCHED]
        if len(found) >= _FOCUSING * len(sample):
            curvatures = _spanning(min(float(found.min()), 0), max(float(found.max()), 0))
    return torch.exp(1j * curvatures.view(-1, *[1] * len(shape)) * bulge)


def _match(weights: Tensor) -> Tensor:
    """`[beams]`: the best plane wave's power, over the most that the weights' sizes allow."""
    spectrum = torch.fft.fftn(weights, s=[3 * count for count in weights.shape[1:]])
    return (spectrum.abs().flatten(1).amax(1) / weights.abs().flatten(1).sum(1)).square()


def _spanning(low: float, high: float) -> Tensor:
    gap = max(2 * _STEP, (high - low) / (_MOST_FRONTS - 1))
    return gap * torch.arange(round(low / gap), round(high / gap) + 1, device="cpu").double()
