"""The plain rule for a few pilots."""

from typing import Any

import numpy as np

from botbeam.experiments.comparison.rivals.base import Rival
from botbeam.policies.last_readings import UNHEARD_DB
from botbeam.radio.codebook import CodebookLike

# Steps of the golden ratio never repeat, and leave no wide gap.
_SHIFT = (5**0.5 - 1) / 2


class StrongestPilot(Rival):
    """Evenly spaced pilots, shifted in each slot, and the strongest of the last that complied."""

    def __init__(self, codebook: CodebookLike, thresholds: Any = (), **options: Any) -> None:
        super().__init__(codebook, thresholds, **options)
        self._held = 0
        self._heard: list[tuple[float, float, int]] = []

    def _pilots(self, count: int) -> list[int]:
        places = (np.arange(count) + self.slot * _SHIFT % 1) * len(self.codebook) / count
        return places.astype(int).tolist()

    def _favourite(self) -> int:
        return self._held

    _probe = _favourite

    def _hear(self, beam: int, level_db: float, excess_db: float) -> None:
        if level_db > UNHEARD_DB:
            self._heard.append((-max(excess_db, 0), level_db, beam))

    def _end_slot(self) -> None:
        if self._heard:
            self._held = max(self._heard)[2]
        self._heard = []
