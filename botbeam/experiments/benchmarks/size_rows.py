"""The time of `DriftOptimizer`'s calls at their largest, beside that of a usual round."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median
from typing import Any

import torch
from torch import Tensor

from botbeam._core.checks import Device
from botbeam.experiments.benchmarks.timing import Result
from botbeam.optim import DriftOptimizer

_DIM = 4
USUAL_ROWS = 100
_NOISE = 0.05


def size_rows(quick: bool) -> Iterator[Result]:
    """On noisy bowls, with two constraints unless it says otherwise."""
    history, kept, batch, constraints = (60, 30, 3, 3) if quick else (10_000, 1_000, 256, 64)
    usual_rows = 10 if quick else USUAL_ROWS
    repeats = 1 if quick else 5
    usual = timed(partial(play_round, told(usual_rows)), 4 * repeats)
    large = told(kept, max_points=kept)
    calls: dict[str, tuple[Callable[[], Any], int]] = {
        f"tell of {history:,} rows of history": (partial(told, history), 1),
        f"one tell with max_points={kept}": (partial(_tell, large, _points(1)), repeats),
        f"ask({batch})": (partial(told(usual_rows).ask, batch), 1),
        f"a round with {constraints} constraints": (
            partial(play_round, told(usual_rows, constraints)),
            repeats,
        ),
    }
    for what, (call, count) in calls.items():
        seconds = timed(call, count)
        note = f"the time of {median(seconds) / median(usual):,.0f} rounds"
        yield Result.of(what, "a usual round", seconds, usual, note)


def _points(count: int) -> Tensor:
    generator = torch.Generator().manual_seed(count)
    return torch.rand(count, _DIM, generator=generator, dtype=torch.float64, device="cpu")


def told(
    rows: int, constraints: int = 2, device: Device = "cpu", **settings: Any
) -> DriftOptimizer:
    bounds = torch.tensor([[0.0] * _DIM, [1.0] * _DIM], dtype=torch.float64, device=device)
    optimizer = DriftOptimizer(bounds, num_constraints=constraints, **settings)
    X = _points(rows).to(device).expand(*optimizer.thresholds.shape[:-1], -1, -1)
    _tell(optimizer, X, torch.arange(rows, device=device))
    return optimizer


def _tell(optimizer: DriftOptimizer, X: Tensor, times: Tensor | None = None) -> None:
    centres = _points(1 + optimizer.thresholds.shape[-1]).to(X)
    Y = (X[..., None, :] - centres).square().sum(-1) - _DIM / 2
    Y[..., 0] *= -1
    generator = torch.Generator().manual_seed(optimizer.store.rows_seen)
    noise = torch.empty_like(Y, device="cpu").normal_(0, _NOISE, generator=generator)
    optimizer.tell(X, Y + noise.to(Y), times)


def play_round(optimizer: DriftOptimizer) -> None:
    _tell(optimizer, optimizer.ask())


def timed(call: Callable[[], Any], count: int) -> list[float]:
    seconds = []
    for _ in range(count):
        start = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - start)
    return seconds
