"""Where beams point, from their weights or their patterns. The unit is about one beam's width."""

import math

import torch
from torch import Tensor

from botbeam._core.norms import unit_rows
from botbeam.radio.patterns import Patterns, unit_vectors

_PLANAR_MARGIN = 0.02
# Power is raised to this, so that side lobes hardly count.
_SHARPENING = 2
_CELLS_TO_A_BEAMWIDTH = 4
# Beams point nowhere if the usual one's directions have a mean that is shorter than this.
_LEAST_FOCUS = 0.3
# A main lobe is about this many of the sharpened power's deviations wide.
_DEVIATIONS_TO_A_WIDTH = 3.5


def array_shape(weights: Tensor) -> tuple[int, ...]:
    """`(antennas,)` or `(rows, columns)`: the layout along which phases advance most steadily."""
    antennas = weights.shape[1]
    planes = [(rows, antennas // rows) for rows in range(2, antennas) if antennas % rows == 0]
    scores = {shape: _steadiness(weights, shape) - _PLANAR_MARGIN for shape in planes}
    best = max(scores, key=scores.__getitem__, default=None)
    return best if best and scores[best] > _steadiness(weights, (antennas,)) else (antennas,)


def places_of_weights(weights: Tensor) -> Tensor | None:
    """A column for each axis of the array, and one for the beams' widths if those differ."""
    weights = unit_rows(weights)
    shape = array_shape(weights)
    means = torch.cat([_mean_phase_steps(part.reshape(-1, *shape)) for part in weights.split(64)])
    if means.abs().amax(1).median() < _LEAST_FOCUS:
        return None
    beamwidths = means.real.new_tensor(shape) / (2 * math.pi)
    places = torch.stack([_unwrapped(-axis.angle()) for axis in means.T], 1) * beamwidths
    deviations = (-2 * means.abs().clamp(1e-3, 1).log()).sqrt() * beamwidths
    widths = deviations.norm(dim=1, keepdim=True)
    return torch.cat([places, widths], 1) if widths.max() - widths.min() > 1 else places


def places_of_patterns(patterns: Patterns) -> Tensor:
    """On a sphere, where 359° lies beside 0°."""
    directions = unit_vectors(patterns.azimuth_deg, patterns.elevation_deg)
    shares = patterns.amplitudes() ** (2 * _SHARPENING)
    means = shares @ directions / shares.sum(1, keepdim=True)
    variances = shares @ directions.square() / shares.sum(1, keepdim=True) - means.square()
    # A beam may be far taller than it is wide.
    across = variances[:, :2].sum(1)
    deviations = torch.stack([across, across, variances[:, 2]], 1).clamp_min(1e-6).sqrt()
    return means / (_DEVIATIONS_TO_A_WIDTH * deviations.median(0).values)


def _mean_phase_steps(weights: Tensor) -> Tensor:
    """`[beams, axes]`: the mean of `exp(j·step)` over the plane waves, by the power of each."""
    cells = [_CELLS_TO_A_BEAMWIDTH * length for length in weights.shape[1:]]
    shares = torch.fft.fftn(weights, s=cells).abs() ** (2 * _SHARPENING)
    means = []
    for axis, count in enumerate(cells, 1):
        along = shares.movedim(axis, 1).reshape(len(shares), count, -1).sum(-1)
        means.append(torch.fft.ifft(along, norm="forward")[:, 1] / along.sum(1))
    return torch.stack(means, 1)


def _unwrapped(angles: Tensor) -> Tensor:
    """The circle is cut where no beam points, or else at ±π."""
    ordered = angles.sort().values
    gaps = ordered.diff(prepend=ordered[-1:] - 2 * math.pi)
    is_clear = gaps.max() > 2 * gaps[0] and gaps.max() > math.pi / 2
    start = ordered[gaps.argmax() if is_clear else 0]
    return angles + 2 * math.pi * (angles < start).to(angles)


def _steadiness(weights: Tensor, shape: tuple[int, ...]) -> float:
    """1 if, along every axis, each beam's phase takes the same step between all neighbours."""
    grid = weights.reshape(-1, *shape)
    scores = []
    for axis, length in enumerate(shape, 1):
        steps = (
            grid.narrow(axis, 1, length - 1) * grid.narrow(axis, 0, length - 1).conj()
        ).flatten(1)
        scores.append(float((steps.sum(1).abs() / steps.abs().sum(1).clamp_min(1e-300)).mean()))
    return min(scores)
