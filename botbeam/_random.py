"""Random numbers that depend on a link's seed alone, whatever the batch or the device."""

import zlib
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor


def per_link(
    draw: Callable[..., Tensor], shape: tuple[int, ...], seed: int, links: int, *purpose: str | int
) -> Tensor:
    """`torch.rand` or `torch.randn` numbers `[links, *shape]`, link `i` seeded by `seed + i`.

    Each `purpose` has its own stream, so a policy and its channel can share a seed.
    """
    stream = zlib.crc32(repr(purpose).encode())
    numbers = torch.empty(links, *shape, dtype=torch.float64, device="cpu")
    generator = torch.Generator()
    for link, row in enumerate(numbers):
        state = np.random.SeedSequence([seed + link, stream]).generate_state(1)
        draw(shape, generator=generator.manual_seed(int(state[0])), out=row)
    return numbers
