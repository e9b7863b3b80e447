"""The covariance over space and time, and the priors of its scales."""

import json
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

PRIORS_FILE = "drift-priors.json"
#: The scales that follow how far each input's own length strays from `length`.
SCALES = ("length", "lasts", "shared_lasts", "still", "smooth", "rough", "shared", "grain", "noise")
#: For "reward" and "constraint": the mean and deviation of the logarithms of `stray` and `SCALES`.
Priors = dict[str, dict[str, tuple[float, float]]]

_FINENESS = 5.0
# e to the minus this is as good as 0, and `exp` is slow where it underflows.
_VANISHED = 50.0


@cache
def shipped_priors() -> Priors:
    return json.loads((resources.files("botbeam") / "data" / PRIORS_FILE).read_text())


def prior_table(priors: Priors, dim: int, outputs: int) -> Tensor:
    """The means and deviations `[2, outputs, 1, d + 9]` of the logarithms."""
    names = ["stray"] * dim + list(SCALES)
    kinds = ["reward"] + ["constraint"] * (outputs - 1)
    table = [[[priors[kind][name] for name in names]] for kind in kinds]
    return torch.tensor(table, dtype=torch.float64, device="cpu").movedim(-1, 0)


class InTime(NamedTuple):
    """What multiplies the Matérn, what multiplies the fine part, and what is added."""

    local: Tensor
    grain: Tensor
    everywhere: Tensor


class Covariance:
    """The sum of four parts, at a distance r in lengths and a lag t:

    - the landscape, `Matérn₅⸝₂(r)·(still² + smooth²·m(t/lasts) + rough²·e^(−t/lasts))`, where
      `m(s) = (1 + s)·e^−s`;
    - fine detail that stands still, `grain²·e^(−125r²)`. Without it a cliff would look like a
      change in time;
    - what moves all places alike, `shared²·m(t/shared_lasts)`;
    - a constant, 1.

    The first two are 0 across a restart. Lengths are in the unit cube, the two `lasts` in rounds,
    and the other scales in an output's spread.

    Args:
        logs: `[..., d + 9]`, the logarithms of each input's stray and then of `SCALES`.
    """

    def __init__(self, logs: Tensor) -> None:
        dim = logs.shape[-1] - len(SCALES)
        scales = logs[..., None, :].exp()
        strays, length, spans, sizes = scales.split([dim, 1, 2, 6], -1)
        # A mean over the inputs, not a sum, so that one prior of `length` suits any number of them.
        self.lengths = strays * length * (dim / 5) ** 0.5
        self.decay, self.shared_decay = (-1 / spans).split(1, -1)
        variances = sizes.square()
        self.still, self.smooth, self.rough, self.shared, self.grain, self.noise = variances.split(
            1, -1
        )
        #: Of the function at any one place and time. It is `[..., 1, 1]`, as the others are.
        self.variance = variances[..., :-1].sum(-1, keepdim=True) + 1

    def __call__(self, first: Tensor, second: Tensor, in_time: InTime) -> Tensor:
        """`[..., n, m]` between the places `first [..., n, d]` and `second [..., m, d]`."""
        distance = torch.cdist(first / self.lengths, second / self.lengths)
        matern = torch.addcmul(distance + 1, distance, distance, value=1 / 3) * distance.neg().exp()
        fine = (distance.square() * -(_FINENESS**2)).clamp_min(-_VANISHED).exp()
        return torch.addcmul(in_time.everywhere, matern, in_time.local).addcmul(fine, in_time.grain)

    def in_time(self, lags: Tensor, joined: Tensor) -> InTime:
        """`lags` are at least 0. Both arguments broadcast to `[..., n, m]`."""
        fade = lags * self.decay
        moving = torch.addcmul(self.smooth + self.rough, self.smooth, fade, value=-1)
        local = torch.addcmul(self.still, moving, fade.exp()) * joined
        fade = lags * self.shared_decay
        everywhere = torch.addcmul(self.shared, self.shared, fade, value=-1) * fade.exp() + 1
        return InTime(local, self.grain * joined, everywhere)


class DriftKernel(Kernel):
    """`Covariance` as a GPyTorch kernel. A point is a place, then its time, then its epoch.

    An epoch is the stretch between two restarts.
    """

    def __init__(self, logs: Tensor) -> None:
        super().__init__(batch_shape=logs.shape[:-1])
        self.logs = torch.nn.Parameter(logs, requires_grad=False)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        lags = (x1[..., :, None, -2] - x2[..., None, :, -2]).abs()
        joined = x1[..., :, None, -1] == x2[..., None, :, -1]
        covariance = Covariance(self.logs)
        matrix = covariance(x1[..., :-2], x2[..., :-2], covariance.in_time(lags, joined))
        return matrix.diagonal(dim1=-2, dim2=-1) if diag else matrix
