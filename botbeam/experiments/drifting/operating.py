"""Running the project's machines with `DriftOptimizer` and its rivals, and scoring that."""

import itertools
import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch

from botbeam.experiments.drifting.machines import MACHINES, Machine
from botbeam.experiments.drifting.rivals import SPSA, StockLoop
from botbeam.experiments.running.workers import in_order
from botbeam.optim import DriftOptimizer

PLAYERS = {"optimizer": "`DriftOptimizer`", "spsa": "SPSA, tuned", "stock": "Stock BoTorch"}
#: The table's seeds start here. Constants are chosen on those from 0.
TABLE_SEEDS = 10_000
_SPSA_GAINS = list(itertools.product((0.005, 0.01, 0.02, 0.04, 0.08), (0.1, 0.3, 0.6, 1.2)))
_TUNING_SEEDS = 12


class Outcome(NamedTuple):
    #: Over that of holding the first setting.
    loss: float
    #: The shares of the points that gave no reading, and that broke a limit.
    unread: float
    violations: float


def optimizer_of(machine: Machine, seed: int) -> DriftOptimizer:
    bounds = [[0.0] * machine.dim, [1.0] * machine.dim]
    return DriftOptimizer(
        bounds, num_constraints=machine.constraints, period=machine.period, seed=seed
    )


def operated(player: Any, machine: Machine) -> Iterator[np.ndarray]:
    """Tell the first setting, play, and give each later round's points once they are told."""
    for t in range(machine.rounds):
        X = player.ask(machine.arms) if t else torch.from_numpy(machine.start[None])
        Y = torch.from_numpy(machine.read(X.numpy(), t))
        known = torch.full_like(Y, machine.noise**2) if machine.knows_noise else None
        player.tell(X, Y, Yvar=known)
        if t:
            yield X.numpy()


def outcome_of(player: Any, machine: Machine) -> Outcome:
    rows = []
    for t, X in enumerate(operated(player, machine), 1):
        truth = machine.truth(X, t)
        losses = machine.loss(X, t).mean(), machine.loss(machine.start[None], t)[0]
        rows.append([*losses, np.isnan(truth[:, 0]).mean(), (truth[:, 1:] > 0).any(1).mean()])
    loss, held, unread, violations = np.mean(rows, 0)
    return Outcome(loss / held, unread, violations)


def operate(player: str, name: str, seed: int, gains: tuple[float, float] = (0, 0)) -> Outcome:
    """One run. `gains` are SPSA's probe, and its step in probes."""
    machine = MACHINES[name](seed)
    if player == "optimizer":
        return outcome_of(optimizer_of(machine, seed), machine)
    if player == "spsa":
        return outcome_of(SPSA(machine.start, gains[0], gains[0] * gains[1], seed), machine)
    with warnings.catch_warnings(action="ignore"):
        stock = StockLoop(machine.dim, 1 + machine.constraints, machine.rounds, seed)
        return outcome_of(stock, machine)


def tuned_gains(name: str) -> tuple[float, float]:
    """SPSA's best for a kind of machine, on other seeds than the table's."""

    def mean_log_loss(gains: tuple[float, float]) -> float:
        losses = [operate("spsa", name, seed, gains).loss for seed in range(_TUNING_SEEDS)]
        return float(np.log(losses).mean())

    return min(_SPSA_GAINS, key=mean_log_loss)


def machines_table(problems: int, jobs: int | None = None) -> Iterator[str]:
    """The lines of a Markdown table, with each player's geometric mean losses."""
    seeds = math.ceil(problems / len(MACHINES))
    gains = in_order(tuned_gains, [(name,) for name in MACHINES], jobs)
    columns = [*(name.title() for name in MACHINES), "All", "Worst run", "No reading"]
    yield f"| Loss | {' | '.join(columns)} |"
    yield "|---" * (1 + len(columns)) + "|"
    for player, label in PLAYERS.items():
        tasks = [
            (player, name, TABLE_SEEDS + seed, tuned)
            for name, tuned in zip(MACHINES, gains, strict=True)
            for seed in range(seeds)
        ]
        losses, unread, _ = np.transpose(in_order(operate, tasks, jobs))
        logs = np.log(losses).reshape(len(MACHINES), seeds)
        figures = [*np.exp(logs.mean(1)), np.exp(logs.mean()), losses.max()]
        yield f"| {label} | {' | '.join(f'{x:.2f}' for x in figures)} | {unread.mean():.1%} |"
