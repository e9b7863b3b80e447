"""Known ground, and how far from it the optimiser may step."""

from typing import NamedTuple, Self

import torch
from torch import Tensor

from botbeam.optim.spaces import Region

# A history that spans less than this share of each input's range, on average, is known ground.
_NARROW = 0.7
# In reaches: a good step this long is to the edge, and a bad one this long tells against the reach.
_EDGE = 0.8
_TELLING = 0.5


class Reaching(NamedTuple):
    """A reach is a root mean square over the free inputs, in the unit cube."""

    first: float = 0.05
    least: float = 0.02
    most: float = 0.5
    #: What a good step to the edge multiplies it by, and a bad step.
    growth: float = 1.2
    shrinkage: float = 0.7
    #: A step is bad if it loses this many spreads, beyond its noise.
    harm: float = 1.0
    #: A round of q points reaches q to this power times as far.
    batch_power: float = 0.33
    #: A batch's is too long if its points are expected to lose this much of a reading's noise.
    batch_cost: float = 0.3


class Outcome(NamedTuple):
    """What a round's readings `[*trials, q]` show."""

    #: Of the points that were asked for, as they were asked for.
    asked: Tensor
    X: Tensor
    #: In the user's units, as are the rest. The last two of those are `[*trials, 1]`.
    rewards: Tensor
    forecasts: Tensor
    noise: Tensor
    spread: Tensor
    #: Whether it broke a limit, or its place gave no reading.
    harmful: Tensor


class Ground(NamedTuple):
    """In a batch, all but `scale` have the trials before their last axis."""

    #: `[2, d]`: the lowest and the highest of the history's points, or NaN.
    span: Tensor
    #: `[d]`: the latest point that was told, or NaN.
    latest: Tensor
    #: `[1]`, or NaN at first.
    reach: Tensor
    #: Of the last `ask`: its centre `[d]`, the reward `[1]` expected there, and its scale.
    home: Tensor
    expected: Tensor
    scale: Tensor

    @classmethod
    def unknown(cls, like: Tensor, scale: Tensor) -> Self:
        """For any point `[*trials, d]`."""
        nowhere = torch.full_like(like, torch.nan)
        none = nowhere[..., :1]
        return cls(torch.stack([nowhere] * 2), nowhere, none, nowhere, none, scale)

    def with_history(self, X: Tensor, read: Tensor) -> Self:
        """For points `X [q, d]`, of which those that were `read [q]` count."""
        low = X.where(read[..., None], torch.inf).amin(-2).fmin(self.span[0])
        high = X.where(read[..., None], -torch.inf).amax(-2).fmax(self.span[1])
        span = torch.stack([low, high])
        return self._replace(span=span.where(span.isfinite(), torch.nan))

    def is_narrow(self, region: Region) -> Tensor:
        """`[*trials]`. No history is not a narrow one."""
        free = region.scale > 0
        shares = (self.span[1] - self.span[0]) / (region.high - region.low)
        return shares.clamp_max(1).where(free, 0.0).sum(-1) / free.sum() < _NARROW

    def radius(self, q: int, rules: Reaching) -> Tensor:
        return self.reach.nan_to_num(rules.first) * q**rules.batch_power

    def after(self, outcome: Outcome, rules: Reaching) -> Self:
        """With the reach that suits what the readings show."""
        asked, X, rewards, forecasts, noise, spread, harmful = outcome
        q = asked.shape[-1]
        far = ((X - self.home[..., None, :]) * self.scale).norm(dim=-1) / self.radius(q, rules)
        if q == 1:
            gain = rewards - self.expected
            bad = gain < -torch.hypot(2 * noise, rules.harm * spread)
            good = (gain >= 0) & (far > _EDGE)
        else:
            # A day may lift all alike, so they are set against each other and their forecasts.
            errors = rewards - rewards.nanmedian(-1, keepdim=True).values
            bad = errors < -2 * torch.hypot(2 * noise, rules.harm * spread)
            cost = (self.expected - forecasts).mean(-1, keepdim=True)
            bad |= cost > rules.batch_cost * noise
            good = (forecasts > self.expected) & (far > _EDGE)
        bad = asked & (bad | harmful) & (far > _TELLING)
        good = asked & good & ~harmful
        shares = [mask.to(noise).mean(-1, keepdim=True) for mask in (good, bad)]
        reach = self.radius(1, rules) * rules.growth ** shares[0] * rules.shrinkage ** shares[1]
        return self._replace(reach=reach.clamp(rules.least, rules.most))
