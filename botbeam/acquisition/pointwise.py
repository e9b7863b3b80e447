"""The value of a batch, for acquisition functions that are defined one point at a time."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.models.model import Model
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from botbeam._core.checks import check_trials, real_tensor, shape_text
from botbeam._migrations import headers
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
        pending = self.X_pending
        if X.shape[-2] == 1:
            return self._value(X, pending)
        values = []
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

    def own_state(self) -> dict[str, Tensor]:
        # Its buffers without the model's. They are replaced and never changed in place, so that a
        # copy in another process, which may share their memory, cannot change them.
        return dict(self.named_buffers(recurse=False, remove_duplicate=False))

    def restore(self, state: Mapping[str, Tensor]) -> None:
        for name in self.own_state():
            setattr(self, name, state[name])

    def _check_readings(self, Y: Any, outputs: int, like: Tensor) -> Tensor:
        readings = real_tensor("Y", Y).to(like)
        shaped = readings.ndim >= 2 and readings.shape[:-2] == self._trials
        if not shaped or readings.shape[-1] != outputs or readings.isinf().any():
            raise ValueError(
                f"Y must be {shape_text(*self._trials, 'n', outputs)} with no infinity, the reward "
                f"and then each constraint, got shape {list(readings.shape)}"
            )
        return readings

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        headers.acquisition(state, prefix, self.own_state())
        for name, value in self.own_state().items():
            # torch copies into the tensor that is there, which a copy may share.
            setattr(self, name, value.clone())
        super()._load_from_state_dict(state, prefix, *rest)

    @abstractmethod
    def _value(self, X: Tensor, pending: Tensor | None) -> Tensor:
        """The values `[b]` at `X [b, 1, d]`, given the points `pending [n, d]` or `[b, n, d]`."""
