"""Weighing both filters' hypotheses against a reading, in one pass."""

import torch
from torch import Tensor

from botbeam._stateful import Stateful


class Hypotheses(Stateful):
    """For each link and user, the path filter's cells and then the pattern filter's regimes.

    Each filter writes its forecasts of a reading into its part of `forecasts`. `weigh` turns
    them into the terms of a Kalman update, and updates the chances.

    Args:
        chances: `[links, users, hypotheses]`, summing to 1 within each filter.
        noise: A reading's variance under each hypothesis, of the same shape.
        cells: How many belong to the path filter.
    """

    _state_names = ("chances", "noise")

    def __init__(self, chances: Tensor, noise: Tensor, cells: int) -> None:
        self.chances, self.noise = chances, noise
        self.path, self.pattern = slice(cells), slice(cells, None)
        self._bind()

    def _bind(self) -> None:
        #: The reading's covariance with two of a hypothesis's unknowns, its mean and its variance.
        self.forecasts = self.chances.new_zeros(4, *self.chances.shape)
        self._terms, self._error, self._variance = self.forecasts[:3], *self.forecasts[2:]
        #: `1 + e²/4` for the last error `e`, in standard deviations.
        self.surprise = torch.empty_like(self.chances)
        self._membership = self.chances.new_zeros(2, self.chances.shape[-1])
        self._membership[0, self.path] = self._membership[1, self.pattern] = 1
        self._chance_rows, self._by_filter = (
            self.chances.flatten(0, 1),
            self._membership.T,
        )
        #: The last reading's likelihood `[links, users, 2]` under the path and the pattern filter.
        self.likelihoods = self.chances.new_empty(*self.chances.shape[:2], 2)
        self._likelihood_rows = self.likelihoods.flatten(0, 1)
        self._scratch = torch.empty_like(self.chances)
        self._scratch_rows = self._scratch.flatten(0, 1)
        self._one = torch.ones_like(self.chances)

    def weigh(self, values: Tensor, extra_noise: Tensor | None) -> None:
        """Turn `forecasts` into covariances over σ, the error over σ, and 1/σ, for `values`."""
        precision = self._variance.add_(
            self.noise if extra_noise is None else self.noise + extra_noise
        ).rsqrt_()
        self._error.sub_(values)
        self._terms.mul_(precision)
        # A Student-t likelihood with 5 degrees of freedom, so that one wild reading rules nothing
        # out.
        torch.addcmul(self._one, self._error, self._error, value=0.25, out=self.surprise)
        cubed = torch.mul(self.surprise, self.surprise, out=self._scratch).mul_(self.surprise)
        self.chances.mul_(precision).div_(cubed)
        torch.mm(self._chance_rows, self._by_filter, out=self._likelihood_rows)
        self._chance_rows.div_(
            torch.mm(self._likelihood_rows, self._membership, out=self._scratch_rows)
        )
