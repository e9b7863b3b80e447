"""Scenarios × policies × seeds, run in parallel, resumable, and written as a tidy CSV."""

import itertools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch

from botbeam._core.checks import Device, TooLargeError, check_device, check_dtype, check_integer
from botbeam.experiments.running.catalogue import FAST_POLICIES, PolicyMaker
from botbeam.experiments.running.fingerprint import fingerprint
from botbeam.experiments.running.kept import Task, kept_or_done
from botbeam.experiments.running.makers import Policies, policy_makers
from botbeam.experiments.running.results import as_csv
from botbeam.experiments.running.runner import run
from botbeam.experiments.scoring.report import figures_by_link
from botbeam.io.atomic import FilePath, write_atomically
from botbeam.policies import BeamTracker, Policy
from botbeam.radio.budget import BURST, FULL_POWER, Budget
from botbeam.radio.environment import Environment
from botbeam.radio.protocols import Protocol, get_protocol
from botbeam.radio.scenarios import Scenario, get_scenario

MAX_RUNS = 1_000_000
# An interruption loses the batch that is under way.
_MOST_SEEDS_AT_ONCE = 4_096


def run_study(
    out: FilePath,
    scenarios: Sequence[str] | Mapping[str, Scenario],
    policies: Policies = FAST_POLICIES,
    seeds: int = 10,
    *,
    slots: int | None = None,
    protocol: Protocol | str | None = None,
    budget: float | None = None,
    burst: float = BURST,
    backoffs_db: Sequence[float] = FULL_POWER,
    jobs: int | None = None,
    scheduler: str | None = None,
    device: Device = None,
    dtype: torch.dtype = torch.float64,
    compile: bool | str = False,
    progress: bool = False,
) -> list[dict[str, Any]]:
    """Run every combination, write `results.csv` in `out`, and return its rows.

    Each run is kept in `out/runs` as it finishes, and a later call does only the missing ones.
    Runs with other settings, or by another botbeam, are not reused. A function of yours is known
    by its name alone, so rename it when you change it.

    Args:
        out: A folder, which is made if need be.
        scenarios: Names from `SCENARIOS`, or your own by name.
        policies: As in `compare`, so your own too.
        seeds: Seeds 0 to `seeds - 1` are run.
        slots: The length of a run. By default each scenario's own.
        protocol: Stands in for each scenario's own.
        budget: With `burst` and `backoffs_db`, as in `compare`.
        jobs: Local processes. By default one for each core, or one in all for batches.
        scheduler: The address of a Dask scheduler, to use its workers instead.
        device: Off the CPU, the seeds of each scenario and policy run as one batch.
        compile: As for `BeamTracker`. It makes batches on a CPU too.

    Example:
        >>> rows = run_study("study", ["walking"], ["sweep"], seeds=2, slots=50, jobs=1)
    """
    if not isinstance(scenarios, Mapping):
        scenarios = {name: get_scenario(name) for name in scenarios}
    makers = policy_makers(policies)
    count = len(scenarios) * len(makers) * check_integer("seeds", seeds)
    check_integer("scenarios × policies × seeds", count, 1, MAX_RUNS)
    if slots is not None:
        check_integer("slots", slots)
    if scheduler is None:
        device = device or check_device(None)
        check_device(device)
    settings: dict[str, Any] = {
        "slots": slots,
        "device": str(device or "cpu"),
        "dtype": check_dtype(dtype),
        "budget": Budget.of(budget, burst, backoffs_db),
    }
    if protocol is not None:
        settings["protocol"] = get_protocol(protocol)
    batched = bool(compile) or not settings["device"].startswith("cpu")
    pairs = {
        (s, p): fingerprint(settings, s, scenarios[s], p, makers[p])
        for s, p in itertools.product(scenarios, makers)
    }
    cells = list(itertools.product(scenarios, makers, range(seeds)))

    def plan(missing: list[int]) -> Iterator[Task]:
        for numbers in _stretches(missing, seeds, _MOST_SEEDS_AT_ONCE if batched else 1):
            scenario, policy, first = cells[numbers[0]]
            cell = _Cell(scenarios[scenario], makers[policy], settings, compile)
            yield numbers, (cell, range(first, first + len(numbers)), batched)

    figures = kept_or_done(
        out,
        [f"{pairs[s, p]}-{seed}" for s, p, seed in cells],
        _play,
        plan,
        jobs=1 if batched and jobs is None else jobs,
        scheduler=scheduler,
        progress=progress,
    )
    rows = [
        {"scenario": scenario, "policy": policy, "seed": seed, **found}
        for (scenario, policy, seed), found in zip(cells, figures, strict=True)
    ]
    write_atomically(Path(out) / "results.csv", as_csv(rows))
    return rows


class _Cell(NamedTuple):
    scenario: Scenario
    make: PolicyMaker
    settings: dict[str, Any]
    compile: bool | str

    def environment(self, seed: int, batch_size: int | None) -> Environment:
        settings = dict(self.settings)
        protocol = settings.pop("protocol", None)
        budget = settings.pop("budget")
        environment = self.scenario.environment(seed=seed, batch_size=batch_size, **settings)
        return environment.with_protocol(protocol).with_budget(budget)

    def figures(self, policy: Policy, environment: Environment) -> list[dict[str, Any]]:
        if self.compile and isinstance(policy, BeamTracker):
            policy.use_engine("torch", self.compile)
        rows = figures_by_link(run(policy, environment))
        return [{"slots": environment.num_slots} | row for row in rows]


def _stretches(numbers: list[int], seeds: int, longest: int) -> Iterator[list[int]]:
    """The runs' numbers, cut so that each part has one cell's seeds in a row."""
    places = enumerate(numbers)
    for _, part in itertools.groupby(places, lambda p: (p[1] - p[0], p[1] // seeds)):
        stretch = [number for _, number in part]
        yield from (stretch[first : first + longest] for first in range(0, len(stretch), longest))


def _play(cell: _Cell, seeds: range, batched: bool) -> list[dict[str, Any]]:
    try:
        if batched and (rows := _as_batch(cell, seeds)):
            return rows
    except (TooLargeError, torch.OutOfMemoryError):
        if len(seeds) == 1:
            raise
        half = len(seeds) // 2
        return _play(cell, seeds[:half], True) + _play(cell, seeds[half:], True)
    rows = []
    for seed in seeds:
        environment = cell.environment(seed, None)
        rows += cell.figures(cell.make(environment, seed), environment)
    return rows


def _as_batch(cell: _Cell, seeds: range) -> list[dict[str, Any]]:
    """Nothing, if the user's own function cannot make a batch."""
    environment = cell.environment(seeds[0], len(seeds))
    try:
        policy = cell.make(environment, seeds[0])
        if policy.batch_size == len(seeds):
            return cell.figures(policy, environment)
        reason = "it ignores the environment's batch_size"
    except (TooLargeError, torch.OutOfMemoryError):
        raise
    except (IndexError, RuntimeError, TypeError, ValueError) as error:
        reason = str(error)
    warnings.warn(f"a policy's seeds run one by one, since a batch fails: {reason}", stacklevel=2)
    return []
