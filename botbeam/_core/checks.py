"""Argument checks. Each returns the clean value, or raises a ValueError naming the argument."""

import math
import operator
import os
from typing import Any

import numpy as np
import torch
from torch import Tensor

Device = torch.device | str | None

MAX_LINKS = 100_000
MAX_NUMBERS = 2**28  # 2 GiB of float64 in any one array
MAX_VICTIMS = 64
_CAP_VARIABLE = "BOTBEAM_MAX_NUMBERS"


class TooLargeError(ValueError):
    """An array would be past the cap on its size."""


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


def check_device(device: Device, *inputs: Any) -> torch.device:
    """With None it follows the tensors among `inputs`, of which one off the CPU decides. If there
    are none, it is torch's default device."""
    if device is None:
        found = (x.device if isinstance(x, Tensor) else _device_within(x) for x in inputs)
        places = [place for place in found if place is not None]
        device = max(places or [torch.get_default_device()], key=lambda place: place.type != "cpu")
    try:
        return torch.empty(0, device=torch.device(device)).device
    except (AssertionError, ImportError, RuntimeError, TypeError):
        raise ValueError(f"device {device!r} is not available here; use 'cpu'") from None


def check_dtype(dtype: torch.dtype) -> torch.dtype:
    if dtype not in (torch.float32, torch.float64):
        raise ValueError(f"dtype must be torch.float64 or torch.float32, got {dtype!r}")
    return dtype


def real_tensor(name: str, values: Any) -> Tensor:
    """Real numbers as a tensor, with None or a mask as NaN. A tensor keeps its device and dtype."""
    if isinstance(values, Tensor) and not values.is_complex() and values.dtype != torch.bool:
        return values.detach()
    try:
        if (device := _device_within(values)) is not None:
            return _stacked(values, device)
        array = np.asarray(_unmasked(values))
        text = array.dtype.kind == "O" and any(isinstance(item, str) for item in array.flat)
        if array.dtype.kind in "iufO" and not text:
            return torch.from_numpy(array.astype(np.float64))
    except (OverflowError, RuntimeError, TypeError, ValueError):
        pass
    raise ValueError(f"{name} must hold real numbers in rows of one length, got {values!r:.80}")


def tensor_of(values: Tensor | np.ndarray) -> Tensor:
    """The same memory. `torch.as_tensor` would copy it to torch's default device."""
    return values if isinstance(values, Tensor) else torch.from_numpy(values)


def _device_within(values: Any) -> torch.device | None:
    """That of the first tensor in nested lists that is off the CPU."""
    if isinstance(values, list | tuple) and not {float, int}.issuperset(map(type, values)):
        for value in values:
            if isinstance(value, Tensor) and not value.is_cpu:
                return value.device
            if (device := _device_within(value)) is not None:
                return device
    return None


def _stacked(values: Any, device: torch.device) -> Tensor:
    if isinstance(values, list | tuple) and values:
        return torch.stack([_stacked(value, device) for value in values])
    numbers = real_tensor("a value", values).double()
    if numbers.is_cpu and not numbers.ndim:
        return torch.full((), numbers.item(), dtype=torch.float64, device=device)
    return numbers.to(device)


def _unmasked(values: Any) -> Any:
    """`np.asarray` would keep what lies under a mask."""
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, values.data)
    if isinstance(values, list | tuple) and not {float, int}.issuperset(map(type, values)):
        return [_unmasked(value) for value in values]
    return values


def check_seed(seed: Any) -> int:
    return check_integer("seed", seed, 0, 2**62)


def check_links(batch_size: Any) -> int:
    """The length of the link axis: `batch_size`, or 1 for a single link."""
    return 1 if batch_size is None else check_integer("batch_size", batch_size, 1, MAX_LINKS)


def check_trials(batch_size: Any) -> tuple[int, ...]:
    """The leading axes of whatever each trial has its own of: `(batch_size,)`, or none."""
    return () if batch_size is None else (check_links(batch_size),)


def shape_text(*axes: int | str) -> str:
    return " × ".join(map(str, axes))


def check_size(what: str, numbers: int, fix: str) -> None:
    """Refuse an allocation before it is tried."""
    text = os.environ.get(_CAP_VARIABLE) or MAX_NUMBERS
    try:
        cap = int(float(text))
    except (OverflowError, ValueError):
        raise ValueError(f"{_CAP_VARIABLE} must be a number, such as 1e9, got {text!r}") from None
    if numbers > cap:
        raise TooLargeError(
            f"{what} would take {numbers:,} numbers, past the limit of {cap:,}; {fix}, "
            f"or raise the limit with the environment variable {_CAP_VARIABLE}"
        )


def check_thresholds(thresholds: Any, unit: str, batch_size: int | None) -> Tensor:
    """Victims' limits as `[links, victims]`."""
    limits = real_tensor("thresholds", thresholds)
    if limits.ndim != 1 and (limits.ndim != 2 or len(limits) != batch_size):
        raise ValueError(
            "thresholds must be a list with one limit for each victim, or in a batch "
            f"one such row for each link, got shape {list(limits.shape)}"
        )
    check_integer("the number of thresholds", limits.shape[-1], 0, MAX_VICTIMS)
    if not limits.is_meta:
        if not limits.isfinite().all():
            raise ValueError("thresholds must be finite; leave out a victim that has no limit")
        if unit != "dB" and (limits <= 0).any():
            raise ValueError(
                f'thresholds must be above 0 as {unit}; for decibels use the unit "dB"'
            )
    return limits.double().expand(batch_size or 1, -1).clone()
