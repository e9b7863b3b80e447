"""From the user's units to a model's: the unit cube, and each output's centre and spread."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from botbeam._core.checks import real_tensor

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


class Ruler:
    """Each output's mean, deviation and range, over the readings that are kept.

    They stay as they were while too few readings are kept, as after a restart.

    Args:
        thresholds: `[outputs]`, with 0 for the reward. With `[trials, outputs]`, readings are
            `[n, trials, outputs]`.
    """

    def __init__(self, thresholds: Tensor) -> None:
        #: The rows are the mean, the deviation, the lowest and the highest.
        self.summary = thresholds.new_zeros(4, *thresholds.shape)
        self.summary[0] = torch.nan
        #: Whether an output has had its first readings.
        self.settled = torch.zeros_like(thresholds, dtype=torch.bool)
        self.set_thresholds(thresholds)

    @property
    def lowest(self) -> Tensor:
        """Each output's lowest reading, or NaN if it has none."""
        return self.summary[2].where(self.summary[0].isfinite(), torch.nan)

    def set_thresholds(self, thresholds: Tensor) -> None:
        self.thresholds = thresholds
        self.units = self._units()

    def move(self, device: torch.device) -> None:
        self.summary = self.summary.to(device)
        self.settled = self.settled.to(device)
        self.set_thresholds(self.thresholds.to(device))

    def _units(self) -> Units:
        """A constraint's spread is its root mean square about its threshold.

        Readings that are all far under a limit then do not make every other place look safe.
        """
        centre = (self.summary[0] - self.thresholds).nan_to_num()
        spread = self.summary[1].hypot(self.from_limit(centre))
        # Readings that are all alike show no scale but their own size.
        size = centre.abs().where(centre != 0, 1.0)
        return Units(centre, spread.where(spread > 1e-13 * size, size))

    def plausible(self, Y: Tensor) -> Tensor:
        """`Y [n, outputs]`, drawn in to a few spreads from the readings so far."""
        margin = (_PLAUSIBLE * self.units.spread).where(self.settled, torch.inf)
        return Y.clamp(self.summary[2] - margin, self.summary[3] + margin)

    def measure(self, Y: Tensor) -> Tensor:
        """Measure all the kept readings `Y [n, outputs]`, and return them.

        No reading could be doubted when an output's first ones came, so a wild one among them is
        left out now. A high reward is only drawn in, so that its place is tried again.
        """
        enough = Y.isfinite().sum(0) >= FIRST_READINGS
        if (enough & ~self.settled).any():
            Y = self._tamed(Y).where(enough & ~self.settled, Y)
        read = Y.isfinite()
        mean = Y.nanmean(0)
        deviation = ((Y - mean).square().nansum(0) / (read.sum(0) - 1).clamp_min(1)).sqrt()
        filled = Y.where(read, mean)
        summary = torch.stack([mean, deviation, filled.amin(0), filled.amax(0)])
        self.summary = summary.where(enough | (read.any(0) & ~self.settled), self.summary)
        self.settled = self.settled | enough
        self.units = self._units()
        return Y

    def _tamed(self, Y: Tensor) -> Tensor:
        middle = Y.nanmedian(0).values
        distance = (Y - middle).abs()
        usual = distance.nanquantile(_MOST, 0, interpolation="lower")
        usual = usual.hypot(self.from_limit(middle - self.thresholds))
        instead = (middle + _TAMED * usual).where(middle < Y, torch.nan)
        instead[..., 1:] = torch.nan
        return instead.where((distance > _WILD * usual) & (usual > 0), Y)

    @staticmethod
    def from_limit(excess: Tensor) -> Tensor:
        """`excess [..., outputs]` with 0 for the reward, which has no limit."""
        return torch.cat([torch.zeros_like(excess[..., :1]), excess[..., 1:]], -1)


def to_unit_cube(X: Tensor, bounds: Tensor) -> Tensor:
    """An input whose two bounds are equal keeps its own unit."""
    width = bounds[1] - bounds[0]
    return (X - bounds[0]) / width.where(width > 0, 1.0)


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
