"""How a real radio falls short of its weights, and a real log short of the channel."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from botbeam._core.checks import check_integer, check_number
from botbeam._core.random import seeded_rows
from botbeam.radio.arrays import AntennaArray
from botbeam.radio.codebook import Codebook

# Phase errors outweigh gain errors, and an antenna's own outweigh its phase shifter's.
_GAIN_SHARE = 0.5
_SHIFTER_SHARE = 0.5
_SECTOR_SPAN_DEG = 140.0
_SECTOR_LOSS_DB = 3.0


@dataclass(frozen=True)
class Hardware:
    """A radio's flaws, which no policy is told of. Each link draws its own.

    Args:
        error_rad: The standard deviation of each antenna's phase error. Gains err half as much.
        floor_db: Adds a steady power to every beam, as a wideband receiver's noise does. It is
            relative to the target's typical peak.
        ripple_db: The standard deviation of an error in each level of each sweep.
        hold: Each sweep stands for this many slots.

    Example:
        >>> hardware = Hardware(error_rad=0.2, floor_db=-15, ripple_db=0.3)
    """

    error_rad: float = 0.0
    floor_db: float | None = None
    ripple_db: float = 0.0
    hold: int = 1

    def __post_init__(self) -> None:
        check_number("error_rad", self.error_rad, minimum=0, maximum=10)
        check_number("ripple_db", self.ripple_db, minimum=0, maximum=100)
        check_integer("hold", self.hold)
        if self.floor_db is not None:
            check_number("floor_db", self.floor_db, minimum=-300, maximum=300)

    @property
    def _logs_exactly(self) -> bool:
        return self.floor_db is None and not self.ripple_db and self.hold == 1

    def built(self, weights: Tensor, seed: int, links: int) -> Tensor:
        """The weights `[links, beams, antennas]` that are really applied.

        Args:
            weights: Those that were meant, `[beams, antennas]`.
            seed: Link `i` draws its errors with `seed + i`.
            links: How many links.

        Example:
            >>> hardware.built(Codebook.dft(AntennaArray(16)).weights, 0, 3).shape  # [3, 16, 16]
        """
        shape = (2, len(weights) + 1, weights.shape[1])
        errors = self.error_rad * seeded_rows(torch.randn, shape, seed, links, "built")
        gain, phase = (errors[:, :, :1] + _SHIFTER_SHARE * errors[:, :, 1:]).unbind(1)
        return weights * torch.polar((_GAIN_SHARE * gain).exp(), phase).to(weights.device)

    def logged(self, amplitudes: Tensor, seed: int) -> Tensor:
        """Amplitudes `[links, slots, users, beams]` as this radio's sweeps would hold them.

        Args:
            amplitudes: The true ones, of the same shape.
            seed: Link `i` draws its ripple with `seed + i`.

        Example:
            >>> hardware.logged(torch.ones(3, 40, 2, 16), 0)
        """
        sweeps = amplitudes[:, :: self.hold]
        if self.floor_db is not None:
            peak = sweeps[:, :, 0].amax(-1).sort(1).values[:, sweeps.shape[1] // 2]
            sweeps = sweeps.hypot(10 ** (self.floor_db / 20) * peak[:, None, None, None])
        if self.ripple_db:
            ripple = seeded_rows(torch.randn, sweeps.shape[1:], seed, len(sweeps), "ripple")
            sweeps = sweeps * 10 ** (self.ripple_db / 20 * ripple.to(sweeps))
        return sweeps.repeat_interleave(self.hold, 1)[:, : amplitudes.shape[1]]


def ragged_sectors(
    array: AntennaArray,
    count: int,
    scatter_rad: float,
    error_db: float,
    generator: np.random.Generator,
) -> tuple[Codebook, Codebook]:
    """Lumpy beams in no order, as 802.11ad's are, and their patterns as a chamber measures them."""
    weights = Codebook.steering(array, count, azimuth_span_deg=_SECTOR_SPAN_DEG).weights
    assert weights is not None
    phases = scatter_rad * generator.normal(size=weights.shape)
    gains = 10 ** (-_SECTOR_LOSS_DB * generator.random((count, 1)) / 20)
    weights = weights[generator.permutation(count)] * torch.from_numpy(gains * np.exp(1j * phases))
    azimuth_deg = torch.arange(-90.0, 91, dtype=torch.float64, device="cpu")
    gains_db = 20 * (weights @ array.response(azimuth_deg.deg2rad()).T).abs().log10()
    errors_db = torch.from_numpy(error_db * generator.normal(size=gains_db.shape))
    return Codebook(weights), Codebook.from_patterns(gains_db + errors_db, azimuth_deg)
