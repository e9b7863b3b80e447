"""Rewards far under the usual ones: a cliff in space, an outage, or a fall for good."""

from typing import NamedTuple

import torch
from torch import Tensor

from botbeam._core.masks import may_hold
from botbeam.models.drift.mingling import SHORT_RUN, Mingling
from botbeam.models.drift.rows import Rows, with_reward
from botbeam.models.units import FIRST_READINGS, Cube, quantiles

# A long run of low rewards is a fall only if it came this near a good one, in the unit cube.
_NEAR_PLACE = 0.1
# A reward is far down once it lies this many times the upper rewards' range under them.
_FAR = 2.0
# Among at least this many rewards, those within this many ranges of the upper half are usual.
_ENOUGH = 10
_USUAL = 4.0
# A reward this many ranges over all since the fall ends it, if it is nearer the old level.
_RECOVERY = 3.0


class Softened(NamedTuple):
    """All lead with `[*trials, 1]`."""

    rewards: Tensor
    usual: Tensor
    #: Where the softening begins, or −∞.
    floor: Tensor


def softened(rewards: Tensor, usual: Tensor, measured: Tensor) -> Softened:
    """A reward far under the usual ones is drawn in, so that it is bad but sets no scale.

    Args:
        usual: Those that have been usual. They stay so while a run closes in on the best.
        measured: The same rewards, with NaN for any that is too noisy to set a scale.
    """
    quartile, median, top = quantiles(measured, 0.25, 0.5, 1.0)
    lowest = measured.where(usual, torch.inf).nan_to_num(torch.inf).amin(-1, keepdim=True)
    knee = (top - quartile).maximum((quartile - lowest) / _FAR)
    count = (measured == measured).sum(-1, keepdim=True)
    floor = (quartile - _FAR * knee).where((knee > 0) & (count >= FIRST_READINGS), -torch.inf)
    least_usual = floor.maximum(median.lerp(top, -_USUAL))
    usual = usual | ((rewards >= least_usual) & (count >= _ENOUGH))
    if may_hold(under := rewards < floor):
        rewards = (floor + knee * ((rewards - floor) / knee).tanh()).where(under, rewards)
    return Softened(rewards, usual, floor)


def is_falling(rows: Rows) -> Tensor:
    """`[*trials]`: whether one more low reward, at a good place, would show a fall."""
    return rows.fell[..., 0, 1 - SHORT_RUN :].sum(-1) == SHORT_RUN - 1


def after_falls(rows: Rows, cube: Cube) -> tuple[Rows, Tensor]:
    """The rows, and `[*trials]` whether their rewards now need a new scale.

    When the level falls, the earlier rewards are set aside. If it comes back, that was an outage:
    they count again, and those of the outage are dropped.
    """
    changed = torch.zeros_like(rows.fell[..., :1])
    if may_hold(rows.aside):
        rows, changed = _after_recovery(rows)
    if may_hold(rows.fell[..., -1:]):
        run = rows.fell.flip(-1).cummin(-1).values.flip(-1)
        good = rows.counted()[..., :1, :].isfinite() & ~rows.fell
        mingling = Mingling.of(run, good, cube(rows.X.mT), rows.fell)
        is_near = (run & (mingling.across <= _NEAR_PLACE)).any(-1, keepdim=True)
        fallen = mingling.came_back() | (mingling.is_mixed() & is_near)
        rows = with_new_level(rows, fallen, fresh=run, dropped=rows.aside, aside=~run)
        changed = changed | fallen
    return rows, changed[..., 0, 0]


def _after_recovery(rows: Rows) -> tuple[Rows, Tensor]:
    raw = rows.raw[..., :1, :]
    old = raw.where(rows.aside, torch.nan).nanmedian(-1, keepdim=True).values
    since = raw.masked_fill(rows.aside, torch.nan)
    low, middle = quantiles(since, 0.25, 0.5)
    back = (since > (old + middle) / 2) & (since - middle > 2 * _RECOVERY * (middle - low))
    # A climb after a real jump passes through the levels between.
    climbed = (~back & (since > middle.lerp(old, 1 / (1 + _RECOVERY)))).sum(-1, keepdim=True) > 1
    recovered = back[..., -1:] & ~climbed & (old > middle)
    nothing = torch.zeros_like(back)
    return with_new_level(rows, recovered, back, ~rows.aside & ~back, nothing), recovered


def with_new_level(
    rows: Rows, where: Tensor, fresh: Tensor, dropped: Tensor, aside: Tensor
) -> Rows:
    """The `fresh` rewards are believed as they were read, and their surprises are spent."""
    raw = rows.raw[..., :1, :].masked_fill(where & dropped, torch.nan)
    rewards = raw.where(where & (fresh | dropped), rows.Y[..., :1, :])
    return rows._replace(
        raw=with_reward(rows.raw, raw),
        Y=with_reward(rows.Y, rewards),
        aside=aside.where(where, rows.aside),
        fell=rows.fell & ~where,
        surprises=with_reward(rows.surprises, rows.surprises[..., :1, :] * ~where),
    )
