"""Turning the user's times, in any unit, into rounds."""

from typing import TypeVar

import torch
from torch import Tensor

Time = TypeVar("Time", float, Tensor)

_TICKS_KEPT = 128
_PAUSES = 2


class Clock:
    """A round is the usual gap between the latest distinct times, the `ticks`.

    That is a mean, since a median would follow the tiny gaps within a batch. The longest gaps count
    as the next longest, so that a night's pause does not stretch it.
    """

    def __init__(self, ticks: Tensor) -> None:
        self.ticks = ticks
        self.latest = float(ticks[-1]) if len(ticks) else 0.0
        self.round_length = 1.0
        if len(ticks) > 1:
            gaps = ticks.diff().sort(descending=True).values
            self.round_length = float(gaps.clamp_max(gaps[min(_PAUSES, len(gaps) // 4)]).mean())

    def after(self, times: Tensor) -> "Clock":
        return Clock(torch.cat([self.ticks, times]).unique()[-_TICKS_KEPT:])

    def rounds(self, time: Time) -> Time:
        """Since the latest reading."""
        return (time - self.latest) / self.round_length
