"""Times as users give them: numbers in any unit, or dates and durations, which become seconds."""

from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np
import torch
from torch import Tensor

from botbeam._core.checks import real_tensor

#: A number, a `datetime`, or a stamp of NumPy or pandas; or a sequence of one of those.
Time = Any

_LARGEST = 1e150
_SECOND = np.timedelta64(1, "s")


def check_times(time: Time, count: int = 1) -> Tensor:
    """`[count]`, in float64 on the CPU."""
    times = real_tensor("time", _numbers(time))
    kind = times.dtype if isinstance(time, Tensor) else getattr(time, "dtype", None)
    times = times.to("cpu", torch.float64)
    latest = float(times.abs().max()) if times.numel() else 0.0
    if times.shape not in ((), (1,), (count,)) or not latest <= _LARGEST:
        more = f", or {count}" if count > 1 else ""
        raise ValueError(f"time must be one finite number or date{more}, got {time!r:.80}")
    if str(kind).endswith("float32") and latest > 2**24:
        raise ValueError(
            f"time is in float32, which at {latest:.3g} rounds it to steps of "
            f"{np.spacing(np.float32(latest)):g}; give it in float64, or as a date"
        )
    return times.expand(count)


def check_period(period: Any) -> float | None:
    if period is None:
        return None
    length = real_tensor("period", _numbers(period))
    if length.ndim or isinstance(period, date) or not 0 < length <= _LARGEST:
        raise ValueError(f"period must be a number over 0 or a timedelta, got {period!r}")
    return float(length)


def is_dated(time: Time) -> bool:
    """Whether these are dates or durations, and not plain numbers."""
    return _numbers(time) is not time


def _numbers(time: Time) -> Any:
    """Seconds for dates and durations. Anything else comes back as it is."""
    if isinstance(time, Tensor | float | int | None) and not isinstance(time, np.timedelta64):
        return time
    if isinstance(time, list | tuple) and any(isinstance(each, Tensor) for each in time):
        return time
    try:
        stamps = np.asarray(time)
        first = stamps.flat[0] if stamps.size else None
        if stamps.dtype.kind == "m" or isinstance(first, timedelta):
            return stamps.astype("timedelta64[us]") / _SECOND
        if stamps.dtype.kind == "M" or isinstance(first, date):
            dates = np.vectorize(_in_utc, "O")(stamps) if stamps.dtype == object else stamps
            return (dates.astype("datetime64[us]") - np.datetime64(0, "s")) / _SECOND
    except (TypeError, ValueError):
        pass
    return time


def _in_utc(stamp: Any) -> Any:
    """A date with no zone counts as UTC, as in NumPy and pandas, on every machine."""
    if isinstance(stamp, datetime) and stamp.tzinfo is not None:
        return stamp.astimezone(UTC).replace(tzinfo=None)
    return stamp
