"""Argument checks. Each returns the clean value, or raises a ValueError naming the argument."""

import math
import operator
from typing import Any

import numpy as np
import torch
from torch import Tensor

Device = torch.device | str | None


def check_integer(name: str, value: Any, minimum: int = 1, maximum: int | None = None) -> int:
    try:
        number = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        number = None
    if number is None or number < minimum or (maximum is not None and number > maximum):
        span = f"of at least {minimum:,}" if maximum is None else f"from {minimum:,} to {maximum:,}"
        raise ValueError(f"{name} must be an integer {span}, got {value!r}")
    return number


def check_number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    minimum: float | None = None,
    maximum: float | None = None,
) -> float:
    try:
        number = math.nan if isinstance(value, bool | str) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{name} must be a finite number, got {value!r}")
    if above is not None and number <= above:
        raise ValueError(f"{name} must be above {above:g}, got {value!r}")
    if minimum is not None and number < minimum:
        raise ValueError(f"{name} must be at least {minimum:g}, got {value!r}")
    if maximum is not None and number > maximum:
        raise ValueError(f"{name} must be at most {maximum:g}, got {value!r}")
    return number


def check_device(device: Device) -> torch.device:
    try:
        found = torch.device("cpu" if device is None else device)
        return torch.empty(0, device=found).device
    except (AssertionError, ImportError, RuntimeError, TypeError):
        raise ValueError(f"device {device!r} is not available here; use 'cpu'") from None


def check_dtype(dtype: torch.dtype) -> torch.dtype:
    if dtype not in (torch.float32, torch.float64):
        raise ValueError(f"dtype must be torch.float64 or torch.float32, got {dtype!r}")
    return dtype


def real_tensor(name: str, values: Any) -> Tensor:
    """Real numbers as a tensor, with None as NaN. A tensor keeps its device and dtype."""
    if isinstance(values, Tensor) and not values.is_complex():
        return values.detach()
    try:
        array = np.asarray(values)
        if array.dtype.kind in "iufO":
            return torch.from_numpy(array.astype(np.float64))
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must hold real numbers in rows of one length, got {values!r:.80}")
