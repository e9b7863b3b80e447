"""An arg-max over a codebook that breaks ties at random."""

import torch
from torch import Tensor

from botbeam._random import per_link
from botbeam._stateful import Stateful


class TieBreaker(Stateful):
    """Adds a trace of noise to scores, which depends on the seed and the slot alone.

    Each beam's noise is its own Weyl sequence. These are jointly uniform, so every tied beam is
    equally likely to win, and a slot draws nothing on the host. The noise is far above rounding
    error, so a link picks the same beams alone as in a batch.
    """

    _state_names = ("starts", "strides")

    def __init__(self, beams: int, seed: int, links: int, device: torch.device) -> None:
        self.starts, self.strides = (
            per_link(torch.rand, (beams,), seed, links, name).to(device)
            for name in self._state_names
        )

    def __call__(self, scores: Tensor, slot: int, size: float) -> Tensor:
        """`scores [links, beams]`, each raised by less than `size`."""
        return torch.add(
            scores, torch.add(self.starts, self.strides, alpha=slot).frac_(), alpha=size
        )
