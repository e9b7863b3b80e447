"""A victim's ceilings: the beams that its report left out were under the weakest in it."""

from torch import Tensor

from botbeam.tracking import rules
from botbeam.tracking.constants import Filter
from botbeam.tracking.layout import Forecast
from botbeam.tracking.plain.state import Beliefs


def loosened(b: Beliefs, ticks: Tensor) -> Tensor:
    """The ceilings after `ticks`. They last as long as the channel does."""
    growth = 1 + ticks * (b.scalars.renewal + b.scalars.speed)
    return (b.beams.ceiling * growth).clamp_max(rules.UNSEEN_CEILING)


def bounded(k: Filter, b: Beliefs, f: Forecast[Tensor], ticks: Tensor) -> Forecast[Tensor]:
    """The moments of the forecast for `ticks` on, given that a noisy reading was under the bound.

    It is applied to each forecast and never to the beliefs, so a repeated report counts once.
    """
    top = k.rest_cap * loosened(b, ticks)
    per_sigma = (f.variance + b.scalars.noise * top**2).rsqrt()
    z = (top - f.mean) * per_sigma
    # Within 0.06 of a Gaussian's density over its distribution, with no exponential.
    push = ((z**2 + 3.57).sqrt() - z) / (2 + 0.36 * (z + 1).clamp_min(0) ** 3)
    gain = f.variance * per_sigma
    return Forecast(
        (f.mean - gain * push).clamp_min(0),
        f.variance - gain**2 * (push * (push + z)).clamp(0, rules.MOST_BOUNDED),
        f.doubt,
    )
