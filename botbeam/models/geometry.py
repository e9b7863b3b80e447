"""What the tracker reads off a codebook. A beam's row number and common phase drop out."""

import math

import torch
from torch import Tensor

from botbeam._checks import check_size
from botbeam.models.kernels import BeamKernel

MAX_RANK = 150
_MIN_RANK = 15
_KEPT_VARIANCE = 0.95
_SHARP_SHARE = 0.25
_MOST_LANDMARKS = 1_024
_CELLS_PER_BEAMWIDTH = 3
_MOST_CELLS = 400
_PLANAR_MARGIN = 0.02


def pattern_basis(weights: Tensor) -> tuple[Tensor, Tensor]:
    """The beam kernel's leading eigenvectors `[beams, rank]`, of mean square 1, and their shares.

    The kernel is mostly |wᴴw′|², which spans the power patterns, and partly its cube, since a
    logarithm sharpens them. A large codebook's basis is extended from a sample of its beams.
    """
    points = torch.cat([weights.real, weights.imag], dim=1)
    sample = torch.randperm(len(points), generator=torch.Generator().manual_seed(0))[
        :_MOST_LANDMARKS
    ]
    overlap = BeamKernel().forward(points, points[sample])
    gram = torch.lerp(overlap, overlap**3, _SHARP_SHARE)
    values, vectors = (part.flip(-1) for part in torch.linalg.eigh(gram[sample]))
    wanted = int((values.cumsum(0) < _KEPT_VARIANCE * values.sum()).sum()) + 1
    rank = min(max(wanted, _MIN_RANK), MAX_RANK, int((values > 1e-9 * values[0]).sum()))
    # Equal eigenvalues share their vectors in no fixed way, so they are kept or dropped together.
    rank = min(int((values > values[rank - 1] * (1 - 1e-6)).sum()), max(rank, 2 * MAX_RANK))
    values = values[:rank]
    return gram @ (vectors[:, :rank] * math.sqrt(len(sample)) / values), values / values.sum()


def array_shape(weights: Tensor) -> tuple[int, ...]:
    """`(antennas,)` or `(rows, columns)`: the layout along which phases advance most steadily."""
    antennas = weights.shape[1]
    planes = [(rows, antennas // rows) for rows in range(2, antennas) if antennas % rows == 0]
    scores = {shape: _steadiness(weights, shape) - _PLANAR_MARGIN for shape in planes}
    best = max(scores, key=scores.__getitem__, default=None)
    return best if best and scores[best] > _steadiness(weights, (antennas,)) else (antennas,)


def path_gains(weights: Tensor) -> tuple[Tensor, int]:
    """Each beam's amplitude `[beams, *grid]` for a path from each direction, at most 1, and the
    grid's cells per beamwidth."""
    shape = array_shape(weights)
    affordable = int((_MOST_CELLS / math.prod(shape)) ** (1 / len(shape)))
    density = min(_CELLS_PER_BEAMWIDTH, max(2, affordable))
    grid = [density * length for length in shape]
    check_size("the table of directions", 3 * len(weights) * math.prod(grid), "use fewer beams")
    gains = torch.fft.fftn(weights.view(-1, *shape), s=grid).abs()
    # A fractional power would blow the rounding error in an exact null up.
    return (gains / gains.max()).clamp_min(1e-4), density


def _steadiness(weights: Tensor, shape: tuple[int, ...]) -> float:
    """1 if, along every axis, each beam's phase takes the same step between all neighbours."""
    grid, scores = weights.view(-1, *shape), []
    for axis, length in enumerate(shape, 1):
        steps = (
            grid.narrow(axis, 1, length - 1) * grid.narrow(axis, 0, length - 1).conj()
        ).flatten(1)
        scores.append(float((steps.sum(1).abs() / steps.abs().sum(1).clamp_min(1e-300)).mean()))
    return min(scores)
