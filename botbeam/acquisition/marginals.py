"""Reading a model's outputs at single points."""

import itertools
from typing import Any

import torch
from botorch.models import ModelListGP
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior, PosteriorList
from botorch.utils.transforms import is_ensemble
from torch import Tensor

from botbeam._core.checks import check_device
from botbeam.models.drift.view import DriftModel
from botbeam.models.exact_gp import BeamGP
from botbeam.models.gaussian_model import GaussianModel
from botbeam.models.posteriors import reading_posterior


def marginals(model: Model, X: Tensor) -> tuple[Tensor, Tensor]:
    """Means and deviations `[..., outputs]` at `X [..., 1, d]`."""
    if isinstance(model, DriftModel):
        return model.marginals(X[..., 0, :])
    return _moments(model.posterior(in_dtype_of(model, X)))


def marginals_and_readings(model: Model, X: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """`marginals`, and then the same for a reading, with its noise."""
    mean, sigma = marginals(model, X)
    if isinstance(model, DriftModel):
        return mean, sigma, mean, sigma.hypot(model.noise())
    if (variance := known_noise(model, sigma)) is not None:
        return mean, sigma, mean, sigma.hypot(variance.sqrt())
    return mean, sigma, *_moments(reading_posterior(model, in_dtype_of(model, X)))


def known_noise(model: Model, like: Tensor) -> Tensor | None:
    """A reading's variances `[outputs]` on our own GPs, which spares a second posterior."""
    gps: Any = model.models if isinstance(model, ModelListGP) else [model]
    if not all(isinstance(gp, BeamGP) for gp in gps):
        return None
    return torch.stack([like.new_full((), gp.noise_variance) for gp in gps])


def _moments(posterior: Any) -> tuple[Tensor, Tensor]:
    return posterior.mean[..., 0, :], _variance(posterior).clamp_min(1e-30).sqrt()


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


def device_of(model: Model, *inputs: Any) -> torch.device:
    """Where the model is or, if it holds no tensor, where the `inputs` are."""
    for part in model.modules():
        if isinstance(part, GaussianModel) and (device := part.beliefs_device()):
            return device
    tensor = any_tensor(model)
    return check_device(None, *inputs) if tensor is None else tensor.device


def any_tensor(model: Model) -> Tensor | None:
    tensors = itertools.chain(model.parameters(), model.buffers())
    return next((tensor for tensor in tensors if tensor.is_floating_point()), None)
