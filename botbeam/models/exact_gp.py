"""The paper's surrogate: a zero-mean exact GP with known noise."""

from collections.abc import Callable
from typing import Any, Self

import gpytorch
import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.gpytorch import GPyTorchModel
from botorch.models.model import FantasizeMixin
from botorch.posteriors import Posterior
from botorch.sampling import MCSampler
from gpytorch.distributions import MultivariateNormal
from gpytorch.kernels import Kernel
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from gpytorch.models import ExactGP
from torch import Tensor

from botbeam._checks import check_number
from botbeam._inference import outside_inference
from botbeam.models.kernels import paper_kernel


class BeamGP(ExactGP, GPyTorchModel, FantasizeMixin):
    """A BoTorch model of the reward or of a constraint.

    `μ(x) = k(x)ᵀ(K + λI)⁻¹y` and `σ²(x) = k(x, x) − k(x)ᵀ(K + λI)⁻¹k(x)`. The `n` readings of
    a repeated point become their mean with noise `λ/n`, which is exact and bounds the GP's size.

    Args:
        train_X: `n × d` points; `n` may be 0.
        train_Y: `n × 1` readings. Rows with NaN are left out.
        noise_variance: λ.
        covar_module: Any GPyTorch kernel. By default the paper's, a squared exponential with l = 1.
        weights: `n` positive numbers; a reading of weight `w` has noise `λ/w`.

    Example:
        >>> BeamGP(train_X, train_Y, noise_variance=0.01).posterior(X).mean
    """

    _num_outputs = 1

    @outside_inference
    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        noise_variance: float,
        covar_module: Kernel | None = None,
        weights: Tensor | None = None,
    ) -> None:
        noise_variance = check_number("noise_variance", noise_variance, above=0)
        if train_X.ndim != 2 or not train_X.is_floating_point() or not train_X.isfinite().all():
            raise ValueError(f"train_X must be finite, real and n × d, got {list(train_X.shape)}")
        if train_Y.shape != (len(train_X), 1) or train_Y.isinf().any():
            raise ValueError(
                f"train_Y must be {len(train_X)} × 1 with no infinity, got {list(train_Y.shape)}"
            )
        weights = train_X.new_ones(len(train_X)) if weights is None else weights.to(train_X)
        if weights.shape != (len(train_X),) or not (weights > 0).all():
            raise ValueError(f"weights must be {len(train_X)} positive numbers")
        points, means, counts = _merge_repeats(train_X, train_Y[:, 0].to(train_X), weights)
        with exact_noise():
            likelihood = FixedNoiseGaussianLikelihood(noise_variance / counts)
        super().__init__(points, means, likelihood)
        self.noise_variance = noise_variance
        self.covar_module = paper_kernel() if covar_module is None else covar_module
        self.to(train_X).eval()

    def forward(self, X: Tensor) -> MultivariateNormal:
        return MultivariateNormal(X.new_zeros(X.shape[:-1]), self.covar_module(X))

    # This is `Model`'s signature. `GPyTorchModel` leaves out `output_indices`, which lists pass.
    def posterior(  # type: ignore[override]
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
    ) -> Posterior:
        if observation_noise is True:
            observation_noise = torch.full_like(X[..., :1], self.noise_variance)
        elif isinstance(observation_noise, Tensor):
            observation_noise = torch.zeros_like(X[..., :1]) + observation_noise
        return super().posterior(X, observation_noise, posterior_transform)

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **kwargs: Any
    ) -> Any:
        return super().condition_on_observations(X, Y, noise=noise, **kwargs)

    def get_fantasy_model(self, inputs: Tensor, targets: Tensor, **kwargs: Any) -> Any:
        # A list of models conditions its members through this method.
        if kwargs.get("noise") is None:
            kwargs["noise"] = inputs.new_full(inputs.shape[:-1], self.noise_variance)
        if self.prediction_strategy is None:
            self.posterior(inputs)
        with exact_noise():
            return super().get_fantasy_model(inputs, targets, **kwargs)

    def fantasize(
        self, X: Tensor, sampler: MCSampler, observation_noise: Tensor | None = None, **kwargs: Any
    ) -> Self:
        # BoTorch would take the training points' mean noise, which merging has made less than λ.
        if observation_noise is None:
            observation_noise = X.new_full((1, 1), self.noise_variance)
        return super().fantasize(X, sampler, observation_noise, **kwargs)

    def _apply(self, fn: Callable[..., Tensor]) -> Self:  # type: ignore[override]
        # GPyTorch would keep its solved system in the old dtype and on the old device.
        if fn(self.train_targets) is not self.train_targets:
            self.prediction_strategy = None
        return super()._apply(fn)


def exact_noise() -> Any:
    """GPyTorch would round the small noise of a much-repeated point up."""
    return gpytorch.settings.min_fixed_noise(float_value=0.0, double_value=0.0)


def _merge_repeats(X: Tensor, y: Tensor, weights: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    seen = ~y.isnan()
    points, index = X[seen].unique(dim=0, return_inverse=True)
    counts = y.new_zeros(len(points)).index_add(0, index, weights[seen])
    return (
        points,
        torch.zeros_like(counts).index_add(0, index, (weights * y)[seen]) / counts,
        counts,
    )
