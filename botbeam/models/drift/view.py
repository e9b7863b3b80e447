"""The GP over space and time, seen at one time as a BoTorch model in the user's units."""

import copy
from collections.abc import Callable
from typing import Self

import torch
from botorch.exceptions import UnsupportedError
from gpytorch.distributions import MultivariateNormal
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from linear_operator import to_linear_operator
from torch import Tensor

from botbeam._core.masks import may_hold
from botbeam.models.drift.gp import NOISE_OF_MISSING, DriftGP
from botbeam.models.drift.present import Present, Projection
from botbeam.models.exact_gp import exact_noise
from botbeam.models.gaussian_model import GaussianModel
from botbeam.models.units import Cube, Units


class DriftModel(GaussianModel):
    """A model of `x` alone. It is a snapshot: later readings do not change it.

    `gp` is its GPyTorch `ExactGP`, and every forecast comes from that GP's kernel and data.

    Args:
        cube: The box that the GP sees as the unit cube.
        units: What the GP's outputs are standardised by.
        when: Its time, as the GP's time columns `[*trials, 1, 1, 4]`.
        X: The GP's rows in the user's units, `[*trials, n, d]`.
    """

    cube: Cube
    centre: Tensor
    spread: Tensor
    when: Tensor
    _X: Tensor
    _pending: tuple[Tensor, tuple[Projection, Tensor]] | None
    _last: Projection | None

    def __init__(self, gp: DriftGP, cube: Cube, units: Units, when: Tensor, X: Tensor) -> None:
        super().__init__()
        self._hold(gp, cube, units, when, X)

    @property
    def num_outputs(self) -> int:
        return self.spread.shape[-1]

    @property
    def batch_shape(self) -> torch.Size:
        return self.spread.shape[:-1]

    @property
    def train_inputs(self) -> tuple[Tensor]:
        """The points that it has read, with the latest last."""
        return (self._X.clone(),)

    @property
    def train_targets(self) -> Tensor:
        """`[outputs, n]`, or `[n]` for one output. A missing reading has a vast noise."""
        return (self.centre[..., None] + self.spread[..., None] * self.gp.train_targets).squeeze(-2)

    @property
    def likelihood(self) -> FixedNoiseGaussianLikelihood:
        noise = self.spread[..., None] ** 2 * self.gp.noise.of_rows()
        with exact_noise():
            return FixedNoiseGaussianLikelihood(noise.squeeze(-2))

    def forward(self, X: Tensor) -> MultivariateNormal:
        """The prior of `train_targets`, each at its own time. Cross-validation needs it."""
        if not X.equal(self._X):
            raise UnsupportedError("this gives only the prior at train_inputs; call posterior")
        covariance = self.spread[..., None, None] ** 2 * self.gp.covariances()[0]
        mean = self.centre[..., None].expand(covariance.shape[:-1])
        return MultivariateNormal(mean.squeeze(-2), to_linear_operator(covariance.squeeze(-3)))

    def present(self) -> Present:
        return Present.of(self.gp, self.when)

    def marginals(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The means and their deviations `[..., outputs]`, at `X [..., *trials, d]`."""
        present = self.present()
        at = self._projected(present, X)
        mean = torch.addcmul(self.centre, self.spread, at.mean.movedim(-1, 0))
        sigma = self.spread * present.variance(at).sqrt().movedim(-1, 0)
        shape = (*X.shape[:-1], self.num_outputs)
        return mean.reshape(shape), sigma.reshape(shape)

    def noise(self) -> Tensor:
        """A reading's deviation, `[*trials, outputs]`."""
        return self.spread * self.present().noise[..., 0].sqrt()

    def share_left(self, X: Tensor, pending: Tensor) -> Tensor:
        """The share `[..., outputs]` of the variance at `X [..., *trials, d]` that is left after
        reading `pending [*trials, p, d]`, whose rows of NaN do not count."""
        present = self.present()
        read, root = self._read(present, pending)
        at = self._projected(present, X)
        cross = torch.linalg.solve_triangular(root, present.covariance(read, at), upper=False)
        left = 1 - cross.square().sum(-2) / present.variance(at)
        return left.movedim(-1, 0).reshape(*X.shape[:-1], self.num_outputs)

    def places(self, X: Tensor) -> Tensor:
        """`X [..., *trials, d]` as the kernel sees it, `[*trials, 1, q, d]`."""
        dim = len(self.cube.low)
        if X.ndim == 0 or X.shape[-1] != dim:
            raise ValueError(f"a point must have {dim} inputs, got shape {list(X.shape)}")
        points = X.reshape(-1, *self.batch_shape, dim).to(self.when)
        return self.cube(points).movedim(0, -2).unsqueeze(-3)

    def _projected(self, present: Present, X: Tensor) -> Projection:
        """The last is kept, since a search asks several things of the same candidates."""
        places = self.places(X)
        if not self._may_reuse():
            return present.project(places)
        at = self._last
        if at is None or at.places.shape != places.shape or may_hold(at.places != places):
            at = vars(self)["_last"] = present.project(places)
        return at

    def _may_reuse(self) -> bool:
        return not torch.is_grad_enabled() and not self.gp.lent

    def _read(self, present: Present, pending: Tensor) -> tuple[Projection, Tensor]:
        """Pending points, and the root of their readings' covariance. A search asks often."""
        reusable = self._may_reuse()
        if reusable and self._pending is not None and self._pending[0] is pending:
            return self._pending[1]
        absent = pending[..., 0].isnan()[..., None, :]
        read = present.project(self.places(pending.nan_to_num().movedim(-2, 0)))
        noise = present.noise.where(~absent, NOISE_OF_MISSING)
        root = torch.linalg.cholesky_ex(present.covariance(read, read) + noise.diag_embed())[0]
        if reusable:
            vars(self)["_pending"] = pending, (read, root)
        return read, root

    def _hold(self, gp: DriftGP, cube: Cube, units: Units, when: Tensor, X: Tensor) -> None:
        self.gp = gp
        # A module's own `setattr` is slow, and there is a new model in each round.
        vars(self).update(units._asdict(), cube=cube, when=when, _X=X, _pending=None, _last=None)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """`to` moves it to a device. It stays in float64, and its results take the dtype of X."""
        device = fn(self.when).device
        if device != self.when.device:
            parts = *self.cube, self.centre, self.spread, self.when, self._X
            low, width, centre, spread, when, X = (part.clone().to(device) for part in parts)
            gp = copy.deepcopy(self.gp.revised()).to(device).lend()
            self._hold(gp, Cube(low, width), Units(centre, spread), when, X)
        return self

    def _snapshot(self) -> "DriftModel":
        units = Units(self.centre, self.spread)
        return DriftModel(self.gp.copy(), self.cube, units, self.when, self._X)

    def _joint(self, X: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        present = self.present()
        batch = torch.broadcast_shapes(X.shape[:-2], self.batch_shape)
        lead = len(batch) - len(self.batch_shape)
        points = X.expand(*batch, -1, -1).movedim(-2, lead)
        flat = present.project(self.places(points))
        sizes = points.shape[: lead + 1]

        def in_batches(part: Tensor) -> Tensor:
            """From `[*trials, outputs, q, any]`, with the leading axes of X in front again."""
            first = len(self.batch_shape) + 1
            axes = tuple(range(first, first + lead))
            return part.unflatten(-2, sizes).movedim(axes, tuple(range(lead)))

        mean = in_batches(flat.mean[..., None])[..., 0]
        at = Projection(in_batches(flat.places), in_batches(flat.explained), mean)
        spread = self.spread[..., None]
        blocks = spread[..., None] ** 2 * present.covariance(at, at)
        noise = (spread**2 * present.noise).expand_as(mean)
        return self.centre[..., None] + spread * mean, blocks, noise

    def _unit_variance(self) -> Tensor:
        return self.spread[..., None, :] ** 2
