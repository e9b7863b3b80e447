"""Honest intervals and chances.

The filter's own variance is fitted for choosing well, and is too small on beams that it has not
read for long. Here it becomes a Student's t with 3 degrees, with a scale for each side.
Forecasts are in units of each user's scale.
"""

import math
from collections.abc import Mapping
from typing import Any

from scipy.special import stdtrit
from torch import Tensor

from botbeam.tracking.layout import Forecast


def spread_of(
    f: Forecast[Tensor], constants: Mapping[str, Any], part: str
) -> tuple[Tensor, Tensor, Tensor]:
    """The median, and the scales under and over it, for "target" or "victim"."""
    forecast, unseen, upward, centre = (
        constants[f"{part}_{name}"] for name in ("forecast", "unseen", "upward", "centre")
    )
    below = (forecast * f.variance + unseen * f.doubt**2).sqrt()
    return f.mean * centre**f.doubt, below, below * upward**f.doubt


def quantile(f: Forecast[Tensor], constants: Mapping[str, Any], part: str, chance: float) -> Tensor:
    median, below, above = spread_of(f, constants, part)
    return median + float(stdtrit(3, chance)) * (above if chance > 0.5 else below)


def chance_below(
    f: Forecast[Tensor], constants: Mapping[str, Any], part: str, level: Tensor
) -> Tensor:
    """The inverse of `quantile`."""
    median, below, above = spread_of(f, constants, part)
    return _student((level - median) / above.where(level > median, below))


def _student(sigmas: Tensor) -> Tensor:
    margin = sigmas / math.sqrt(3)
    return 0.5 + (margin / (1 + margin**2) + margin.atan()) / math.pi


def chance_under(f: Forecast[Tensor], constants: Mapping[str, Any], limit: Tensor) -> Tensor:
    """On a beam that was not read for long, the forecast is partly worth nothing."""
    chance = _student((limit - f.mean) / (constants["limit_forecast"] * f.variance).sqrt())
    blind = constants["limit_blind"] * f.doubt**2
    return chance + blind * (constants["limit_prior"] - chance)
