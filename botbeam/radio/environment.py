"""What a policy plays against: a simulated or recorded channel, with limits and noise."""

import copy
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from botbeam._core.checks import (
    Device,
    check_device,
    check_dtype,
    check_integer,
    check_number,
    check_seed,
    check_size,
    check_thresholds,
    real_tensor,
    tensor_of,
)
from botbeam._core.random import counted_normals, seeded_rows
from botbeam._core.units import check_unit, convert
from botbeam.radio.budget import Budget
from botbeam.radio.codebook import Codebook, CodebookLike
from botbeam.radio.interpolated import Interpolated
from botbeam.radio.noise import Noise
from botbeam.radio.protocols import Probing, Protocol, get_protocol

_LEVELS_AT_ONCE = 2**21
# Every beam's readings are made a few slots at a time, which spares small links most of the calls.
_STRETCH_LEVELS = 2**12
_MOST_SWITCH_SLOTS = 10**9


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
        protocol: How a policy gets its readings: `Probing()`, `Sounding()` or `Reporting()`.
        slot_seconds: The duration of a slot, if policies may know it.
        switch_delay: The slots until a newly named data beam is in use.
        switch_cost: The slots of signal that each switch then loses.
        seed: Seeds the noise. Link `i` of a batch uses `seed + i`.
        device: By default that of the data, or else torch's default.
        dtype: `torch.float64` or `torch.float32`.

    Attributes:
        codebook: The beams, as a `Codebook`.
        thresholds: The limits as amplitudes, whatever the `unit`.
        num_slots: The length of a run.
        protocol: How a policy gets its readings.
        slot_seconds: As given.
        switch_delay: As given.
        switch_cost: As given.
        batch_size: The number of links, or None for one.

    Example:
        >>> levels = torch.stack([sweeps_dbm, sweeps_dbm.flip(1)], dim=1)  # [40, 2, 64]
        >>> radio = Environment([-70], unit="dBm", levels=levels)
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
        protocol: Protocol | str = Probing(),  # noqa: B008
        slot_seconds: float | None = None,
        switch_delay: int = 0,
        switch_cost: int = 0,
        seed: int = 0,
        device: Device = None,
        dtype: torch.dtype = torch.float64,
    ) -> None:
        unit = check_unit(unit)
        self.dtype = check_dtype(dtype)
        self.protocol = get_protocol(protocol)
        self.slot_seconds, self.switch_delay, self.switch_cost = check_clock(
            slot_seconds, switch_delay, switch_cost
        )
        if (channel is None) == (levels is None):
            raise ValueError("pass either channel or levels")
        name = "levels" if channel is None else "channel"
        data: Any = levels
        if not isinstance(levels, Interpolated):
            data = _check_levels(levels, unit) if channel is None else _check_channel(channel)
        if len(data.shape) not in (3, 4) or 0 in data.shape:
            last = "beams" if channel is None else "antennas"
            raise ValueError(
                f"{name} must have shape [slots, users, {last}], got {list(data.shape)}"
            )
        self.device = check_device(device, channel, levels, thresholds)
        self.batch_size = data.shape[0] if len(data.shape) == 4 else None
        self.num_slots, users, width = data.shape[-3:]
        self.codebook = Codebook(width if codebook is None else codebook)
        self._weights = None
        if channel is not None:
            weights = self.codebook.require_weights("a channel")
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
        #: `[links, slots, users, beams or antennas]`: a tensor, or `Interpolated`.
        self._data = data.unsqueeze(0) if self.batch_size is None else data
        self._links = torch.arange(self.batch_size or 1, device=self.device)
        self.thresholds = self._unbatch(convert(limits, unit, "amplitude").to(self.device, dtype))
        self.noise = noise
        self.seed = check_seed(seed)
        if noise is not None:
            shape = (self.num_slots, users, 3)
            check_size("the noise", len(limits) * math.prod(shape), "use fewer slots or links")
            normals = seeded_rows(torch.randn, shape, seed, len(limits), "noise")
            self._normals = normals.to(self.device, dtype)
        self._stretch = max(1, _STRETCH_LEVELS // (len(limits) * users * len(self.codebook)))
        self._last_stretch: tuple[int, Tensor] | None = None
        #: What every policy that is built for it, or plays it, is held to.
        self.budget: Budget | None = None
        #: The first slot of each pass, in which a recording's user is a new one.
        self.pass_starts: tuple[int, ...] = (0,)
        self._first_slot = 0
        #: A recording's `[slots, 2 or 3]` metres of the target, for a tracker that has a site.
        self.positions: np.ndarray | None = None

    def with_protocol(self, protocol: Protocol | str | None) -> "Environment":
        """The same channel and noise under another protocol.

        Args:
            protocol: A `Probing`, `Sounding` or `Reporting`. None keeps this one's.

        Example:
            >>> radio.with_protocol(Sounding(4))
        """
        if protocol is None:
            return self
        other = copy.copy(self)
        other.protocol = get_protocol(protocol)
        return other

    def with_budget(self, budget: Budget | None) -> "Environment":
        # The same, with this budget. None keeps its own.
        if budget is None:
            return self
        other = copy.copy(self)
        other.budget = budget
        return other

    def with_passes(self, starts: tuple[int, ...]) -> "Environment":
        # The same, with a new user from each of these slots on.
        other = copy.copy(self)
        other.pass_starts = starts
        return other

    def noise_draws(self, slots: slice) -> Tensor:
        # The standard normals `[slots, users, 3]` that `measure` makes its noise from.
        return self._unbatch(self._normals[:, slots])

    def pass_slots(self) -> list[slice]:
        return [slice(*ends) for ends in itertools.pairwise((*self.pass_starts, self.num_slots))]

    def during(self, slots: slice) -> "Environment":
        # These slots alone, as one pass.
        other = copy.copy(self)
        other._data = self._data[:, slots]
        other.num_slots = other._data.shape[1]
        other._first_slot = self._first_slot + slots.start
        other.pass_starts = (0,)
        other._last_stretch = None
        if self.positions is not None:
            other.positions = self.positions[slots]
        if self.noise is not None:
            other._normals = self._normals[:, slots]
        return other

    def amplitudes(self, slots: slice = slice(None)) -> Tensor:
        """True amplitudes `[slots, users, beams]`.

        Args:
            slots: A slice of the run. By default all of it.

        Example:
            >>> radio.amplitudes(slice(0, 10)).shape  # [10, 2, 64]
        """
        data = self._data[:, slots]
        if self._weights is not None:
            numbers = 2 * math.prod(data.shape[:3]) * len(self.codebook)
            check_size("all amplitudes", numbers, "ask for fewer slots at once, or use blocks()")
            data = (data @ self._weights.T).abs()
        return self._unbatch(data)

    def blocks(self) -> Iterator[tuple[slice, Tensor]]:
        """`(slots, amplitudes)` for the whole run, in pieces of bounded size.

        Example:
            >>> peak = max(amplitudes.max() for slots, amplitudes in radio.blocks())
        """
        links, _, users, _ = self._data.shape
        step = max(1, _LEVELS_AT_ONCE // (links * users * len(self.codebook)))
        for start in range(0, self.num_slots, step):
            yield slice(start, start + step), self.amplitudes(slice(start, start + step))

    def along(self, beams: Tensor) -> Tensor:
        """True amplitudes `[slots, users]` of one beam a slot.

        Args:
            beams: Beam numbers `[slots]`.

        Example:
            >>> radio.along(torch.arange(40)).shape  # [40, 2]
        """
        beams = beams.to(self.device).reshape(len(self._links), self.num_slots, 1)
        if isinstance(self._data, Interpolated):
            return self._unbatch(self._data.along(beams[..., 0]))
        if self._weights is None:
            return self._unbatch(self._data.take_along_dim(beams[..., None], -1)[..., 0])
        return self._unbatch((self._data * self._weights[beams]).sum(-1).abs())

    def measure(self, slot: int, beam: int | Tensor, *, backoff_db: float | Tensor = 0) -> Tensor:
        """The readings `[users]` of one beam, or `[batch, users]` of one beam for each link.

        `backoff_db`, one or `[batch]`, lowers every user's level but not the noise. At inf nothing
        is sent, and the readings are NaN.

        Args:
            slot: Counted from 0.
            beam: A beam's number, or `[batch]` of them.

        Example:
            >>> rss, interference = radio.measure(0, 12).tolist()
        """
        slot = check_integer("slot", slot, 0, self.num_slots - 1)
        data = self._data[:, slot : slot + 1][:, 0]
        if isinstance(beam, Tensor):
            beam = beam.to(self.device)
        else:
            check_integer("beam", beam, 0, len(self.codebook) - 1)
        if self._weights is None:
            readings = data[self._links, :, beam]
        else:
            readings = (data * self._weights[beam].unsqueeze(-2)).sum(-1).abs()
        if isinstance(backoff_db, Tensor):
            column = backoff_db.to(readings).reshape(-1, 1)
            readings = (readings * 10 ** (-column / 20)).masked_fill(column.isinf(), math.nan)
        elif backoff_db == math.inf:
            readings = readings * math.nan
        elif backoff_db != 0:
            readings = readings * 10 ** (-check_number("backoff_db", backoff_db, minimum=0) / 20)
        if self.noise is not None:
            readings = self.noise(readings, self._normals[:, slot])
        return self._unbatch(readings)

    def measure_many(self, slot: int, beams: Sequence[int] | Tensor | None = None) -> Tensor:
        """The readings `[count, users]` of several beams in one slot, by default of all.

        They are those of `readings`. A batch takes one list of beams, or one for each link.

        Args:
            slot: Counted from 0.
            beams: `[count]` or `[batch, count]`.

        Example:
            >>> radio.measure_many(0, [4, 20, 36]).shape  # [3, 2]
        """
        stretch, offset = divmod(check_integer("slot", slot, 0, self.num_slots - 1), self._stretch)
        if self._last_stretch is None or self._last_stretch[0] != stretch:
            self._last_stretch = stretch, self._read_stretch(stretch)
        readings = self._last_stretch[1][:, offset]
        if beams is None:
            return self._unbatch(readings.clone())
        if not isinstance(beams, Tensor):
            for beam in np.ravel(np.array(beams, object)):
                check_integer("beam", beam, 0, len(self.codebook) - 1)
        chosen = torch.as_tensor(beams, dtype=torch.long, device=self.device)
        return self._unbatch(readings[self._links[:, None], chosen])

    def readings(self, slots: slice = slice(None)) -> Tensor:
        """Every beam's noisy reading, `[slots, users, beams]`.

        Each has its own noise, which is independent of `measure`'s and the same however the slots
        are asked for.

        Args:
            slots: A slice of the run. By default all of it.

        Example:
            >>> radio.readings(slice(0, 10)).shape  # [10, 2, 64]
        """
        wanted = range(self.num_slots)[slots]
        if self.noise is None or not wanted:
            return self.amplitudes(slots).clone()
        links, _, users, _ = self._data.shape
        numbers = links * len(wanted) * users * len(self.codebook)
        check_size("all readings", numbers, "ask for fewer slots at once")
        parts = [
            self._read_stretch(stretch)[:, [slot % self._stretch for slot in group]]
            for stretch, group in itertools.groupby(wanted, lambda slot: slot // self._stretch)
        ]
        return self._unbatch(torch.cat(parts, 1).mT)

    def _read_stretch(self, stretch: int) -> Tensor:
        """Readings `[links, slots, beams, users]`."""
        links, _, users, _ = self._data.shape
        beams = len(self.codebook)
        check_size("the noise of every beam", 3 * links * users * beams, "use fewer links")
        first = stretch * self._stretch
        truth = self.amplitudes(slice(first, first + self._stretch))
        truth = truth.reshape(links, -1, users, beams).mT
        if self.noise is None:
            return truth
        skipped = (self._first_slot + first) * beams * users
        counters = torch.arange(truth[0].numel(), device=self.device) + skipped
        normals = counted_normals(counters, self.seed, links, "sweep").to(truth).view(-1, users, 3)
        return self.noise(truth.reshape(-1, users), normals).view(truth.shape)

    def _unbatch(self, values: Tensor) -> Tensor:
        return values[0] if self.batch_size is None else values


def check_clock(
    slot_seconds: Any, switch_delay: Any, switch_cost: Any
) -> tuple[float | None, int, int]:
    return (
        None if slot_seconds is None else check_number("slot_seconds", slot_seconds, above=0),
        check_integer("switch_delay", switch_delay, 0, _MOST_SWITCH_SLOTS),
        check_integer("switch_cost", switch_cost, 0, _MOST_SWITCH_SLOTS),
    )


def _check_channel(values: Any) -> Tensor:
    try:
        channel = tensor_of(values if isinstance(values, Tensor) else np.array(values, complex))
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
