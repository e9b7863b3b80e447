"""The covariance over space and time, as GPyTorch kernels.

Each has a batch axis for the outputs, after one for the trials if there are several. Its
hyperparameters are logarithms: of lengthscales in the unit cube, of timescales in rounds, and of
variances in an output's squared spread.
"""

import copy
from typing import Any, NamedTuple

import torch
from gpytorch.kernels import Kernel
from linear_operator import to_dense
from torch import Tensor
from torch.nn import ModuleList, Parameter

from botbeam._core.masks import may_hold

#: After its place, a point has these columns: its time in rounds, its epoch, the scale of what it
#: shares with other readings of its round, and its phase in the cycle.
TIME_COLUMNS = 4


def hyperparameter(batch_shape: torch.Size, size: int = 1) -> Parameter:
    zeros = torch.zeros(*batch_shape, 1, size, dtype=torch.float64, device="cpu")
    return Parameter(zeros, requires_grad=False)


class Lags(NamedTuple):
    """How pairs of points lie in time. None stands for a part that no pair has."""

    rounds: Tensor
    same_epoch: Tensor
    same_round: Tensor | None
    cycle: Tensor | None

    @classmethod
    def between(cls, first: Tensor, second: Tensor, batched: bool, cyclic: bool) -> "Lags":
        """For the time columns of points, which broadcast against each other."""
        times, epochs, shares_round, phases = zip(first.unbind(-1), second.unbind(-1), strict=True)
        rounds = torch.sub(*times).abs()
        return cls(
            rounds,
            torch.eq(*epochs).to(rounds),
            torch.mul(*shares_round) * (rounds == 0) if batched else None,
            (torch.sub(*phases).cos() - 1).exp() if cyclic else None,
        )


class SpaceKernel(Kernel):
    """A Matérn 5/2, whose lengthscale along input i is `√d·lengthscale·ratios[i]`.

    With the √d, one prior of the lengthscale suits any number of inputs.
    """

    def __init__(self, batch_shape: torch.Size, dim: int) -> None:
        super().__init__(batch_shape=batch_shape)
        self.log_lengthscale = hyperparameter(batch_shape)
        self.log_ratios = hyperparameter(batch_shape, dim)

    def lengthscales(self, factor: float = 1.0) -> Tensor:
        logs = self.log_lengthscale + self.log_ratios
        return logs.exp() * (factor * logs.shape[-1] ** 0.5)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        stretch = self.lengthscales(5**-0.5)
        first = x1 / stretch
        second = first if x2 is x1 else x2 / stretch
        distance = (first - second).norm(dim=-1) if diag else torch.cdist(first, second)
        return torch.addcmul(distance + 1, distance, distance, value=1 / 3) * distance.neg().exp()


class KernelCopies(Kernel):
    """A user's kernel, with a copy in `copies` for each output of each trial."""

    def __init__(self, batch_shape: torch.Size, kernel: Kernel) -> None:
        super().__init__()
        self.shape = batch_shape
        self.copies = ModuleList(copy.deepcopy(kernel) for _ in range(batch_shape.numel()))

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        batch = torch.broadcast_shapes(x1.shape[:-2], x2.shape[:-2], self.shape)
        axis = len(batch) - len(self.shape)
        first, second = (x.expand(*batch, -1, -1).flatten(axis, -3).unbind(axis) for x in (x1, x2))
        blocks = [
            to_dense(kernel(rows, columns, diag=diag))
            for kernel, rows, columns in zip(self.copies, first, second, strict=True)
        ]
        return torch.stack(blocks, axis).unflatten(axis, self.shape)


