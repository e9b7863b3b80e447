"""Ax's outcomes, rearranged as the acquisition functions expect them."""

import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.exceptions import UnsupportedError
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior, Posterior
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal
from linear_operator import to_linear_operator
from torch import Tensor


class LinearOutputs(Model):
    """The outputs `weights @ y + offsets` of a model whose posterior over `y` is Gaussian."""

    weights: Tensor
    offsets: Tensor

    def __init__(self, model: Model, weights: Tensor, offsets: Tensor) -> None:
        super().__init__()
        self.model = model
        self._is_ensemble = getattr(model, "_is_ensemble", False)
        self.register_buffer("weights", weights)
        self.register_buffer("offsets", offsets)

    @property
    def num_outputs(self) -> int:
        return len(self.weights)

    @property
    def batch_shape(self) -> torch.Size:
        return self.model.batch_shape

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
    ) -> Posterior:
        inner = self.model.posterior(X, observation_noise=observation_noise)
        if not isinstance(inner, GPyTorchPosterior):
            raise UnsupportedError(
                f"the surrogate's posterior must be Gaussian, not a {type(inner).__name__}; "
                "leave out its non-linear outcome transform"
            )
        rows = slice(None) if output_indices is None else output_indices
        weights = self.weights[rows].to(inner.mean)
        mean = inner.mean @ weights.T + self.offsets[rows].to(weights)
        points, outcomes = inner.mean.shape[-2:]
        joint = inner.distribution.covariance_matrix
        if getattr(inner.distribution, "_interleaved", True):
            shape = (points, outcomes)
            product = "ai,...piqj,bj->...paqb"
        else:
            shape = (outcomes, points)
            product = "ai,...ipjq,bj->...paqb"
        joint = joint.reshape(*joint.shape[:-2], *shape, *shape)
        mapped = torch.einsum(product, weights, joint, weights).flatten(-4, -3).flatten(-2)
        covariance = to_linear_operator(mapped)
        posterior = GPyTorchPosterior(
            MultitaskMultivariateNormal(mean, covariance)
            if len(weights) > 1
            else MultivariateNormal(mean[..., 0], covariance)
        )
        return posterior if posterior_transform is None else posterior_transform(posterior, X=X)
