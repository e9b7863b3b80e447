"""BoTorch's pathwise sampling, for models whose scaling or whose time it cannot see."""

import copy
from collections.abc import Callable
from typing import Any, cast

import torch
from botorch.exceptions import UnsupportedError
from botorch.sampling.pathwise import SamplePath, draw_matheron_paths
from botorch.sampling.pathwise.posterior_samplers import DrawMatheronPaths
from gpytorch.kernels import Kernel, MaternKernel
from torch import Tensor

from botbeam.models.drift.kernels import SpaceKernel
from botbeam.models.drift.view import DriftModel
from botbeam.models.exact_gp import BeamGP
from botbeam.models.gaussian_model import OutputSubset
from botbeam.models.rule_models import ScaledGP
from botbeam.models.units import Cube


class _Path(SamplePath):
    def __init__(self, values: Callable[[Tensor], Tensor]) -> None:
        super().__init__()
        self.values = values

    def forward(self, X: Tensor, **kwargs: Any) -> Tensor:
        return self.values(X)

    def set_ensemble_as_batch(self, ensemble_as_batch: bool) -> None:
        """Neither model is an ensemble."""


def register() -> None:
    DrawMatheronPaths.register(ScaledGP)(_of_scaled)
    DrawMatheronPaths.register((DriftModel, OutputSubset))(_of_drifting)


def _of_scaled(model: ScaledGP, **settings: Any) -> SamplePath:
    cube = Cube.of(model.bounds)
    centre = model.centre[..., None]
    spread = model.spread[..., None]
    [X] = cast(tuple[Tensor], model.train_inputs)
    y = (cast(Tensor, model.train_targets) - centre) / spread
    weights = spread**2 / model.likelihood.noise
    plain = BeamGP(cube(X), y[..., None], 1.0, model.covar_module, weights)
    paths = draw_matheron_paths(plain, **settings)
    return _Path(lambda X: centre + spread * paths(cube(X)))


def _of_drifting(model: Any, sample_shape: torch.Size, prior_sampler: Any, **_: Any) -> SamplePath:
    whole = model.whole if isinstance(model, OutputSubset) else model
    if not isinstance(whole, DriftModel) or whole.batch_shape:
        raise UnsupportedError(
            "pathwise sampling needs a drift model with no batch_size; "
            "sample the posterior at your candidates, as MaxPosteriorSampling does"
        )
    outputs = range(whole.num_outputs) if whole is model else model.outputs
    whole = copy.deepcopy(whole)
    paths = [_of_output(whole, output, sample_shape, prior_sampler) for output in outputs]

    def stacked(X: Tensor) -> Tensor:
        """As for a `SingleTaskGP` with several outputs, X may have an axis for them."""
        return torch.stack([path(X.squeeze(-3) if X.ndim > 2 else X) for path in paths], -2)

    return paths[0] if len(paths) == 1 else _Path(stacked)


def _of_output(model: DriftModel, output: int, shape: torch.Size, prior_sampler: Any) -> SamplePath:
    """Matheron's rule. Each reading is a share of the prior now, plus what is independent of it."""
    present = model.present()
    places = present.places[output]
    landscape, shared = (part[output, 0] for part in present.to_rows)
    own_landscape, own_shared = (part[output, 0] for part in present.to_itself)
    kernel = _in_space(present.space, output, places)
    in_space = prior_sampler(BeamGP(places, places[:, :1], 1.0, kernel), sample_shape=shape)
    level = places.new_empty(*shape, 1).normal_()
    with torch.no_grad():
        root = present.solved.root[output]
        of_landscape = landscape / own_landscape.sqrt()
        of_shared = shared / own_shared.sqrt()
        rest = root @ root.T - of_shared.outer(of_shared)
        rest -= of_landscape.outer(of_landscape) * kernel(places).to_dense()
        # A missing reading's noise is vast, so the correlations are what is factorised.
        sizes = rest.diagonal().clamp_min(1e-300).sqrt()
        values, vectors = torch.linalg.eigh(rest / sizes.outer(sizes))
        normals = places.new_empty(*shape, len(places)).normal_() * values.clamp_min(0).sqrt()
        drawn = of_landscape * in_space(places) + of_shared * level + sizes * (normals @ vectors.T)
        errors = model.gp.train_targets[output] - drawn
        weights = torch.cholesky_solve(errors[..., None], root)

    def values_at(X: Tensor) -> Tensor:
        at = model.cube(X.to(places))
        prior = own_landscape.sqrt() * in_space(at) + own_shared.sqrt() * level
        update = (landscape * kernel(at, places).to_dense() + shared) @ weights
        return (model.centre[output] + model.spread[output] * (prior + update[..., 0])).to(X)

    return _Path(values_at)


def _in_space(space: Any, output: int, places: Tensor) -> Kernel:
    """One output's kernel, as one that BoTorch can draw features of."""
    if not isinstance(space, SpaceKernel):
        return space.copies[output]
    kernel = MaternKernel(nu=2.5, ard_num_dims=places.shape[-1]).to(places)
    kernel.lengthscale = space.lengthscales()[output]
    return kernel.requires_grad_(False)
