"""Doubting a reading that may be a glitch."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

_SIGMAS, _MARGIN_DB = 4.0, 10.6
_SURE_DB = 1.0


def _squared_reach(variance: Any) -> Any:
    return _SIGMAS**2 * variance + _MARGIN_DB**2


class WildReadings:
    """A reading far from its forecast is doubted, unless the user's last one was far off too.

    On a beam whose level was known it is ignored, so a glitch costs nothing and a real jump is
    believed one slot late. On any other beam it is drawn in to the edge of the plausible.

    Args:
        values: The live readings `[links, users, 1]`.
        mean: Their live forecasts, of that shape.
        variance: The forecasts' variances.
        suspect: Whether each user's last reading was far off. It is updated in place.
    """

    def __init__(self, values: Tensor, mean: Tensor, variance: Tensor, suspect: Tensor) -> None:
        self._parts = (values, mean, variance, suspect)
        single = values.is_cpu and len(values) == 1
        self._on_host = [part.numpy()[0, :, 0] for part in self._parts] if single else []

    def all_tame(self) -> bool:
        """A look at a single link's few numbers, which in most slots spares `screen`."""
        if not self._on_host:
            return False
        values, means, variances, suspects = map(np.ndarray.tolist, self._on_host)
        for value, mean, variance in zip(values, means, variances, strict=True):
            if (value - mean) ** 2 > _squared_reach(variance):
                return False
        return True not in suspects

    def screen(self) -> tuple[Tensor, Tensor]:
        """Make the readings safe to use. Returns which are missing or doubted, and which to
        ignore."""
        values, mean, variance, suspect = self._parts
        missing, error, reach = values.isnan(), values - mean, _squared_reach(variance)
        wild = error.square() > reach
        doubted = wild & ~suspect
        torch.where(missing, suspect, wild, out=suspect)
        torch.where(doubted, mean + error.sign() * reach.sqrt(), values, out=values).nan_to_num_(
            0.0
        )
        return missing | doubted, missing | (doubted & (variance < _SURE_DB**2))
