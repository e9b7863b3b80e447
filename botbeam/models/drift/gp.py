"""The exact GPs over space and time: one for each output and each sample of its scales."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import torch
from gpytorch.distributions import MultivariateNormal
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from gpytorch.models import ExactGP
from torch import Tensor

from botbeam.models.drift.kernel import Covariance, DriftKernel, InTime
from botbeam.models.exact_gp import exact_noise

# As a share of the prior's variance. It keeps the covariance of repeated places positive definite.
_LEAST_NOISE = 1e-9
# A missing reading keeps its row, so that all outputs are solved as one batch.
_NOISE_OF_MISSING = 1e18


@dataclass(frozen=True)
class Scaled:
    """Readings in the GPs' units."""

    #: `[n, d]`, in the unit cube.
    places: Tensor
    #: `[n]`, in rounds.
    times: Tensor
    #: `[outputs, 1, n]`, as are the next two. The present epoch is 0, and earlier ones are under 0.
    epochs: Tensor
    #: Standardised, and 0 where missing.
    targets: Tensor
    #: How many readings a row is the mean of.
    counts: Tensor

    def noise(self, covariance: Covariance) -> Tensor:
        """Each row's variance `[outputs, samples, n]`."""
        variance = (
            covariance.noise[..., 0] / self.counts + _LEAST_NOISE * covariance.variance[..., 0]
        )
        return variance.where(self.counts > 0, _NOISE_OF_MISSING)

    def solve(self, logs: Tensor) -> "Solved":
        """For the scales `logs [outputs, samples, d + 9]`."""
        covariance = Covariance(logs)
        matrix = covariance(self.places, self.places, covariance.in_time(*self._pairs))
        matrix.diagonal(dim1=-2, dim2=-1).add_(self.noise(covariance))
        root, failed = torch.linalg.cholesky_ex(matrix)
        whitened = torch.linalg.solve_triangular(root, self.targets[..., None], upper=False)
        misfits = root.diagonal(dim1=-2, dim2=-1).log().add(whitened[..., 0].square(), alpha=0.5)
        fit = misfits.sum(-1).neg().nan_to_num(-torch.inf, -torch.inf, -torch.inf)
        return Solved(logs, root, whitened, fit.where(failed == 0, -torch.inf))

    @cached_property
    def _pairs(self) -> tuple[Tensor, Tensor]:
        joined = self.epochs[..., :, None] == self.epochs[..., None, :]
        return (self.times[:, None] - self.times).abs(), joined.to(self.times)


class Solved(NamedTuple):
    """For some scales, with `L·Lᵀ` the readings' covariance: `L`, `L⁻¹y`, and the log-likelihood
    `[outputs, samples]` but for a constant. That is −∞ where the factorisation failed."""

    logs: Tensor
    root: Tensor
    whitened: Tensor
    fit: Tensor

    def where(self, kept: Tensor, others: "Solved") -> "Solved":
        """These where `kept [outputs, samples]`, and elsewhere the others."""
        masks = kept[..., None], kept[..., None, None], kept[..., None, None], kept
        return Solved(*map(torch.where, masks, self, others))


class Projection(NamedTuple):
    """Places `[q, d]`, with `L⁻¹k` `[outputs, samples, q, n]`, the pooled mean `[outputs, q]`, and
    how far each sample's lies from it, `[outputs, samples, q]`."""

    places: Tensor
    explained: Tensor
    mean: Tensor
    deviations: Tensor

    def in_batches(self, shape: torch.Size) -> "Projection":
        """With q split into `shape`, whose last axis stays in place while the others lead."""
        return Projection(
            self.places.unflatten(0, shape),
            self.explained.unflatten(2, shape).movedim((0, 1), (-4, -3)),
            self.mean.unflatten(1, shape).movedim(0, -2),
            self.deviations.unflatten(2, shape).movedim((0, 1), (-3, -2)),
        )


class Predictor:
    """The fast path of a `DriftGP`: the same numbers from one factorisation, without GPyTorch's
    cost for each call. It pools the samples into the Gaussian with their mixture's moments."""

    def __init__(self, data: Scaled, solved: Solved) -> None:
        if not solved.fit.isfinite().all():
            # A sample that cannot be solved falls back on its prior.
            ignored = _NOISE_OF_MISSING**0.5 * torch.ones_like(data.times).diag()
            prior = solved._replace(root=ignored, whitened=torch.zeros_like(solved.whitened))
            solved = solved.where(solved.fit.isfinite(), prior)
        self.data = data
        self.solved = solved
        self.prior = Covariance(solved.logs)
        #: A reading's variance `[outputs]`.
        self.noise = self.prior.noise.mean((1, 2, 3))

    def on(self, device: torch.device) -> "Predictor":
        data = Scaled(*(getattr(self.data, part.name).to(device) for part in fields(self.data)))
        return Predictor(data, Solved(*(part.to(device) for part in self.solved)))

    def in_time(self, times: Tensor | float, epochs: Tensor | int = 0) -> InTime:
        """For `project`: one time, or `times [q, 1]` and `epochs [outputs, 1, q, 1]`."""
        joined = self.data.epochs[..., None, :] == epochs
        return self.prior.in_time((self.data.times - times).abs(), joined)

    def project(self, places: Tensor, in_time: InTime) -> Projection:
        cross = self.prior(places, self.data.places, in_time)
        explained = torch.linalg.solve_triangular(self.solved.root, cross.mT, upper=False).mT
        means = (explained @ self.solved.whitened)[..., 0]
        mean = means.mean(1)
        return Projection(places, explained, mean, means - mean[:, None])

    def variance(self, at: Projection) -> Tensor:
        """`[outputs, q]`."""
        own = self.prior.variance[..., 0] - at.explained.square().sum(-1)
        return torch.addcmul(own, at.deviations, at.deviations).mean(-2).clamp_min(1e-30)

    def covariance(self, first: Projection, second: Projection) -> Tensor:
        """`[..., outputs, q, p]`, for two projections at the same time."""
        no_lag = self.noise.new_zeros(())
        prior = self.prior(
            first.places[..., None, None, :, :],
            second.places[..., None, None, :, :],
            self.prior.in_time(no_lag, no_lag == 0),
        )
        between = first.deviations[..., :, None] * second.deviations[..., None, :]
        return (prior - first.explained @ second.explained.mT + between).mean(-3)


class DriftGP(ExactGP):
    """A batch `[outputs, samples]` of zero-mean GPs on `Scaled` readings, with a `DriftKernel`."""

    def __init__(self, predictor: Predictor) -> None:
        data = predictor.data
        batch = (*predictor.solved.fit.shape, -1)
        columns = data.places, data.times[:, None], data.epochs[..., None]
        inputs = torch.cat([column.expand(*batch, -1) for column in columns], -1)
        with exact_noise():
            likelihood = FixedNoiseGaussianLikelihood(data.noise(predictor.prior))
        super().__init__(inputs, data.targets.expand(batch), likelihood)
        self.covar_module = DriftKernel(predictor.solved.logs.clone())
        self.eval()

    def forward(self, X: Tensor) -> MultivariateNormal:
        prior = self.covar_module(X)
        return MultivariateNormal(X.new_zeros(prior.shape[:-1]), prior)
