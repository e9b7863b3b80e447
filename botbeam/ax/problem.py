"""What an Ax experiment asks for, or why a policy cannot serve it."""

from dataclasses import dataclass

from ax.core.experiment import Experiment
from ax.core.parameter import ChoiceParameter, ParameterType, RangeParameter
from ax.core.types import ComparisonOp
from ax.exceptions.core import UnsupportedError


@dataclass(frozen=True)
class Problem:
    """The beam's parameter, the target's metric, and each victim's metric with its limit."""

    parameter: str
    objective: str
    limits: dict[str, float]

    @classmethod
    def of(cls, experiment: Experiment, beams: int) -> "Problem":
        parameter, config = _beam_parameter(experiment, beams), experiment.optimization_config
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
            name, limit = constraint.metric_names[0], constraint.bound / weight
            limits[name] = min(limit, limits.get(name, limit))
        return cls(parameter, objective.metric_names[0], limits)


def _beam_parameter(experiment: Experiment, beams: int) -> str:
    space = experiment.search_space
    if len(space.parameters) != 1 or space.parameter_constraints:
        raise UnsupportedError(
            "the search space must be one parameter, the beam, with no parameter constraints; "
            f"it has {', '.join(space.parameters)}"
        )
    ((name, parameter),) = space.parameters.items()
    covers = False
    if isinstance(parameter, RangeParameter):
        covers = (parameter.lower, parameter.upper) == (0, beams - 1)
    elif isinstance(parameter, ChoiceParameter):
        covers = set(parameter.values) == set(range(beams))
    if parameter.parameter_type != ParameterType.INT or not covers:
        raise UnsupportedError(
            f"parameter {name!r} must be an int range or choice of the codebook's beams, "
            f"0 to {beams - 1}; it is {parameter}"
        )
    return name
