"""Reading any BoTorch model's posterior."""

from typing import Any

import torch
from botorch.exceptions import UnsupportedError
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior, PosteriorList
from botorch.sampling.get_sampler import get_sampler
from torch import Tensor

_SAMPLES = 256


def reading_posterior(model: Model, X: Tensor) -> Any:
    """The posterior with observation noise, if the model has any notion of it."""
    try:
        return model.posterior(X, observation_noise=True)
    except (NotImplementedError, UnsupportedError):
        return model.posterior(X)


def covariances(posterior: Any) -> Tensor:
    """Each output's covariance between the points, `[..., outputs, q, q]`."""
    if isinstance(posterior, PosteriorList):
        return torch.cat([covariances(part) for part in posterior.posteriors], -3)
    if not isinstance(posterior, GPyTorchPosterior):
        samples = get_sampler(posterior, torch.Size([_SAMPLES]), seed=0)(posterior)
        errors = (samples - samples.mean(0)).movedim(0, -1).transpose(-3, -2)
        return errors @ errors.mT / _SAMPLES
    (q, outputs) = posterior.mean.shape[-2:]
    normal = posterior.distribution
    rows = torch.arange(q * outputs, device=posterior.device)
    rows = rows.view(q, -1).T if getattr(normal, "_interleaved", False) else rows.view(-1, q)
    return normal.covariance_matrix[..., rows[:, :, None], rows[:, None, :]]
