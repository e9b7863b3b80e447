"""The first table of any codebook: each beam's gain for a path from each cell of a grid."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from botbeam._core.checks import check_size
from botbeam._core.norms import unit_rows
from botbeam.radio.codebook import Codebook
from botbeam.radio.patterns import Patterns, interpolate, unit_vectors
from botbeam.radio.pointing import array_shape
from botbeam.tracking.layout import LANES
from botbeam.tracking.wavefronts import wavefronts

# Cells to a beamwidth, and the number of cells that a grid should stay under.
_DENSEST = 5.0
_SPARSEST = 2.0
_CELLS = 600
_LONGEST_AXIS = 256
# Hardware errors fill a null to about here, and a path anywhere in a cell blurs it.
_NULL_POWER = 3e-4
_BLUR = 0.05
# A real array errs, and so a lobe stands on a skirt of this height and half-width.
_SKIRT_POWER = 0.03
_SKIRT_BEAMWIDTHS = 3.0
_FINE_ANGLES = 180


class Axis(NamedTuple):
    """One axis of the grid. A path cannot move along one with no `density`."""

    cells: int
    #: Cells to a beamwidth.
    density: float
    #: Whether its cells are rival guesses at the lobes' width, the narrowest first.
    guess: bool = False


class Directions(NamedTuple):
    """Power gains `[beams, cells]`, at most 1, on a grid whose last axis runs fastest."""

    gains: Tensor
    axes: tuple[Axis, ...]


def directions_of(codebook: Codebook, cells: float = _CELLS) -> Directions:
    """The table of a codebook, on a grid of about `cells` cells or fewer."""
    if codebook.transmit is not None and codebook.receive is not None:
        sides = codebook.transmit, codebook.receive
        least = [directions_of(side, 1).gains.shape[1] for side in sides]
        spare = math.sqrt(cells / math.prod(least))
        sent, heard = (directions_of(s, n * spare) for s, n in zip(sides, least, strict=True))
        return _product(sent, heard)
    if codebook.weights is not None:
        return _from_weights(codebook.weights.cpu(), cells)
    if codebook.patterns is not None:
        return _from_patterns(codebook.patterns, cells)
    if codebook.kind == "unordered":
        _check(len(codebook), len(codebook))
        gains = torch.eye(len(codebook), dtype=torch.float64, device="cpu").clamp_min_(_NULL_POWER)
        return Directions(gains, (Axis(len(codebook), 0.0),))
    return _from_order(codebook.shape, cells)


def guessed_widths(shape: tuple[int, ...]) -> Tensor:
    """Rival guesses `[guesses, axes]` at the beams to a beamwidth, where weights are unknown."""
    narrowest = torch.tensor(
        [max(min(1.8, count / 4), 1, count / 72) for count in shape], device="cpu"
    )
    factors = [1.0, 1.55, 2.4, 3.7] if sum(count > 1 for count in shape) < 2 else [1.0, 1.6]
    return torch.outer(torch.tensor(factors, device="cpu"), narrowest).double()


def guessed_lobe(beamwidths: Tensor) -> Tensor:
    """A uniform array's main lobe, and the mean of its side lobes or a wide skirt, as power."""
    side = 0.5 / (math.pi * beamwidths.abs().clamp_min(1.2)) ** 2
    skirt = _SKIRT_POWER / (1 + (beamwidths / _SKIRT_BEAMWIDTHS) ** 2)
    return beamwidths.clamp(-1, 1).sinc().square().maximum(side).maximum(skirt)


def _from_weights(weights: Tensor, cells: float) -> Directions:
    """Where beams focus at a distance, the first axis is the wavefront's curvature."""
    weights = unit_rows(weights.flatten()).view_as(weights)
    shape = array_shape(weights)
    axes = _axes(shape, cells)
    grid = [axis.cells for axis in axes]
    fronts = wavefronts(weights.reshape(-1, *shape))
    _check(len(weights), len(fronts) * math.prod(grid))
    gains = weights.real.new_empty(len(weights), len(fronts) * math.prod(grid))
    for beams, rows in zip(weights.split(32), gains.split(32), strict=True):
        power = torch.fft.fftn(beams.reshape(-1, 1, *shape) * fronts, s=grid).abs().square()
        for axis in range(2, power.ndim):
            power = power.lerp((power.roll(1, axis) + power.roll(-1, axis)) / 2, 2 * _BLUR)
        rows.copy_(power.flatten(1))
    axes = (Axis(len(fronts), 0.0), *axes)
    return Directions(gains.div_(gains.max()).clamp_min_(_NULL_POWER), axes)


