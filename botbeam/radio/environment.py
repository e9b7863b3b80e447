"""What a policy plays against: a simulated or recorded channel, with limits and noise."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from botbeam._checks import (
    Device,
    check_device,
    check_dtype,
    check_integer,
    check_seed,
    check_size,
    check_thresholds,
    real_tensor,
)
from botbeam._random import per_link
from botbeam._units import check_unit, convert
from botbeam.radio.codebook import Codebook, CodebookLike
from botbeam.radio.noise import Noise

_LEVELS_AT_ONCE = 2**21


class Environment:
    """True levels for every slot, user and beam, and noisy readings of them, all as amplitudes.

    User 0 is the target. With a leading batch axis on the data, every result has one too.

    Args:
        thresholds: Each victim's limit, `[victims]` or `[batch, victims]`.
        unit: The unit of `thresholds` and `levels`. A channel's amplitude is `|h @ w|`.
        channel: Complex `[slots, users, antennas]`. It needs a `codebook` with weights.
        levels: `[slots, users, beams]`, in place of a channel. "Not heard" is -inf dB or zero.
        codebook: The beams. With `levels` it may be left out.
        noise: A `GaussianNoise` or a `ReceiverNoise`. None reads the levels as they are.
        seed: Seeds the noise. Link `i` of a batch uses `seed + i`.
        device: By default, that of the data.
        dtype: `torch.float64` or `torch.float32`.
    """

    def __init__(
        self,
        thresholds: Any = (),
        *,
        unit: str,
        channel: Any = None,
        levels: Any = None,
        codebook: CodebookLike | None = None,
        noise: Noise | None = None,
        seed: int = 0,
        device: Device = None,
        dtype: torch.dtype = torch.float64,
    ) -> None:
        unit, self.dtype = check_unit(unit), check_dtype(dtype)
        if (channel is None) == (levels is None):
            raise ValueError("pass either channel or levels")
        name = "levels" if channel is None else "channel"
        data = _check_levels(levels, unit) if channel is None else _check_channel(channel)
        if data.ndim not in (3, 4) or 0 in data.shape:
            last = "beams" if channel is None else "antennas"
            raise ValueError(
                f"{name} must have shape [slots, users, {last}], got {list(data.shape)}"
            )
        self.device = check_device(data.device if device is None else device)
        self.batch_size = len(data) if data.ndim == 4 else None
        self.num_slots, users, width = data.shape[-3:]
        self.codebook = Codebook(width if codebook is None else codebook)
        self._weights = None
        if channel is not None:
            weights = self.codebook._require_weights("a channel")
            self._weights = weights.to(self.device, dtype.to_complex())
        expected = len(self.codebook) if self._weights is None else self._weights.shape[1]
        if width != expected:
            raise ValueError(
                f"the last axis of {name} is {width} long, but codebook is {self.codebook}"
            )
        limits = check_thresholds(thresholds, unit, self.batch_size)
        if limits.shape[1] != users - 1:
            raise ValueError(
                f"thresholds has {limits.shape[1]} limits, but {name} has {users - 1} victims"
            )
        data = data.to(self.device, dtype if channel is None else dtype.to_complex())
        self._data = data.reshape(-1, self.num_slots, users, width)
        self._links = torch.arange(len(self._data), device=self.device)
        self.thresholds = self._unbatch(convert(limits, unit, "amplitude").to(self.device, dtype))
        self.noise, self.seed = noise, check_seed(seed)
        if noise is not None:
            shape = (self.num_slots, users, 3)
            check_size("the noise", len(limits) * math.prod(shape), "use fewer slots or links")
            normals = per_link(torch.randn, shape, seed, len(limits), "noise")
            self._normals = normals.to(self.device, dtype)

    def amplitudes(self, slots: slice = slice(None)) -> Tensor:
        """True amplitudes `[slots, users, beams]`."""
        data = self._data[:, slots]
        if self._weights is not None:
            numbers = 2 * math.prod(data.shape[:3]) * len(self.codebook)
            check_size("all amplitudes", numbers, "ask for fewer slots at once, or use blocks()")
            data = (data @ self._weights.T).abs()
        return self._unbatch(data)

    def blocks(self) -> Iterator[tuple[slice, Tensor]]:
        """`(slots, amplitudes)` for the whole run, in pieces of bounded size."""
        links, _, users, _ = self._data.shape
        step = max(1, _LEVELS_AT_ONCE // (links * users * len(self.codebook)))
        for start in range(0, self.num_slots, step):
            yield slice(start, start + step), self.amplitudes(slice(start, start + step))

    def along(self, beams: Tensor) -> Tensor:
        """True amplitudes `[slots, users]` of one beam a slot, `beams [slots]`."""
        beams = beams.to(self.device).reshape(len(self._data), self.num_slots, 1)
        if self._weights is None:
            return self._unbatch(self._data.take_along_dim(beams[..., None], -1)[..., 0])
        return self._unbatch((self._data * self._weights[beams]).sum(-1).abs())

    def measure(self, slot: int, beam: int | Tensor) -> Tensor:
        """The readings `[users]` of one beam, or `[batch, users]` of one beam for each link."""
        data = self._data[:, check_integer("slot", slot, 0, self.num_slots - 1)]
        if not isinstance(beam, Tensor):
            check_integer("beam", beam, 0, len(self.codebook) - 1)
        if self._weights is None:
            readings = data[self._links, :, beam]
        else:
            readings = (data * self._weights[beam].unsqueeze(-2)).sum(-1).abs()
        if self.noise is not None:
            readings = self.noise(readings, self._normals[:, slot])
        return self._unbatch(readings)

    def _unbatch(self, values: Tensor) -> Tensor:
        return values[0] if self.batch_size is None else values


def _check_channel(values: Any) -> Tensor:
    try:
        channel = values if isinstance(values, Tensor) else torch.tensor(np.array(values, complex))
    except (TypeError, ValueError):
        raise ValueError("channel must be a complex array [slots, users, antennas]") from None
    if not channel.is_meta and not channel.isfinite().all():
        raise ValueError("channel has NaN or infinite entries; use 0 for a user with no path")
    return channel.detach()


def _check_levels(values: Any, unit: str) -> Tensor:
    levels = real_tensor("levels", values).double()
    amplitudes = convert(levels, unit, "amplitude")
    if not levels.is_meta:
        if unit != "dB" and (levels < 0).any():
            raise ValueError(
                f'levels are negative, which no {unit} is; for decibels use the unit "dB"'
            )
        if not amplitudes.isfinite().all():
            raise ValueError("levels have NaN or +inf entries; use -inf dB or 0 for 'not heard'")
    return amplitudes
