"""The time of `DriftOptimizer`'s calls at their largest, beside that of a usual round."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median
from typing import Any

import torch
from torch import Tensor

from botbeam.experiments.benchmarks.timing import Result
from botbeam.optim import DriftOptimizer

_DIM = 4
_USUAL_ROWS = 100
_NOISE = 0.05


def size_rows(quick: bool) -> Iterator[Result]:
    """On noisy bowls, with two constraints unless it says otherwise."""
    history, kept, batch, constraints = (60, 30, 3, 3) if quick else (10_000, 1_000, 256, 64)
    usual_rows = 10 if quick else _USUAL_ROWS
    repeats = 1 if quick else 5
    usual = _seconds(partial(_round, _told(usual_rows)), 4 * repeats)
    large = _told(kept, max_points=kept)
    calls: dict[str, tuple[Callable[[], Any], int]] = {
        f"tell of {history:,} rows of history": (partial(_told, history), 1),
        f"one tell with max_points={kept}": (partial(_tell, large, _points(1)), repeats),
        f"ask({batch})": (partial(_told(usual_rows).ask, batch), 1),
        f"a round with {constraints} constraints": (
            partial(_round, _told(usual_rows, constraints)),
            repeats,
        ),
    }
    for what, (call, count) in calls.items():
        seconds = _seconds(call, count)
        note = f"the time of {median(seconds) / median(usual):,.0f} rounds"
        yield Result.of(what, "a usual round", seconds, usual, note)


def _points(count: int) -> Tensor:
    generator = torch.Generator().manual_seed(count)
    return torch.rand(count, _DIM, generator=generator, dtype=torch.float64, device="cpu")


def _told(rows: int, constraints: int = 2, **settings: Any) -> DriftOptimizer:
    bounds = torch.tensor([[0.0] * _DIM, [1.0] * _DIM], dtype=torch.float64, device="cpu")
    optimizer = DriftOptimizer(bounds, num_constraints=constraints, **settings)
    _tell(optimizer, _points(rows), torch.arange(rows, device="cpu"))
    return optimizer


def _tell(optimizer: DriftOptimizer, X: Tensor, times: Tensor | None = None) -> None:
    Y = (X[:, None] - _points(1 + len(optimizer.thresholds))).square().sum(-1) - _DIM / 2
    Y[:, 0] *= -1
    generator = torch.Generator().manual_seed(optimizer.store.rows_seen)
    optimizer.tell(X, Y + torch.empty_like(Y).normal_(0, _NOISE, generator=generator), times)


def _round(optimizer: DriftOptimizer) -> None:
    _tell(optimizer, optimizer.ask())


def _seconds(call: Callable[[], Any], count: int) -> list[float]:
    seconds = []
    for _ in range(count):
        start = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - start)
    return seconds
