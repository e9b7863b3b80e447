"""How a true amplitude becomes a reading."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from botbeam._core.checks import check_integer, check_number


@dataclass(frozen=True)
class GaussianNoise:
    """The paper's noise: Gaussian, added to amplitudes, which can then be negative.

    All victims share one draw, so that their worst excess is exactly the paper's g + ε.

    Args:
        std: Its standard deviation, as an amplitude.

    Example:
        >>> Environment(unit="dBm", levels=sweeps_dbm[:, None], noise=GaussianNoise(1e-5))
    """

    std: float

    def __post_init__(self) -> None:
        check_number("std", self.std, minimum=0)

    def __call__(self, amplitudes: Tensor, normals: Tensor) -> Tensor:
        """Readings `[links, users]`, from standard normal draws `[links, users, 3]`."""
        errors = normals[:, :1, 1].repeat(1, amplitudes.shape[1])
        errors[:, 0] = normals[:, 0, 0]
        return amplitudes + self.std * errors


@dataclass(frozen=True)
class ReceiverNoise:
    """Complex thermal noise, then a log-normal gain error.

    Args:
        floor_db: The noise power, on the scale where an amplitude of 1 is 0 dB.
        gain_error_db: The standard deviation of the gain error.
        samples: How many powers a reading averages. With many, the noise is a steady floor under
            every reading, whose scatter is about `4.3 / √samples` dB.

    Example:
        >>> noise = ReceiverNoise(floor_db=-90, samples=256)
        >>> Environment(unit="dBm", levels=sweeps_dbm[:, None], noise=noise)
    """

    floor_db: float
    gain_error_db: float = 0.5
    samples: int = 1

    def __post_init__(self) -> None:
        check_number("floor_db", self.floor_db)
        check_number("gain_error_db", self.gain_error_db, minimum=0)
        check_integer("samples", self.samples)

    def __call__(self, amplitudes: Tensor, normals: Tensor) -> Tensor:
        """Readings `[links, users]`, from standard normal draws `[links, users, 3]`."""
        real, imaginary, gain = normals.unbind(-1)
        std = 10 ** (self.floor_db / 20) / math.sqrt(2 * self.samples)
        if self.samples > 1:
            # All noise but that in phase with the signal is a χ², here by Wilson and Hilferty.
            degrees = 2 * self.samples - 1
            variance = 2 / (9 * degrees)
            root = (1 - variance + math.sqrt(variance) * imaginary).clamp_min(0)
            imaginary = (degrees * root**3).sqrt()
        heard = torch.hypot(amplitudes + std * real, std * imaginary)
        return heard * torch.exp(self.gain_error_db * math.log(10) / 20 * gain)


Noise = GaussianNoise | ReceiverNoise
