"""BoTorch models whose inputs are beam numbers."""

from abc import abstractmethod

import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior, Posterior
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal
from linear_operator.operators import BlockDiagLinearOperator, DenseLinearOperator
from torch import Tensor

from botbeam._stateful import Stateful


class CodebookModel(Stateful, Model):
    """Independent Gaussian outputs on a finite set of beams, updated one probe at a time.

    `X` is `... × q × 1` and holds beam numbers; `choices` lists them all. Output 0 is the reward,
    and the others are constraints, met when ≤ 0. The state is not held in buffers, so an
    acquisition function that is given a float32 `X` cannot convert it.
    """

    def __init__(self, batch_size: int | None) -> None:
        super().__init__()
        self.batch_size = batch_size

    @abstractmethod
    def moments(self) -> tuple[Tensor, Tensor]:
        """Means and variances `[outputs, links, beams]`, valid until the next change."""

    @abstractmethod
    def _covariance(self, links: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
        """`[..., outputs, p, q]`, between beams `rows [..., p]` and `columns [..., q]` on `links
        [..., 1]`."""

    @abstractmethod
    def _noise(self) -> Tensor:
        """A reading's noise variance `[outputs, links]`."""

    @property
    def choices(self) -> Tensor:
        """Every beam as a point, `beams × 1`."""
        mean, _ = self.moments()
        return torch.arange(mean.shape[2]).to(mean)[:, None]

    @property
    def num_outputs(self) -> int:
        return len(self.moments()[0])

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size(() if self.batch_size is None else (self.batch_size,))

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
    ) -> Posterior:
        """BoTorch's posterior, at beam numbers `X [..., q, 1]`."""
        means, _ = self.moments()
        if X.ndim < 2 or X.shape[-1] != 1 or not ((X > -0.5) & (means.shape[2] - 0.5 > X)).all():
            raise ValueError(
                f"X must be ... × q × 1, with beam numbers from 0 to {means.shape[2] - 1}, "
                f"as in model.choices; got shape {list(X.shape)}"
            )
        beams = X[..., 0].round().to(means.device, torch.long)
        links = torch.arange(means.shape[1], device=means.device).view(*self.batch_shape, 1)
        beams, links = torch.broadcast_tensors(beams, links)
        outputs = slice(None) if output_indices is None else output_indices
        mean = means.permute(1, 2, 0)[links, beams][..., outputs]
        # The jitter keeps the covariance of a repeated beam positive definite.
        noise = torch.full_like(mean, 1e-10 if mean.dtype == torch.float64 else 1e-5)
        if isinstance(observation_noise, Tensor):
            noise = noise + observation_noise
        elif observation_noise:
            noise = noise + self._noise().T[links][..., outputs]
        blocks = (
            self._covariance(links[..., :1], beams, beams)[..., outputs, :, :]
            + noise.mT.diag_embed()
        )
        if X.is_floating_point():
            mean, blocks = mean.to(X), blocks.to(X)
        if mean.shape[-1] == 1:
            normal = MultivariateNormal(mean[..., 0], DenseLinearOperator(blocks[..., 0, :, :]))
        else:
            covariance = BlockDiagLinearOperator(DenseLinearOperator(blocks))
            normal = MultitaskMultivariateNormal(mean, covariance, interleaved=False)
        posterior = GPyTorchPosterior(normal)
        return posterior if posterior_transform is None else posterior_transform(posterior, X=X)

    def _variance_after(self, pending: Tensor) -> Tensor:
        """The variances `[outputs, links, beams]` once `pending [links, count]` have been read."""
        _, variance = self.moments()
        links = torch.arange(len(pending), device=pending.device)[:, None]
        every = torch.arange(variance.shape[2], device=pending.device).expand(len(pending), -1)
        cross = self._covariance(links, pending, every)
        inner = self._covariance(links, pending, pending)
        inner.diagonal(dim1=-2, dim2=-1).add_(self._noise().T[..., None])
        explained = (cross * torch.linalg.solve_ex(inner, cross)[0]).sum(-2)
        return (variance - explained.transpose(0, 1)).clamp_min(1e-12)

    def subset_output(self, idcs: list[int]) -> "CodebookModel":
        """A live view of some outputs: `[0]` suits single-output acquisition functions."""
        return _OutputSubset(self, idcs)

    def get_extra_state(self) -> dict[str, Tensor]:
        return {name: value.clone() for name, value in self._live_state().items()}

    def set_extra_state(self, state: dict[str, Tensor]) -> None:
        self._restore(state)


class _OutputSubset(CodebookModel):
    def __init__(self, whole: CodebookModel, outputs: list[int]) -> None:
        super().__init__(whole.batch_size)
        self.whole, self.outputs = whole, list(outputs)

    def moments(self) -> tuple[Tensor, Tensor]:
        mean, variance = self.whole.moments()
        return mean[self.outputs], variance[self.outputs]

    def _covariance(self, links: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
        return self.whole._covariance(links, rows, columns)[..., self.outputs, :, :]

    def _noise(self) -> Tensor:
        return self.whole._noise()[self.outputs]
