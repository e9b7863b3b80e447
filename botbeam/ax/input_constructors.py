"""How Ax's modular BoTorch generator builds the acquisition functions.

Ax gives the objective as weights and the constraints as `A·y ≤ b`, both after its transforms.
The outputs `A·y − b` therefore cross zero where the user's limits are.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import torch
from ax.storage.botorch_modular_registry import register_acquisition_function
from botorch.acquisition.input_constructors import (
    ACQF_INPUT_CONSTRUCTOR_REGISTRY,
    acqf_input_constructor,
)
from botorch.acquisition.objective import PosteriorTransform, ScalarizedPosteriorTransform
from botorch.exceptions import UnsupportedError
from botorch.models.model import Model
from torch import Tensor

from botbeam.acquisition import BudgetedUCB, CompliantUCB, PrimalDualUCB
from botbeam.acquisition.compliant_ucb import DEFAULT_WIDTH
from botbeam.acquisition.marginals import marginals
from botbeam.acquisition.primal_dual import PerConstraint
from botbeam.ax.linear_outputs import LinearOutputs
from botbeam.ax.modular_checks import ADVICE, check_limits, check_trials
from botbeam.ax.training_data import TrainingData, readings_of

# For outcomes that Ax has standardised.
_DUAL_STEP = 0.3
# Ax passes a standardised bound through text, and so rounds it otherwise than the readings.
_ROUNDING = 1e-12


def register() -> None:
    constructors: dict[Any, Any] = {
        BudgetedUCB: _budgeted,
        CompliantUCB: _compliant,
        PrimalDualUCB: _primal_dual,
    }
    for kind, constructor in constructors.items():
        register_acquisition_function(kind)
        if kind not in ACQF_INPUT_CONSTRUCTOR_REGISTRY:
            acqf_input_constructor(kind)(constructor)


def _budgeted(
    model: Model,
    safe_action: Sequence[float],
    budget: float,
    training_data: TrainingData | None = None,
    bounds: Sequence[tuple[float, float]] | None = None,
    posterior_transform: PosteriorTransform | None = None,
    constraints_tuple: tuple[Tensor, Tensor] | None = None,
    ref_point: Tensor | None = None,
    X_pending: Tensor | None = None,
    burst: float = 10,
    width: float = 2.0,
) -> dict[str, Any]:
    if bounds is not None and len(safe_action) != len(bounds):
        raise ValueError(
            f"safe_action must have the {len(bounds)} inputs of Ax's model, got {safe_action!r}. "
            f"If trials end at different progressions, Ax makes that an input too; {ADVICE}"
        )
    if bounds is not None and not all(
        low <= x <= high for x, (low, high) in zip(safe_action, bounds, strict=True)
    ):
        raise ValueError(
            f"safe_action must lie in the search space as Ax has transformed it, {list(bounds)}, "
            f"got {safe_action!r}"
        )
    outputs = _reward_then_constraints(model, posterior_transform, constraints_tuple, ref_point)
    inputs: dict[str, Any] = {"model": outputs, "safe_action": safe_action, "budget": budget}
    inputs |= {"burst": burst, "width": width}
    check_trials(burst)
    if training_data is not None:
        readings = readings_of(model, training_data)
        if isinstance(outputs, LinearOutputs):
            terms = outputs.weights * readings[:, None]
            readings = terms.where(outputs.weights != 0, 0).sum(-1) + outputs.offsets
            on_the_limit = readings.abs() <= _ROUNDING * outputs.offsets.abs().clamp_min(1)
            readings = readings.masked_fill(on_the_limit, 0)
        inputs |= _bucket_after(BudgetedUCB(**inputs), readings)
    return inputs | {"X_pending": X_pending}


def _bucket_after(full: BudgetedUCB, outcomes: Tensor) -> dict[str, float]:
    """The tokens and the dual after one round for each of the `outcomes [n, outputs]`."""
    for outcome in outcomes[:, None]:
        full._end_round()
        full._charge(outcome)
        # Only a trial that came from elsewhere can overdraw, and the promise is not about those.
        full.tokens.clamp_(min=0)
    return {"tokens": float(full.tokens), "dual": float(full.dual)}


def _compliant(
    model: Model,
    posterior_transform: PosteriorTransform | None = None,
    constraints_tuple: tuple[Tensor, Tensor] | None = None,
    ref_point: Tensor | None = None,
    X_pending: Tensor | None = None,
    caution: float = 1.0,
    width: float = DEFAULT_WIDTH,
) -> dict[str, Any]:
    model = _reward_then_constraints(model, posterior_transform, constraints_tuple, ref_point)
    return {"model": model, "caution": caution, "width": width, "X_pending": X_pending}


def _primal_dual(
    model: Model,
    training_data: TrainingData | None = None,
    posterior_transform: PosteriorTransform | None = None,
    constraints_tuple: tuple[Tensor, Tensor] | None = None,
    ref_point: Tensor | None = None,
    X_pending: Tensor | None = None,
    reward_width: float = 2.0,
    constraint_width: PerConstraint = 2.0,
    reward_bound: float = math.inf,
    constraint_bound: PerConstraint = math.inf,
    dual_step: PerConstraint = _DUAL_STEP,
    dual_bound: PerConstraint = math.inf,
    dual: PerConstraint = 0.0,
) -> dict[str, Any]:
    inputs: dict[str, Any] = {
        "model": _reward_then_constraints(model, posterior_transform, constraints_tuple, ref_point),
        "reward_width": reward_width,
        "constraint_width": constraint_width,
        "reward_bound": reward_bound,
        "constraint_bound": constraint_bound,
        "dual_step": dual_step,
        "dual_bound": dual_bound,
        "dual": dual,
    }
    if isinstance(training_data, Mapping):
        training_data = max(training_data.values(), key=lambda dataset: len(dataset.X))
    if training_data is not None:
        inputs["dual"] = _dual_after(PrimalDualUCB(**inputs), training_data.X)
    return inputs | {"X_pending": X_pending}


@torch.no_grad()
def _dual_after(first: PrimalDualUCB, trials: Tensor) -> Tensor:
    """φ after one step for each of the `trials [n, d]`, by the model's mean there.

    Ax builds the function anew for each trial, and scales the outcomes anew. A φ worked out from
    the trials is always on the present scale, and is whole after any reload.
    """
    mean = marginals(first.model, trials[:, None])[0]
    excess = mean.reshape(len(trials), -1, mean.shape[-1]).mean(1)[:, 1:].to("cpu", torch.float64)
    step, largest, bound = (
        torch.as_tensor(value, dtype=excess.dtype, device=excess.device)
        for value in (first.dual_step, first.constraint_bound, first.dual_bound)
    )
    dual = first.dual.to(excess)
    for change in step * excess.clamp(-largest, largest):
        dual = (dual + change).clamp_min(0).minimum(bound)
    return dual


def _reward_then_constraints(
    model: Model,
    objective: PosteriorTransform | None,
    constraints: tuple[Tensor, Tensor] | None,
    ref_point: Tensor | None,
) -> Model:
    if ref_point is not None:
        raise UnsupportedError("there must be one objective; give several a weight each in one sum")
    check_limits()
    if objective is None and constraints is None:
        return model
    if not isinstance(objective, ScalarizedPosteriorTransform):
        raise UnsupportedError("posterior_transform must be a ScalarizedPosteriorTransform")
    weights = objective.get_buffer("weights")[None]
    offsets = weights.new_full((1,), objective.offset)
    if constraints is not None:
        weights = torch.cat([weights, constraints[0].to(weights)])
        offsets = torch.cat([offsets, -constraints[1].to(weights).flatten()])
    return LinearOutputs(model, weights, offsets)
