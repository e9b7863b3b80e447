"""What points that are chosen, but not yet read, will teach."""

from typing import Any

import torch
from botorch.models.model import Model
from botorch.utils.transforms import is_ensemble
from torch import Tensor

from botbeam._core.checks import shape_text
from botbeam.acquisition.marginals import in_dtype_of, known_noise
from botbeam.models.drift.view import DriftModel
from botbeam.models.posteriors import covariances, reading_posterior


def check_pending(X_pending: Tensor | None, trials: tuple[int, ...]) -> Tensor | None:
    """The points `[*trials, n, d]`, or None if there are none. Trials may share `[n, d]`."""
    if X_pending is None:
        return None
    shaped = isinstance(X_pending, Tensor) and X_pending.ndim >= 2
    if not (shaped and X_pending.shape[:-2] in ((), trials) and X_pending.isfinite().all()):
        raise ValueError(
            f"X_pending must be a finite {shape_text(*trials, 'n', 'd')} tensor, "
            f"got {X_pending!r:.80}"
        )
    return X_pending.expand(*trials, -1, -1) if X_pending.shape[-2] else None


def is_absent(points: Tensor) -> Tensor:
    """`[..., n]`. Where trials have unequal numbers of points, rows of NaN fill the gaps."""
    return points[..., 0].isnan()


def packed(points: Tensor) -> Tensor:
    """`points [..., n, d]` in their order, with as few absent rows as can be, which come last."""
    return points.take_along_dim(packing(points)[..., None], -2)


def packing(points: Tensor) -> Tensor:
    """The rows `[..., k]` that `packed` takes."""
    absent = is_absent(points)
    most = int((~absent).sum(-1).max()) if absent.numel() else 0
    return absent.byte().argsort(dim=-1, stable=True)[..., :most]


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
    if isinstance(model, DriftModel) and X_pending.shape[:-2] == model.batch_shape:
        left = model.share_left(X[..., 0, :], X_pending)
    else:
        left = _share_left(model, X, X_pending)
    return left.clamp(1e-12, 1).sqrt()


def _share_left(model: Model, X: Tensor, X_pending: Tensor) -> Tensor:
    both = join(X_pending, in_dtype_of(model, X)).roll(1, -2)
    absent = is_absent(both)
    both = both[..., :1, :].where(absent[..., None], both)
    latent: Any = model.posterior(both)
    covariance = covariances(latent)
    variance = covariance.diagonal(dim1=-2, dim2=-1)
    # The floor lets a point be pending twice on a model with no noise.
    floor = torch.finfo(variance.dtype).eps ** 0.5 * variance + 1e-30
    if (noise := known_noise(model, variance)) is None:
        noise = reading_posterior(model, both).variance - latent.variance
    noise = torch.atleast_2d(noise).mT.maximum(floor)
    if X_pending.ndim > 2 and not is_ensemble(model):
        covariance = covariance * ~(absent[..., None, :, None] | absent[..., None, None, :])
    cross = covariance[..., 1:, :1]
    gain = torch.linalg.solve_ex((covariance + noise.diag_embed())[..., 1:, 1:], cross)[0]
    explained = (cross * gain).sum((-2, -1)) / variance[..., 0].clamp_min(1e-30)
    return 1 - explained
