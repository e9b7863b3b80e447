"""Policies with no model, to measure the others against."""

import math
from typing import Any

import torch
from torch import Tensor

from botbeam._checks import check_integer
from botbeam._units import convert
from botbeam.acquisition.ties import TieBreaker
from botbeam.policies.base import Policy, Probe
from botbeam.radio.codebook import CodebookLike

_DB_LOST_PER_DB_OF_EXCESS = 100.0
_NEIGHBOURS = 4


class RandomBeam(Policy):
    """A uniformly random beam in every slot. It takes `Policy`'s arguments."""

    _accepts_negative_amplitude = True

    def __init__(self, codebook: CodebookLike, thresholds: Any = (), **options: Any) -> None:
        super().__init__(codebook, thresholds, **options)
        self._ties = TieBreaker(len(self.codebook), self.seed, self._links, self.device)

    def _choose(self) -> Tensor:
        return self._ties.noise(self.slot).argmax(1)

    def _learn(self, probe: Probe) -> None:
        """Readings change nothing."""


class PeriodicSweep(Policy):
    """Sweeps evenly spaced beams, then holds the strongest compliant one until the next sweep.

    Args:
        sweep_beams: How many beams a sweep reads.
        sweep_every: Slots from the start of one sweep to the next.
        options: `Policy`'s.
    """

    _accepts_negative_amplitude = True

    def __init__(
        self,
        codebook: CodebookLike,
        thresholds: Any = (),
        *,
        sweep_beams: int = 16,
        sweep_every: int = 128,
        **options: Any,
    ) -> None:
        super().__init__(codebook, thresholds, **options)
        count = min(check_integer("sweep_beams", sweep_beams), len(self.codebook))
        self.sweep_every = check_integer("sweep_every", sweep_every, count)
        self._grid = (
            (2 * torch.arange(count, device=self.device) + 1) * len(self.codebook) // (2 * count)
        )
        self._merits = self._thresholds.new_full((self._links, len(self.codebook)), -math.inf)

    def _choose(self) -> Tensor:
        phase = self.slot % self.sweep_every
        if phase < len(self._grid):
            return self._grid[phase].expand(self._links)
        return self._merits.argmax(1)

    def _learn(self, probe: Probe) -> None:
        if self.slot % self.sweep_every < len(self._grid):
            self._record(probe)

    def _record(self, probe: Probe) -> None:
        beams, readings, _ = probe
        levels = convert(readings, self.unit, "dB")
        excess = (levels[1:] - convert(self._thresholds, self.unit, "dB").T).clamp_min(0).nansum(0)
        merit = (levels[0].clamp_min(-1e3) - _DB_LOST_PER_DB_OF_EXCESS * excess)[:, None]
        previous = self._merits.gather(1, beams[:, None])
        self._merits.scatter_(1, beams[:, None], torch.where(merit.isnan(), previous, merit))


class HillClimb(PeriodicSweep):
    """One opening sweep, then the held beam and one of its neighbours in turn; it keeps the better.

    Neighbours are the four beams most alike. It takes `Policy`'s arguments.
    """

    def __init__(self, codebook: CodebookLike, thresholds: Any = (), **options: Any) -> None:
        super().__init__(codebook, thresholds, sweep_every=2**62, **options)
        weights = torch.nn.functional.normalize(self.codebook._weights_or_guess(), dim=1)
        count = min(_NEIGHBOURS + 1, len(weights))
        nearest = [(rows @ weights.mH).abs().topk(count).indices for rows in weights.split(1024)]
        self._neighbours = torch.cat(nearest)[:, min(1, count - 1) :].to(self.device)
        self._held = torch.zeros(self._links, dtype=torch.long, device=self.device)

    def _choose(self) -> Tensor:
        if self.slot < len(self._grid):
            return super()._choose()
        turn, probing = divmod(self.slot, 2)
        return (
            self._neighbours[self._held, turn % self._neighbours.shape[1]]
            if probing
            else self._held
        )

    def _learn(self, probe: Probe) -> None:
        self._record(probe)
        challenger, holder = self._merits.gather(1, torch.stack([probe.beams, self._held], 1)).T
        self._held.copy_(torch.where(challenger > holder, probe.beams, self._held))
