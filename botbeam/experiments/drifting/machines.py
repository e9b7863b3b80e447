"""Made-up running machines. Each starts from a setting that works, and every round counts."""

import math

import numpy as np

from botbeam.experiments.drifting.problems import log_uniform


class Machine:
    """Its settings are points of the unit cube. All of it is drawn from `seed`.

    The best setting wanders, and a setting's error is its distance from that, in tolerances along
    tilted axes. Subclasses say what the error costs, and what is read of it.
    """

    #: The ranges of the number of inputs, of the rounds, and of the noise's deviation.
    inputs = 2, 8
    lengths = 100, 200
    noises = 0.01, 0.08
    #: How many tolerances the best setting wanders, and how far from it the run starts.
    wanders = 1.0, 2.5
    starts = 0.01, 0.5
    arms = 1
    constraints = 0
    period: float | None = None
    knows_noise = False

    def __init__(self, seed: int) -> None:
        self.random = random = np.random.default_rng([seed, *type(self).__name__.encode()])
        self.dim = round(self.between(*self.inputs))
        self.rounds = round(self.between(*self.lengths))
        self.noise = self.between(*self.noises)
        tolerances = self.between(0.07, 0.25) * log_uniform(random, 0.55, 1.8, self.dim)
        self.axes = np.linalg.qr(random.normal(size=(self.dim, self.dim)))[0] / tolerances
        path = self.sized(self.course(), self.between(*self.wanders))
        path = path - (path.max(0) + path.min(0)) / 2 + random.uniform(0.35, 0.65, self.dim)
        self.path = path.clip(0.03, 0.97)
        away = self.sized(random.normal(size=(1, self.dim)), self.between(*self.starts))
        self.start = (self.path[0] + away[0]).clip(0, 1)

    def between(self, low: float, high: float) -> float:
        return float(log_uniform(self.random, low, high))

    def sized(self, steps: np.ndarray, tolerances: float) -> np.ndarray:
        """`steps [n, d]`, scaled so that their root mean square is so many tolerances."""
        return steps * tolerances / math.sqrt(np.square(steps @ self.axes).sum(1).mean())

    def course(self) -> np.ndarray:
        """`[rounds, d]`, from 0: a random walk whose speed lasts for a while."""
        memory = round(self.rounds * self.between(0.08, 0.6))
        shocks = self.random.normal(size=(self.rounds + memory, self.dim)).cumsum(0)
        walk = (shocks[memory:] - shocks[:-memory]).cumsum(0)
        return walk - walk[0]

    def errors(self, X: np.ndarray, t: int) -> np.ndarray:
        return (X - self.path[t]) @ self.axes

    def loss(self, X: np.ndarray, t: int) -> np.ndarray:
        """`[n]`, for `X [n, d]` in round t. It is 0 at the best setting."""
        return np.square(self.errors(X, t)).sum(1) / 2

    def truth(self, X: np.ndarray, t: int) -> np.ndarray:
        """The reward and the constraints, `[n, outputs]`."""
        return -self.loss(X, t)[:, None]

    def truths(self, points: np.ndarray) -> np.ndarray:
        """`[rounds, outputs]`, for a point in each round."""
        return np.concatenate([self.truth(x[None], t) for t, x in enumerate(points)])

    def read(self, X: np.ndarray, t: int) -> np.ndarray:
        truth = self.truth(X, t)
        return truth + self.noise * self.random.normal(size=truth.shape)


class Cavity(Machine):
    """A resonance, whose power has long tails."""

    noises = 0.005, 0.05

    def loss(self, X: np.ndarray, t: int) -> np.ndarray:
        return 1 - (1 + super().loss(X, t) / 2) ** -2


class Correctors(Machine):
    """Many knobs, and an error that grows without bound."""

    inputs = 8, 30
    lengths = 150, 300


class Detector(Machine):
    """It reads the logarithm of its error. Past its edge, it reads a fault code or nothing."""

    inputs = 3, 7
    lengths = 80, 150
    noises = 0.005, 0.05
    wanders = 0.3, 1.2
    starts = 1.5, 4.0

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self.code = -self.between(8, 200) if seed % 2 else math.nan
        furthest = np.abs((self.start - self.path) @ self.axes).max(0)
        self.edges = furthest + self.between(0.3, 1.5)

    def loss(self, X: np.ndarray, t: int) -> np.ndarray:
        return np.abs(self.errors(X, t)).sum(1) + 0.3

    def truth(self, X: np.ndarray, t: int) -> np.ndarray:
        seen = (np.abs(self.errors(X, t)) < self.edges).all(1)
        return np.where(seen, -np.log(self.loss(X, t)), self.code)[:, None]


class Servo(Machine):
    """Gains whose cost soars toward the edge of stability. Past it there is no reading."""

    inputs = 3, 6
    noises = 0.003, 0.03
    wanders = 0.6, 1.2

    def loss(self, X: np.ndarray, t: int) -> np.ndarray:
        room = (1 - self.errors(X, t)[:, 0] / 2.5).clip(1e-9)
        return (super().loss(X, t) / room).clip(max=15)

    def truth(self, X: np.ndarray, t: int) -> np.ndarray:
        truth = super().truth(X, t)
        return np.where(truth > -15, truth, math.nan)


class Furnace(Machine):
    """Its yield jumps once, when the feed changes. Its heat has a limit near the best setting."""

    inputs = 2, 5
    constraints = 1
    wanders = 0.7, 1.5

    def course(self) -> np.ndarray:
        change = np.arange(self.rounds)[:, None] > self.rounds * self.random.uniform(0.3, 0.6)
        step = self.sized(self.random.normal(size=(1, self.dim)), 1.0)
        return self.sized(super().course(), 0.7) + change * step

    def truth(self, X: np.ndarray, t: int) -> np.ndarray:
        return np.c_[super().truth(X, t), self.errors(X, t)[:, 0] - 0.5]


class Building(Machine):
    """The best setting follows the day and, slowly, the season. So does the bill."""

    inputs = 2, 7
    lengths = 170, 260

    def __init__(self, seed: int) -> None:
        self.period: float = (12, 24, 24, 36)[seed % 4]
        super().__init__(seed)

    def course(self) -> np.ndarray:
        phases = self.random.uniform(0, 2 * math.pi, self.dim + 1)
        days = np.exp(np.cos(2 * math.pi * np.arange(self.rounds)[:, None] / self.period + phases))
        self.load = days[:, -1] * self.between(0.3, 4)
        daily = days[:, :-1] - days[:, :-1].mean(0)
        return self.sized(daily, 1.0) + self.sized(super().course(), self.between(0.05, 0.6))

    def truth(self, X: np.ndarray, t: int) -> np.ndarray:
        return super().truth(X, t) - self.load[t]


class Shop(Machine):
    """An online experiment: several noisy arms a day, and the day lifts them all alike."""

    inputs = 2, 5
    lengths = 20, 40
    noises = 0.1, 0.8
    wanders = 0.2, 1.0
    starts = 1.2, 2.8

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self.arms = round(self.between(4, 12))
        self.knows_noise = seed % 2 == 0
        self.days = self.noise * self.between(2, 60) * self.random.standard_t(4, self.rounds)

    def truth(self, X: np.ndarray, t: int) -> np.ndarray:
        return super().truth(X, t) + self.days[t]


MACHINES = {
    kind.__name__.lower(): kind
    for kind in (Cavity, Correctors, Detector, Servo, Furnace, Building, Shop)
}
