"""What points that are chosen, but not yet read, will teach."""

from typing import Any

import torch
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior, PosteriorList
from botorch.sampling.get_sampler import get_sampler
from torch import Tensor

from botbeam.acquisition.marginals import in_dtype_of, reading_posterior
from botbeam.models.drift.view import DriftModel

_SAMPLES = 256


def check_pending(X_pending: Tensor | None) -> Tensor | None:
    """The points `[n, d]`, or None if there are none."""
    if X_pending is None:
        return None
    if not isinstance(X_pending, Tensor) or X_pending.ndim != 2 or not X_pending.isfinite().all():
        raise ValueError(f"X_pending must be a finite n × d tensor, got {X_pending!r:.80}")
    return X_pending if len(X_pending) else None


def join(pending: Tensor, X: Tensor) -> Tensor:
    """`pending [n, d]` or `[..., n, d]`, and then the points of `X [..., q, d]`."""
    if pending.shape[-1] != X.shape[-1]:
        raise ValueError(f"X_pending must be n × {X.shape[-1]}, got {list(pending.shape)}")
    return torch.cat([pending.to(X).expand(*X.shape[:-2], -1, -1), X], -2)


def sigma_left(model: Model, X: Tensor, X_pending: Tensor) -> Tensor:
    """The share `[..., outputs]` of σ at `X [..., 1, d]` that reading `X_pending [n, d]` leaves.

    A Gaussian's variance does not depend on what is read, so no fantasy is needed. For another
    posterior it is what the best linear estimate leaves, from seeded samples.
    """
    if isinstance(model, DriftModel) and X_pending.ndim == 2:
        left = model.share_left(X[..., 0, :], X_pending)
    else:
        left = _share_left(model, X, X_pending)
    return left.clamp(1e-12, 1).sqrt()


def _share_left(model: Model, X: Tensor, X_pending: Tensor) -> Tensor:
    both = join(X_pending, in_dtype_of(model, X)).roll(1, -2)
    latent: Any = model.posterior(both)
    noisy = reading_posterior(model, both)
    covariance = _covariances(latent)
    variance = covariance.diagonal(dim1=-2, dim2=-1)
    # The floor lets a point be pending twice on a model with no noise.
    floor = torch.finfo(variance.dtype).eps ** 0.5 * variance + 1e-30
    noise = (noisy.variance - latent.variance).mT.maximum(floor)
    cross = covariance[..., 1:, :1]
    gain = torch.linalg.solve((covariance + noise.diag_embed())[..., 1:, 1:], cross)
    explained = (cross * gain).sum((-2, -1)) / variance[..., 0].clamp_min(1e-30)
    return 1 - explained


def _covariances(posterior: Any) -> Tensor:
    """Each output's covariance between the points, `[..., outputs, q, q]`."""
    if isinstance(posterior, PosteriorList):
        return torch.cat([_covariances(part) for part in posterior.posteriors], -3)
    if not isinstance(posterior, GPyTorchPosterior):
        samples = get_sampler(posterior, torch.Size([_SAMPLES]), seed=0)(posterior)
        errors = (samples - samples.mean(0)).movedim(0, -1).transpose(-3, -2)
        return errors @ errors.mT / _SAMPLES
    (q, outputs), normal = posterior.mean.shape[-2:], posterior.distribution
    rows = torch.arange(q * outputs, device=posterior.device)
    rows = rows.view(q, -1).T if getattr(normal, "_interleaved", False) else rows.view(-1, q)
    return normal.covariance_matrix[..., rows[:, :, None], rows[:, None, :]]
