"""An experiment's objective and outcome constraints, as the optimiser's outputs."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from ax.adapter.transforms.derelativize import derelativize_bound
from ax.core.experiment import Experiment
from ax.core.types import ComparisonOp
from ax.exceptions.core import UnsupportedError

from botbeam.ax.trials import MEASURED, outcomes_of

#: Metrics' names with their weights.
Sum = tuple[tuple[str, float], ...]


class Goals(NamedTuple):
    """A sum of metrics to maximise, and then sums to keep at or under their `thresholds`."""

    sums: tuple[Sum, ...]
    thresholds: tuple[float, ...]

    @classmethod
    def of(cls, experiment: Experiment) -> "Goals":
        config = experiment.optimization_config
        if config is None:
            raise UnsupportedError("the experiment has no objective; call configure_optimization")
        objective = config.objective
        if objective.is_multi_objective:
            raise UnsupportedError(
                f"there must be one objective, got {objective.expression!r}; "
                "give several a weight each in one sum"
            )
        limits = []
        for constraint in config.outcome_constraints:
            terms = _sum(constraint.metric_names, constraint.metric_weights, 1)
            bound = constraint.bound
            if constraint.relative:
                bound = derelativize_bound(bound, _at_baseline(terms, experiment))
            sign = 1 if constraint.op == ComparisonOp.LEQ else -1
            limits.append(
                (_sum(constraint.metric_names, constraint.metric_weights, sign), sign * bound)
            )
        # Storage may list the constraints in another order.
        limits.sort()
        reward = _sum(objective.metric_names, objective.metric_weights, 1)
        return cls((reward, *(terms for terms, _ in limits)), tuple(float(x) for _, x in limits))

    def outputs(self, readings: Mapping[str, float]) -> list[float]:
        """NaN for a sum that lacks one of its metrics."""
        return [_total(terms, readings) for terms in self.sums]

    def variances(self, sems: Mapping[str, float]) -> list[float]:
        """Of the outputs, for metrics whose errors are independent. NaN where one is unknown."""
        errors = (
            [weight * sems.get(name, math.nan) for name, weight in each] for each in self.sums
        )
        return [sum(error * error for error in each) for each in errors]


def _sum(names: list[str], weights: list[tuple[str, float]], sign: int) -> Sum:
    pairs = zip(names, weights, strict=True)
    return tuple(sorted((name, sign * float(weight)) for name, (_, weight) in pairs))


def _total(terms: Sum, readings: Mapping[str, float]) -> float:
    return sum(weight * readings.get(name, math.nan) for name, weight in terms)


def _at_baseline(terms: Sum, experiment: Experiment) -> float:
    """The latest reading there, since a baseline drifts too."""
    if (baseline := experiment.status_quo) is not None:
        trials = [
            trial
            for trial in experiment.trials.values()
            if trial.status in MEASURED and baseline.name in trial.arms_by_name
        ]
        for outcome in reversed(list(outcomes_of(trials, experiment))):
            if math.isfinite(total := _total(terms, outcome.readings.get(baseline.name, {}))):
                return total
    raise UnsupportedError(
        f"a relative limit needs a reading of {', '.join(name for name, _ in terms)} at the "
        "baseline; call attach_baseline, and complete that trial"
    )
