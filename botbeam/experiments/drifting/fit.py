"""Choosing `DriftOptimizer`'s priors and settings on the project's own problems."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from botbeam.experiments.drifting.play import optimizer_for, rounds_of, score
from botbeam.experiments.drifting.problems import DriftingProblem
from botbeam.experiments.running.workers import as_finished
from botbeam.models.drift.kernel import SCALES, Priors, prior_table
from botbeam.optim.limits import Steering

_VAGUE = {
    "stray": (0.0, 0.3),
    "length": (-1.5, 1.0),
    "lasts": (4.0, 1.5),
    "shared_lasts": (4.0, 1.5),
    "still": (-1.0, 1.0),
    "smooth": (0.0, 1.0),
    "rough": (-2.0, 1.5),
    "shared": (-1.0, 1.5),
    "grain": (-2.5, 1.5),
    "noise": (-2.0, 1.0),
}
#: Where the fit starts: round numbers, with each scale in doubt by a factor of e or more.
VAGUE_PRIORS: Priors = {"reward": _VAGUE, "constraint": _VAGUE}
#: The family in which each setting is judged.
JUDGED_IN = {"width": "free", "caution": "each", "limit_width": "average", "dual_step": "average"}

# Priors matter most while readings are few, so the samples come from the early rounds.
_SAMPLED_ROUNDS = range(20, 101, 10)
_FACTORS = (1.0, 0.6, 1.6)


def refit_priors(priors: Priors, problems: int, jobs: int | None = None) -> Priors:
    """One step of expectation-maximisation: the new prior of each scale has the mean and the
    deviation of its samples, over runs with the old one."""
    tasks = [(priors, seed) for seed in range(problems)]
    runs = _gathered(_samples, tasks, jobs)
    return {
        "reward": _moments([run[0] for run in runs]),
        "constraint": _moments([logs for run in runs for logs in run[1:]]),
    }


def _moments(runs: list[Tensor]) -> dict[str, tuple[float, float]]:
    scales = torch.cat([run[:, -len(SCALES) :] for run in runs])
    strays = torch.cat([run[:, : -len(SCALES)].flatten() for run in runs])
    fitted = {"stray": (0.0, round(float(strays.square().mean().sqrt()), 2))}
    for name, logs in zip(SCALES, scales.T, strict=True):
        fitted[name] = round(float(logs.mean()), 2), round(float(logs.std()), 2)
    return fitted


def compare_steering(problems: int, jobs: int | None = None) -> Iterator[str]:
    """A line for each setting at its shipped value, a lower one and a higher one."""
    shipped = Steering()

    @cache
    def scores_with(family: str, steering: Steering) -> np.ndarray:
        tasks = [(family, seed, steering) for seed in range(problems)]
        return np.array(_gathered(score, tasks, jobs))

    for name, family in JUDGED_IN.items():
        for factor in _FACTORS:
            value = factor * getattr(shipped, name)
            scores = scores_with(family, shipped._replace(**{name: value}))
            change = scores[:, 0] - scores_with(family, shipped)[:, 0]
            yield (
                f"{name} {value:.2f} ({family}): regret {scores[:, 0].mean():.3f}, "
                f"{change.mean():+.3f} ± {change.std() / problems**0.5:.3f}; "
                f"violations {scores[:, 1].mean():.1%}; worst mean limit {scores[:, 2].max():+.2f}"
            )


def _samples(priors: Priors, seed: int) -> Tensor:
    """The logarithms `[outputs, samples, d + 9]` of the scales, in one run."""
    limited = seed % 2 == 1
    problem = DriftingProblem(seed, limited)
    optimizer = optimizer_for(problem, "each" if limited else "free", seed)
    learner = optimizer._data._learners[0]
    assert learner is not None
    learner.prior = prior_table(priors, problem.dim, len(problem.spread))
    learner.logs = learner.prior[0].expand_as(learner.logs)
    played = zip(range(1, _SAMPLED_ROUNDS.stop), rounds_of(optimizer, problem), strict=False)
    return torch.cat([learner.logs for t, _ in played if t in _SAMPLED_ROUNDS], 1)


def _gathered(function: Callable[..., Any], tasks: Sequence[Any], jobs: int | None) -> list[Any]:
    results = dict(as_finished(function, tasks, jobs=jobs))
    return [results[index] for index in range(len(tasks))]
