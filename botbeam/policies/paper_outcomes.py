"""From users' readings to the paper's reward r and cost c."""

import math

import torch
from torch import Tensor

from botbeam._stateful import Stateful
from botbeam._units import amplitude_of, convert


class PaperOutcomes(Stateful):
    """The target's amplitude and the victims' worst excess, over `scale`.

    With no victims, or with a victim's reading missing, the cost is NaN.

    Args:
        thresholds: `[links, victims]`, in `unit`.
    """

    def __init__(self, thresholds: Tensor, unit: str, scale: float) -> None:
        self.unit, self.scale = unit, scale
        #: As amplitudes, `[victims, links]`.
        self.limits = convert(thresholds, unit, "amplitude").T
        self._bind()

    def _bind(self) -> None:
        self._values = self.limits.new_empty(2, self.limits.shape[1])
        if self._values.is_cpu:
            self._slots, self._limit_list = self._values.numpy()[:, 0], self.limits[:, 0].tolist()

    def of(self, readings: Tensor) -> Tensor:
        """`[2, links]`, from readings `[users, links]`."""
        amplitudes = convert(readings, self.unit, "amplitude")
        excess = amplitudes[1:] - self.limits
        cost = excess.amax(0) if len(excess) else torch.full_like(amplitudes[0], math.nan)
        return torch.stack([amplitudes[0], cost]) / self.scale

    def of_floats(self, rss: float, interference: list[float]) -> Tensor:
        """The same with no torch call, for one link that has victims and nothing missing."""
        cost = -math.inf
        for level, limit in zip(interference, self._limit_list, strict=True):
            cost = max(cost, amplitude_of(level, self.unit) - limit)
        self._slots[0], self._slots[1] = (
            amplitude_of(rss, self.unit) / self.scale,
            cost / self.scale,
        )
        return self._values
