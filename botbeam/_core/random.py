"""Random numbers that depend on a trial's seed alone, whatever the batch or the device."""

import math
import zlib
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

# SplitMix64's constants, as the signed numbers that torch has.
_GOLDEN = 0x9E3779B97F4A7C15 - 2**64
_MIXING = (30, 0xBF58476D1CE4E5B9 - 2**64), (27, 0x94D049BB133111EB - 2**64), (31, 1)
_BITS = 21


def seeded_rows(
    draw: Callable[..., Tensor], shape: tuple[int, ...], seed: int, trials: int, *purpose: str | int
) -> Tensor:
    """`torch.rand` or `torch.randn` numbers `[trials, *shape]`, trial `i` seeded by `seed + i`.

    Each `purpose` has its own stream, so a policy and its channel can share a seed.
    """
    stream = _stream(purpose)
    numbers = torch.empty(trials, *shape, dtype=torch.float64, device="cpu")
    generator = torch.Generator()
    for trial, row in enumerate(numbers):
        state = np.random.SeedSequence([seed + trial, stream]).generate_state(1)
        draw(shape, generator=generator.manual_seed(int(state[0])), out=row, device="cpu")
    return numbers


def counted_normals(counters: Tensor, seed: int, trials: int, *purpose: str | int) -> Tensor:
    """Three standard normal numbers `[trials, *counters.shape, 3]` for each of some whole numbers.

    Each is a hash of its trial's seed and its counter, so it is made on the counters' device, and
    is the same whatever else is drawn. Each takes 21 of the hash's bits, and so lies within ±4.91.
    """
    seeds = torch.arange(trials, device=counters.device) + seed
    keys = _mixed(_mixed(seeds) + _stream(purpose)).view(trials, *[1] * counters.ndim)
    bits = _mixed(keys + counters * _GOLDEN)
    levels = 2**_BITS
    parts = torch.stack([bits, bits >> _BITS, bits >> 2 * _BITS], -1) & (levels - 1)
    return parts.double().mul_(2 / levels).add_(1 / levels - 1).erfinv_().mul_(math.sqrt(2))


def _stream(purpose: tuple[str | int, ...]) -> int:
    return zlib.crc32(repr(purpose).encode())


def _mixed(x: Tensor) -> Tensor:
    """The finaliser of SplitMix64 (Steele, Lea and Flood, 2014). Products wrap round."""
    for shift, factor in _MIXING:
        x = (x ^ ((x >> shift) & (2 ** (64 - shift) - 1))) * factor
    return x
