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
from gpytorch.means import ZeroMean
from gpytorch.models import ExactGP
from torch import Tensor

from botbeam._core.checks import check_number, shape_text
from botbeam._core.inference import outside_inference
from botbeam.models.kernels import paper_kernel


class BeamGP(ExactGP, GPyTorchModel, FantasizeMixin):
    """A BoTorch model of the reward or of a constraint.

    `μ(x) = k(x)ᵀ(K + λI)⁻¹y` and `σ²(x) = k(x, x) − k(x)ᵀ(K + λI)⁻¹k(x)`. The `n` readings of
    a repeated point become their mean with noise `λ/n`, which is exact and bounds the GP's size.

    Args:
        train_X: `n × d` points; `n` may be 0. `batch × n × d` makes a batch with one kernel.
        train_Y: `n × 1` readings, after the same batch axis. Rows with NaN are left out.
        noise_variance: λ.
        covar_module: Any GPyTorch kernel. By default the paper's, a squared exponential with l = 1.
        weights: `n` positive numbers, or a row for each batch; a reading of weight `w` has noise
            `λ/w`.

    Example:
        >>> X = torch.tensor([[0.0], [1.0]], dtype=torch.float64)
        >>> BeamGP(X, X.sin(), noise_variance=0.01).posterior(X).mean.shape  # [2, 1]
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
        weights = train_X.new_ones(train_X.shape[-2:-1]) if weights is None else weights.to(train_X)
        has_gaps = _check(train_X, train_Y, weights)
        y = train_Y[..., 0].to(train_X)
        merge = _merge_repeats if train_X.ndim == 2 else _merge_in_each_trial
        points, means, counts = merge(train_X, y, weights.expand_as(y), has_gaps)
        # Trials have unequal numbers of points. The rest are readings that say nothing.
        noise = (noise_variance / counts).clamp_max(torch.finfo(counts.dtype).max ** 0.9)
        with exact_noise():
            likelihood = FixedNoiseGaussianLikelihood(noise)
        super().__init__(points, means, likelihood)
        self.noise_variance = noise_variance
        self.mean_module = ZeroMean()
        self.covar_module = paper_kernel() if covar_module is None else covar_module
        self.to(train_X).eval()

    def forward(self, X: Tensor) -> MultivariateNormal:
        return MultivariateNormal(self.mean_module(X), self.covar_module(X))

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


def _check(X: Tensor, Y: Tensor, weights: Tensor) -> bool:
    """Returns whether a reading is missing. It waits for the device only once."""
    looks = X.isfinite().all(), ~Y.isinf().any(), (weights > 0).all(), Y.isnan().any()
    finite, bounded, positive, has_gaps = torch.stack([x.to(X.device) for x in looks]).tolist()
    if X.ndim not in (2, 3) or not X.is_floating_point() or not finite:
        raise ValueError(f"train_X must be finite, real and n × d, got {list(X.shape)}")
    shape = (*X.shape[:-1], 1)
    if Y.shape != shape or not bounded:
        raise ValueError(
            f"train_Y must be {shape_text(*shape)} with no infinity, got {list(Y.shape)}"
        )
    if weights.shape not in (X.shape[-2:-1], X.shape[:-1]) or not positive:
        raise ValueError(f"weights must be {X.shape[-2]} positive numbers")
    return has_gaps


def _merge_repeats(
    X: Tensor, y: Tensor, weights: Tensor, has_gaps: bool
) -> tuple[Tensor, Tensor, Tensor]:
    """The distinct points, with their mean readings and their total weights.

    They are in the order of their last readings, since BoTorch takes the last row for the latest.
    """
    if has_gaps:
        rows = (~y.isnan()).nonzero()[:, 0]
        X, y, weights = (column[rows] for column in (X, y, weights))
    points, index = X.unique(dim=0, return_inverse=True)
    rows = torch.arange(len(X), device=X.device)
    order = rows.new_zeros(len(points)).scatter_reduce(0, index, rows, "amax").argsort()
    points = points[order]
    index = order.argsort()[index]
    counts = y.new_zeros(len(points)).index_add(0, index, weights)
    return points, torch.zeros_like(counts).index_add(0, index, weights * y) / counts, counts


def _merge_in_each_trial(
    X: Tensor, y: Tensor, weights: Tensor, has_gaps: bool
) -> tuple[Tensor, ...]:
    """The same for `X [trials, n, d]`. Rows with no weight fill the gaps."""
    trials = torch.arange(len(X), dtype=X.dtype, device=X.device)[:, None, None]
    tagged = torch.cat([trials.expand(-1, X.shape[1], 1), X], -1).flatten(0, 1)
    points, means, counts = _merge_repeats(tagged, y.flatten(), weights.flatten(), has_gaps)
    owners = points[:, 0].long().contiguous()
    places = torch.arange(len(owners), device=X.device) - torch.searchsorted(owners, owners)
    width = int(places.max()) + 1 if len(places) else 0
    return tuple(
        column.new_zeros(len(X), width, *column.shape[1:]).index_put((owners, places), column)
        for column in (points[:, 1:], means, counts)
    )
