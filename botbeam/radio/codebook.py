"""The beams that a policy chooses from."""

import math
from numbers import Integral
from typing import TypeAlias

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from botbeam._checks import check_integer, check_number, real_tensor
from botbeam.radio.arrays import MAX_ANTENNAS, AntennaArray

MAX_BEAMS = 16_384


class Codebook:
    """A finite set of beams. The sample received through beam `w` is `h @ w`, with no conjugate.

    Args:
        weights: Complex weights `[beams, antennas]`, used as given, or a number of beams
            in angular order whose weights are unknown.
    """

    def __init__(self, weights: "CodebookLike") -> None:
        self.weights: Tensor | None
        self._size: int
        if isinstance(weights, Codebook):
            self.weights, self._size = weights.weights, len(weights)
        elif isinstance(weights, Integral):
            self.weights, self._size = None, check_integer("codebook", weights, 1, MAX_BEAMS)
        else:
            self.weights = _check_weights(weights)
            self._size = len(self.weights)

    def __len__(self) -> int:
        return self._size

    def __repr__(self) -> str:
        detail = "unknown weights" if self.weights is None else f"{self.weights.shape[1]} antennas"
        return f"Codebook({len(self)} beams, {detail})"

    @classmethod
    def steering(
        cls,
        array: AntennaArray,
        azimuths: int,
        elevations: int = 1,
        *,
        azimuth_span_deg: float = 180.0,
        elevation_span_deg: float = 90.0,
    ) -> "Codebook":
        """Unit-norm beams at evenly spaced angles about broadside, one elevation after another."""
        check_integer("azimuths", azimuths)
        check_integer(
            "azimuths × elevations",
            azimuths * check_integer("elevations", elevations),
            1,
            MAX_BEAMS,
        )
        azimuth_span = check_number("azimuth_span_deg", azimuth_span_deg, above=0, maximum=180)
        elevation_span = check_number(
            "elevation_span_deg", elevation_span_deg, above=0, maximum=180
        )
        azimuth = _cell_centres(azimuths, math.radians(azimuth_span))
        elevation = _cell_centres(elevations, math.radians(elevation_span))
        return cls._matched_to(array.response(azimuth, elevation[:, None]))

    @classmethod
    def dft(cls, array: AntennaArray, oversampling: int = 1) -> "Codebook":
        """Orthonormal DFT beams in angular order, or `oversampling` times as many on each axis."""
        check_integer("oversampling", oversampling)
        counts = [n * oversampling if n > 1 else 1 for n in (array.columns, array.rows)]
        check_integer("the number of oversampled beams", math.prod(counts), 1, MAX_BEAMS)
        column_step, row_step = (
            (torch.arange(n, dtype=torch.float64) - n // 2) * (2 * math.pi / n) for n in counts
        )
        return cls._matched_to(array.phase_ramp(column_step, row_step[:, None]))

    @classmethod
    def wide(cls, array: AntennaArray, sectors: int) -> "Codebook":
        """Beams that each cover one of `sectors` equal parts of sin(azimuth), at full power.

        A quadratic phase sweeps the pointing direction across the aperture.
        """
        check_integer("sectors", sectors, 1, array.columns)
        span = 4 * math.pi * array.spacing
        centres = array.phase_ramp(
            _cell_centres(sectors, span), torch.zeros(1, dtype=torch.float64)
        )
        column = _cell_centres(array.columns, array.columns).repeat(array.rows)
        return cls._matched_to(
            centres * torch.exp(0.5j * span / sectors * column**2 / array.columns)
        )

    @classmethod
    def from_phases(cls, phases: Tensor | ArrayLike, *, unit: str) -> "Codebook":
        """Unit-norm beams `exp(+j·phases)` from a table `[beams, antennas]` in "deg" or "rad"."""
        if unit not in ("deg", "rad"):
            raise ValueError(f'unit must be "deg" or "rad" for phases, got {unit!r}')
        table = real_tensor("phases", phases).double()
        return cls._matched_to(torch.exp(-1j * (table.deg2rad() if unit == "deg" else table)))

    def quantised(self, bits: int) -> "Codebook":
        """The same beams with every phase rounded to a `bits`-bit phase shifter."""
        step = 2 * math.pi / 2 ** check_integer("bits", bits, 1, 32)
        weights = self._require_weights("quantising")
        return Codebook(torch.polar(weights.abs(), (weights.angle() / step).round() * step))

    def points(self) -> Tensor:
        """The beams as real GP inputs `[beams, d]`: real parts, then imaginary parts.

        Beams with unknown weights lie on a line, about one unit to a beamwidth.
        """
        if self.weights is None:
            step = _assumed_beamwidths(len(self)) / len(self)
            return step * torch.arange(len(self), dtype=torch.float64)[:, None]
        return torch.cat([self.weights.real, self.weights.imag], dim=1)

    def _weights_or_guess(self) -> Tensor:
        """The weights or, if they are unknown, those of a line array that could have such beams."""
        if self.weights is not None:
            return self.weights
        # A spare beamwidth keeps the two ends from wrapping round into each other.
        array = AntennaArray(math.ceil(_assumed_beamwidths(len(self))) + 1)
        steps = self.points()[:, 0] * (2 * math.pi / len(array))
        return array.phase_ramp(-steps, torch.zeros(1, dtype=torch.float64)) / math.sqrt(len(array))

    def _require_weights(self, purpose: str) -> Tensor:
        """The weights, or a ValueError that says `purpose` needs them."""
        if self.weights is None:
            raise ValueError(f"{purpose} needs a codebook with weights, not a number of beams")
        return self.weights

    @classmethod
    def _matched_to(cls, channels: Tensor) -> "Codebook":
        channels = channels.flatten(0, 1) if channels.ndim == 3 else channels
        return cls(torch.nn.functional.normalize(channels.conj(), dim=-1))


CodebookLike: TypeAlias = Codebook | Tensor | ArrayLike | int


def _assumed_beamwidths(beams: int) -> float:
    """How many beamwidths a codebook with unknown weights is taken to span: 12.8 for 64 beams."""
    return min(0.75 * beams, 1.6 * math.sqrt(beams))


def _cell_centres(count: int, span: float) -> Tensor:
    return (torch.arange(count, dtype=torch.float64) - (count - 1) / 2) * (span / count)


def _check_weights(values: Tensor | ArrayLike) -> Tensor:
    try:
        weights = values.detach() if isinstance(values, Tensor) else np.asarray(values, complex)
    except (TypeError, ValueError):
        raise ValueError(
            "codebook must be complex weights [beams, antennas] or a number of beams, "
            f"got {values!r:.80}"
        ) from None
    if weights.ndim != 2 or 0 in weights.shape:
        raise ValueError(
            f"codebook must have shape [beams, antennas], neither empty, got {list(weights.shape)}"
        )
    if weights.shape[0] > MAX_BEAMS or weights.shape[1] > MAX_ANTENNAS:
        raise ValueError(
            f"codebook has shape {list(weights.shape)}; "
            f"the limit is {MAX_BEAMS:,} beams of {MAX_ANTENNAS:,} antennas"
        )
    if isinstance(weights, np.ndarray):
        weights = torch.from_numpy(weights.copy())
    else:
        weights = weights.to(torch.complex128, copy=True).resolve_conj()
    bad = ~weights.isfinite().all(1) | (weights == 0).all(1)
    if bad.any():
        raise ValueError(
            f"codebook beam {int(bad.nonzero()[0])} has NaN, infinite or all-zero weights; "
            "correct it or leave it out"
        )
    return weights
