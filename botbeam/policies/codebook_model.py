"""BoTorch models whose inputs are beam numbers."""

from abc import abstractmethod
from typing import Any, Self

import torch
from torch import Tensor

from botbeam._core.checks import check_dtype
from botbeam._core.inference import outside_inference
from botbeam._core.locks import Lock, atomic
from botbeam._core.stateful import Stateful
from botbeam.models.gaussian_model import GaussianModel


class CodebookModel(Stateful, GaussianModel):
    """Independent Gaussian outputs on a finite set of beams, updated one probe at a time.

    `X` is `... × q × 1` and holds beam numbers; `choices` lists them all. Output 0 is the reward,
    and the others are constraints, met when ≤ 0.

    Methods with a comment in place of a docstring are for the policies, and are not released.
    """

    def __init__(self, batch_size: int | None) -> None:
        super().__init__()
        self.batch_size = batch_size
        self._lock = Lock()
        #: Goes up whenever the state is replaced, by which its policy knows to follow.
        self.generation = 0

    @abstractmethod
    def moments(self) -> tuple[Tensor, Tensor]:
        """Means and variances `[outputs, links, beams]`, valid until the next change.

        Example:
            >>> means, variances = model.moments()
        """

    @abstractmethod
    def _covariance(self, links: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
        """`[..., outputs, p, q]`, between beams `rows [..., p]` and `columns [..., q]` on `links
        [..., 1]`."""

    @abstractmethod
    def _noise(self) -> Tensor:
        """A reading's noise variance `[outputs, links]`."""

    @property
    def lock(self) -> Lock:
        # Its policy takes the same one, so that a call on either is atomic for both.
        return self._lock

    @property
    def choices(self) -> Tensor:
        """Every beam as a point, `beams × 1`."""
        mean, _ = self.moments()
        return torch.arange(mean.shape[2], dtype=mean.dtype, device=mean.device)[:, None]

    @property
    def num_outputs(self) -> int:
        return len(self.moments()[0])

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size(() if self.batch_size is None else (self.batch_size,))

    def subset_output(self, idcs: list[int]) -> "CodebookModel":
        """A live view of some outputs.

        Args:
            idcs: Their numbers. `[0]` suits single-output acquisition functions.

        Example:
            >>> from botorch.acquisition import UpperConfidenceBound
            >>> UpperConfidenceBound(model.subset_output([0]), beta=4.0)(model.choices[:, None])
        """
        return _OutputSubset(self, idcs)

    @atomic
    @outside_inference
    def to(self, *args: Any, **kwargs: Any) -> Self:
        """Move the state to a device or dtype, in place, and with it the policy that owns it.

        Only a call on the model itself does so. BoTorch's analytic acquisition functions call
        their own `to` with every `X`, and one float32 query must not round a live tracker.

        Example:
            >>> model.to("cpu")
        """
        mean, _ = self.moments()
        # A move that cannot be made fails here, with the state whole.
        target = mean.new_zeros(1).to(*args, **kwargs)
        if (target.device, target.dtype) != (mean.device, mean.dtype):
            self._move(target.device, check_dtype(target.dtype))
            self.generation += 1
        return self

    def cpu(self) -> Self:
        return self.to("cpu")

    def cuda(self, device: Any = None) -> Self:
        return self.to("cuda" if device is None else device)

    def double(self) -> Self:
        return self.to(torch.float64)

    def float(self) -> Self:
        return self.to(torch.float32)

    def half(self) -> Self:
        return self.to(torch.float16)

    def bfloat16(self) -> Self:
        return self.to(torch.bfloat16)

    @atomic
    def get_extra_state(self) -> dict[str, Tensor]:
        return {name: value.clone() for name, value in self._live_state().items()}

    def set_extra_state(self, state: dict[str, Tensor]) -> None:
        self.restore(state)

    def live_state(self) -> dict[str, Tensor]:
        # The state tensors themselves, by name.
        return self._live_state()

    @atomic
    def restore(self, state: dict[str, Tensor]) -> None:
        # Takes a copy of a `live_state`.
        self._restore(state)
        self.generation += 1

    @atomic
    def variance_after(self, pending: Tensor) -> Tensor:
        # The variances `[outputs, links, beams]` once `pending [links, count]` have been read.
        _, variance = self.moments()
        links = torch.arange(len(pending), device=pending.device)[:, None]
        every = torch.arange(variance.shape[2], device=pending.device).expand(len(pending), -1)
        cross = self._covariance(links, pending, every)
        inner = self._covariance(links, pending, pending)
        inner.diagonal(dim1=-2, dim2=-1).add_(self._noise().T[..., None])
        explained = (cross * torch.linalg.solve_ex(inner, cross)[0]).sum(-2)
        return (variance - explained.transpose(0, 1)).clamp_min(1e-12)

    def _catch_up(self) -> None:
        """A model has nothing to follow."""

    def beams_in(self, X: Tensor) -> Tensor:
        # The beams `[..., q]` that `X [..., q, 1]` names.
        means, _ = self.moments()
        count = means.shape[2]
        shaped = X.ndim >= 2 and X.shape[-1] == 1
        if not shaped or not (X.is_meta or ((X > -0.5) & (count - 0.5 > X)).all()):
            raise ValueError(
                f"X must be ... × q × 1, with beam numbers from 0 to {count - 1}, "
                f"as in model.choices; got shape {list(X.shape)}"
            )
        return X[..., 0].round().to(means.device, torch.long)

    @atomic
    def beliefs_device(self) -> torch.device:
        return self.moments()[0].device

    def _joint(self, X: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        beams = self.beams_in(X)
        (means, _) = self.moments()
        links = torch.arange(means.shape[1], device=means.device).view(*self.batch_shape, 1)
        beams, links = torch.broadcast_tensors(beams, links)
        return (
            means.permute(1, 2, 0)[links, beams].mT,
            self._covariance(links[..., :1], beams, beams),
            self._noise().T[links].mT,
        )


class _OutputSubset(CodebookModel):
    def __init__(self, whole: CodebookModel, outputs: list[int]) -> None:
        super().__init__(whole.batch_size)
        self.whole = whole
        self.outputs = list(outputs)
        self._lock = whole._lock

    def to(self, *args: Any, **kwargs: Any) -> Self:
        self.whole.to(*args, **kwargs)
        return self

    def moments(self) -> tuple[Tensor, Tensor]:
        mean, variance = self.whole.moments()
        return mean[self.outputs], variance[self.outputs]

    def _covariance(self, links: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
        return self.whole._covariance(links, rows, columns)[..., self.outputs, :, :]

    def _noise(self) -> Tensor:
        return self.whole._noise()[self.outputs]
