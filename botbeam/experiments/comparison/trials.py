"""Playing entrants on cases: in parallel, and keeping each run so that the work resumes."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, cast

from botbeam.experiments.comparison.entrants import CEILING, Entrant
from botbeam.experiments.comparison.meter import Meter
from botbeam.experiments.comparison.suite import Group
from botbeam.experiments.running.fingerprint import fingerprint
from botbeam.experiments.running.kept import Task, kept_or_done
from botbeam.experiments.running.runner import judged
from botbeam.experiments.scoring.oracle import Oracle
from botbeam.policies import Policy
from botbeam.radio import Environment

FIGURES = (
    *("useful", "violations", "switches", "silent", "overdraft"),
    *("loss_db", "within_1db", "within_3db"),
    *("measurements", "exploring", "us_per_slot"),
)


class Trial(NamedTuple):
    group: Group
    case: str
    seed: int
    policy: str
    entrant: Entrant
    settings: dict[str, Any]


def may_play(name: str, entrant: Entrant, group: Group) -> bool:
    if entrant.slow:
        return name in group.slow
    return not entrant.grids or entrant.grid_for(group) is not None


def play_trials(
    trials: Sequence[Trial], out: Path, placement: dict[str, Any], **workers: Any
) -> list[dict[str, Any]]:
    """Each trial's `FIGURES`, with a `refusal` that says why if the policy could not play."""
    cases = {(trial.group.name, trial.case): trial.group for trial in trials}
    prints = {key: _case_print(group, key[1]) for key, group in cases.items()}
    runs = [
        fingerprint(placement, prints[group.name, case], *rest) for group, case, *rest in trials
    ]

    def plan(missing: list[int]) -> Iterator[Task]:
        # The quick policies share a task, and so an environment. The slow ones start first.
        shared = defaultdict(list)
        for index in missing:
            trial = trials[index]
            alone = index if trial.entrant.slow else -1
            shared[alone, trial.group.name, trial.case, trial.seed].append(index)
        for key in sorted(shared, key=lambda key: -key[0]):
            yield shared[key], ([trials[index] for index in shared[key]], placement)

    return kept_or_done(out, runs, _play_case, plan, **workers)


def _case_print(group: Group, case: str) -> str:
    source = group.cases[case]
    blocks = source.blocks() if isinstance(source, Environment) else ()
    levels = [fingerprint(block) for _, block in blocks]
    return fingerprint(source, levels, group.protocol, group.slots, group.budget)


def _play_case(trials: list[Trial], placement: dict[str, Any]) -> list[dict[str, Any]]:
    group, case, seed = trials[0][:3]
    environment = group.environment(case, seed, **placement)
    oracle = Oracle.of(environment)
    rows = []
    for trial in trials:
        try:
            rows.append(_play(trial, environment, oracle) | {"refusal": None})
        except NotImplementedError as error:
            rows.append(dict.fromkeys(FIGURES) | {"refusal": str(error) or "not implemented"})
        except ValueError as error:
            raise ValueError(f"{trial.policy}, on {case} under {group.name}: {error}") from error
    return rows


def _play(trial: Trial, environment: Environment, oracle: Oracle) -> dict[str, Any]:
    made = trial.entrant.make(environment, trial.seed, **trial.settings)
    policy, played = made if isinstance(made, tuple) else (made, environment)
    meter = Meter(policy)
    run = judged(cast(Policy, meter), played, oracle)
    figures: dict[str, Any] = {
        name: None if math.isnan(value) else float(value)
        for name, value in (run.summary() | run.alignment()).items()
    }
    figures |= meter.figures()
    if trial.policy == CEILING:
        # Its time would be the simulator's.
        figures |= {"measurements": len(environment.codebook), "us_per_slot": None}
    return {name: figures.get(name) for name in FIGURES}
