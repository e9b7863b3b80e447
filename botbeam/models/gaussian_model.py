"""BoTorch's posterior and fantasies, for any Gaussian belief that gives its moments."""

import copy
from abc import abstractmethod
from typing import Any

import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import FantasizeMixin, Model
from botorch.posteriors import GPyTorchPosterior, Posterior
from botorch.sampling import MCSampler
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal
from linear_operator.operators import BlockDiagLinearOperator, DenseLinearOperator
from torch import Tensor

from botbeam._core.checks import check_integer


class GaussianModel(Model, FantasizeMixin):
    """Independent Gaussian outputs. Results take the dtype and device of `X`."""

    @abstractmethod
    def _joint(self, X: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """At `X [..., q, d]`: means `[..., outputs, q]`, their covariances `[..., outputs, q, q]`,
        and a reading's noise variance `[..., outputs, q]`."""

    def beliefs_device(self) -> torch.device | None:
        # For a model whose beliefs are neither parameters nor buffers.
        return None

    def posterior(  # type: ignore[override]
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
    ) -> Posterior:
        """BoTorch's posterior, at `X [..., q, d]`.

        Example:
            >>> model.posterior(model.choices).mean.shape  # [16, 2]
        """
        mean, blocks, noise = self._joint(X)
        if output_indices is not None:
            mean = mean[..., output_indices, :]
            noise = noise[..., output_indices, :]
            blocks = blocks[..., output_indices, :, :]
        # The jitter keeps the covariance of a repeated point positive definite.
        extra = torch.full_like(mean.mT, 1e-10 if mean.dtype == torch.float64 else 1e-5)
        unit = self._unit_variance()
        extra = extra * (
            unit if output_indices is None or unit.ndim == 0 else unit[..., output_indices]
        )
        if isinstance(observation_noise, Tensor):
            extra = extra + observation_noise.to(extra)
        elif observation_noise:
            extra = extra + noise.mT
        blocks = blocks + extra.mT.diag_embed()
        if X.is_floating_point() and not mean.is_meta:
            mean = mean.to(X)
            blocks = blocks.to(X)
        if mean.shape[-2] == 1:
            normal = MultivariateNormal(mean[..., 0, :], DenseLinearOperator(blocks[..., 0, :, :]))
        else:
            covariance = BlockDiagLinearOperator(DenseLinearOperator(blocks))
            normal = MultitaskMultivariateNormal(mean.mT, covariance, interleaved=False)
        posterior = GPyTorchPosterior(normal)
        return posterior if posterior_transform is None else posterior_transform(posterior, X=X)

    def condition_on_observations(
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None, **kwargs: Any
    ) -> Any:
        """A copy of these beliefs that has also read outputs `Y [..., n, outputs]` at `X`.

        The step is Gaussian, and no time passes. `noise` stands in for the model's own variance.

        Example:
            >>> model.condition_on_observations(model.choices[:1], torch.tensor([[17.0, -3.0]]))
        """
        if Y.shape[-2:] != (X.shape[-2], self.num_outputs) or not Y.isfinite().all():
            raise ValueError(
                f"Y must be finite and ... × {X.shape[-2]} × {self.num_outputs}, "
                f"got shape {list(Y.shape)}"
            )
        return _Conditioned(self._snapshot(), X, Y, noise)

    def fantasize(
        self, X: Tensor, sampler: MCSampler, observation_noise: Tensor | None = None, **kwargs: Any
    ) -> Any:
        noise = True if observation_noise is None else observation_noise
        Y = sampler(self.posterior(X, observation_noise=noise))
        return self.condition_on_observations(X, Y, observation_noise)

    def subset_output(self, idcs: list[int]) -> "GaussianModel":
        """A model of some outputs.

        Args:
            idcs: Their numbers. `[0]` suits single-output acquisition functions.

        Example:
            >>> model.subset_output([0]).num_outputs  # 1
        """
        outputs = [
            check_integer("an output", i, -self.num_outputs, self.num_outputs - 1) for i in idcs
        ]
        return OutputSubset(self._snapshot(), outputs)

    def _unit_variance(self) -> Tensor:
        """What counts as a variance of 1: one number, or one for each output."""
        return torch.ones((), device="cpu")

    def _snapshot(self) -> "GaussianModel":
        return copy.deepcopy(self)


class OutputSubset(GaussianModel):
    """Some `outputs` of the model `whole`."""

    def __init__(self, whole: GaussianModel, outputs: list[int]) -> None:
        super().__init__()
        self.whole = whole
        self.outputs = outputs

    @property
    def num_outputs(self) -> int:
        return len(self.outputs)

    @property
    def batch_shape(self) -> torch.Size:
        return self.whole.batch_shape

    @property
    def train_inputs(self) -> Any:
        return self.whole.train_inputs

    def _unit_variance(self) -> Tensor:
        unit = self.whole._unit_variance()
        return unit[..., self.outputs] if unit.ndim else unit

    def _snapshot(self) -> GaussianModel:
        return OutputSubset(self.whole._snapshot(), self.outputs)

    def _joint(self, X: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        mean, blocks, noise = self.whole._joint(X)
        rows = self.outputs
        return mean[..., rows, :], blocks[..., rows, :, :], noise[..., rows, :]


class _Conditioned(GaussianModel):
    def __init__(self, prior: GaussianModel, X: Tensor, Y: Tensor, noise: Tensor | None) -> None:
        super().__init__()
        mean, covariance, own_noise = prior._joint(X)
        noise = own_noise if noise is None else (torch.zeros_like(mean.mT) + noise.to(mean)).mT
        self.prior = prior
        self._X = X.clone()
        self._errors = (Y.to(mean).mT - mean)[..., None]
        self._covariance = covariance + noise.diag_embed()

    @property
    def num_outputs(self) -> int:
        return self.prior.num_outputs

    @property
    def batch_shape(self) -> torch.Size:
        return self._errors.shape[:-3]

    @property
    def train_inputs(self) -> tuple[Tensor]:
        earlier: Any = self.prior.train_inputs
        parts = (part.to(self._X).expand(*self.batch_shape, -1, -1) for part in (*earlier, self._X))
        return (torch.cat(list(parts), -2),)

    def _unit_variance(self) -> Tensor:
        return self.prior._unit_variance()

    def _snapshot(self) -> GaussianModel:
        return self

    def _joint(self, X: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        batch = torch.broadcast_shapes(X.shape[:-2], self.batch_shape)
        q = X.shape[-2]
        both = torch.cat([part.to(X).expand(*batch, -1, -1) for part in (X, self._X)], -2)
        mean, covariance, noise = self.prior._joint(both)
        cross = covariance[..., q:, :q]
        gain = torch.linalg.solve(self._covariance.expand(*cross.shape[:-1], -1), cross).mT
        return (
            mean[..., :q] + (gain @ self._errors)[..., 0],
            covariance[..., :q, :q] - gain @ cross,
            noise[..., :q],
        )
