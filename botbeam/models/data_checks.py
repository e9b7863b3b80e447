"""Checks of what a `DataManager` is given."""

import copy
from typing import Any

import torch
from gpytorch.kernels import Kernel
from linear_operator import to_dense
from torch import Tensor

from botbeam._core.checks import check_number, real_tensor, shape_text
from botbeam.models.memory import Memory
from botbeam.models.units import Cube, check_range, kernel_bounds, largest_in


def check_way(
    memory: Any, factory: Any, *, bounds: bool, noise: bool, kernels: bool, learnt: bool
) -> None:
    """It must either learn or follow a rule. The keywords say which arguments were given."""
    if factory is not None and not callable(factory):
        raise ValueError(f"factory must be callable, as SingleTaskGP is, got {factory!r}")
    has_model = noise or factory is not None
    if memory is None:
        if not bounds or has_model or kernels:
            raise ValueError(
                "without a memory rule it learns its own model: give it bounds and perhaps one "
                "kernel, and no noise_variance, kernels or factory; or give a rule such as "
                "NeverRestart()"
            )
    elif not isinstance(memory, Memory):
        raise ValueError(f"memory must be a rule such as PeriodicRestart(50), got {memory!r}")
    elif learnt:
        raise ValueError(
            "a memory rule learns nothing, so it takes no kernel or period; "
            "give it kernels, one for each output, or leave out the rule"
        )
    elif not has_model:
        raise ValueError(
            "with a memory rule, give noise_variance or a factory; "
            "or leave out the rule and give bounds, and the noise is learnt"
        )


def check_noise(noise_variance: Any) -> float | tuple[float, ...] | None:
    if noise_variance is None:
        return None
    if isinstance(noise_variance, list | tuple) or getattr(noise_variance, "ndim", 0) == 1:
        return tuple(check_number("noise_variance", each, above=0) for each in noise_variance)
    return check_number("noise_variance", noise_variance, above=0)


def check_kernel(kernel: Any, bounds: Tensor) -> Kernel:
    """A copy in float64 on the CPU, which has been tried on points within the bounds."""
    if not isinstance(kernel, Kernel):
        raise ValueError(f"kernel must be a GPyTorch kernel, such as RBFKernel(), got {kernel!r}")
    if kernel.batch_shape:
        raise ValueError("kernel must have no batch_shape; each output and trial gets its own copy")
    own = copy.deepcopy(kernel).to("cpu", torch.float64)
    box = bounds.cpu()
    shares = box.new_tensor([[0.3], [0.6], [0.8]])
    points = Cube.of(kernel_bounds(own, box))(box[0].lerp(box[1], shares))
    try:
        with torch.no_grad():
            matrix = to_dense(own(points))
    except (IndexError, RuntimeError, ValueError) as error:
        raise ValueError(f"kernel does not fit {box.shape[1]} inputs: {error}") from error
    if matrix.shape != (3, 3) or not matrix.isfinite().all():
        raise ValueError("kernel must give one finite covariance for each pair of points")
    return own


def check_variances(Yvar: Any, Y: Tensor) -> Tensor:
    """In the shape of Y. Their values are checked with the readings."""
    if Yvar is None:
        return torch.full_like(Y, torch.nan)
    variances = real_tensor("Yvar", Yvar).to(Y)
    if variances.shape not in ((), Y.shape):
        raise ValueError(
            f"Yvar must be one number, or {shape_text(*Y.shape)} as Y is, with NaN for a variance "
            f"that is not known, got shape {list(variances.shape)}"
        )
    return variances.expand_as(Y)


def check_readings(
    X: Tensor, Y: Tensor, Yvar: Tensor, like: Tensor, outputs: int | None, scaled: bool
) -> None:
    """Good readings wait for their device only once.

    Args:
        like: Points whose shape and dtype the new ones must fit.
        outputs: None takes any number.
        scaled: Whether the numbers must leave room for their squares.
    """
    *trials, _, dim = like.shape
    largest = largest_in(like.dtype) if scaled else torch.finfo(torch.float64).max
    bad_variances = (Yvar < 0) | Yvar.isinf()
    in_range = bool((X.abs() <= largest).all() & ~((Y.abs() > largest) | bad_variances).any())
    shaped = X.ndim == like.ndim and [*X.shape[:-2], X.shape[-1]] == [*trials, dim]
    if not shaped or not (in_range or X.isfinite().all()):
        raise ValueError(
            f"X must be finite and {shape_text(*trials, 'n', dim)}, got {list(X.shape)}"
        )
    shape = (*X.shape[:-1], outputs or (Y.shape[-1] if Y.ndim == X.ndim else 2))
    if Y.shape != shape or (not in_range and Y.isinf().any()):
        raise ValueError(
            f"Y must be {shape_text(*shape)}, the reward and then each constraint, with no "
            f"infinity (NaN marks a missing reading), got {list(Y.shape)}"
        )
    if not in_range:
        check_range("X", X, like.dtype)
        check_range("Y", Y, like.dtype)
        raise ValueError("Yvar must be finite and at least 0, or NaN where it is not known")
