"""The generation node that keeps a `DriftOptimizer` in step with an experiment's trials."""

import json
import warnings
from collections.abc import Iterable
from typing import Any

import torch
from ax.core.arm import Arm
from ax.core.base_trial import BaseTrial
from ax.core.data import Data
from ax.core.experiment import Experiment
from ax.core.generator_run import GeneratorRun
from ax.core.trial_status import TrialStatus
from ax.core.types import TModelPredictArm, TParameterization
from torch import Tensor

from botbeam.ax.base_node import TrialNode
from botbeam.ax.drift.goals import Goals
from botbeam.ax.drift.space import ParameterSpace
from botbeam.ax.trials import MEASURED, Outcome, outcomes_of
from botbeam.models.units import largest_in
from botbeam.optim import DriftOptimizer

# Ax's own best point is sought among this many of the latest trials.
_LATEST_TRIALS = 100


class DriftNode(TrialNode):
    """Each arm that it generates is one round, and trials are told in the order of completion.

    Args:
        settings: `DriftOptimizer`'s, with the `safe_action` by name.
    """

    def __init__(self, settings: dict[str, Any]) -> None:
        super().__init__()
        self.settings = settings
        self._start_again()

    def _start_again(self) -> None:
        #: It is made once the experiment is known.
        self.optimizer: DriftOptimizer | None = None
        #: What its inputs and outputs mean.
        self.layout = ""

    def update_generator_state(self, experiment: Experiment, data: Data) -> None:
        optimizer = self.catch_up(experiment)
        # A point that became no trial, or whose trial was abandoned, has no reading to wait for.
        optimizer._await_only(self._points(self.open_trials(experiment))[1])
        self._best = self._best_arm(experiment, optimizer)

    def catch_up(self, experiment: Experiment) -> DriftOptimizer:
        self.space = ParameterSpace(experiment.search_space, self.settings["safe_action"])
        self._goals = Goals.of(experiment)
        self.notice_new_trials(experiment)
        layout = json.dumps([self.space.layout(), self._goals.sums])
        if self.optimizer is None or layout != self.layout:
            self.optimizer = self._rebuilt(experiment)
            self.layout = layout
        self.optimizer._space = self.space
        # A trial says when it has failed, so none is given up on for being slow.
        self.optimizer._patience = None
        if self.optimizer.thresholds.tolist() != list(self._goals.thresholds):
            self.optimizer.set_thresholds(self._goals.thresholds)
        for outcome in self.newly_ended(experiment):
            self._take_in(outcome, self.optimizer)
        return self.optimizer

    def get_next_candidate(self, pending_parameters: list[TParameterization]) -> TParameterization:
        assert self.optimizer is not None
        x = self.optimizer.ask(1, self.space.held("fixed_parameters", self._fixed))
        return self.space.decode(x[0], self._fixed)

    def _fix(self, fixed: TParameterization) -> None:
        self._fixed = fixed

    def _gen(self, *args: Any, **kwargs: Any) -> GeneratorRun:
        generator_run = super()._gen(*args, **kwargs)
        # `Client.get_best_parameterization` reads this from the latest run.
        generator_run._best_arm_predictions = self._best
        return generator_run

    def _rebuilt(self, experiment: Experiment) -> DriftOptimizer:
        """For new parameters or metrics. It is told the ended trials as history, and takes over
        the bucket and the running trials."""
        safe_action = None if self.settings["budget"] is None else self.space.safe
        optimizer = DriftOptimizer(
            self.space.bounds,
            thresholds=self._goals.thresholds,
            **self.settings | {"safe_action": safe_action},
        )
        told = [trial for index, trial in experiment.trials.items() if index not in self.waiting]
        for outcome in outcomes_of(told, experiment):
            self._take_in(outcome, optimizer)
        if self.optimizer is not None:
            waiting = self.open_trials(experiment)
            asked = [trial for trial in waiting if self._made(trial)]
            optimizer._take_over(self.optimizer, self._points(asked)[1])
        return optimizer

    def _made(self, trial: BaseTrial) -> bool:
        return any(run._generation_node_name == self.name for run in trial.generator_runs)

    def _take_in(self, outcome: Outcome, optimizer: DriftOptimizer) -> None:
        arms, X = self._points([outcome.trial])
        if not arms:
            return
        Y = X.new_tensor([self._goals.outputs(outcome.readings.get(arm.name, {})) for arm in arms])
        if (unusable := Y.abs() > largest_in(Y.dtype)).any():
            warnings.warn(
                f"trial {outcome.trial.index} has an infinite or vast reading; "
                "it counts as missing",
                stacklevel=2,
            )
            Y[unusable] = torch.nan
        status = outcome.trial.status
        if status == TrialStatus.ABANDONED:
            # What was not read of it costs nothing.
            optimizer._release_if_awaited(X)
            if Y.isnan().all():
                return
        if status == TrialStatus.FAILED:
            # It earned nothing. Told no reward, the model would stay curious about a place where
            # trials always fail. One failure alone looks like a wild reading, and is doubted.
            Y[Y[:, 0].isnan(), 0] = optimizer._data._ruler.lowest[0]
        optimizer.tell(X, Y)

    def _points(self, trials: Iterable[BaseTrial]) -> tuple[list[Arm], Tensor]:
        """The arms that have a place in the space, and their points `[n, d]`."""
        arms = [arm for trial in trials for arm in trial.arms]
        X = torch.cat([self.space.bounds[:0], *(self.space.encode(arm.parameters) for arm in arms)])
        placed = X.isfinite().all(1)
        return [arm for arm, kept in zip(arms, placed, strict=True) if kept], X[placed]

    @torch.no_grad()
    def _best_arm(
        self, experiment: Experiment, optimizer: DriftOptimizer
    ) -> tuple[Arm, TModelPredictArm] | None:
        """The measured arm that is best now, with forecasts for metrics that are not in a sum."""
        latest = list(experiment.trials.values())[-_LATEST_TRIALS:]
        arms, X = self._points(trial for trial in latest if trial.status in MEASURED)
        if not arms:
            return None
        model = optimizer._data.model()
        best = int(optimizer._merit(model, X).argmax())
        mean, sigma, _ = model.marginals(X[best])
        mean[1:] += optimizer.thresholds
        means = {}
        covariances = {}
        for terms, level, error in zip(
            self._goals.sums, mean.tolist(), sigma.tolist(), strict=True
        ):
            if len(terms) == 1:
                [(name, weight)] = terms
                means[name] = level / weight
                covariances[name] = {name: (error / weight) ** 2}
        return arms[best].clone(), (means, covariances)
