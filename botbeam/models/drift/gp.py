"""The exact GP over space and time, which owns the scaled readings and the hyperparameters."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import torch
from gpytorch import Module
from gpytorch.distributions import MultivariateNormal
from gpytorch.kernels import Kernel
from gpytorch.likelihoods import _GaussianLikelihoodBase
from gpytorch.means import ZeroMean
from gpytorch.models import ExactGP
from gpytorch.priors import NormalPrior
from linear_operator.operators import DiagLinearOperator
from torch import Tensor

from botbeam._core.inference import outside_inference
from botbeam._core.masks import may_hold
from botbeam._migrations.optimizers import named_hyperparameters
from botbeam.models.drift.hyperparameters import Layout, Prior, copy_with, parameter_at
from botbeam.models.drift.kernels import DriftKernel, KernelCopies, SpaceKernel, hyperparameter

#: A missing reading keeps its row with this variance, so that all outputs are one batch.
NOISE_OF_MISSING = 1e18
# It keeps the covariance of repeated places positive definite.
_LEAST_NOISE = 1e-8


class Scaled(NamedTuple):
    """Readings in the GP's units. All lead with `[*trials, outputs, n]`."""

    #: Places, and then the time columns.
    inputs: Tensor
    #: Standardised, and 0 where missing.
    targets: Tensor
    #: A row's variance is its share of the learnt noise, plus what is known of it.
    shares: Tensor
    known: Tensor


class RowNoise(Module):
    """Each row's variance. A mean of k readings whose variance is not known has `noise/k`."""

    shares: Tensor
    known: Tensor

    def __init__(self, data: Scaled) -> None:
        super().__init__()
        self.log_noise = hyperparameter(data.targets.shape[:-1])
        self.register_buffer("shares", data.shares, persistent=False)
        self.register_buffer("known", data.known, persistent=False)

    def of_rows(self) -> Tensor:
        return torch.addcmul(self.known + _LEAST_NOISE, self.shares, self.log_noise[..., 0].exp())

    def of_a_reading(self) -> Tensor:
        """`[*trials, outputs, 1]`: the learnt noise, or the usual known one if most are known."""
        learnt = self.log_noise[..., 0].exp()
        given = (self.shares == 0) & (self.known < NOISE_OF_MISSING)
        if self.known.shape[-1] and may_hold(given):
            usual = self.known.where(given, torch.nan).nanmedian(-1, keepdim=True).values
            mostly = given.sum(-1, keepdim=True) > (self.shares > 0).sum(-1, keepdim=True)
            learnt = usual.where(mostly, learnt)
        return learnt + _LEAST_NOISE

    def forward(self, *params: Any, shape: torch.Size, **kwargs: Any) -> DiagLinearOperator:
        is_training = shape[-1] == self.known.shape[-1]
        return DiagLinearOperator(
            (self.of_rows() if is_training else self.of_a_reading()).expand(shape)
        )


class Factorisation(NamedTuple):
    """Of the readings' covariance `K + noise = L·Lᵀ`. A GP that has none gives its prior."""

    #: K, and each row's noise.
    covariance: Tensor
    noise: Tensor
    #: L, and `L⁻¹y [..., n, 1]`.
    root: Tensor
    whitened: Tensor

    @classmethod
    def of(cls, covariance: Tensor, noise: Tensor, targets: Tensor) -> Self:
        noisy = covariance.clone()
        noisy.diagonal(dim1=-2, dim2=-1).add_(noise)
        root, errors = torch.linalg.cholesky_ex(noisy)
        if may_hold(errors):
            ignored = torch.full_like(noise, NOISE_OF_MISSING**0.5).diag_embed()
            root = ignored.where(errors[..., None, None] != 0, root)
        whitened = torch.linalg.solve_triangular(root, targets[..., None], upper=False)
        return cls(covariance, noise, root, whitened)

    def evidence(self) -> Tensor:
        """The log-likelihood `[*trials, outputs]`, but for a constant."""
        logs = self.root.diagonal(dim1=-2, dim2=-1).log()
        return -logs.add(self.whitened[..., 0].square(), alpha=0.5).sum(-1)

    def explain(self, cross: Tensor) -> tuple[Tensor, Tensor]:
        """For the covariances `cross [..., q, n]` with the rows: `L⁻¹k`, and the means."""
        explained = torch.linalg.solve_triangular(self.root, cross.mT, upper=False).mT
        return explained, (explained @ self.whitened)[..., 0]

    def precision(self) -> Tensor:
        if self.root.is_cpu:
            return torch.cholesky_inverse(self.root)
        # That call would wait for the device, to check for errors.
        identity = torch.ones_like(self.noise).diag_embed()
        inverse = torch.linalg.solve_triangular(self.root, identity, upper=False)
        return inverse.mT @ inverse


