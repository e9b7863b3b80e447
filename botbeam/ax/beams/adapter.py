"""The policy's beliefs as an Ax adapter, for `Client.predict` and the analyses."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from ax.adapter.base import Adapter
from ax.core.data import Data, DataRow
from ax.core.experiment import Experiment
from ax.core.observation import ObservationData, ObservationFeatures
from torch import Tensor

from botbeam._core.units import DB_PER_DECADE
from botbeam.ax.adapters import PredictingAdapter, adapter_on
from botbeam.ax.beams import link
from botbeam.ax.beams.problem import Problem, Transmission
from botbeam.ax.trials import MEASURED, Outcome, outcomes_of

if TYPE_CHECKING:
    from botbeam.policies.belief_policy import BeliefPolicy

_WITHIN_ONE_SIGMA = math.erf(math.sqrt(0.5))
# Ax needs finite numbers, so silence is shown as this back-off.
_SILENCE_DB = 100.0


def adapter_for(experiment: Experiment, problem: Problem, policy: BeliefPolicy) -> Adapter:
    """The policy's beliefs, about the readings that it was told."""
    measured = [trial for trial in experiment.trials.values() if trial.status in MEASURED]
    outcomes = list(outcomes_of(measured, experiment))
    rows = [
        DataRow(outcome.trial.index, arm, name, experiment.metrics[name].signature, level, math.nan)
        for outcome in outcomes
        for arm, sent in problem.arms(outcome.trial).items()
        for name, level in outcome.readings.get(arm, {}).items()
        if name in problem.metrics and math.isfinite(level) and not sent.silent
    ]
    return adapter_on(
        experiment, rows, lambda data: BeliefAdapter(experiment, problem, policy, outcomes, data)
    )


class BeliefAdapter(PredictingAdapter):
    """Predicts the coming slot. Its cross-validation is the forecast made before each trial,
    since on a moving channel later trials say little of an earlier one."""

    def __init__(
        self,
        experiment: Experiment,
        problem: Problem,
        policy: BeliefPolicy,
        outcomes: list[Outcome],
        data: Data,
    ) -> None:
        super().__init__(experiment, data)
        self._problem = problem
        self._policy = policy
        self._outcomes = outcomes
        self.outcomes = list(problem.metrics)

    def _predict(
        self,
        observation_features: list[ObservationFeatures],
        use_posterior_predictive: bool = False,
    ) -> list[ObservationData]:
        beliefs = _levels_and_sigmas(self._policy)
        return [
            self._as_data(beliefs, self._sent(point), range(len(self.outcomes)))
            for point in observation_features
        ]

    def _cross_validate(  # type: ignore[override]
        self, cv_test_points: list[ObservationFeatures], **fold: Any
    ) -> list[ObservationData]:
        return [self._forecasts[point.trial_index, self._sent(point)] for point in cv_test_points]

    @cached_property
    def _forecasts(self) -> dict[tuple[int | None, Transmission], ObservationData]:
        """By trial and arm, from a fresh policy that is told the trials again."""
        policy = self._policy.blank_copy()
        policy.follow_limits([], self._problem.limits)
        trials = [(o.trial, self._problem.levels(o)) for o in self._outcomes]
        # Before a user's first reading the policy has no belief, so their mean and spread stand in.
        seen = torch.cat([levels for _, levels in trials]).nan_to_num(math.nan, math.nan, math.nan)
        vague = torch.stack([seen.nanmean(0), (seen - seen.nanmean(0)).square().nanmean(0).sqrt()])
        forecasts: dict[tuple[int | None, Transmission], ObservationData] = {}
        for trial, levels in trials:
            if arms := list(self._problem.arms(trial).values()):
                beliefs = _levels_and_sigmas(policy)
                beliefs = torch.where(beliefs.isnan(), vague[..., None], beliefs)
                for sent, readings in zip(arms, levels, strict=True):
                    read = readings.isfinite().nonzero()[:, 0].tolist()
                    forecasts[trial.index, sent] = self._as_data(beliefs, sent, read)
                levels[policy.impossible_levels(levels)] = math.nan
                link.tell(policy, arms, levels)
        return forecasts

    def _sent(self, point: ObservationFeatures) -> Transmission:
        return self._problem.transmission(point.parameters)

    def _as_data(
        self, beliefs: Tensor, sent: Transmission, users: Iterable[int]
    ) -> ObservationData:
        # A metric may be both the objective and a constraint.
        rows = {self._experiment.metrics[self.outcomes[user]].signature: user for user in users}
        level, sigma = beliefs[:, list(rows.values()), sent.beam].numpy()
        backoff_db = _SILENCE_DB if sent.silent else sent.backoff_db
        if self._policy.unit == "dB":
            level = level - backoff_db
        else:
            kept = 10 ** (-backoff_db / DB_PER_DECADE[self._policy.unit])
            level = kept * level
            sigma = kept * sigma
        return ObservationData(list(rows), level, np.diag(sigma**2))


def _levels_and_sigmas(policy: BeliefPolicy) -> Tensor:
    """`[2, users, beams]`. Ax needs finite numbers, so "not heard" becomes the user's lowest."""
    beliefs = policy.predict(_WITHIN_ONE_SIGMA)
    levels = torch.stack([beliefs.lower, beliefs.level, beliefs.upper]).to("cpu", torch.float64)
    lowest = levels.where(levels.isfinite(), math.inf).amin((0, 2), keepdim=True)
    lowest = lowest.where(lowest.isfinite(), math.nan)
    lower, level, upper = levels.maximum(lowest)
    return torch.stack([level, (upper - lower) / 2])
