"""Unimodal beam alignment (Hashemi et al., arXiv:1712.00702), with a sliding window.

It is the bandit OSUB of Combes and Proutiere (arXiv:1405.5096), on a graph of beams.
"""

import math
from collections import deque
from typing import Any

import numpy as np

from botbeam._core.checks import check_integer, check_number
from botbeam.experiments.comparison.rivals.base import Rival, filled, reward
from botbeam.policies import beam_sets
from botbeam.radio.codebook import CodebookLike

_OPENING_BEAMS = 16
_BISECTIONS = 10


class UnimodalBandit(Rival):
    """Plays the leader, the beam with the best mean reward, or a neighbour with a higher KL-UCB.

    As in OSUB, a beam with n neighbours is played outright in the first slot that it leads, and in
    one of every n + 1 after that. It opens with a coarse sweep, without which it would climb the
    nearest side lobe.

    Args:
        top_db: The level that earns a reward of 1.
        window: The slots for which a reading counts.
        neighbours: How many beams lie next to each.
        exploration: Scales the confidence bound's `log t`. OSUB has 1.
    """

    def __init__(
        self,
        codebook: CodebookLike,
        thresholds: Any = (),
        *,
        top_db: float,
        window: int = 50,
        neighbours: int = 2,
        exploration: float = 1.0,
        **options: Any,
    ) -> None:
        super().__init__(codebook, thresholds, **options)
        size = len(self.codebook)
        self._top_db = check_number("top_db", top_db)
        self._window = check_integer("window", window)
        self._exploration = check_number("exploration", exploration, minimum=0)
        self._neighbours = beam_sets.neighbours(
            self.codebook, check_integer("neighbours", neighbours)
        ).tolist()
        self._unopened = beam_sets.spread_beams(self.codebook, min(size, _OPENING_BEAMS)).tolist()
        self._sums, self._plays, self._leads = np.zeros((3, size))
        # A count that stopped at the window would give a steady leader every turn, or none.
        self._all_leads = np.zeros(size, int)
        self._rewards: deque[tuple[int, int, float]] = deque()
        self._leaders: deque[int] = deque()
        self._random = np.random.default_rng(self.seed)
        self._leader = 0

    def _favourite(self) -> int:
        return self._leader

    def _probe(self) -> int:
        if self._unopened:
            return self._unopened[0]
        turn = self._all_leads[self._leader] % (len(self._neighbours[self._leader]) + 1)
        return self._leader if turn == 0 else self._ranked()[0]

    def _pilots(self, count: int) -> list[int]:
        beams = self._unopened or self._ranked()
        return filled(beams, count, len(self.codebook), self.slot * count)

    def _ranked(self) -> list[int]:
        budget = self._exploration * math.log(self._leads[self._leader] + 1)
        return sorted(
            [self._leader, *self._neighbours[self._leader]],
            key=lambda beam: -kl_ucb(float(self._sums[beam]), float(self._plays[beam]), budget),
        )

    def _hear(self, beam: int, level_db: float, excess_db: float) -> None:
        if beam in self._unopened:
            self._unopened.remove(beam)
        self._rewards.append((self.slot, beam, reward(level_db, excess_db, self._top_db)))
        self._sums[beam] += self._rewards[-1][2]
        self._plays[beam] += 1

    def _end_slot(self) -> None:
        self._leaders.append(self._leader)
        self._leads[self._leader] += 1
        self._all_leads[self._leader] += 1
        if len(self._leaders) > self._window:
            self._leads[self._leaders.popleft()] -= 1
        while self._rewards and self._rewards[0][0] <= self.slot - self._window:
            _, beam, value = self._rewards.popleft()
            self._sums[beam] -= value
            self._plays[beam] -= 1
        # The noise breaks ties, and is far above what rounding leaves in the sums.
        noise = 1e-9 * self._random.random(len(self._sums))
        self._leader = int((self._sums / np.maximum(self._plays, 1) + noise).argmax())


def kl_ucb(total: float, plays: float, budget: float) -> float:
    """The highest mean q with `plays · KL(total / plays, q) ≤ budget`, for Bernoulli laws."""
    if not plays:
        return 1.0
    mean = low = min(max(total / plays, 1e-9), 1 - 1e-9)
    high = 1.0
    for _ in range(_BISECTIONS):
        q = (low + high) / 2
        divergence = mean * math.log(mean / q) + (1 - mean) * math.log((1 - mean) / (1 - q))
        low, high = (q, high) if plays * divergence <= budget else (low, q)
    return low
