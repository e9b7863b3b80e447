"""What a general optimiser needs around it to follow a beam."""

import warnings
from abc import abstractmethod
from collections import deque
from typing import Any

import torch

from botbeam._core.checks import check_integer
from botbeam.experiments.comparison.rivals.base import Rival
from botbeam.radio.codebook import CodebookLike

_RANGE_DB = 40.0


class WindowRival(Rival):
    """Opens with a coarse sweep, then asks an optimiser in each slot, given the last readings.

    Args:
        window: How many readings it keeps.
        opening: The beams of the sweep.
    """

    def __init__(
        self,
        codebook: CodebookLike,
        thresholds: Any = (),
        *,
        window: int = 50,
        opening: int = 8,
        **options: Any,
    ) -> None:
        super().__init__(codebook, thresholds, **options)
        self._opening = check_integer("opening", opening, 2, check_integer("window", window, 2))
        #: (slot, beam, the target's level, the worst excess), in dB.
        self._rows: deque[tuple[int, int, float, float]] = deque(maxlen=window)
        self._chosen: int | None = None

    @abstractmethod
    def _optimise(self) -> int:
        """The optimiser's next beam."""

    def _probe(self) -> int:
        if len(self._rows) < self._opening:
            return (2 * len(self._rows) + 1) * len(self.codebook) // (2 * self._opening)
        if self._chosen is None:
            # These libraries draw from torch's global generator, and warn of every hard fit.
            with torch.random.fork_rng([]), warnings.catch_warnings(action="ignore"):
                torch.default_generator.manual_seed(self.seed + self.slot)
                self._chosen = self._optimise()
        return self._chosen

    def _favourite(self) -> int:
        """The best compliant reading of the window."""
        return max(self._rows, key=lambda row: (row[3] <= 0, row[2]), default=(0, 0))[1]

    def _hear(self, beam: int, level_db: float, excess_db: float) -> None:
        floor_db = max((row[2] for row in self._rows), default=level_db) - _RANGE_DB
        self._rows.append((self.slot, beam, max(level_db, floor_db), max(excess_db, -_RANGE_DB)))

    def _end_slot(self) -> None:
        self._chosen = None
