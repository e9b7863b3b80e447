"""The generation node that keeps a policy in step with an experiment's trials."""

import math
import warnings
import weakref
from typing import Any

import torch
from ax.core.base_trial import BaseTrial
from ax.core.data import Data
from ax.core.experiment import Experiment
from ax.core.generator_run import GeneratorRun
from ax.core.trial_status import TrialStatus
from ax.core.types import TParameterization
from ax.exceptions.core import UnsupportedError
from ax.generation_strategy.external_generation_node import ExternalGenerationNode

from botbeam._checks import check_integer
from botbeam.ax.problem import Problem
from botbeam.policies.model_policy import ModelPolicy

NAME = "botbeam"
_MEASURED = (TrialStatus.COMPLETED, TrialStatus.EARLY_STOPPED)
# By arm, then by metric.
Readings = dict[str, dict[str, float]]
# Each save swaps a trial for its decoded copy, so a receipt cannot hold on to its node.
_NODES: "weakref.WeakValueDictionary[int, BeamNode]" = weakref.WeakValueDictionary()


class Receipt:
    """Carries a trial's exact readings in its generator run.

    Ax's SQL storage rounds readings to 10 decimals and, when a trial completes, saves the trial
    but not the node. It does encode the generator run then, so this is how they survive.
    """

    def __init__(self, readings: Readings | None = None) -> None:
        self.readings = readings or {}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Receipt) and repr(self.readings) == repr(other.readings)

    def refresh(self) -> None:
        for node in list(_NODES.values()):
            if (experiment := node.experiment_or_none) is not None:
                node.notice_new_trials(experiment)
                for trial in map(experiment.trials.__getitem__, node.waiting):
                    if _receipt(trial) is self:
                        self.readings = node.readings_of(trial, experiment)
                        return


class BeamNode(ExternalGenerationNode):
    """Each measured trial is one slot, taken in the order of completion.

    Only trials that are still open are looked at, so a step does not slow as the experiment grows.
    """

    def __init__(self, policy: ModelPolicy) -> None:
        super().__init__(name=NAME, should_deduplicate=False)
        self.policy = policy
        self.victims: list[str] = []
        self.trials_seen = 0
        #: Open trials, and for each a position before which the data has none of its rows.
        self.waiting: dict[int, int] = {}
        #: The beams of the trials that have failed since the last measured one.
        self.failures: list[int] = []
        self._rows_seen = 0
        self._issued: list[int] = []
        _NODES[id(self)] = self

    @property
    def experiment_or_none(self) -> Experiment | None:
        return None if self._generation_strategy is None else self._generation_strategy._experiment

    def update_generator_state(self, experiment: Experiment, data: Data) -> None:
        self.catch_up(experiment)
        self._issued = []

    def catch_up(self, experiment: Experiment) -> None:
        """Follow the experiment's limits, and tell the policy of newly finished trials."""
        problem = Problem.of(experiment, len(self.policy.codebook))
        self.policy._reassign(self.victims, problem.limits)
        self.victims, self._parameter = list(problem.limits), problem.parameter
        self.notice_new_trials(experiment)
        trials = [experiment.trials[index] for index in self.waiting]
        measured = [trial for trial in trials if trial.status in _MEASURED]
        for trial in sorted(
            measured, key=lambda trial: (trial.time_completed or trial.time_created, trial.index)
        ):
            self._tell(trial, problem, self.readings_of(trial, experiment))
            del self.waiting[trial.index]
            self.failures = []
        self._running: list[int] = []
        for trial in trials:
            beams = [beam for _, beam in self._arms(trial)]
            if not trial.status.is_terminal:
                self._running += beams
            elif trial.status not in _MEASURED:
                self.failures = (self.failures + beams)[-2 * len(self.policy.codebook) :]
                del self.waiting[trial.index]

    def notice_new_trials(self, experiment: Experiment) -> None:
        count = len(experiment.trials)
        self.waiting |= dict.fromkeys(range(self.trials_seen, count), self._rows_seen)
        self.trials_seen, self._rows_seen = count, len(experiment.data._data_rows)

    def readings_of(self, trial: BaseTrial, experiment: Experiment) -> Readings:
        # `lookup_data` would build a data frame of the whole experiment.
        rows = [
            row
            for row in experiment.data._data_rows[self.waiting[trial.index] :]
            if row.trial_index == trial.index
        ]
        receipt, readings = _receipt(trial), Readings()
        for row in sorted(
            rows,
            key=lambda row: (
                row.step if row.step is not None and row.step == row.step else -math.inf
            ),
        ):
            stored = math.nan if row.mean is None else float(row.mean)
            exact = receipt.readings.get(row.arm_name, {}).get(row.metric_name) if receipt else None
            rounded = (
                exact is not None and stored == round(stored, 10) and abs(stored - exact) <= 1e-10
            )
            lost = exact is not None and math.isnan(stored) and math.isinf(exact)
            readings.setdefault(row.arm_name, {})[row.metric_name] = (
                exact if exact is not None and (rounded or lost) else stored
            )
        return readings

    def get_next_candidate(self, pending_parameters: list[TParameterization]) -> TParameterization:
        # Ax's own pending list drops repeats and keeps abandoned trials.
        broken = [beam for beam in set(self.failures) if self.failures.count(beam) > 1]
        pending, avoided = (
            [torch.tensor([beam], device=self.policy.device) for beam in beams]
            for beams in (self._running + self._issued, broken + self._issued)
        )
        beam = (
            int(self.policy._choose_beside(pending, avoided))
            if self._fixed is None
            else self._fixed
        )
        self._issued.append(beam)
        return {self._parameter: beam}

    def _gen(self, *args: Any, **kwargs: Any) -> GeneratorRun:
        fixed = getattr(kwargs.get("fixed_features"), "parameters", {})
        if set(fixed) - {self._parameter}:
            raise UnsupportedError(
                f"fixed_parameters may hold only {self._parameter!r}, got {list(fixed)}"
            )
        self._fixed = (
            check_integer(
                "fixed_parameters' beam", fixed[self._parameter], 0, len(self.policy.codebook) - 1
            )
            if fixed
            else None
        )
        # Ax would compare every pending observation with every other, for a list that goes unused.
        generator_run = super()._gen(*args, **kwargs | {"pending_observations": None})
        generator_run._gen_metadata = {NAME: Receipt()}
        return generator_run

    def _arms(self, trial: BaseTrial) -> list[tuple[str, int]]:
        arms: list[tuple[str, Any]] = [
            (arm.name, arm.parameters.get(self._parameter)) for arm in trial.arms
        ]
        return [
            (name, int(beam)) for name, beam in arms if beam in range(len(self.policy.codebook))
        ]

    def _tell(self, trial: BaseTrial, problem: Problem, readings: Readings) -> None:
        arms, metrics = self._arms(trial), (problem.objective, *problem.limits)
        if not arms:
            return
        levels = torch.tensor(
            [[readings.get(arm, {}).get(name, math.nan) for name in metrics] for arm, _ in arms],
            dtype=torch.float64,
        )
        impossible = self.policy._impossible(levels)
        if impossible.any():
            warnings.warn(
                f"trial {trial.index} has a reading that no {self.policy.unit} level can be; "
                "it counts as missing",
                stacklevel=2,
            )
            levels[impossible] = math.nan
        self.policy.tell([beam for _, beam in arms], levels[:, 0], levels[:, 1:])


def _receipt(trial: BaseTrial) -> Receipt | None:
    found = ((run.gen_metadata or {}).get(NAME) for run in trial.generator_runs)
    return next((receipt for receipt in found if isinstance(receipt, Receipt)), None)
