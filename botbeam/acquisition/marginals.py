"""Reading a model's outputs at single points."""

import itertools
from typing import Any

import torch
from botorch.exceptions import UnsupportedError
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior, PosteriorList
from botorch.utils.transforms import is_ensemble
from torch import Tensor

from botbeam.models.drift.view import DriftModel


def marginals(model: Model, X: Tensor) -> tuple[Tensor, Tensor]:
    """Means and deviations `[..., outputs]` at `X [..., 1, d]`."""
    if isinstance(model, DriftModel):
        return model.marginals(X[..., 0, :])[:2]
    return _moments(model.posterior(in_dtype_of(model, X)))


def marginals_and_readings(model: Model, X: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """`marginals`, and then the same for a reading, with its noise."""
    if isinstance(model, DriftModel):
        mean, sigma, noise = model.marginals(X[..., 0, :])
        return mean, sigma, mean, sigma.hypot(noise)
    return *marginals(model, X), *_moments(reading_posterior(model, in_dtype_of(model, X)))


def _moments(posterior: Any) -> tuple[Tensor, Tensor]:
    return posterior.mean[..., 0, :], _variance(posterior).clamp_min(1e-30).sqrt()


def reading_posterior(model: Model, X: Tensor) -> Any:
    """The posterior with observation noise, if the model has any notion of it."""
    try:
        return model.posterior(X, observation_noise=True)
    except (NotImplementedError, UnsupportedError):
        return model.posterior(X)


def _variance(posterior: Any) -> Tensor:
    """GPyTorch's own `variance` has a floor, which would swamp outputs on a small scale."""
    if isinstance(posterior, PosteriorList) and not posterior._is_gaussian_mixture:
        return torch.cat([_variance(part) for part in posterior.posteriors], -1)
    if isinstance(posterior, GPyTorchPosterior):
        diagonal = posterior.distribution.lazy_covariance_matrix.diagonal()
        return diagonal.expand_as(posterior.mean[..., 0, :])
    return posterior.variance[..., 0, :]


def pooled(model: Model, values: Tensor) -> Tensor:
    """The mean over an ensemble's members, which are the last axis, or else the values."""
    return values.mean(-1) if is_ensemble(model) else values


def in_dtype_of(model: Model, X: Tensor) -> Tensor:
    """BoTorch's analytic functions convert the model instead, for good."""
    tensor = any_tensor(model)
    return X if tensor is None else X.to(tensor.dtype)


def any_tensor(model: Model) -> Tensor | None:
    tensors = itertools.chain(model.parameters(), model.buffers())
    return next((tensor for tensor in tensors if tensor.is_floating_point()), None)
