"""Refusing the limits that Ax's modular generator would get wrong without a word.

Ax shows an input constructor only tensors, from which a limit's other terms and a changed limit
have already gone. So the check looks for the adapter among its callers, and only reads from it.
Where there is none, as when BoTorch is used alone, there is nothing to check.
"""

import inspect

from ax.adapter.torch import TorchAdapter
from ax.core.outcome_constraint import OutcomeConstraint
from ax.core.types import ComparisonOp

_ADVICE = "use botbeam.ax.drift_strategy, which handles that"


def check_limits() -> None:
    """Each of the experiment's limits must reach the acquisition function."""
    if (adapter := _calling_adapter()) is None:
        return
    cached = adapter._optimization_config.outcome_constraints  # type: ignore[union-attr]
    config = adapter._experiment.optimization_config
    for limit in [] if config is None else config.outcome_constraints:
        if len(limit.metric_names) > 1:
            raise ValueError(
                f"Ax's modular generator drops all but one term of {limit.expression!r}; {_ADVICE}"
            )
        if not any(_implies(old, limit) for old in cached):
            raise ValueError(
                f"Ax's modular generator keeps the limits that it began with, and would ignore "
                f"{limit.expression!r}; set a new generation strategy, or {_ADVICE}"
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


def _implies(old: OutcomeConstraint, new: OutcomeConstraint) -> bool:
    """Whether all that keeps the `old` limit keeps the `new` one."""
    if (old.metric_weights, old.op, old.relative) != (new.metric_weights, new.op, new.relative):
        return False
    return old.bound <= new.bound if new.op == ComparisonOp.LEQ else old.bound >= new.bound
