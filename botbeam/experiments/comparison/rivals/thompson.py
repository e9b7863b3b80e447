"""Discounted Thompson sampling (Raj and Kalyani, arXiv:1707.09727), with a beam as an arm."""

from typing import Any

import numpy as np

from botbeam._core.checks import check_number
from botbeam.experiments.comparison.rivals.base import Rival, reward
from botbeam.radio.codebook import CodebookLike


class DiscountedThompson(Rival):
    """Plays the best of one draw from each beam's Beta law, whose counts fade in every slot.

    A reward counts as that much of a success. The paper tosses a coin with it, which has the same
    mean and more noise.

    Args:
        top_db: The level that earns a reward of 1.
        discount: γ.
        prior_successes: α₀, beside β₀ = 1. A small one expects most beams to be poor.
    """

    def __init__(
        self,
        codebook: CodebookLike,
        thresholds: Any = (),
        *,
        top_db: float,
        discount: float = 0.95,
        prior_successes: float = 1.0,
        **options: Any,
    ) -> None:
        super().__init__(codebook, thresholds, **options)
        self._top_db = check_number("top_db", top_db)
        self._discount = check_number("discount", discount, above=0, maximum=1)
        self._prior = np.array([[check_number("prior_successes", prior_successes, above=0)], [1]])
        #: Each beam's successes, then its failures.
        self.counts = np.zeros((2, len(self.codebook)))
        self._new = np.zeros_like(self.counts)
        self._random = np.random.default_rng(self.seed)
        self._draws = self._random.beta(*self.counts + self._prior)

    def _probe(self) -> int:
        return int(self._draws.argmax())

    def _favourite(self) -> int:
        successes, failures = self.counts + self._prior
        return int((successes / (successes + failures)).argmax())

    def _pilots(self, count: int) -> list[int]:
        return np.argsort(-self._draws)[:count].tolist()

    def _hear(self, beam: int, level_db: float, excess_db: float) -> None:
        value = reward(level_db, excess_db, self._top_db)
        self._new[:, beam] += value, 1 - value

    def _end_slot(self) -> None:
        self.counts = self._discount * self.counts + self._new
        self._new.fill(0)
        self._draws = self._random.beta(*self.counts + self._prior)
