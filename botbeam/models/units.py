"""From the user's units to a model's: the unit cube, and each output's centre and spread."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from botbeam._core.checks import real_tensor
from botbeam._core.masks import may_hold

#: An output's centre and spread are trusted once it has this many readings.
FIRST_READINGS = 5
# A reading counts as lying at most this many spreads outside the range of those before it.
_PLAUSIBLE = 5.0
# Among the first readings, one is wild if it lies this many times further out than most.
# A reward that is wildly high then counts as lying the second number of times further out.
_WILD = 50.0
_TAMED = 2.0
_MOST = 0.75


class Units(NamedTuple):
    """An output less its threshold is `centre + spread·standardised`. Both are `[outputs]`."""

    centre: Tensor
    spread: Tensor


@dataclass(frozen=True)
class Ruler:
    """Each output's mean, deviation and range, over the readings that are kept.

    They stay as they were while too few readings are kept, as after a restart. Readings are
    `[..., outputs, n]`, with NaN for a missing one.
    """

    #: `[..., outputs]`, with 0 for the reward.
    thresholds: Tensor
    #: `[4, ..., outputs]`: the mean, the deviation, the lowest and the highest.
    summary: Tensor
    #: Whether an output has had its first readings.
    settled: Tensor

    @classmethod
    def blank(cls, thresholds: Tensor) -> Self:
        zeros = torch.zeros_like(thresholds)
        summary = torch.stack([zeros + torch.nan, zeros, zeros, zeros])
        return cls(thresholds, summary, zeros.bool())

    @cached_property
    def units(self) -> Units:
        """A constraint's spread is its root mean square about its threshold.

        Readings that are all far under a limit then do not make every other place look safe.
        """
        centre = (self.summary[0] - self.thresholds).nan_to_num()
        spread = self.summary[1].hypot(from_limit(centre))
        # Readings that are all alike show no scale but their own size.
        size = centre.abs().where(centre != 0, 1.0)
        return Units(centre, spread.where(spread > 1e-13 * size, size))

    def to(self, device: torch.device) -> Self:
        parts = self.thresholds, self.summary, self.settled
        return type(self)(*(part.to(device) for part in parts))

    def plausible(self, Y: Tensor) -> Tensor:
        """The readings, drawn in to a few spreads from those so far."""
        margin = (_PLAUSIBLE * self.units.spread).where(self.settled, torch.inf)
        return Y.clamp((self.summary[2] - margin)[..., None], (self.summary[3] + margin)[..., None])

    def tamed(self, Y: Tensor) -> Tensor:
        """No reading could be doubted when an output's first ones came, so a wild one among them
        is left out now. A high reward is only drawn in, so that its place is tried again."""
        if not may_hold(~self.settled):
            return Y
        settling = ~self.settled & (Y.isfinite().sum(-1) >= FIRST_READINGS)
        middle = Y.nanmedian(-1, keepdim=True).values
        distance = (Y - middle).abs()
        [usual] = quantiles(distance, _MOST)
        usual = usual.hypot(from_limit(middle[..., 0] - self.thresholds)[..., None])
        instead = (middle + _TAMED * usual).where(middle < Y, torch.nan)
        instead[..., 1:, :] = torch.nan
        return instead.where(settling[..., None] & (distance > _WILD * usual) & (usual > 0), Y)

    def measured(self, Y: Tensor) -> Self:
        """For all the readings that are kept."""
        read = Y == Y
        count = read.sum(-1)
        mean = Y.nansum(-1) / count
        filled = Y.where(read, mean[..., None])
        deviation = (filled - mean[..., None]).norm(dim=-1) / (count - 1).clamp_min(1).to(Y).sqrt()
        summary = torch.stack([mean, deviation, filled.amin(-1), filled.amax(-1)])
        enough = count >= FIRST_READINGS
        summary = summary.where(enough | ((count > 0) & ~self.settled), self.summary)
        return type(self)(self.thresholds, summary, self.settled | enough)


def from_limit(excess: Tensor) -> Tensor:
    """`excess [..., outputs]` with 0 for the reward, which has no limit."""
    return torch.nn.functional.pad(excess[..., 1:], (1, 0))


def quantiles(values: Tensor, *shares: float) -> list[Tensor]:
    """Each `[..., 1]`, over the last axis and without NaN. They are values, not between two."""
    ordered = values.sort(-1).values
    last = ((values == values).sum(-1, keepdim=True) - 1).clamp_min(0)
    return [ordered.gather(-1, (last * share).long()) for share in shares]


class Cube(NamedTuple):
    """Maps a box to the unit cube."""

    low: Tensor
    width: Tensor

    @classmethod
    def of(cls, bounds: Tensor) -> Self:
        """An input whose two bounds are equal keeps its own unit."""
        width = bounds[1] - bounds[0]
        return cls(bounds[0], width.where(width > 0, 1.0))

    def __call__(self, X: Tensor) -> Tensor:
        return (X - self.low) / self.width


def kernel_bounds(kernel: Kernel | None, bounds: Tensor) -> Tensor:
    """The box that `kernel` sees as the unit cube. If a part of it has `unscaled_inputs`, that is
    the unit cube itself, so that it sees the inputs as they are."""
    return unit_cube(bounds) if kernel is not None and sees_unscaled(kernel) else bounds


def sees_unscaled(kernel: Kernel) -> bool:
    return any(getattr(part, "unscaled_inputs", False) for part in kernel.modules())


def unit_cube(like: Tensor) -> Tensor:
    return torch.stack([torch.zeros_like(like[0]), torch.ones_like(like[0])])


def check_bounds(bounds: Any) -> Tensor:
    """`[2, d]`, as a copy in float64."""
    box = real_tensor("bounds", bounds).to(torch.float64, copy=True)
    if box.ndim != 2 or len(box) != 2 or not box.shape[1]:
        raise ValueError(
            f"bounds must be 2 × d, the lower row and then the upper, got shape {list(box.shape)}"
        )
    if not (box[1] - box[0]).isfinite().all() or (box[0] > box[1]).any():
        raise ValueError(
            f"bounds must be finite, with the lower row first, got {box.tolist()!r:.120}"
        )
    return box


def largest_in(dtype: torch.dtype) -> float:
    """The largest number that leaves room in `dtype` for its variance."""
    return torch.finfo(dtype).max ** 0.5 / 1e4


def check_range(name: str, values: Tensor, dtype: torch.dtype) -> Tensor:
    """NaN passes."""
    largest = largest_in(dtype)
    if (values.double().abs() > largest).any():
        raise ValueError(
            f"{name} must lie within ±{largest:.0e}, or its square would overflow {dtype}; "
            "use a larger unit, or NaN for a reading that is missing"
        )
    return values
