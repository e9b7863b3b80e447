"""The one loop that plays a policy against an environment."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from botbeam._runtime.progress import ProgressBar, progress_bar
from botbeam.experiments.running.catalogue import FAST_POLICIES, PolicyMaker
from botbeam.experiments.running.makers import Policies, policy_makers
from botbeam.experiments.running.transmitter import Transmitter
from botbeam.experiments.scoring.metrics import Run
from botbeam.experiments.scoring.oracle import Oracle
from botbeam.policies.base import Policy
from botbeam.radio.budget import BURST, FULL_POWER, Budget
from botbeam.radio.environment import Environment
from botbeam.radio.protocols import Protocol


def run(
    policy: Policy,
    environment: Environment,
    *,
    protocol: Protocol | str | None = None,
    budget: float | None = None,
    burst: float = BURST,
    backoffs_db: Sequence[float] = FULL_POWER,
) -> Run:
    """Play every slot, and judge the beams that carried data.

    A tracker with a budget of its own chooses its power, and needs none here. With `budget`, any
    other policy gets the same bucket of tokens and a plain rule for its power, under `Probing`.

    Args:
        policy: A fresh one, for the environment's codebook, limits and batch.
        environment: What to play.
        protocol: Stands in for the environment's.
        budget: The share of slots that may be read over a limit.
        burst: How many violations may come on top of that share, in any stretch of slots.
        backoffs_db: The radio's power steps, in dB under full power.

    Example:
        >>> tracker = BeamTracker(radio.codebook, radio.thresholds, unit="amplitude")
        >>> run(tracker, radio).summary()
    """
    limited = environment.with_budget(Budget.of(budget, burst, backoffs_db))
    return judged(policy, limited.with_protocol(protocol))


def compare(
    environment: Environment,
    policies: Policies = FAST_POLICIES,
    *,
    seed: int = 0,
    protocol: Protocol | str | None = None,
    budget: float | None = None,
    burst: float = BURST,
    backoffs_db: Sequence[float] = FULL_POWER,
    progress: bool = False,
) -> dict[str, Run]:
    """Run policies on the same channel and the same noise.

    Each is a name from `POLICIES`, your own as "module:Class", a subclass of `Policy`, or a
    function `(environment, seed) -> Policy`. A dict gives them other names.
    `protocol`, `budget`, `burst` and `backoffs_db` are as in `run`. The tracker is built with them.

    Args:
        environment: One link or a batch.
        policies: Which to run. It returns a `Run` for each, by name. By default, all but
            "drift-gp-ucb", whose slots take milliseconds.
        seed: Each policy's.
        progress: Whether to show a progress bar.

    Example:
        >>> runs = compare(radio, ["tracker", "sweep"], protocol=Sounding(4))
    """
    environment = environment.with_budget(Budget.of(budget, burst, backoffs_db))
    environment = environment.with_protocol(protocol)
    makers = policy_makers(policies)
    oracle = Oracle.of(environment)
    with progress_bar(len(makers) * environment.num_slots, "slot", progress) as bar:
        return {
            name: judged_by_pass(make, seed, environment, oracle, bar)
            for name, make in makers.items()
        }


def judged_by_pass(
    make: PolicyMaker,
    seed: int,
    environment: Environment,
    oracle: Oracle,
    bar: ProgressBar | None = None,
) -> Run:
    """Each of a recording's passes is played by a fresh policy."""
    passes = environment.pass_slots()
    if len(passes) == 1:
        return judged(make(environment, seed), environment, oracle, bar)
    runs = []
    for slots in passes:
        part = environment.during(slots)
        runs.append(judged(make(part, seed), part, oracle._during(slots), bar))
    return Run._joined(runs, oracle)


def judged(
    policy: Policy,
    environment: Environment,
    oracle: Oracle | None = None,
    bar: ProgressBar | None = None,
) -> Run:
    transmitter = Transmitter(policy, environment)
    beams, backoffs_db, violated = _every_slot(transmitter, environment, bar)
    result = Run.of(environment, beams, oracle, backoffs_db=backoffs_db)
    if transmitter.budget is None or violated is None:
        return result
    return replace(result, overdraft=transmitter.budget.overdraft(violated))


def play(policy: Policy, environment: Environment) -> Tensor:
    """The beams that carried data, `[slots]` or `[batch, slots]`, with no judging."""
    return _every_slot(Transmitter(policy, environment), environment, None)[0]


def play_slot(policy: Policy, environment: Environment, slot: int) -> Any:
    """The beam of one slot on its own, in which no switch is under way."""
    return Transmitter(policy, environment).play(slot).beam


def _every_slot(
    transmitter: Transmitter, environment: Environment, bar: ProgressBar | None
) -> list[Any]:
    """Each field of `Sent` along a last axis of slots. A batch's state never leaves its device."""
    slots = []
    for slot in range(environment.num_slots):
        slots.append(transmitter.play(slot))
        if bar is not None:
            bar.update()
    return [_stacked(field, environment.device) for field in zip(*slots, strict=True)]


def _stacked(values: Sequence[Any], device: torch.device) -> Tensor | None:
    if values[0] is None:
        return None
    if isinstance(values[0], Tensor):
        return torch.stack(list(values), -1)
    return torch.from_numpy(np.array(values)).to(device)