class DriftGP(ExactGP):
    """A batch `[*trials, outputs]` of zero-mean GPs, with a `DriftKernel`.

    Its hyperparameters need no gradient except while they are learnt.

    Args:
        kernel: In space. None is a `SpaceKernel`.
        cyclic: Whether there is a period.
    """

    prior_mean: Tensor
    prior_deviation: Tensor

    def __init__(self, data: Scaled, dim: int, kernel: Kernel | None, cyclic: bool) -> None:
        batch = data.targets.shape[:-1]
        super().__init__(data.inputs, data.targets, _GaussianLikelihoodBase(RowNoise(data)))
        space = SpaceKernel(batch, dim) if kernel is None else KernelCopies(batch, kernel)
        self.covar_module = DriftKernel(batch, space, cyclic)
        self.layout = Layout.of(self, batch)
        self.requires_grad_(False).to(data.inputs.device).eval()
        start = self.values()
        self.register_buffer("prior_mean", start, persistent=False)
        self.register_buffer("prior_deviation", torch.ones_like(start), persistent=False)
        #: Whether a user holds it, and so may change it at any time.
        self.lent = False
        self._solved: tuple[Any, ...] | None = None
        self.last_present: Any = None

    @property
    def mean_module(self) -> ZeroMean:
        return ZeroMean(self.layout.batch_shape)

    @property
    def noise(self) -> RowNoise:
        return self.likelihood.noise_covar

    @property
    def learnt(self) -> list[Tensor]:
        """The hyperparameters that are learnt, in the layout's order."""
        return [parameter_at(self, name) for name in self.layout.names()]

    def forward(self, X: Tensor) -> MultivariateNormal:
        prior = self.covar_module(X)
        return MultivariateNormal(X.new_zeros(prior.shape[:-1]), prior)

    def values(self) -> Tensor:
        """The learnt hyperparameters side by side, `[*trials, outputs, 1, count]`."""
        return self.layout.joined(self.learnt)

    @outside_inference
    def revised(
        self, data: Scaled | None = None, values: Tensor | None = None, prior: Prior | None = None
    ) -> Self:
        """A copy, with some parts replaced. Its hyperparameters are views of `values`."""
        twin = copy_with(self, self.layout.split(self.values() if values is None else values))
        twin.__dict__.update(lent=False, prediction_strategy=None, _solved=None, last_present=None)
        if data is not None:
            twin.set_train_data(data.inputs, data.targets, strict=False)
            twin.noise._buffers.update(shares=data.shares, known=data.known)
        if prior is not None:
            twin.prior_mean, twin.prior_deviation = prior
        return twin

    def copy(self) -> Self:
        """For a user to hold. It starts with this one's factorisation."""
        twin = self.revised()
        twin.keep(self.factorisation())
        return twin.lend()

    def lend(self) -> Self:
        """From now on, notice changes to its hyperparameters and its data."""
        if not self.lent and self._solved is not None:
            self._solved = self._solved[0], self._stamp()
        self.lent = True
        return self

    def covariances(self) -> tuple[Tensor, Tensor]:
        """The prior's between the rows, and each row's noise."""
        [inputs] = self.train_inputs
        return self.covar_module.forward(inputs, inputs), self.noise.of_rows()

    @outside_inference
    def factorisation(self) -> Factorisation:
        """It is kept for as long as the hyperparameters and the data stay as they are."""
        stamp = self._stamp() if self.lent else None
        if self._solved is None or (stamp is not None and not stamp.equal(self._solved[1])):
            with torch.no_grad():
                solved = Factorisation.of(*self.covariances(), self.train_targets)
            self.__dict__["_solved"] = solved, stamp
        assert self._solved is not None
        return self._solved[0]

    def keep(self, solved: Factorisation) -> None:
        """Take the factorisation of its present hyperparameters and data, before it is lent."""
        self.__dict__["_solved"] = solved, None

    def named_priors(self) -> Iterator[tuple[Any, ...]]:
        """Normal priors of the learnt hyperparameters, and then those of a user's kernel."""
        prior = NormalPrior(self.prior_mean, self.prior_deviation)
        yield "hyperparameters_prior", self, prior, DriftGP.values, None
        yield from super().named_priors()

    def _stamp(self) -> Tensor:
        """By value, since GPyTorch's setters leave no other trace."""
        parts = *self.parameters(), *self.train_inputs, self.train_targets
        return torch.cat([part.detach().flatten() for part in parts])

    def _apply(self, *args: Any, **kwargs: Any) -> Self:
        self._solved = None
        self.prediction_strategy = None
        return super()._apply(*args, **kwargs)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        if (samples := state.pop(f"{prefix}covar_module.logs", None)) is not None:
            named = self.state_dict() | named_hyperparameters(samples)
            state |= {prefix + name: values for name, values in named.items()}
        super()._load_from_state_dict(state, prefix, *rest)
