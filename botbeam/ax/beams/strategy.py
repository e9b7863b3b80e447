"""Making a generation strategy, and asking it what it believes."""

from collections.abc import Callable, Iterable
from typing import Any

from ax.adapter.registry import Generators
from ax.api.client import Client
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.generator_spec import GeneratorSpec
from ax.generation_strategy.transition_criterion import MinTrials

from botbeam._core.checks import check_integer
from botbeam.ax.base_node import node_of
from botbeam.ax.beams.node import BeamNode
from botbeam.ax.trials import NAME
from botbeam.policies import BeamTracker, DriftGPUCB, Prediction, RestartGPUCB
from botbeam.radio.codebook import CodebookLike


def generation_strategy(
    codebook: CodebookLike,
    *,
    unit: str,
    seed: int = 0,
    policy: Callable[..., BeamTracker | DriftGPUCB | RestartGPUCB] = BeamTracker,
    sobol_trials: int = 0,
    **settings: Any,
) -> GenerationStrategy:
    """A strategy for an experiment whose one parameter is the beam.

    Its values, in their order, name the codebook's beams. The objective is the target's level,
    and each outcome constraint is a victim's limit.

    With a `budget` for the tracker there is a second parameter, a choice named "backoff_db". Its
    values are the `backoffs_db` and one larger number, which stands for silence.

    Args:
        codebook: A `Codebook`, weights or a number of beams.
        unit: That of the metrics and their bounds: "dB" (or "dBm"), "power" or "amplitude".
        seed: The policy's.
        policy: `BeamTracker`, `DriftGPUCB`, `RestartGPUCB` or `RestartGPUCB.practical`.
        sobol_trials: Quasi-random trials to run first. The policy learns from them too.
        settings: The policy's other arguments, such as `slot_seconds`, `budget` or `horizon`.

    Example:
        >>> beam_client.set_generation_strategy(generation_strategy(64, unit="dBm"))
    """
    if policy not in (BeamTracker, DriftGPUCB, RestartGPUCB, RestartGPUCB.practical):
        raise ValueError(
            "policy must be the class BeamTracker, DriftGPUCB or RestartGPUCB, or "
            f"RestartGPUCB.practical, got {policy!r}"
        )
    if refused := {"thresholds", "batch_size"} & set(settings):
        raise ValueError(
            f"leave out {', '.join(refused)}: an experiment is one link, with its own limits"
        )
    if code := [name for name in ("kernel", "acquisition") if settings.get(name) is not None]:
        raise ValueError(
            f"leave out {' and '.join(code)}: Ax's storage holds no code, and could not give it "
            "back; call the policy's ask and tell yourself"
        )
    node = BeamNode(policy(codebook, unit=unit, seed=seed, **settings))
    # A policy that cannot be saved would otherwise fail later, and cost the user their snapshot.
    node.policy.to_bytes()
    nodes: list[GenerationNode] = [node]
    if check_integer("sobol_trials", sobol_trials, 0):
        if settings.get("budget") is not None:
            raise ValueError("Sobol trials would not keep to the budget; leave out sobol_trials")
        sobol = GeneratorSpec(
            Generators.SOBOL, generator_kwargs={"seed": seed, "deduplicate": False}
        )
        nodes.insert(
            0, GenerationNode("Sobol", [sobol], transition_criteria=[MinTrials(sobol_trials, NAME)])
        )
    return GenerationStrategy(name=NAME, nodes=nodes)


def allow(client: Client, beams: Iterable[Any] | None) -> None:
    """From now on the tracker chooses only among these values of the beam's parameter.

    None allows all again. Sobol trials and `fixed_parameters` are not held to it.

    Args:
        client: An Ax `Client` with this module's `generation_strategy`.
        beams: A list of the parameter's values, or None.

    Example:
        >>> allow(beam_client, [8, 9, 10, 11])
    """
    node = node_of(client, BeamNode, "generation_strategy")
    if not isinstance(node.policy, BeamTracker):
        raise ValueError("only BeamTracker can be held to some beams; use a smaller codebook")
    if beams is not None and (isinstance(beams, str) or not isinstance(beams, Iterable)):
        raise ValueError(f"beams must be a list of the parameter's values, or None, got {beams!r}")
    problem = node.catch_up(client._experiment)
    node.policy.allow(None if beams is None else [problem.beam_of(value) for value in beams])
    client._save_generation_strategy_to_db_if_possible(client._generation_strategy)


def best_beam(client: Client) -> Any:
    """The parameter's value for the policy's best beam now.

    Ax's own best is the highest reading ever, which goes stale. With a budget it is the best at
    full power, and no promise covers its use.

    Args:
        client: An Ax `Client` with this module's `generation_strategy`.

    Example:
        >>> best_beam(beam_client)
    """
    node = node_of(client, BeamNode, "generation_strategy")
    problem = node.catch_up(client._experiment)
    return problem.ids[node.policy.best_at_full_power()]


def predict(client: Client, coverage: float = 0.9) -> Prediction:
    """The policy's beliefs now, with a column for each beam in the codebook's order.

    Rows are the objective, then the outcome constraints in order.

    Args:
        client: An Ax `Client` with this module's `generation_strategy`.
        coverage: The chance that an interval holds the true level.

    Example:
        >>> predict(beam_client).level.shape  # [users, beams]
    """
    node = node_of(client, BeamNode, "generation_strategy")
    node.catch_up(client._experiment)
    return node.policy.predict(coverage)
