"""What radios do today."""

import math
from typing import Any

import numpy as np

from botbeam._core.checks import check_number
from botbeam.experiments.comparison.rivals.base import Rival, merit_db
from botbeam.experiments.comparison.rivals.beam_failure import FailureCounter
from botbeam.policies.intake import Strongest
from botbeam.policies.last_readings import LastReadings
from botbeam.radio.codebook import CodebookLike

# The golden ratio's steps spread any run of consecutive probes over the whole codebook.
_GOLDEN = (math.sqrt(5) - 1) / 2


class LastHeard(Rival):
    """A full sweep, then the best compliant beam by last reading, and a new sweep on beam failure.

    With probes to spare it sweeps all the time. A report is a sweep that also bounds the beams
    that it leaves out.

    Args:
        drop_db: See `FailureCounter`.
        max_count: The same.
        margin_db: How far under a limit a beam must have read to count as compliant.
        hysteresis_db: It keeps its beam until another is better by more than this.
        slack_db: See `LastReadings`.
        fall_back: The same.
    """

    def __init__(
        self,
        codebook: CodebookLike,
        thresholds: Any = (),
        *,
        drop_db: float = 6.0,
        max_count: int = 3,
        margin_db: float = 1.0,
        hysteresis_db: float = 0.0,
        slack_db: float = 0.0,
        fall_back: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(codebook, thresholds, **options)
        size = len(self.codebook)
        self._failure = FailureCounter(drop_db, max_count)
        self._margin_db = check_number("margin_db", margin_db)
        self._order = np.argsort(np.arange(size) * _GOLDEN % 1).tolist()
        self._levels_db = np.full(size, -math.inf)
        self._merits = np.full(size, -math.inf)
        self._hysteresis_db = check_number("hysteresis_db", hysteresis_db, minimum=0)
        slack_db = check_number("slack_db", slack_db, minimum=0)
        self._reports = LastReadings(
            self._thresholds, self.unit, size, self._margin_db, slack_db, fall_back
        )
        self._swept = 0
        self._held = 0
        self._heard: list[tuple[int, float, float]] = []

    def _probe(self) -> int:
        return self._order[self._swept] if self._swept < len(self._order) else self._favourite()

    def _favourite(self) -> int:
        best = int(self._merits.argmax())
        better = self._merits[best] > self._merits[self._held] + self._hysteresis_db
        return best if better else self._held

    def _pilots(self, count: int) -> list[int]:
        return [self._order[turn] for turn in super()._pilots(count)]

    def _hear(self, beam: int, level_db: float, excess_db: float) -> None:
        self._heard.append((beam, level_db, excess_db))

    def _end_slot(self) -> None:
        heard, self._heard, self._held = self._heard, [], self._favourite()
        if self._swept >= len(self._order) and [row[0] for row in heard] == [self._held]:
            beam, level_db, excess_db = heard[0]
            if self._failure.fails(self.slot, self._levels_db[beam] - level_db, excess_db):
                self._swept = 0
            return
        for beam, level_db, excess_db in heard:
            self._levels_db[beam] = level_db
            self._merits[beam] = merit_db(level_db, excess_db + self._margin_db)
        self._swept += len(heard)

    def _learn_strongest(self, report: Strongest) -> None:
        self._reports.record_strongest(report)
        self._merits = self._reports.merits()[0].numpy(force=True)
