"""The value of a batch, for acquisition functions that are defined one point at a time."""

from abc import abstractmethod

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from botbeam._core.checks import check_trials
from botbeam.acquisition.pending import check_pending, join


class PointwiseAcquisition(AcquisitionFunction):
    """A batch is worth the sum of its points, each with those before it pending.

    That is the value which BoTorch's sequential optimisers raise, point by point.
    """

    def __init__(self, model: Model, batch_size: int | None = None) -> None:
        super().__init__(model)
        self._trials = check_trials(batch_size)
        self.batch_size = batch_size

    def forward(self, X: Tensor) -> Tensor:
        """The values `[b]` of the batches `X [b, q, d]`.

        With a `batch_size`, they are `[b, batch_size]`, of `X [b, batch_size or 1, q, d]`.

        Args:
            X: The points to value.

        Example:
            >>> acqf(choices[:, None]).shape  # [len(choices)]
        """
        if self._trials:
            if X.ndim < 3 or X.shape[-3] not in (1, self.batch_size):
                raise ValueError(
                    f"X must be b × {self.batch_size} × q × d, or b × 1 × q × d for points that "
                    f"all trials share, got shape {list(X.shape)}"
                )
            X = X.expand(*X.shape[:-3], *self._trials, -1, -1)
        return self._summed(X)

    @t_batch_mode_transform()  # type: ignore[arg-type]
    def _summed(self, X: Tensor) -> Tensor:
        values = []
        pending = self.X_pending
        for point in X.split(1, -2):
            values.append(self._value(point, pending))
            pending = point if pending is None else join(pending, point)
        return torch.stack(values).sum(0)

    def set_X_pending(self, X_pending: Tensor | None = None) -> None:
        """Set the points that are chosen but not yet read.

        Args:
            X_pending: `[n, d]`, or None for no points.

        Example:
            >>> acqf.set_X_pending(choices[:1])
        """
        super().set_X_pending(check_pending(X_pending, self._trials))

    @abstractmethod
    def _value(self, X: Tensor, pending: Tensor | None) -> Tensor:
        """The values `[b]` at `X [b, 1, d]`, given the points `pending [n, d]` or `[b, n, d]`."""
