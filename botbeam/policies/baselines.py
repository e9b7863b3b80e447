"""Policies with no model, to measure the others against."""

from typing import Any

import torch
from torch import Tensor

from botbeam._core.checks import check_integer
from botbeam.policies.base import Policy, Probe
from botbeam.policies.beam_sets import neighbours, spread_beams
from botbeam.policies.intake import Strongest
from botbeam.policies.last_readings import LastReadings
from botbeam.policies.ties import TieBreaker
from botbeam.radio.codebook import CodebookLike

_NEIGHBOURS = 4


class RandomBeam(Policy):
    """A uniformly random beam in every slot. It takes `Policy`'s arguments.

    Example:
        >>> RandomBeam(64, unit="dBm", seed=1).ask()
    """

    accepts_negative_amplitude = True

    def __init__(self, codebook: CodebookLike, thresholds: Any = (), **options: Any) -> None:
        super().__init__(codebook, thresholds, **options)
        self._ties = TieBreaker(len(self.codebook), self.seed, self._links, self.device)

    def _choose(self) -> Tensor:
        return self._ties.noise(self.slot).argmax(1)

    def _learn(self, probe: Probe) -> None:
        """Readings change nothing."""


class PeriodicSweep(Policy):
    """Sweeps evenly spread beams, then holds the strongest compliant one until the next sweep.

    With probes to spare it sweeps all the time, and it takes a report as a sweep. In an
    unordered codebook no beam stands for another, so each sweep moves on to new ones.

    Args:
        sweep_beams: How many beams a sweep reads.
        sweep_every: Slots from the start of one sweep to the next.
        options: `Policy`'s.

    Example:
        >>> policy = PeriodicSweep(64, [-70], unit="dBm", sweep_beams=8, sweep_every=50)
    """

    accepts_negative_amplitude = True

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
        self._grid = spread_beams(self.codebook, count).to(self.device)
        self._heard = LastReadings(self._thresholds, self.unit, len(self.codebook))

    def _choose(self) -> Tensor:
        phase = self.slot % self.sweep_every
        if phase < len(self._grid):
            return self._swept(self.slot // self.sweep_every)[phase].expand(self._links)
        return self._best_beams()

    def _swept(self, sweep: int) -> Tensor:
        if self.codebook.kind != "unordered":
            return self._grid
        return (self._grid + sweep) % len(self.codebook)

    def _best_beams(self) -> Tensor:
        return self._heard.merits().argmax(1)

    def _sweep_beams(self, count: int) -> Tensor:
        if count > len(self._grid) or self.codebook.kind == "unordered":
            return super()._sweep_beams(count)
        turn = self.slot * count + torch.arange(count, device=self.device)
        return self._grid[turn % len(self._grid)].expand(self._links, -1)

    def _step(self, probes: list[Probe]) -> None:
        for probe in probes:
            if len(probes) > 1 or self.slot % self.sweep_every < len(self._grid):
                self._learn(probe)

    def _learn(self, probe: Probe) -> None:
        self._heard.record(probe)

    def _learn_strongest(self, report: Strongest) -> None:
        self._heard.record_strongest(report)

    def _skip(self, slots: int) -> None:
        """The table does not age."""


class HillClimb(PeriodicSweep):
    """One opening sweep, then the held beam and one of its neighbours in turn; it keeps the better.

    Neighbours are the four beams most alike, or two along each axis of a grid or of pairs. In an
    unordered codebook it tries the other beams in turn. It takes `Policy`'s arguments.

    Example:
        >>> policy = HillClimb(64, [-70], unit="dBm")
        >>> policy.tell(policy.ask(), -58.0, [-81.0])
    """

    def __init__(self, codebook: CodebookLike, thresholds: Any = (), **options: Any) -> None:
        super().__init__(codebook, thresholds, sweep_every=2**62, **options)
        self._neighbours = neighbours(self.codebook, _NEIGHBOURS).to(self.device)
        self._held = torch.zeros(self._links, dtype=torch.long, device=self.device)
        self._ties = TieBreaker(len(self.codebook), self.seed, self._links, self.device)

    def _choose(self) -> Tensor:
        if self.slot < len(self._grid):
            return super()._choose()
        turn, probing = divmod(self.slot, 2)
        return (
            self._neighbours[self._held, turn % self._neighbours.shape[1]]
            if probing
            else self._held
        )

    def _best_beams(self) -> Tensor:
        return self._held

    def _sweep_beams(self, count: int) -> Tensor:
        if self.slot * count < len(self._grid):
            return super()._sweep_beams(count)
        if count == 1:
            return self._choose()[:, None]
        # The held beam, then its neighbours in turn, then any others.
        order = self._ties.noise(self.slot).clone()
        near = self._neighbours[self._held].roll(-self.slot * (count - 1), 1)
        ranks = 2.0 + torch.arange(near.shape[1], 0, -1, device=self.device).to(order)
        order.scatter_(1, near, ranks.expand_as(near)).scatter_(1, self._held[:, None], 1e3)
        return order.topk(count).indices

    def _step(self, probes: list[Probe]) -> None:
        for probe in probes:
            self._heard.record(probe)
        merits = self._heard.merits()
        for probe in probes:
            challenger, holder = merits.gather(1, torch.stack([probe.beams, self._held], 1)).T
            self._held = torch.where(challenger > holder, probe.beams, self._held)

    def _learn_strongest(self, report: Strongest) -> None:
        super()._learn_strongest(report)
        self._held = self._heard.merits().argmax(1)
