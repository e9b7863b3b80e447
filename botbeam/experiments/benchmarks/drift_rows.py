"""The time of a round of `DriftOptimizer`, beside a stock loop and beside its older self."""

import itertools
import time
from collections.abc import Iterator
from typing import Any

import torch

from botbeam.experiments.benchmarks.timing import Result
from botbeam.experiments.drifting.play import optimizer_for
from botbeam.experiments.drifting.problems import DriftingProblem
from botbeam.experiments.drifting.rivals import REFIT_EVERY, StockLoop

# Each time is the mean over so many rounds, so that each holds one of the stock loop's fits.
_BLOCK = REFIT_EVERY
_DIM = 3


def drift_rows(quick: bool) -> Iterator[Result]:
    blocks = 1 if quick else 9
    for family in ("free",) if quick else ("free", "each", "budget"):
        problem = _problem(family, _BLOCK * (1 + blocks))
        runs = (
            _blocks(optimizer_for(problem, family, 0), problem),
            _blocks(StockLoop(problem.dim, len(problem.spread), problem.rounds), problem),
        )
        ours, theirs = zip(*zip(*runs, strict=True), strict=True)
        what = f"DriftOptimizer, {family}, {len(problem.spread)} outputs"
        note = f"rounds {_BLOCK + 1} to {problem.rounds}, {_DIM} inputs"
        yield Result.of(what, "a stock loop with time as an input", ours, theirs, note)
    yield _ageing(*((20, 30, 1) if quick else (200, 2_000, 5)))


def _ageing(early: int, late: int, blocks: int) -> Result:
    problem = _problem("each", late + blocks * _BLOCK)
    optimizers = [optimizer_for(problem, "each", 0) for _ in range(2)]
    runs = [_blocks(optimizer, problem) for optimizer in optimizers]
    for run, start in zip(runs, (early, late), strict=True):
        list(itertools.islice(run, start // _BLOCK - 1))
    young, old = zip(*itertools.islice(zip(*runs, strict=False), blocks), strict=True)
    sizes = [len(optimizer.to_bytes()) for optimizer in optimizers]
    note = f"state {sizes[0]:,} and {sizes[1]:,} bytes"
    what = f"DriftOptimizer at round {early:,}"
    return Result.of(what, f"itself at round {late:,}", young, old, note)


def _problem(family: str, rounds: int) -> DriftingProblem:
    """The first with three inputs and no choices."""
    problems = (DriftingProblem(seed, family != "free", rounds) for seed in itertools.count())
    return next(each for each in problems if each.dim == _DIM and not each.has_choices)


def _blocks(optimizer: Any, problem: DriftingProblem) -> Iterator[float]:
    """After one block of history, the mean seconds of `ask` and `tell` in each block."""
    for t in range(_BLOCK):
        x = torch.from_numpy(problem.points[t, None])
        optimizer.tell(x, problem.read(x, t))
    for first in range(_BLOCK, problem.rounds, _BLOCK):
        start = time.perf_counter()
        for t in range(first, first + _BLOCK):
            x = optimizer.ask()
            optimizer.tell(x, problem.read(x, t))
        yield (time.perf_counter() - start) / _BLOCK
