"""Independent trials that each have a model of their own, as one batched model."""

from collections.abc import Sequence
from typing import Any

import torch
from botorch.models.model import Model
from torch import Tensor

from botbeam.models.gaussian_model import GaussianModel
from botbeam.models.posteriors import covariances, reading_posterior


class TrialModels(GaussianModel):
    """Trial `i` of `X [..., trials, q, d]` goes to `models[i]`, one after another.

    Args:
        spread: The outputs' scales, `[trials, outputs]`.
    """

    spread: Tensor

    def __init__(self, models: Sequence[Model], spread: Tensor) -> None:
        super().__init__()
        self.models = torch.nn.ModuleList(models)
        self.register_buffer("spread", spread)

    @property
    def num_outputs(self) -> int:
        return self.spread.shape[1]

    @property
    def batch_shape(self) -> torch.Size:
        return self.spread.shape[:1]

    def _joint(self, X: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        X = X.expand(*torch.broadcast_shapes(X.shape[:-2], self.batch_shape), -1, -1)
        means, blocks, noises = zip(*map(_joint_of, self.models, X.unbind(-3)), strict=True)
        return torch.stack(means, -3), torch.stack(blocks, -4), torch.stack(noises, -3)

    def _unit_variance(self) -> Tensor:
        return self.spread.amin(0) ** 2


def _joint_of(model: Any, X: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    if isinstance(model, GaussianModel):
        own: GaussianModel = model
        return own._joint(X)
    latent = model.posterior(X)
    noise = reading_posterior(model, X).variance - latent.variance
    return latent.mean.mT, covariances(latent), noise.mT
