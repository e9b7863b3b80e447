"""The GPs over space and time, seen at one time as a BoTorch model in the user's units."""

from collections.abc import Callable
from typing import Self

import torch
from torch import Tensor

from botbeam.models.beam_gaussian import BeamGaussian
from botbeam.models.drift.gp import DriftGP, Predictor, Projection
from botbeam.models.units import Units, to_unit_cube

# Lets a point be pending twice where readings have no noise.
_JITTER = 1e-12


class DriftModel(BeamGaussian):
    """A model of `x` alone. It is a snapshot: later readings do not change it.

    `gp` is its GPyTorch `ExactGP`. Predictions take that GP's fast path, the `predictor`.

    Args:
        bounds: `[2, d]`, which the GP sees as the unit cube.
        units: What the GP's outputs are standardised by.
        time: In the GP's rounds.
    """

    def __init__(self, predictor: Predictor, bounds: Tensor, units: Units, time: float) -> None:
        super().__init__()
        self.time = time
        self._hold(predictor, bounds, units)

    @property
    def num_outputs(self) -> int:
        return len(self.spread)

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size()

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """At `X [..., d]`: the means and their deviations `[..., outputs]`, and the noise's
        `[outputs]`."""
        at = self._project(X)
        shape = (*X.shape[:-1], self.num_outputs)
        mean = torch.addcmul(self.centre, self.spread, at.mean.T)
        sigma = self.spread * self.predictor.variance(at).sqrt().T
        return mean.reshape(shape), sigma.reshape(shape), self.spread * self.predictor.noise.sqrt()

    def share_left(self, X: Tensor, pending: Tensor) -> Tensor:
        """The share `[..., outputs]` of the variance at `X [..., d]` that is left after reading
        `pending [p, d]`."""
        at = self._project(X)
        read = self._project(pending)
        noise = self.predictor.noise + _JITTER * self.predictor.prior.variance.mean((1, 2, 3))
        readings = self.predictor.covariance(read, read)
        readings = readings + noise[:, None].expand(-1, len(pending)).diag_embed()
        cross = self.predictor.covariance(read, at)
        explained = (cross * torch.linalg.solve(readings, cross)).sum(-2)
        left = 1 - explained / self.predictor.variance(at)
        return left.T.reshape(*X.shape[:-1], self.num_outputs)

    def _hold(self, predictor: Predictor, bounds: Tensor, units: Units) -> None:
        self.gp = DriftGP(predictor)
        self.predictor = predictor
        self.bounds = bounds
        self.centre, self.spread = units
        self._in_time = predictor.in_time(self.time)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """`to` moves it to a device. It stays in float64, and its results take the dtype of X."""
        device = fn(self.bounds).device
        if device != self.bounds.device:
            units = Units(self.centre.to(device), self.spread.to(device))
            self._hold(self.predictor.on(device), self.bounds.to(device), units)
        return self

    def _joint(self, X: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        at = self._project(X).in_batches(X.shape[:-1])
        spread = self.spread[:, None]
        mean = self.centre[:, None] + spread * at.mean
        blocks = spread[..., None] ** 2 * self.predictor.covariance(at, at)
        return mean, blocks, (spread**2 * self.predictor.noise[:, None]).expand_as(mean)

    def _unit_variance(self) -> Tensor:
        return self.spread**2

    def _project(self, X: Tensor) -> Projection:
        dim = self.bounds.shape[1]
        if X.ndim == 0 or X.shape[-1] != dim:
            raise ValueError(f"a point must have {dim} inputs, got shape {list(X.shape)}")
        places = to_unit_cube(X.reshape(-1, dim).to(self.bounds), self.bounds)
        return self.predictor.project(places, self._in_time)
