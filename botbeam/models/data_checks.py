"""Checks of what a `DataManager` is given."""

from typing import Any

import torch
from torch import Tensor

from botbeam._core.checks import check_number, real_tensor, shape_text
from botbeam.models.memory import Memory
from botbeam.models.units import check_range, largest_in


def check_way(memory: Any, factory: Any, *, bounds: bool, noise: bool, kernels: bool) -> None:
    """It must either learn or follow a rule. The keywords say which arguments were given."""
    if factory is not None and not callable(factory):
        raise ValueError(f"factory must be callable, as SingleTaskGP is, got {factory!r}")
    has_model = noise or factory is not None
    if memory is None:
        if not bounds or has_model or kernels:
            raise ValueError(
                "without a memory rule it learns its own model: give it bounds, and no "
                "noise_variance, kernels or factory; or give a rule such as NeverRestart()"
            )
    elif not isinstance(memory, Memory):
        raise ValueError(f"memory must be a rule such as PeriodicRestart(50), got {memory!r}")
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


def check_readings(X: Tensor, Y: Tensor, kept: Tensor, outputs: int | None, scaled: bool) -> None:
    """Good readings wait for their device only once.

    Args:
        kept: The points so far, whose shape and dtype the new ones must fit.
        outputs: None takes any number.
        scaled: Whether the numbers must leave room for their squares.
    """
    *trials, _, dim = kept.shape
    largest = largest_in(kept.dtype) if scaled else torch.finfo(torch.float64).max
    in_range = bool((X.abs() <= largest).all() & ~(Y.abs() > largest).any())
    shaped = X.ndim == kept.ndim and [*X.shape[:-2], X.shape[-1]] == [*trials, dim]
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
        check_range("X", X, kept.dtype)
        check_range("Y", Y, kept.dtype)


def check_times(time: Any, count: int) -> Tensor:
    """`[count]`, in float64 on the CPU."""
    times = real_tensor("time", time).to("cpu", torch.float64)
    if times.shape not in ((), (1,), (count,)) or not times.isfinite().all():
        raise ValueError(f"time must be one finite number, or {count}, got {time!r:.80}")
    return check_range("time", times, torch.float64).expand(count)
