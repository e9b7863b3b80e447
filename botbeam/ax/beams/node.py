"""The generation node that keeps a policy in step with an experiment's trials."""

from __future__ import annotations

import dataclasses
import math
import warnings
from typing import TYPE_CHECKING, Any

from ax.adapter.base import Adapter
from ax.core.data import Data
from ax.core.experiment import Experiment
from ax.core.trial_status import TrialStatus
from ax.core.types import TParameterization
from ax.exceptions.core import UnsupportedError

from botbeam.ax.base_node import TrialNode
from botbeam.ax.beams import link
from botbeam.ax.beams.adapter import adapter_for
from botbeam.ax.beams.problem import Problem, Transmission
from botbeam.ax.trials import MEASURED, Outcome

if TYPE_CHECKING:
    from botbeam.policies.belief_policy import BeliefPolicy


class BeamNode(TrialNode):
    """Each measured trial is one slot, taken in the order of completion."""

    def __init__(self, policy: BeliefPolicy) -> None:
        super().__init__()
        self._start(policy)

    def _start(self, policy: BeliefPolicy) -> None:
        self.policy = policy
        self.victims: list[str] = []
        #: The beams' IDs, since SQL storage sorts a parameter's numbers.
        self.ids: tuple[Any, ...] = ()
        #: The beams of the trials that have failed since the last measured one.
        self.failures: list[int] = []
        self._issued: list[Transmission] = []

    def _start_again(self) -> None:
        self._start(self.policy.blank_copy())

    def _adapter_for(self, experiment: Experiment) -> Adapter:
        return adapter_for(experiment, self.catch_up(experiment), self.policy)

    def update_generator_state(self, experiment: Experiment, data: Data) -> None:
        self.catch_up(experiment)
        self._issued = []

    def catch_up(self, experiment: Experiment) -> Problem:
        """Follow the experiment's limits, and tell the policy of newly finished trials."""
        problem = Problem.of(experiment, len(self.policy.codebook), link.power_steps(self.policy))
        self.notice_new_trials(experiment)
        if problem.ids != self.ids and set(problem.ids) == set(self.ids):
            problem = dataclasses.replace(problem, ids=self.ids)
        self._problem = problem
        self.ids = problem.ids
        self.policy.follow_limits(self.victims, problem.limits)
        self.victims = list(problem.limits)
        for outcome in self.newly_ended(experiment):
            self._take_in(outcome, problem)
        running = self.open_trials(experiment)
        self._running = [sent for trial in running for sent in problem.arms(trial).values()]
        return problem

    def get_next_candidate(self, pending_parameters: list[TParameterization]) -> TParameterization:
        # Ax's own pending list drops repeats and keeps abandoned trials.
        broken = [beam for beam in set(self.failures) if self.failures.count(beam) > 1]
        avoided = broken + [sent.beam for sent in self._issued if not sent.silent]
        sent = link.choose(self.policy, self._running + self._issued, avoided, self._fixed)
        self._issued.append(sent)
        return self._problem.parameters(sent)

    def _fix(self, fixed: TParameterization) -> None:
        name = self._problem.parameter
        if set(fixed) - {name}:
            raise UnsupportedError(f"fixed_parameters may hold only {name!r}, got {list(fixed)}")
        self._fixed = self._problem.beam_of(fixed[name]) if fixed else None

    def _take_in(self, outcome: Outcome, problem: Problem) -> None:
        arms = list(problem.arms(outcome.trial).values())
        status = outcome.trial.status
        if status == TrialStatus.STALE:
            return
        if status not in MEASURED:
            beams = [sent.beam for sent in arms if not sent.silent]
            self.failures = (self.failures + beams)[-2 * len(self.policy.codebook) :]
            if status == TrialStatus.FAILED:
                link.tell_failure(self.policy, arms)
            return
        self.failures = []
        if not arms:
            return
        levels = problem.levels(outcome)
        impossible = self.policy.impossible_levels(levels)
        if impossible.any():
            warnings.warn(
                f"trial {outcome.trial.index} has a reading that no {self.policy.unit} level can "
                "be; it counts as missing",
                stacklevel=2,
            )
            levels[impossible] = math.nan
        link.tell(self.policy, arms, levels)
