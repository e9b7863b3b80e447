"""The models that a `DataManager` with a memory rule builds, one for each output."""

import inspect
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch
from botorch.exceptions import ModelFittingError
from botorch.models import ModelList, ModelListGP
from botorch.models.gpytorch import GPyTorchModel
from botorch.models.model import Model
from gpytorch.distributions import MultivariateNormal
from gpytorch.kernels import Kernel, MaternKernel
from linear_operator.utils.errors import NanError, NotPSDError
from torch import Tensor

from botbeam.models.exact_gp import BeamGP
from botbeam.models.kernels import with_lengthscale
from botbeam.models.units import Cube, Units

#: Makes the model of one output from `X [n, d]`, `y [n, 1]` and perhaps their variances.
Factory = Callable[..., Model]

_FIT_ERRORS = (ModelFittingError, NanError, NotPSDError, torch.linalg.LinAlgError)
# Of the unit cube's diagonal.
_LENGTH = 0.3
# Unscaled data are far from the prior when they are this many times too large or, once there are
# many, its square too small.
_FAR = 30.0
_MANY = 20


class ScaledGP(BeamGP):
    """The paper's GP in the user's units. Its prior has the mean `centre` and the covariance
    `spread²·k(u, u′)`, where `u` is a point in the unit cube.

    Args:
        bounds: `[2, d]`.
        units: Of this one output.
        arguments: `BeamGP`'s, with the noise in the user's units.
    """

    bounds: Tensor
    centre: Tensor
    spread: Tensor

    def __init__(self, bounds: Tensor, units: Units, *arguments: Any) -> None:
        super().__init__(*arguments)
        for name, value in {"bounds": bounds, **units._asdict()}.items():
            self.register_buffer(name, value.to(self.train_targets))

    def forward(self, X: Tensor) -> MultivariateNormal:
        variance = self.spread[..., None, None] ** 2 if self.spread.ndim else self.spread**2
        covariance = self.covar_module(Cube.of(self.bounds)(X)) * variance
        return MultivariateNormal(self.centre[..., None].expand(X.shape[:-1]), covariance)


def unit_cube_kernel(dim: int) -> Kernel:
    """A Matérn 5/2. The paper's kernel would see the whole unit cube as nearly one point."""
    return with_lengthscale(partial(MaternKernel, nu=2.5), _LENGTH * dim**0.5)


def check_takes_variances(factory: Factory, Yvar: Tensor) -> None:
    if Yvar.isfinite().any():
        try:
            inspect.signature(factory).bind("X", "y", "Yvar")
        except TypeError:
            raise ValueError(
                "with Yvar, the factory must take the variances as its third argument"
            ) from None


def users_model(factory: Factory, X: Tensor, y: Tensor, variances: Tensor) -> Model | None:
    """On the readings that are not missing. None if there are none, or if the fit fails."""
    read = ~y[:, 0].isnan()
    if not read.any():
        return None
    known = variances[read, None]
    # BoTorch takes a variance for every reading or for none, so the usual one fills the gaps.
    third = [known.where(known == known, known.nanmedian())] if known.isfinite().any() else []
    try:
        with torch.enable_grad():
            return factory(X[read], y[read], *third)
    except _FIT_ERRORS as error:
        warnings.warn(f"a GP with fixed hyperparameters stands in, since {error!r}", stacklevel=2)
        return None


def as_list(models: Sequence[Any]) -> ModelList:
    is_gps = all(isinstance(model, GPyTorchModel) for model in models)
    return ModelListGP(*models) if is_gps else ModelList(*models)


@torch.no_grad()
def far_from_prior(X: Tensor, Y: Tensor, kernels: Sequence[Kernel | None]) -> bool:
    """Whether zero-mean GPs with these kernels would be of no use on the readings."""
    if not (rounds := X.shape[-2]):
        return False
    X = X.flatten(0, -2)
    Y = Y.flatten(0, -2)
    x = X[-1:]
    variances = [
        x.new_ones(1) if kernel is None else kernel.to(x)(x, diag=True).reshape(1)
        for kernel in kernels
    ]
    sizes = Y.nan_to_num().abs().amax(0) / torch.cat(variances).sqrt()
    tiny = (rounds >= _MANY) & (sizes > 0) & (sizes < _FAR**-2)
    wide = (None in kernels) & ((X - x).abs().max() > _FAR)
    return bool(wide | (tiny | (sizes > _FAR)).any())
