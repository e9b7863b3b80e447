"""The time of a round of `DriftOptimizer`, beside a stock loop and beside its older self."""

import itertools
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import torch
from botorch.acquisition import UpperConfidenceBound
from botorch.acquisition.analytic import LogConstrainedExpectedImprovement
from botorch.exceptions import ModelFittingError
from botorch.fit import fit_gpytorch_mll
from botorch.models import ModelListGP, SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood
from torch import Tensor

from botbeam.experiments.benchmarks.timing import Result
from botbeam.experiments.drifting.play import optimizer_for
from botbeam.experiments.drifting.problems import DriftingProblem
from botbeam.optim.spaces import Box

# The stock loop refits once in this many rounds, so each time is the mean over as many.
_BLOCK = 10
_DIM = 3


class StockLoop:
    """`SingleTaskGP`s with time as one more input, under UCB or constrained log-EI.

    It searches the unit cube just as `DriftOptimizer` does.
    """

    def __init__(self, problem: DriftingProblem) -> None:
        self._space = Box([[0] * problem.dim, [1] * problem.dim])
        self._horizon = problem.rounds
        self._X = torch.empty(0, problem.dim + 1, dtype=torch.float64, device="cpu")
        self._Y = self._X.new_empty(0, len(problem.spread))
        self._fitted: dict[int, dict[str, Any]] = {}

    def ask(self) -> Tensor:
        gps = [self._gp(output) for output in range(self._Y.shape[1])]
        model = ModelListGP(*gps).eval()
        acquisition: Any = UpperConfidenceBound(gps[0], beta=1.0)
        if model.num_outputs > 1:
            limits: Any = dict.fromkeys(range(1, model.num_outputs), (None, 0.0))
            acquisition = LogConstrainedExpectedImprovement(model, self._Y[:, 0].max(), 0, limits)

        def value(X: Tensor) -> Tensor:
            return acquisition(self._now(X)[:, None])

        return self._space.maximise(value, self._X[-24:, :-1], {}, 0, len(self._X))

    def tell(self, x: Tensor, y: Tensor) -> None:
        self._X = torch.cat([self._X, self._now(x)])
        self._Y = torch.cat([self._Y, y])

    def _gp(self, output: int) -> SingleTaskGP:
        gp = SingleTaskGP(self._X, self._Y[:, output, None])
        gp.load_state_dict(self._fitted.get(output, {}), strict=False)
        if len(self._X) % _BLOCK == 0:
            with suppress(ModelFittingError):
                likelihood = ExactMarginalLogLikelihood(gp.likelihood, gp)
                fit_gpytorch_mll(likelihood, optimizer_kwargs={"options": {"ftol": 1e-4}})
                self._fitted[output] = dict(gp.named_parameters())
        return gp

    def _now(self, X: Tensor) -> Tensor:
        return torch.cat([X, X.new_full((len(X), 1), len(self._X) / self._horizon)], 1)


def drift_rows(quick: bool) -> Iterator[Result]:
    blocks = 1 if quick else 9
    for family in ("free",) if quick else ("free", "each", "budget"):
        problem = _problem(family, _BLOCK * (1 + blocks))
        runs = (
            _blocks(optimizer_for(problem, family, 0), problem),
            _blocks(StockLoop(problem), problem),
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
    sizes = [len(optimizer._to_bytes()) for optimizer in optimizers]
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