def _from_order(shape: tuple[int, ...], cells: float) -> Directions:
    widths = guessed_widths(shape)
    spans = [count / float(width) for count, width in zip(shape, widths[0], strict=True)]
    axes = _axes(spans, cells / len(widths), densest=3.0)
    _check(math.prod(shape), len(widths) * math.prod(axis.cells for axis in axes))
    tables = []
    for guess in widths:
        gains = torch.ones(1, 1, dtype=torch.float64, device="cpu")
        for count, axis, width in zip(shape, axes, guess, strict=True):
            centres = (
                torch.arange(axis.cells, device="cpu") + 0.5
            ).double() * count / axis.cells - 0.5
            gains = gains.kron(
                guessed_lobe((torch.arange(count, device="cpu")[:, None] - centres) / width)
            )
        tables.append(gains)
    typical = float(widths[:, 0].log().mean().exp() / widths[0, 0])
    axes = tuple(Axis(axis.cells, axis.density * typical) for axis in axes)
    return Directions(
        torch.cat(tables, 1).clamp_min_(_NULL_POWER), (Axis(len(widths), 0.0, True), *axes)
    )


def _from_patterns(patterns: Patterns, cells: float) -> Directions:
    """Resample finely, find the beamwidth from the patterns themselves, and average into cells."""
    ranges = [(patterns.elevation_deg.min(), patterns.elevation_deg.max()), _arc(patterns)]
    flat = [bool(high - low < 1e-6) for low, high in ranges]
    fine = _FINE_ANGLES if any(flat) else _FINE_ANGLES // 2
    elevation, azimuth = (
        torch.linspace(low, high, 1 if none else fine, dtype=torch.float64, device="cpu")
        for (low, high), none in zip(ranges, flat, strict=True)
    )
    _check(len(patterns.gains_db), 2 * len(elevation) * len(azimuth))
    power = (
        interpolate(
            patterns.amplitudes(),
            unit_vectors(patterns.azimuth_deg, patterns.elevation_deg),
            unit_vectors(azimuth, elevation[:, None]).flatten(0, 1),
            2 if any(flat) else 4,
        )
        .square()
        .view(-1, len(elevation), len(azimuth))
    )
    axes = _axes([_beamwidths_along(power, axis) for axis in (1, 2)], cells)
    gains = torch.nn.functional.adaptive_avg_pool2d(power, (axes[0].cells, axes[1].cells))
    return Directions((gains.flatten(1) / gains.max()).clamp_min(_NULL_POWER), axes)


def _arc(patterns: Patterns) -> tuple[Tensor, Tensor]:
    """The ends of the shortest arc that holds every azimuth."""
    angles = (patterns.azimuth_deg % 360).sort().values
    gaps = angles.diff(prepend=angles[-1:] - 360)
    start = angles[gaps.argmax()]
    return start, start + 360 - gaps.max()


def _beamwidths_along(power: Tensor, axis: int) -> float:
    """From the lag at which the patterns' autocorrelation halves: 0.44 of a beamwidth."""
    length = power.shape[axis]
    swing = power - power.mean(axis, keepdim=True)
    spectrum = torch.fft.rfft(swing, 2 * length, axis).abs().square().movedim(axis, 0)
    echo = torch.fft.irfft(spectrum.flatten(1).sum(1), 2 * length)[:length]
    halved = (echo < echo[0] / 2).nonzero()
    return max(0.44 * length / float(halved[0]), 2.0) if len(halved) else 1.0


def _axes(beamwidths: Sequence[float], cells: float, densest: float = _DENSEST) -> tuple[Axis, ...]:
    """As dense as `cells` allows. An axis of one beamwidth tells no directions apart."""
    spans = [span for span in beamwidths if span > 1]
    density = min(densest, (cells / math.prod(spans)) ** (1 / max(len(spans), 1)))
    counts = [
        round(max(_SPARSEST * span, min(density * span, _LONGEST_AXIS))) if span > 1 else 1
        for span in beamwidths
    ]
    if counts[-1] > 1:
        counts[-1] = LANES * max(round(counts[-1] / LANES), 1)
    return tuple(
        Axis(count, count / span if count > 1 else 0.0)
        for count, span in zip(counts, beamwidths, strict=True)
    )


def _product(sent: Directions, heard: Directions) -> Directions:
    """The transmit side's axes come last, where a path's motion is modelled most finely."""
    _check(len(sent.gains) * len(heard.gains), sent.gains.shape[1] * heard.gains.shape[1])
    gains = torch.einsum("tc,rd->trdc", sent.gains, heard.gains)
    return Directions(gains.flatten(2).flatten(0, 1), heard.axes + sent.axes)


def _check(beams: int, cells: int) -> None:
    check_size("the table of directions", 2 * beams * cells, "use fewer beams")
