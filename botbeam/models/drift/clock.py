"""Turning the user's times, in any unit, into rounds; and mending times that cannot be right."""

from typing import NamedTuple, Self

import torch
from torch import Tensor

from botbeam._core.masks import may_hold

_TICKS_KEPT = 128
_PAUSES = 2
# A lone time that lies this many rounds after all others is wrong, if the next one is back among
# those. A clock has started again if a reading is dated this many rounds before it was asked for.
_LEAP = 1_000
_SET_BACK = 3
# The first stamps may be the ones in the wrong unit.
_TICKS_FOR_A_UNIT = 3
_SAME_DIGITS = 1e-3


class Redating(NamedTuple):
    """Times after `cap` become `cap`, and then all move by `shift`. Both are `[*trials, 1]`."""

    cap: Tensor
    shift: Tensor

    def __call__(self, times: Tensor) -> Tensor:
        return times.minimum(self.cap) + self.shift


class Clock(NamedTuple):
    """A round is the usual gap between the latest distinct times, the `ticks`.

    That is a mean, since a median would follow the tiny gaps within a batch. The longest gaps count
    as the next longest, so that a night's pause does not stretch it.
    """

    #: `[*trials, n]`, newest first. Copies of the oldest fill the end.
    ticks: Tensor
    #: `[*trials, 1]`, as is the next.
    latest: Tensor
    round_length: Tensor

    @classmethod
    def of(cls, times: Tensor) -> Self:
        if times.shape[-1] < 2:
            latest = times.sum(-1, keepdim=True)
            return cls(times, latest, torch.ones_like(latest))
        ticks = times.sort(descending=True).values
        gaps = ticks[..., :-1] - ticks[..., 1:]
        distinct = gaps > 0
        if may_hold(~distinct):
            earlier = ticks[..., 1:].where(distinct, ticks[..., -1:]).sort(descending=True).values
            ticks = torch.cat([ticks[..., :1], earlier], -1)
            gaps = ticks[..., :-1] - earlier
        gaps = gaps[..., : _TICKS_KEPT - 1].sort(descending=True).values
        count = gaps.count_nonzero(-1)[..., None]
        longest = gaps.gather(-1, (count // 4).clamp_max(_PAUSES))
        length = (gaps.minimum(longest).sum(-1, keepdim=True) / count).nan_to_num(1.0)
        return cls(ticks[..., :_TICKS_KEPT], ticks[..., :1], length)

    def after(self, times: Tensor) -> Self:
        return self.of(torch.cat([self.ticks, times], -1))

    def rounds(self, times: Tensor) -> Tensor:
        """Since the latest reading."""
        return (times - self.latest) / self.round_length

    def in_own_unit(self, times: Tensor) -> Tensor:
        """Such as seconds, for stamps in milliseconds whose digits are those of the present."""
        if self.ticks.shape[-1] < _TICKS_FOR_A_UNIT:
            return times
        thousands = ((times / self.latest).log10() / 3).round().nan_to_num(0.0, 0.0, 0.0)
        if not may_hold(thousands):
            return times
        converted = times / 1000**thousands
        is_present = (converted - self.latest).abs() < _SAME_DIGITS * self.latest
        return converted.where(is_present & (self.latest > _LEAP * self.round_length), times)

    def has_passed(self, times: Tensor) -> Tensor:
        """Whether they lie well before the latest two ticks, since one tick may be wrong."""
        return times < self.ticks[..., :2].amin(-1, keepdim=True) - _SET_BACK * self.round_length

    def redating(self, times: Tensor, asked_at: Tensor | None) -> Redating:
        """How to mend the earlier times, now that readings come with `times [*trials, n]`.

        Args:
            asked_at: When their points were asked for, or NaN.
        """
        merged = self.after(times)
        top = merged.latest
        second = merged.ticks[..., :2].amin(-1, keepdim=True)
        is_stray = (top - second > _LEAP * merged.round_length) & (times[..., -1:] < top)
        cap = second.where(is_stray, torch.inf)
        if asked_at is None:
            return Redating(cap, torch.zeros_like(cap))
        latest = self.latest.minimum(cap)
        too_early = times < asked_at.minimum(latest) - _SET_BACK * merged.round_length
        shift = times.amin(-1, keepdim=True) - self.round_length - latest
        return Redating(cap, shift * too_early.all(-1, keepdim=True))

    def redating_of_rounds(self, times: Tensor) -> Redating:
        """For the first `times`, where the ticks only count rounds: those came just before."""
        shift = times.amin(-1, keepdim=True) - self.round_length - self.latest
        return Redating(torch.full_like(shift, torch.inf), shift * (shift > _LEAP))
