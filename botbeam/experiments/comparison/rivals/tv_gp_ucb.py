"""TV-GP-UCB (Bogunovic, Scarlett and Cevher, arXiv:1601.06650), with a constraint."""

import math
from typing import Any

import numpy as np

from botbeam._core.checks import check_number
from botbeam.experiments.comparison.rivals.base import Rival
from botbeam.radio.codebook import CodebookLike

_NOISE_VARIANCE = 0.01
# What the prior's standard deviation of 1 stands for, and how far an excess is followed.
_AMPLITUDE_UNIT = 0.5
_EXCESS_UNIT_DB = 10.0
_LARGEST_EXCESS_DB = 15.0


class DriftingGP:
    """GPs on a finite set that follow `f′ = √(1 − ε)·f + √ε·g`, with g a new draw from the prior.

    On a finite set the paper's posterior, with its factor `(1 − ε)^(|i − j| / 2)`, is this Kalman
    filter. The outputs are read together, so they share one covariance.
    """

    def __init__(
        self, prior: np.ndarray, outputs: int, drift: float, noise_variance: float
    ) -> None:
        self.mean = np.zeros((outputs, len(prior)))
        self.covariance = prior.copy()
        self._renewal = drift * prior
        self._kept = 1 - drift
        self._noise_variance = noise_variance

    def observe(self, point: int, values: np.ndarray) -> None:
        column = self.covariance[point]
        gain = column / (column[point] + self._noise_variance)
        self.mean += np.outer(values - self.mean[:, point], gain)
        self.covariance -= np.outer(gain, column)

    def advance(self) -> None:
        self.mean *= math.sqrt(self._kept)
        self.covariance *= self._kept
        self.covariance += self._renewal


class TimeVaryingGPUCB(Rival):
    """The highest `μ + √β·σ` of the target's amplitude, among the beams that seem to comply.

    A second GP follows the victims' worst excess in dB. The kernel is `Codebook.likeness`.

    Args:
        top_db: The level of a good beam, which sets the prior's scale.
        drift: ε.
        exploration: c, in `β = c·log(4t)`.
        caution: A beam seems to comply if its excess is this many σ under zero.
    """

    def __init__(
        self,
        codebook: CodebookLike,
        thresholds: Any = (),
        *,
        top_db: float,
        drift: float = 0.01,
        exploration: float = 0.8,
        caution: float = 0.0,
        **options: Any,
    ) -> None:
        super().__init__(codebook, thresholds, **options)
        self._top_db = check_number("top_db", top_db)
        self._exploration = check_number("exploration", exploration, minimum=0)
        self._caution = check_number("caution", caution)
        drift = check_number("drift", drift, minimum=0, maximum=1)
        self.gp = DriftingGP(self.codebook.likeness().numpy(force=True), 2, drift, _NOISE_VARIANCE)
        self._ties = 1e-9 * np.random.default_rng(self.seed).random(len(self.codebook))

    def _probe(self) -> int:
        return self._best(self._width(), self._caution, self.gp.covariance.diagonal())

    def _favourite(self) -> int:
        return self._best(0.0, max(self._caution, 0.0), self.gp.covariance.diagonal())

    def _pilots(self, count: int) -> list[int]:
        """Each is chosen knowing that those before it will be read, and harms nobody."""
        variance = self.gp.covariance.diagonal().copy()
        beams = list[int]()
        explained = np.zeros((count, len(variance)))
        for row in explained:
            beam = self._best(self._width(), -1.0, variance, beams)
            column = self.gp.covariance[beam] - explained[:, beam] @ explained
            row[:] = column / math.sqrt(column[beam] + _NOISE_VARIANCE)
            variance -= row**2
            beams.append(beam)
        return beams

    def _width(self) -> float:
        return math.sqrt(self._exploration * math.log(4 * (self.slot + 1)))

    def _best(
        self, width: float, caution: float, variance: np.ndarray, taken: list[int] | None = None
    ) -> int:
        sigma = np.sqrt(np.maximum(variance, 0))
        excess = np.maximum(self.gp.mean[1] + caution * sigma, 0) * bool(len(self._limits_db))
        # Where no beam seems to comply, the least harmful wins.
        scores = self.gp.mean[0] + width * sigma + self._ties - 1e3 * excess
        scores[taken or []] = -np.inf
        return int(scores.argmax())

    def _hear(self, beam: int, level_db: float, excess_db: float) -> None:
        amplitude = 10 ** (min(level_db - self._top_db, 20.0) / 20)
        excess_db = min(max(excess_db, -_LARGEST_EXCESS_DB), _LARGEST_EXCESS_DB)
        self.gp.observe(beam, np.array([amplitude / _AMPLITUDE_UNIT, excess_db / _EXCESS_UNIT_DB]))

    def _end_slot(self) -> None:
        self.gp.advance()
