"""Breaking ties between beams at random."""

import torch
from torch import Tensor

from botbeam._core.random import seeded_rows
from botbeam._core.stateful import Stateful

# The noise repeats after this many slots, before its products run out of digits.
PERIOD = 2**32


class TieBreaker(Stateful):
    """A trace of noise to add to scores, which depends on the seed and the slot alone.

    Each beam's noise is its own Weyl sequence. These are jointly uniform, so every tied beam is
    equally likely to win, and a slot draws nothing on the host. In float64 the noise is far above
    rounding error, so a link picks the same beams alone as in a batch.
    """

    _state_names = ("starts", "strides")
    _float64_names = _state_names

    def __init__(self, beams: int, seed: int, links: int, device: torch.device) -> None:
        self.starts, self.strides = (
            seeded_rows(torch.rand, (beams,), seed, links, name).to(device)
            for name in self._state_names
        )

    def noise(self, slot: int) -> Tensor:
        """Numbers from 0 to 1 `[links, beams]`."""
        return (self.starts + self.strides * (slot % PERIOD)).frac()
