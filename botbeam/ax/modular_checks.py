"""Refusing what Ax's modular generator would get wrong without a word.

Ax shows an input constructor only tensors, from which a limit's other terms, a changed limit and
failed trials have already gone. So the checks look for the adapter among their callers, and only
read from it. Where there is none, as when BoTorch is used alone, there is nothing to check.
"""

import inspect
import math

from ax.adapter.torch import TorchAdapter
from ax.core.outcome_constraint import OutcomeConstraint
from ax.core.trial_status import TrialStatus
from ax.core.types import ComparisonOp

from botbeam.ax.trials import outcomes_of

ADVICE = "use botbeam.ax.drift_strategy, which handles that"


def check_limits() -> None:
    """Each of the experiment's limits must reach the acquisition function."""
    if (adapter := _calling_adapter()) is None:
        return
    cached = adapter._optimization_config.outcome_constraints  # type: ignore[union-attr]
    for limit in _limits_of(adapter):
        if len(limit.metric_names) > 1:
            raise ValueError(
                f"Ax's modular generator drops all but one term of {limit.expression!r}; {ADVICE}"
            )
        if not any(_implies(old, limit) for old in cached):
            raise ValueError(
                f"Ax's modular generator keeps the limits that it began with, and would ignore "
                f"{limit.expression!r}; set a new generation strategy, or {ADVICE}"
            )


def check_trials(burst: float) -> None:
    """Each violation must reach the bucket, and a token must be left that can come back."""
    if (adapter := _calling_adapter()) is None:
        return
    experiment = adapter._experiment
    abandoned = experiment.trials_by_status[TrialStatus.ABANDONED]
    if len(abandoned) >= math.floor(burst):
        raise ValueError(
            f"in Ax's modular generator an abandoned trial holds its token for ever, and "
            f"{len(abandoned)} of them leave none of burst={burst:g}; {ADVICE}"
        )
    for outcome in outcomes_of(experiment.trials_by_status[TrialStatus.FAILED], experiment):
        for limit in _limits_of(adapter):
            name = limit.metric_names[0]
            readings = (arm.get(name, math.nan) for arm in outcome.readings.values())
            if not limit.relative and any(_excess(limit, value) > 0 for value in readings):
                raise ValueError(
                    f"trial {outcome.trial.index} broke {limit.expression!r} and was marked "
                    f"failed, so Ax's modular generator hides it from the budget; {ADVICE}"
                )


def _calling_adapter() -> TorchAdapter | None:
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_code.co_name == "gen" and isinstance(frame.f_locals.get("self"), TorchAdapter):
            # Limits that were passed to this very call take the place of the experiment's.
            given = frame.f_locals.get("optimization_config")
            adapter = frame.f_locals["self"]
            return adapter if given is None or given is adapter._optimization_config else None
        frame = frame.f_back
    return None


def _limits_of(adapter: TorchAdapter) -> list[OutcomeConstraint]:
    config = adapter._experiment.optimization_config
    return [] if config is None else config.outcome_constraints


def _excess(limit: OutcomeConstraint, value: float) -> float:
    sign = 1 if limit.op == ComparisonOp.LEQ else -1
    return sign * (limit.metric_weights[0][1] * value - limit.bound)


def _implies(old: OutcomeConstraint, new: OutcomeConstraint) -> bool:
    """Whether all that keeps the `old` limit keeps the `new` one."""
    if (old.metric_weights, old.op, old.relative) != (new.metric_weights, new.op, new.relative):
        return False
    return old.bound <= new.bound if new.op == ComparisonOp.LEQ else old.bound >= new.bound