class TimeKernel(Kernel):
    """A kernel over the time columns, with a smooth part and perhaps a cyclic one."""

    def __init__(self, batch_shape: torch.Size, cyclic: bool) -> None:
        super().__init__(batch_shape=batch_shape)
        self.cyclic = cyclic
        self.log_timescale = hyperparameter(batch_shape)
        self.log_smooth = hyperparameter(batch_shape)
        if cyclic:
            self.log_cyclic = hyperparameter(batch_shape)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        covariance = self.at(Lags.between(*_pairs(x1, x2, diag), True, self.cyclic))
        return covariance[..., 0] if diag else covariance

    def at(self, lags: Lags) -> Tensor:
        raise NotImplementedError

    def _moving(self, lags: Lags, steady: Tensor, rough: Tensor | None = None) -> Tensor:
        """`steady + (smooth·(1 + s) + rough)·e^−s + cyclic·cycle`, at s timescales."""
        smooth = self.log_smooth.exp()
        # The floor is as good as 0, and `exp` is slow where it underflows.
        decay = (lags.rounds / self.log_timescale.exp().neg()).clamp_min(-50.0)
        weight = torch.addcmul(smooth if rough is None else smooth + rough, smooth, decay, value=-1)
        covariance = torch.addcmul(steady, weight, decay.exp())
        if lags.cycle is None:
            return covariance
        return covariance.addcmul(self.log_cyclic.exp(), lags.cycle)


class LandscapeKernel(TimeKernel):
    """How the landscape lasts: a share stands still, one moves smoothly, and one jolts.

    Nothing of it lasts across a restart, which ends an epoch.
    """

    def __init__(self, batch_shape: torch.Size, cyclic: bool) -> None:
        super().__init__(batch_shape, cyclic)
        self.log_still = hyperparameter(batch_shape)
        self.log_rough = hyperparameter(batch_shape)

    def at(self, lags: Lags) -> Tensor:
        return self._moving(lags, self.log_still.exp(), self.log_rough.exp()) * lags.same_epoch


class SharedKernel(TimeKernel):
    """What moves all places alike: a constant, a smooth part, and what one round shares."""

    def __init__(self, batch_shape: torch.Size, cyclic: bool) -> None:
        super().__init__(batch_shape, cyclic)
        self.log_round = hyperparameter(batch_shape)

    def at(self, lags: Lags) -> Tensor:
        covariance = self._moving(lags, lags.rounds.new_ones(()))
        if lags.same_round is None:
            return covariance
        return covariance.addcmul(self.log_round.exp(), lags.same_round)


class InTime(NamedTuple):
    """The time kernels' values. A search works them out once, for all the places that it tries."""

    landscape: Tensor
    shared: Tensor

    def covariance(self, in_space: Tensor) -> Tensor:
        return torch.addcmul(self.shared, in_space, self.landscape)


class DriftKernel(Kernel):
    """`space(x, x′)·landscape(t, t′) + shared(t, t′)`."""

    def __init__(self, batch_shape: torch.Size, space: Kernel, cyclic: bool) -> None:
        super().__init__(batch_shape=batch_shape)
        self.space = space
        self.landscape = LandscapeKernel(batch_shape, cyclic)
        self.shared = SharedKernel(batch_shape, cyclic)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        first = x1[..., :-TIME_COLUMNS]
        second = first if x2 is x1 else x2[..., :-TIME_COLUMNS]
        in_space = self.space.forward(first, second, diag)
        in_time = self.in_time(x1[..., -TIME_COLUMNS:], x2[..., -TIME_COLUMNS:], diag)
        if diag:
            return in_time.covariance(in_space[..., None])[..., 0]
        return in_time.covariance(in_space)

    def in_time(self, first: Tensor, second: Tensor, diag: bool = False) -> InTime:
        """For the time columns `[..., n, 4]` and `[..., m, 4]`."""
        batched = may_hold(first[..., 2])
        lags = Lags.between(*_pairs(first, second, diag), batched, self.landscape.cyclic)
        return InTime(self.landscape.at(lags), self.shared.at(lags))


def _pairs(x1: Tensor, x2: Tensor, diag: bool) -> tuple[Tensor, Tensor]:
    """They broadcast to `[..., n, m, columns]`, or with `diag` to `[..., n, 1, columns]`."""
    return x1.unsqueeze(-2), x2.unsqueeze(-2 if diag else -3)
