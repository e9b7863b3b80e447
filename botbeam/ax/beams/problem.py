"""What an Ax experiment asks for, or why a policy cannot serve it."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import torch
from ax.core.base_trial import BaseTrial
from ax.core.experiment import Experiment
from ax.core.parameter import ChoiceParameter, ParameterType, RangeParameter
from ax.core.types import ComparisonOp
from ax.exceptions.core import UnsupportedError
from torch import Tensor

from botbeam.ax.trials import Outcome

#: The name of the second parameter, which an experiment with a budget has.
BACKOFF = "backoff_db"


class Transmission(NamedTuple):
    beam: int
    #: inf for silence.
    backoff_db: float = 0.0

    @property
    def silent(self) -> bool:
        return self.backoff_db == math.inf


@dataclass(frozen=True)
class Problem:
    """The parameters, the target's metric, and each victim's metric with its limit."""

    parameter: str
    #: The parameter's value for each beam of the codebook.
    ids: tuple[Any, ...]
    objective: str
    limits: dict[str, float]
    #: With a budget, the back-off in dB for each value of `BACKOFF`. Otherwise empty.
    backoffs: dict[Any, float]

    @classmethod
    def of(cls, experiment: Experiment, beams: int, steps_db: tuple[float, ...]) -> "Problem":
        """`steps_db` are the tracker's power steps if it has a budget, and otherwise empty."""
        backoffs = _backoffs(experiment, steps_db) if steps_db else {}
        parameter, ids = _beam_parameter(experiment, beams, {BACKOFF} if steps_db else set())
        config = experiment.optimization_config
        if config is None:
            raise UnsupportedError("the experiment has no objective; call configure_optimization")
        objective = config.objective
        if len(objective.metric_names) != 1 or objective.minimize:
            raise UnsupportedError(
                f"the objective {objective.expression!r} is not supported; maximise one metric, "
                "the target's level, rather than minimising, scalarising or having several"
            )
        limits: dict[str, float] = {}
        for constraint in config.outcome_constraints:
            weight = constraint.metric_weights[0][1]
            upper = (constraint.op == ComparisonOp.LEQ) == (weight > 0)
            if constraint.relative or len(constraint.metric_names) != 1 or not upper:
                raise UnsupportedError(
                    f"the outcome constraint {constraint.expression!r} is not supported; write "
                    "'metric <= limit', not a lower, relative or scalarised bound"
                )
            name = constraint.metric_names[0]
            limit = constraint.bound / weight
            limits[name] = min(limit, limits.get(name, limit))
        return cls(parameter, ids, objective.metric_names[0], limits, backoffs)

    @property
    def metrics(self) -> tuple[str, ...]:
        """One for each user, the target first."""
        return self.objective, *self.limits

    @cached_property
    def _beams(self) -> dict[Any, int]:
        return {value: beam for beam, value in enumerate(self.ids)}

    def beam_of(self, value: Any) -> int:
        if value not in self._beams or isinstance(value, bool) != isinstance(self.ids[0], bool):
            raise ValueError(
                f"{self.parameter} must be one of the parameter's values, "
                f"{self.ids[0]!r} to {self.ids[-1]!r}, got {value!r}"
            )
        return self._beams[value]

    def parameters(self, sent: Transmission) -> dict[str, Any]:
        values = {backoff_db: value for value, backoff_db in self.backoffs.items()}
        power = {BACKOFF: values[sent.backoff_db]} if values else {}
        return {self.parameter: self.ids[sent.beam]} | power

    def transmission(self, parameters: dict[str, Any]) -> Transmission:
        beam = self.beam_of(parameters.get(self.parameter))
        if not self.backoffs:
            return Transmission(beam)
        if (value := parameters.get(BACKOFF)) not in self.backoffs:
            raise ValueError(f"{BACKOFF} must be one of {list(self.backoffs)}, got {value!r}")
        return Transmission(beam, self.backoffs[value])

    def arms(self, trial: BaseTrial) -> dict[str, Transmission]:
        """By name, but for those outside the search space."""
        arms = {}
        for arm in trial.arms:
            with suppress(ValueError):
                arms[arm.name] = self.transmission(arm.parameters)
        return arms

    def levels(self, outcome: Outcome) -> Tensor:
        """`[arms, users]`, with NaN for a missing metric."""
        rows = (outcome.readings.get(arm, {}) for arm in self.arms(outcome.trial))
        table = [[row.get(name, math.nan) for name in self.metrics] for row in rows]
        return torch.tensor(table, dtype=torch.float64, device="cpu")


def _backoffs(experiment: Experiment, steps_db: tuple[float, ...]) -> dict[Any, float]:
    parameter = experiment.search_space.parameters.get(BACKOFF)
    numeric = isinstance(parameter, ChoiceParameter) and parameter.is_numeric
    values: Any = parameter.values if numeric else ()  # type: ignore[union-attr]
    # Ax's storage keeps 10 decimals.
    *steps, silence = sorted(values) or [None]
    if [round(step, 9) for step in steps] != [round(step, 9) for step in steps_db]:
        raise UnsupportedError(
            f"with a budget, there must be a choice parameter {BACKOFF!r}. Its values must "
            f"be the backoffs_db and one larger number for silence, such as {[*steps_db, 999.0]}"
        )
    return dict(zip(steps, steps_db, strict=True)) | {silence: math.inf}


def _beam_parameter(
    experiment: Experiment, beams: int, others: set[str]
) -> tuple[str, tuple[Any, ...]]:
    space = experiment.search_space
    names = set(space.parameters) - others
    if len(names) != 1 or space.parameter_constraints:
        raise UnsupportedError(
            "the search space must be one parameter, the beam, or with a budget that and "
            f"{BACKOFF!r}, with no parameter constraints; it has {', '.join(space.parameters)}"
        )
    name = names.pop()
    parameter = space.parameters[name]
    ids: Any = ()
    if isinstance(parameter, RangeParameter) and parameter.parameter_type == ParameterType.INT:
        ids = range(int(parameter.lower), int(parameter.upper) + 1)
    elif isinstance(parameter, ChoiceParameter):
        ids = parameter.values
    if len(ids) != beams:
        raise UnsupportedError(
            f"parameter {name!r} must be an int range or a choice, with one value for each of the "
            f"codebook's {beams} beams; it is {parameter}"
        )
    # The codebook's own numbers name their beams, in whatever order they are listed.
    return name, tuple(sorted(ids) if set(ids) == set(range(beams)) else ids)
