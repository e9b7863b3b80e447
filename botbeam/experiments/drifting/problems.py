"""Random drifting problems, of many shapes, paces, sizes and lengths."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

#: The values `[n]` at points `[n, d]` of the unit cube, in a round.
Surface = Callable[[np.ndarray, float], np.ndarray]

_PROBES = 2_000
_WAVES = 48


def log_uniform(
    random: np.random.Generator, low: float, high: float, size: int | None = None
) -> np.ndarray:
    return np.exp(random.uniform(math.log(low), math.log(high), size))


class DriftingProblem:
    """One reward and perhaps some constraints on the unit cube, all drawn from `seed`.

    The reward is a set of peaks, a random field or a rippled bowl. It stands still, or changes
    within 12 to 400 rounds. A third of the problems also jump, a quarter have weather that moves
    all points alike, and a quarter allow only some choices. A constraint grows away from a safe
    point, and its limit swings.
    """

    def __init__(self, seed: int, limited: bool, rounds: int | None = None) -> None:
        self._random = random = np.random.default_rng([seed, limited])
        self.dim = int(random.integers(1, 7))
        drawn = int(random.choice([60, 100, 150, 240]))
        self.rounds = rounds or drawn
        self.history = int(random.choice([0, 10]))
        self.safe_action = random.uniform(0, 1, self.dim)
        self._pace = 0.0 if random.random() < 0.15 else 1 / self._between(12, 400)
        self._jump = random.uniform(0.3, 0.7) * self.rounds if random.random() < 1 / 3 else math.inf
        self.has_choices = random.random() < 0.25
        count = int(self._between(15, 200)) if self.has_choices else _PROBES
        #: The choices, or else the points among which the best is sought for scoring.
        self.points = np.vstack([self.safe_action, random.uniform(0, 1, (count, self.dim))])
        shape = (self._peaks, self._field, self._bowl)[seed % 3]
        self._surfaces = [self._jumping(shape(), shape())]
        self._surfaces += [self._constraint() for _ in range(limited * random.integers(1, 3))]
        outputs = len(self._surfaces)
        self._weather = np.zeros((self.rounds, outputs))
        self.spread = np.vstack([self.truth(self.points, t) for t in (0, self.rounds - 1)]).std(0)
        if random.random() < 0.25:
            self._weather[:, 0] = self._between(0.5, 3) * self.spread[0] * self._weather_series()
        shares = np.r_[self._between(0.05, 0.8), self._between(0.01, 0.4, outputs - 1)]
        noise = shares * self.spread
        self._noise = noise * random.normal(size=(self.rounds, outputs))

    def truth(self, X: np.ndarray, t: int) -> np.ndarray:
        """`[n, outputs]` at `X [n, d]` in round t."""
        return np.stack([surface(X, t) for surface in self._surfaces], 1) + self._weather[t]

    def read(self, X: Tensor, t: int) -> Tensor:
        return torch.from_numpy(self.truth(X.numpy(), t) + self._noise[t])

    def _between(self, low: float, high: float, size: int | None = None) -> np.ndarray:
        return log_uniform(self._random, low, high, size)

    def _swing(self, *shape: int) -> Callable[[float], np.ndarray]:
        """Numbers from −1 to 1, each turning by about a radian in the time that a change takes."""
        speeds = self._pace * self._random.uniform(0.5, 2, shape)
        phases = self._random.uniform(0, 2 * math.pi, shape)
        return lambda t: np.sin(phases + speeds * t)

    def _peaks(self) -> Surface:
        count = int(self._random.integers(2, 8))
        homes = self._random.uniform(0.15, 0.85, (count, self.dim))
        widths = self._between(0.05, 0.2, count * self.dim).reshape(count, -1) * self.dim**0.5
        heights = self._random.uniform(0.4, 1, count)
        moves = self._swing(count, self.dim)
        swells = self._swing(count)

        def surface(X: np.ndarray, t: float) -> np.ndarray:
            offsets = (X[:, None] - homes - 0.15 * moves(t)) / widths
            return np.exp(-(offsets**2).sum(-1) / 2) @ (heights * (1 + 0.9 * swells(t)))

        return surface

    def _field(self) -> Surface:
        """Random waves with heavy-tailed frequencies, as in a Matérn."""
        lengths = self._between(0.07, 0.3) * self._between(0.7, 1.4, self.dim) * self.dim**0.5
        frequencies = self._random.standard_t(5, (self.dim, _WAVES)) / lengths[:, None]
        speeds = self._pace * self._random.standard_t(3, _WAVES)
        phases = self._random.uniform(0, 2 * math.pi, _WAVES)
        return lambda X, t: np.cos(X @ frequencies + speeds * t + phases).sum(1) / _WAVES**0.5

    def _bowl(self) -> Surface:
        moves = self._swing(self.dim)
        weights = self._between(0.3, 3, self.dim)
        power = self._random.uniform(0.25, 1)
        ripples = self._field()
        depth = self._between(0.005, 0.1)
        return lambda X, t: (
            depth * ripples(3 * X, t) - ((X - 0.5 - 0.4 * moves(t)) ** 2 @ weights) ** power
        )

    def _jumping(self, before: Surface, after: Surface) -> Surface:
        return lambda X, t: (before if t < self._jump else after)(X, t)

    def _constraint(self) -> Surface:
        bumps = self._field()
        height = self._random.uniform(0, 0.5)

        def growth(X: np.ndarray, t: float) -> np.ndarray:
            return np.linalg.norm(X - self.safe_action, axis=1) * np.exp(height * bumps(X, t))

        level = np.quantile(growth(self.points, 0), self._random.uniform(0.25, 0.75))
        swing = self._swing()
        step = self._random.choice([0.8, 1.0, 1.2])
        return lambda X, t: (
            growth(X, t) - level * (1 + 0.3 * swing(t)) * (step if t >= self._jump else 1)
        )

    def _weather_series(self) -> np.ndarray:
        periods = self._between(15, 400, 6)
        angles = 2 * math.pi * (np.arange(self.rounds)[:, None] / periods + self._random.random(6))
        return np.sin(angles) @ np.sqrt(2 * periods / periods.sum())
