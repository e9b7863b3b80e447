"""A predictor of the kind that 3GPP's studies of beam management train on a site."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from botbeam.experiments.comparison.rivals.base import Rival
from botbeam.radio.codebook import CodebookLike

_NEIGHBOURS = 5
# Each of the last slots counts by so much.
_RECENCY = (1.0, 0.7, 0.5)
# Levels count down to this far under the log's peak, and a beam's shortfall up to the next.
_RANGE_DB = 60.0
_WORST_DB = 10.0


class FixedPilots(Rival):
    """Always the same pilots, and the best beam that followed the log's most alike readings.

    It knows of no victims.

    Args:
        passes_db: The log's levels `[sweeps, beams]`.
        count: How many pilots a slot has. They are spread over the beams that were ever best.
    """

    def __init__(
        self,
        codebook: CodebookLike,
        thresholds: Any = (),
        *,
        passes_db: Sequence[np.ndarray],
        count: int,
        **options: Any,
    ) -> None:
        super().__init__(codebook, thresholds, **options)
        self._least_db = max(levels.max() for levels in passes_db) - _RANGE_DB
        passes = [levels.clip(self._least_db) for levels in passes_db]
        following = np.concatenate([np.r_[levels[1:], levels[-1:]] for levels in passes])
        first, last = np.quantile(following.argmax(1), [0.01, 0.99])
        if last - first < count:
            first = 0
            last = len(self.codebook)
        self._beams = (first + (np.arange(count) + 0.5) * (last - first) / count).astype(int)
        self._looks = np.concatenate([_look(levels[:, self._beams]) for levels in passes])
        self._shortfalls = (following - following.max(1, keepdims=True)).clip(-_WORST_DB)
        self._levels = np.full(len(self.codebook), self._least_db)
        self._heard: list[np.ndarray] = []
        self._held = int(self._shortfalls.mean(0).argmax())

    def _pilots(self, count: int) -> list[int]:
        return self._beams.tolist()

    def _favourite(self) -> int:
        return self._held

    _probe = _favourite

    def _hear(self, beam: int, level_db: float, excess_db: float) -> None:
        self._levels[beam] = max(level_db, self._least_db)

    def _end_slot(self) -> None:
        self._heard = [*self._heard[1 - len(_RECENCY) :], self._levels[self._beams]]
        distances = ((self._looks - _look(np.array(self._heard))[-1]) ** 2).sum(1)
        nearest = np.argpartition(distances, min(_NEIGHBOURS, len(distances)) - 1)[:_NEIGHBOURS]
        self._held = int(self._shortfalls[nearest].mean(0).argmax())


def _look(levels_db: np.ndarray) -> np.ndarray:
    """For each sweep `[sweeps, pilots]`: its shape and its mean, and those of the sweeps before."""
    mean = levels_db.mean(1, keepdims=True)
    own = np.hstack([levels_db - mean, mean])
    sweeps = np.arange(len(own))
    return np.hstack([w * own[(sweeps - back).clip(0)] for back, w in enumerate(_RECENCY)])
