"""From the believed readings to what the GP is fitted to, and their scale."""

from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from botbeam._core.masks import may_hold
from botbeam.models.drift.cliffs import softened
from botbeam.models.drift.rows import Rows, with_reward
from botbeam.models.units import Ruler

# The kernel's part for a round is scaled up once rounds differ by more than this many spreads. It
# could not learn so large a size in time. Past the second number the solve would fail.
_USUAL_LIFT = 5.0
_MOST_LIFT = 1e4
# A reading sets no scale if its known deviation is this many times the readings' usual distance
# from their median, and twice the usual known one.
_VAGUE = 10.0
# Of its threshold's size: how far under a limit its readings count while all rest on it.
_HAIR = 1e-9


class Targets(NamedTuple):
    #: `[*trials, outputs, n]`, in the user's units. NaN where missing.
    Y: Tensor
    ruler: Ruler
    #: `[*trials, 1, n]`: the scale of what a row shares with its round, or 0 if it is alone.
    sharing: Tensor
    usual: Tensor
    #: `[*trials, 1, 1]`: a reward under it is far down.
    floor: Tensor


def targets_of(rows: Rows, ruler: Ruler, has_cliffs: bool) -> Targets:
    Y = rows.counted()
    sharing = compared_in_rounds(rows)
    batched = 2 * sharing.sum(-1, keepdim=True) > rows.size if may_hold(sharing) else None
    rewards = Y[..., :1, :]
    if batched is not None:
        together = (rows.times.mT == rows.times) & (rewards == rewards)
        best = rewards.where(together, -torch.inf).amax(-1)[..., None, :]
        levels = best.where(batched & (rewards == rewards), 0.0)
        rewards = rewards - levels
    vague = _too_noisy(Y, rows.known) if may_hold(rows.known) else None
    clear = rewards if vague is None else rewards.masked_fill(vague[..., :1, :], torch.nan)
    usual = rows.usual
    floor = rewards.new_full((*rewards.shape[:-1], 1), -torch.inf)
    if has_cliffs:
        rewards, usual, floor = softened(rewards, usual, clear)
    Y, flat = _off_the_limits(with_reward(Y, rewards), ruler.thresholds)
    ruler = ruler.measured(Y if vague is None else Y.masked_fill(vague, torch.nan))
    if flat is not None:
        ruler = replace(ruler, settled=ruler.settled & ~flat)
    if batched is not None:
        Y, ruler = _at_their_levels(Y, ruler, levels, rows.times, batched)
        floor = floor.masked_fill(batched, -torch.inf)
        # Where most rounds have several readings, a lone one has its round's lift too.
        sharing = (sharing | batched) * _lift_scale(Y, ruler, levels, rows.times).where(batched, 1)
    return Targets(Y, ruler, sharing.to(Y), usual, floor)


def _lift_scale(Y: Tensor, ruler: Ruler, levels: Tensor, times: Tensor) -> Tensor:
    read = Y[..., :1, :].isfinite()
    is_next = (times.diff() != 0) & read[..., 1:] & read[..., :-1]
    usual = levels.diff().square().where(is_next, torch.nan).nanmean(-1, keepdim=True).sqrt()
    lifts = (usual / ruler.units.spread[..., :1, None]).nan_to_num()
    return lifts.clamp(_USUAL_LIFT, _MOST_LIFT) / _USUAL_LIFT


def compared_in_rounds(rows: Rows) -> Tensor:
    """A history with no times is one round. That alone shows nothing of what rounds share."""
    if not may_hold(rows.shares_round):
        return rows.shares_round
    later = rows.times > rows.times.amin(-1, keepdim=True)
    return rows.shares_round & (rows.shares_round & later).any(-1, keepdim=True)


def _at_their_levels(
    Y: Tensor, ruler: Ruler, levels: Tensor, times: Tensor, batched: Tensor
) -> tuple[Tensor, Ruler]:
    """Rewards were measured from their round's best, so that a day's lift set no scale."""
    rewards = Y[..., :1, :]
    newest = times.where(rewards == rewards, -torch.inf).argmax(-1, keepdim=True)
    latest = levels.gather(-1, newest)
    most = _MOST_LIFT * ruler.summary[1, ..., :1, None]
    most = most.where(most > 0, torch.inf)
    lifted = rewards + levels.clamp(latest - most, latest + most)
    Y = with_reward(Y, lifted.where(batched, rewards))
    whole = ruler.measured(Y).summary
    deviation = ruler.summary[1].where(ruler.summary[1] > 0, whole[1])
    summary = torch.stack([whole[0], deviation, whole[2], whole[3]])
    rewarded = summary[..., :1].where(batched[..., 0], ruler.summary[..., :1])
    return Y, replace(ruler, summary=torch.cat([rewarded, ruler.summary[..., 1:]], -1))


def _too_noisy(Y: Tensor, known: Tensor) -> Tensor:
    def usual(values: Tensor) -> Tensor:
        return values.where(Y == Y, torch.nan).nanmedian(-1, keepdim=True).values

    deviations = known.sqrt()
    return (deviations > _VAGUE * usual((Y - usual(Y)).abs())) & (
        deviations > 2 * usual(deviations)
    )


def _off_the_limits(Y: Tensor, thresholds: Tensor) -> tuple[Tensor, Tensor | None]:
    """A constraint may rest on its limit while all is well, and never read less. Such a reading
    counts as lying under the limit by the usual size of a violation.

    Also gives `[*trials, outputs]`, or None: those that have read nothing else, so have no scale.
    """
    if Y.shape[-2] == 1:
        return Y, None
    limits = thresholds[..., 1:, None]
    excess = Y[..., 1:, :] - limits
    if not may_hold(on_limit := excess == 0):
        return Y, None
    resting = on_limit & ~(excess < 0).any(-1, keepdim=True)
    size = excess.where(excess > 0, torch.nan).nanmean(-1, keepdim=True)
    flat = (resting.any(-1, keepdim=True) & size.isnan())[..., 0]
    size = size.where(size == size, _HAIR * limits.abs().clamp_min(1))
    constraints = (limits - size).where(resting, Y[..., 1:, :])
    return torch.cat([Y[..., :1, :], constraints], -2), torch.nn.functional.pad(flat, (1, 0))
