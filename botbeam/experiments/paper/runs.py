"""The runs of the paper's study."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from botbeam.experiments.paper.constants import paper_constants
from botbeam.experiments.running.catalogue import PolicyMaker, build
from botbeam.experiments.running.runner import judged
from botbeam.experiments.scoring.oracle import Oracle
from botbeam.experiments.scoring.report import figures_of
from botbeam.models.memory import NeverRestart
from botbeam.policies import RestartGPUCB
from botbeam.radio.scenarios import SCENARIOS

PAPER_SLOTS = 500
WIDTHS: dict[str, dict[str, float]] = {
    "paper": {},
    "2": {"reward_width": 2.0, "constraint_width": 2.0},
}
#: Stands for the β of a policy that is not the paper's.
NO_WIDTH = "-"
VARIANTS: dict[str, dict[str, Any]] = {
    "restart-gp-ucb": {"variation_budget": None},
    "restart-gp-ucb, known budget": {},
    "ckb-ucb": {"memory": NeverRestart()},
}


class PaperRun(NamedTuple):
    scenario: str
    slots: int
    seed: int
    beta: str
    policy: str


def play_channel(
    runs: Sequence[PaperRun], others: Mapping[str, PolicyMaker], placement: dict[str, Any]
) -> list[dict[str, Any]]:
    """Runs that share a channel. A longer one stretches the same changes, so B_Δ is fixed.

    Each gives its `figures`, its `constants` and, at the paper's own length, its `curves`.
    """
    name, slots, seed = runs[0][:3]
    scenario = SCENARIOS[name]
    assert scenario.scene is not None
    changes = tuple(slot * slots // PAPER_SLOTS for slot in scenario.scene.changes)
    scenario = replace(scenario, scene=replace(scenario.scene, changes=changes))
    environment = scenario.environment(slots=slots, seed=seed, **placement)
    constants = paper_constants(environment, scale=1.0)
    oracle = Oracle.of(environment)
    results = []
    for each in runs:
        result: dict[str, Any] = {}
        if each.beta == NO_WIDTH:
            policy = others[each.policy](environment, seed)
        else:
            settings = constants | WIDTHS[each.beta] | VARIANTS[each.policy]
            policy = build(RestartGPUCB, environment, seed, **settings)
            assert isinstance(policy, RestartGPUCB)
            result["constants"] = constants | {
                "first_beta": float(policy.widths[0]),
                "dual_bound": policy.dual_bound,
                f"W of {each.policy}": getattr(policy.memory, "restart_every", slots),
            }
        run = judged(policy, environment, oracle)
        if slots == PAPER_SLOTS:
            result["curves"] = [run.regret.tolist(), run.violation.tolist()]
        results.append(result | {"figures": figures_of(run)})
    return results
