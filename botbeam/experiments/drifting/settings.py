"""Setting each of `DriftOptimizer`'s round numbers beside a lower and a higher one."""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from botbeam.experiments.drifting.beams import beam_score
from botbeam.experiments.drifting.machines import MACHINES
from botbeam.experiments.drifting.operating import optimizer_of, outcome_of
from botbeam.experiments.drifting.play import score
from botbeam.experiments.running.workers import in_order
from botbeam.optim.ground import Reaching
from botbeam.optim.limits import Steering
from botbeam.policies.drift_gp_ucb import BeamOptimizer

#: The family in which each setting is judged.
JUDGED_IN = {"width": "free", "caution": "each", "limit_width": "average", "dual_step": "average"}
JUDGED_IN["wariness_step"] = "each"

_FACTORS = (1.0, 0.6, 1.6)


def compare_steering(problems: int, jobs: int | None = None) -> Iterator[str]:
    """A line for each value, with the regret on the problems."""

    @cache
    def scores_with(family: str, steering: Steering) -> np.ndarray:
        return np.array(in_order(score, [(family, i, steering) for i in range(problems)], jobs))

    for name, value, steering in _varied(Steering()):
        family = JUDGED_IN[name]
        scores = scores_with(family, steering)
        change = _change(scores[:, 0] - scores_with(family, Steering())[:, 0])
        yield (
            f"{name} {value:.2f} ({family}): regret {scores[:, 0].mean():.3f}, {change}; "
            f"violations {scores[:, 1].mean():.1%}; worst mean limit {scores[:, 2].max():+.2f}"
        )


def compare_reaching(problems: int, jobs: int | None = None) -> Iterator[str]:
    """A line for each value, with the loss on about so many machines."""
    seeds = range(math.ceil(problems / len(MACHINES)))

    @cache
    def logs_with(reaching: Reaching) -> np.ndarray:
        tasks = [(name, seed, reaching) for name in MACHINES for seed in seeds]
        return np.log(in_order(_loss, tasks, jobs))

    for name, value, reaching in _varied(Reaching()):
        logs = logs_with(reaching)
        change = _change(logs - logs_with(Reaching()))
        yield f"{name} {value:.3f}: loss {math.exp(logs.mean()):.3f}, {change} in its logarithm"


def compare_beam_steering(problems: int, jobs: int | None = None) -> Iterator[str]:
    """A line for each value that holds limits in each slot, with `DriftGPUCB`'s scores."""

    @cache
    def scores_with(steering: Steering) -> np.ndarray:
        return np.array(in_order(beam_score, [(i, steering) for i in range(problems)], jobs))

    for name, value, steering in _varied(BeamOptimizer.steering):
        if JUDGED_IN[name] != "average" and value:
            useful, violations = scores_with(steering).T
            change = _change(useful - scores_with(BeamOptimizer.steering)[:, 0])
            yield (
                f"{name} {value:.3f}: useful {useful.mean():.3f}, {change}; "
                f"violations {violations.mean():.1%}"
            )


def _varied(shipped: Any) -> Iterator[tuple[str, float, Any]]:
    for name, value in shipped._asdict().items():
        for factor in _FACTORS:
            yield name, factor * value, shipped._replace(**{name: factor * value})


def _change(differences: np.ndarray) -> str:
    return f"{differences.mean():+.3f} ± {differences.std() / len(differences) ** 0.5:.3f}"


def _loss(name: str, seed: int, reaching: Reaching) -> float:
    machine = MACHINES[name](seed)
    optimizer = optimizer_of(machine, seed)
    optimizer.reaching = reaching
    return outcome_of(optimizer, machine).loss
