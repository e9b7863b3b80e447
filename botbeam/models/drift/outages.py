"""Rewards that lie at two levels, far apart. They differ by their places, or by an outage.

`cliffs` follows a fall while it happens. This finds the outages that it cannot: one that reads
high, one that came before there was a usual level, and those within a log.
"""

import math
from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from botbeam._core.masks import may_hold
from botbeam.models.drift.cliffs import with_new_level
from botbeam.models.drift.mingling import LONG_RUN, SHORT_RUN, Mingling
from botbeam.models.drift.rows import Rows
from botbeam.models.drift.targets import compared_in_rounds

# The gap between the two levels, over the sum of their ranges.
_GAP = 8.0
# Long runs are outages only if they hold this share of their level. Otherwise chance made them.
_NEARLY_ALL = 0.8


class Levels(NamedTuple):
    """Masks `[*trials, 1, n]`, which hold nowhere in a trial whose rewards have one level."""

    #: The newest reward's, and the other.
    present: Tensor
    other: Tensor
    #: The rows after the other level, if that is one stretch in time, and sets the scale.
    since: Tensor

    @classmethod
    def of(cls, rows: Rows, floor: Tensor, period: float | None) -> Self | None:
        """Rewards under the `floor` set no scale. A round's lift explains any level, and so may
        a cycle, until the same phase comes again."""
        is_out = rows.aside | compared_in_rounds(rows).any(-1, keepdim=True)
        rewards = rows.raw[..., :1, :].masked_fill(is_out, torch.nan)
        read = rewards == rewards
        filled = rewards.where(read, rewards[..., -1:])
        low, high = filled.aminmax(dim=-1, keepdim=True)
        offsets = filled - low.lerp(high, 0.5)
        is_split = offsets.abs().amin(-1, keepdim=True) * (2 + 2 / _GAP) > high - low
        if not may_hold(is_split):
            return None
        other = is_split & (offsets.sign() != offsets[..., -1:].sign())
        present = is_split & read & ~other
        passed = other.cumsum(-1)
        length = passed[..., -1:]
        is_broken = (present & (passed > 0) & (passed < length)).any(-1, keepdim=True)
        sets_scale = (other & (rewards >= floor)).any(-1, keepdim=True)
        is_stretch = (length >= SHORT_RUN) & sets_scale & ~is_broken & (period is None)
        return cls(present, other, present & (passed == length) & is_stretch)

    def doubtful(self) -> Tensor:
        """The stretch, in the one round in which one of its places is to be read again."""
        return self.other & (self.since.sum(-1, keepdim=True) == SHORT_RUN)

    def outages(self, places: Tensor) -> Tensor:
        """The rows of the other level that their `places [*trials, n, d]` do not explain."""
        is_whole = pad(self.other, (LONG_RUN - 1, LONG_RUN - 1)).unfold(-1, LONG_RUN, 1).all(-1)
        runs = is_whole.unfold(-1, LONG_RUN, 1).any(-1)
        length, other, present = (x.sum(-1, keepdim=True) for x in (runs, self.other, self.present))
        runs &= (length > _NEARLY_ALL * other) & (present > other)
        if may_hold(runs):
            runs = runs & Mingling.of(runs, self.present, places, self.other).is_mixed()
        if may_hold(self.since):
            later = Mingling.of(self.since, self.other, places)
            runs = runs | (self.other & (later.came_back() | later.is_mixed()))
        return runs


def without_outages(
    rows: Rows, levels: Levels, places: Tensor, period: float | None
) -> tuple[Rows, Tensor]:
    """The rows, and `[*trials]` whether any reward was dropped. A phase is part of a place."""
    if period is not None:
        phases = rows.times.mT * (2 * math.pi / period)
        places = torch.cat([places, phases.cos(), phases.sin()], -1)
    outages = levels.outages(places)
    found = outages.any(-1, keepdim=True)
    return with_new_level(rows, found, levels.present, outages, rows.aside), found[..., 0, 0]
