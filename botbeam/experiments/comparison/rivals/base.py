"""What the rivals share: one link, levels in dB, and plain NumPy."""

from abc import abstractmethod
from typing import Any

import numpy as np
import torch
from torch import Tensor

from botbeam._core.units import convert
from botbeam.policies.base import Policy, Probe
from botbeam.policies.intake import Strongest, Told
from botbeam.policies.last_readings import DB_LOST_PER_DB_OF_EXCESS, UNHEARD_DB
from botbeam.radio.codebook import CodebookLike


class Rival(Policy):
    """A policy for a single link, which chooses what it measures."""

    accepts_negative_amplitude = True

    def __init__(self, codebook: CodebookLike, thresholds: Any = (), **options: Any) -> None:
        super().__init__(codebook, thresholds, **options)
        if self.batch_size is not None:
            raise ValueError(f"{type(self).__name__} follows one link; leave out batch_size")
        self._limits_db = convert(self._thresholds[0], self.unit, "dB").numpy(force=True)

    @abstractmethod
    def _probe(self) -> int:
        """The beam that both carries data and is measured."""

    @abstractmethod
    def _favourite(self) -> int:
        """The beam for data only."""

    @abstractmethod
    def _hear(self, beam: int, level_db: float, excess_db: float) -> None:
        """Take in the target's level, and the victims' worst excess: `UNHEARD_DB` with none."""

    def _pilots(self, count: int) -> list[int]:
        """The beams to measure only. By default, all in turn."""
        return [(self.slot * count + turn) % len(self.codebook) for turn in range(count)]

    def _end_slot(self) -> None:
        """Called after the readings of slot number `self.slot`, if it had any or not."""

    def _choose(self) -> Tensor:
        return self._as_tensor(self._probe())

    def _best_beams(self) -> Tensor:
        return self._as_tensor(self._favourite())

    def _sweep_beams(self, count: int) -> Tensor:
        return torch.tensor([self._pilots(count)], device="cpu")

    def _as_tensor(self, beam: int) -> Tensor:
        return (
            self._single_beams[beam] if self._single_beams else torch.tensor([beam], device="cpu")
        )

    def _learn(self, probe: Probe) -> None:
        self._read(int(probe.beams), probe.readings[:, 0].numpy(force=True))

    def _step(self, probes: list[Probe]) -> None:
        super()._step(probes)
        self._end_slot()

    def _step_single(self, told: Told) -> None:
        beams, levels = told
        if beams.size > 1:
            super()._step_single(told)
            return
        self._intake.check("beam", told, True)
        self._read(beams.item(), levels[0, 0])
        self._end_slot()

    def _read(self, beam: int, levels: np.ndarray) -> None:
        """A probe that lacks any user's reading is left out."""
        if self.unit != "dB":
            levels = (10 if self.unit == "power" else 20) * np.log10(np.maximum(levels, 1e-300))
        excess = float((levels[1:] - self._limits_db).max(initial=UNHEARD_DB))
        if not np.isnan(levels[0] + excess):
            self._hear(beam, max(float(levels[0]), UNHEARD_DB), excess)

    def _learn_strongest(self, report: Strongest) -> None:
        raise NotImplementedError(
            f"{type(self).__name__} learns from beams that it chooses, so it cannot follow reports"
        )


def merit_db(level_db: float, excess_db: float, price: float = DB_LOST_PER_DB_OF_EXCESS) -> float:
    """The target's level, less `price` dB for each dB over a limit."""
    return level_db - price * max(excess_db, 0.0)


def reward(level_db: float, excess_db: float, top_db: float) -> float:
    """A bandit's reward from 0 to 1: the amplitude as a share of the top, and 0 over a limit."""
    return 0.0 if excess_db > 0 else 10 ** (min(level_db - top_db, 0.0) / 20)


def filled(beams: list[int], count: int, size: int, first: int) -> list[int]:
    """The first `count` different `beams`, made up with the codebook's from `first` on."""
    spare = ((first + turn) % size for turn in range(count))
    return list(dict.fromkeys([*beams, *spare]))[:count]
