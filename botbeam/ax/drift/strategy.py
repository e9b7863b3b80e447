"""`DriftOptimizer` as an Ax generation strategy."""

import math
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import numpy as np
from ax.api.client import Client
from ax.core.types import TParameterization
from ax.generation_strategy.generation_strategy import GenerationStrategy

from botbeam._core.checks import check_number
from botbeam._core.times import is_dated
from botbeam.ax.base_node import node_of
from botbeam.ax.drift.node import DriftNode, Settings
from botbeam.ax.trials import NAME
from botbeam.optim import DriftOptimizer


def drift_strategy(
    *,
    limit: str = "each",
    budget: float | None = None,
    burst: float | None = None,
    safe_action: Mapping[str, Any] | None = None,
    max_points: int | None = None,
    seed: int = 0,
    search: str | None = None,
    max_step: Mapping[str, float] | None = None,
    period: float | timedelta | None = None,
) -> GenerationStrategy:
    """A strategy for any experiment with one objective, whose outcomes change with time.

    The arguments are `DriftOptimizer`'s, and its limits are the experiment's outcome constraints.

    Args:
        safe_action: With a budget, parameters' values that break no limit. A parameter that it
            leaves out keeps the candidate's own value.
        search: The status quo and the attached trials are the history that it goes by.
        max_step: The most that a parameter may move from the latest trial, by name and in its own
            units. A parameter that it leaves out moves freely.
        period: A `timedelta` goes by the data's `start_time` and `end_time`, or else by when the
            trials began. A number counts rounds, or seconds where the data have dates.

    Example:
        >>> strategy = drift_strategy(budget=0.05, safe_action={"power": 0.0})
        >>> client.set_generation_strategy(strategy)
    """
    settings: dict[str, Any] = {"limit": limit, "budget": budget, "burst": burst}
    settings |= {"max_points": max_points, "seed": seed, "search": search, "period": period}
    # The experiment is not known yet, so a stand-in checks the settings.
    stand_in = None if safe_action is None else [0.0]
    checked = DriftOptimizer([[0], [1]], num_constraints=1, safe_action=stand_in, **settings)
    steps = _plain_steps(max_step)
    node = DriftNode(Settings(checked.settings(), _plain(safe_action), steps, is_dated(period)))
    return GenerationStrategy(name=NAME, nodes=[node])


def best_parameters(
    client: Client, fixed_parameters: TParameterization | None = None
) -> TParameterization:
    """`DriftOptimizer.best`: the best parameters for now that keep the limits, tried or not.

    Args:
        client: An Ax `Client` with `drift_strategy`.
        fixed_parameters: Values to hold, such as a context, by the parameters' names.

    Example:
        >>> best_parameters(client)  # {"power": ...}
    """
    node = node_of(client, DriftNode, "drift_strategy")
    optimizer = node.catch_up(client._experiment)
    fixed = fixed_parameters or {}
    return node.space.decode(optimizer.best(node.space.held("fixed_parameters", fixed))[0], fixed)


def _plain_steps(max_step: Any) -> dict[str, float] | None:
    if max_step is None:
        return None
    if not isinstance(max_step, Mapping):
        raise ValueError(
            f"max_step must give steps by parameters' names, such as {{'power': 2.0}}, "
            f"got {max_step!r}"
        )
    steps = {name: step for name, step in max_step.items() if step != math.inf}
    return {name: check_number(f"max_step[{name!r}]", x, above=0) for name, x in steps.items()}


def _plain(safe_action: Any) -> dict[str, Any] | None:
    """In types that can be saved. NaN says the same as leaving a parameter out."""
    if safe_action is None:
        return None
    items = safe_action.items() if isinstance(safe_action, Mapping) else ()
    values = {name: x.item() if isinstance(x, np.generic) else x for name, x in items if x == x}
    if not values or not all(isinstance(x, str | int | float) for x in values.values()):
        raise ValueError(
            "safe_action must give parameters' values by name, such as {'power': 0.0}, "
            f"got {safe_action!r}"
        )
    return values
