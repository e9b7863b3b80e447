"""How Ax's modular BoTorch generator builds the acquisition functions.

Ax gives the objective as weights and the constraints as `A·y ≤ b`, both after its transforms.
The outputs `A·y − b` therefore cross zero where the user's limits are.
"""

import math
from collections.abc import Mapping
from typing import Any, NoReturn

import torch
from ax.storage.botorch_modular_registry import register_acquisition_function
from botorch.acquisition.input_constructors import (
    ACQF_INPUT_CONSTRUCTOR_REGISTRY,
    acqf_input_constructor,
)
from botorch.acquisition.objective import PosteriorTransform, ScalarizedPosteriorTransform
from botorch.exceptions import UnsupportedError
from botorch.models.model import Model
from botorch.utils.datasets import SupervisedDataset
from torch import Tensor

from botbeam.acquisition import BudgetedUCB, CompliantUCB, PrimalDualUCB
from botbeam.acquisition.compliant_ucb import DEFAULT_WIDTH
from botbeam.acquisition.marginals import marginals
from botbeam.acquisition.primal_dual import PerConstraint
from botbeam.ax.modular.limits import check_limits
from botbeam.ax.modular.linear_outputs import LinearOutputs

# For outcomes that Ax has standardised.
_DUAL_STEP = 0.3


def register() -> None:
    for kind, constructor in ((CompliantUCB, _compliant), (PrimalDualUCB, _primal_dual)):
        register_acquisition_function(kind)
        if kind not in ACQF_INPUT_CONSTRUCTOR_REGISTRY:
            acqf_input_constructor(kind)(constructor)
    # Ax opens a saved experiment only if it knows the class that the strategy names.
    register_acquisition_function(BudgetedUCB)
    # Without BoTorch's wrapper, which would complain of the options first.
    ACQF_INPUT_CONSTRUCTOR_REGISTRY.setdefault(BudgetedUCB, _refuse_budget)


def _refuse_budget(*arguments: Any, **options: Any) -> NoReturn:
    raise ValueError(
        "BudgetedUCB cannot keep its budget in Ax's modular generator, which hides failed trials "
        "from it; call client.set_generation_strategy(botbeam.ax.drift_strategy(budget=..., "
        "safe_action=...)), which goes on from the trials so far"
    )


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
    training_data: SupervisedDataset | Mapping[Any, SupervisedDataset] | None = None,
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
