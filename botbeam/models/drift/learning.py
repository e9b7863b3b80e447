"""Learning the hyperparameters by a few gradient steps, which go on from one round to the next.

There is no fit to wait for or to fail. Where the covariance cannot be solved, the prior's pull is
all that is left of the gradient.
"""

from typing import NamedTuple, Self

import torch
from torch import Tensor

from botbeam._core.inference import outside_inference
from botbeam._core.masks import may_hold
from botbeam.models.drift.gp import DriftGP, Factorisation

# Steps are scaled as in Adam. This is their usual size, for a prior's deviation of 1.
RATE = 0.14
_LONGEST_STEP = 3.0
_SQUARES_KEPT = 0.9


class Momentum(NamedTuple):
    """Running means of the gradient and of its square, laid out as the hyperparameters are."""

    mean: Tensor
    squares: Tensor

    @classmethod
    def at_rest(cls, values: Tensor) -> Self:
        return cls(torch.zeros_like(values), torch.ones_like(values))


@outside_inference
def climb(gp: DriftGP, values: Tensor, momentum: Momentum, steps: Tensor, most: int) -> Momentum:
    """Move `values`, of which the GP's hyperparameters are views, up the log-posterior.

    A step moves by the gradients so far, and then finds the next. So the GP can keep the last
    step's factorisation for its forecasts.

    Args:
        steps: `[*trials, outputs]`, each at `most` that many.
    """
    steps = steps[..., None, None]
    precision = gp.prior_deviation**-2
    rate = RATE * gp.prior_deviation.sqrt()
    for step in range(most):
        if not may_hold(active := steps > step):
            break
        move = momentum.mean * (momentum.squares + precision).rsqrt()
        values.addcmul_(rate * active, move.clamp(-_LONGEST_STEP, _LONGEST_STEP))
        slope, solved = likelihood_slope(gp)
        gp.keep(solved)
        slope = slope.addcmul(gp.prior_mean - values, precision)
        mean = momentum.mean.lerp(slope, 0.5)
        squares = slope.square().lerp(momentum.squares, _SQUARES_KEPT)
        momentum = Momentum(
            mean.where(active, momentum.mean), squares.where(active, momentum.squares)
        )
    return momentum


def likelihood_slope(gp: DriftGP) -> tuple[Tensor, Factorisation]:
    """The log-likelihood's gradient, with any priors of a user's kernel.

    It is the covariance's gradient weighted by `(ααᵀ − K⁻¹)/2`, so autograd never sees the solve.
    Where the solve fails, the rows count as missing, and so the gradient is next to nothing.
    """
    parameters = [each.requires_grad_() for each in gp.learnt]
    with torch.enable_grad():
        covariance, noise = gp.covariances()
        solved = Factorisation.of(covariance.detach(), noise.detach(), gp.train_targets)
        precision = solved.precision()
        alpha = precision @ gp.train_targets[..., None]
        weights = precision.addcmul_(alpha, alpha.mT, value=-1)
        terms = [covariance, noise]
        factors = [weights, weights.diagonal(dim1=-2, dim2=-1)]
        users_priors = gp.covar_module.named_priors() if gp.layout.users else ()
        for _, owner, prior, closure, _ in users_priors:
            if (density := prior.log_prob(closure(owner))).requires_grad:
                terms.append(density)
                factors.append(torch.full_like(density, -2.0))
        slopes = torch.autograd.grad(terms, parameters, factors, materialize_grads=True)
    for each in parameters:
        each.requires_grad_(False)
    return (-0.5 * gp.layout.joined(slopes)).nan_to_num(0.0, 0.0, 0.0), solved
