"""Playing and scoring `DriftOptimizer` on one of the project's problems."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from botbeam.experiments.drifting.problems import DriftingProblem
from botbeam.optim import DriftOptimizer
from botbeam.optim.limits import Steering

FAMILIES = ("free", "each", "average", "budget")
BUDGET = 0.05
BURST = 3
_UNSCORED_ROUNDS = 10


class Score(NamedTuple):
    #: 0 at the best point within the limits, and 1 at a random point's distance from the best.
    regret: float
    #: The share of rounds that break a limit.
    violations: float
    #: The worst constraint's mean, in its deviations over the space.
    mean_limit: float


def optimizer_for(problem: DriftingProblem, family: str, seed: int) -> DriftOptimizer:
    settings: dict[str, Any] = {"num_constraints": len(problem.spread) - 1, "seed": seed}
    if problem.has_choices:
        settings["choices"] = problem.points
    else:
        settings["bounds"] = [[0.0] * problem.dim, [1.0] * problem.dim]
    if family == "average":
        settings["limit"] = "average"
    if family == "budget":
        settings |= {"budget": BUDGET, "burst": BURST, "safe_action": problem.safe_action}
    return DriftOptimizer(**settings)


def rounds_of(optimizer: DriftOptimizer, problem: DriftingProblem) -> Iterator[Tensor]:
    """Play, and give each round's point once it has been told."""
    for t in range(problem.rounds):
        x = (
            torch.from_numpy(problem.points[t + 1, None])
            if t < problem.history
            else optimizer.ask()
        )
        optimizer.tell(x, problem.read(x, t))
        yield x


def score(family: str, seed: int, steering: Steering | None = None) -> Score:
    """Unless limits hold on average, a round that breaks one earns no more than the safe point."""
    problem = DriftingProblem(seed, limited=family != "free")
    optimizer = optimizer_for(problem, family, seed)
    if steering is not None:
        optimizer.steering = steering
    regrets = []
    gaps = []
    limits = []
    for t, x in enumerate(rounds_of(optimizer, problem)):
        if t < _UNSCORED_ROUNDS:
            continue
        everywhere = problem.truth(problem.points, t)
        reward, *constraints = problem.truth(x.numpy(), t)[0]
        if family != "average" and max(constraints, default=0) > 0:
            reward = min(reward, everywhere[0, 0])
        regrets.append(everywhere[(everywhere[:, 1:] <= 0).all(1), 0].max() - reward)
        gaps.append(everywhere[:, 0].max() - everywhere[:, 0].mean())
        limits.append(constraints / problem.spread[1:])
    table = np.array(limits)
    return Score(
        float(np.mean(regrets) / np.mean(gaps)),
        float((table > 0).any(1).mean()),
        float(max(table.mean(0), default=0)),
    )
