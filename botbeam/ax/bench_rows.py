"""The time of Ax's `get_next_trials` with `drift_strategy`, beside Ax's default strategy."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from ax.core.data import Data, DataRow

from botbeam.ax.drift.strategy import drift_strategy
from botbeam.experiments.benchmarks.timing import Result

_NAMES = ("a", "b", "c")
_NOISE = 0.02


def ax_rows(quick: bool) -> Iterator[Result]:
    """Ax's default is timed at all but the largest size."""
    *sizes, largest = (2, 4) if quick else (20, 200, 2_000)
    repeats = 1 if quick else 5
    with _quiet():
        for size in sizes:
            ours, own = _calls(size, True, repeats)
            theirs, _ = _calls(size, False, repeats)
            what = f"drift_strategy after {size:,} trials"
            yield _with_share(Result.of(what, "Ax's default strategy", ours, theirs), own)
        later, own = _calls(largest, True, repeats)
    what = f"drift_strategy after {largest:,} trials"
    yield _with_share(Result.of(what, f"itself after {sizes[-1]:,}", later, ours), own)


def _with_share(result: Result, own_seconds: list[float]) -> Result:
    own_ms = 1e3 * float(np.median(own_seconds))
    return replace(result, note=f"{own_ms:.0f} ms of it are botbeam's", facts={"own_ms": own_ms})


def _calls(trials: int, ours: bool, repeats: int) -> tuple[list[float], list[float]]:
    """The seconds of each call, and those that its node reports, after a history at random."""
    random = np.random.default_rng(0)

    def outcome(parameters: Any) -> dict[str, float]:
        x = np.array([parameters[name] for name in _NAMES])
        rate, heat = np.r_[-np.square(x - 0.6).sum(), x.mean()] + random.normal(0, _NOISE, 2)
        return {"rate": rate, "heat": heat}

    client = Client(random_seed=0)
    client.configure_experiment([RangeParameterConfig(name, (0, 1), "float") for name in _NAMES])
    client.configure_optimization("rate", ["heat <= 0.5"])
    if ours:
        client.set_generation_strategy(drift_strategy())
    experiment = client._experiment
    rows = []
    for point in random.random((trials, len(_NAMES))).tolist():
        parameters = dict(zip(_NAMES, point, strict=True))
        trial = experiment.trials[client.attach_trial(parameters)].mark_completed()
        means = outcome(parameters).items()
        rows += [DataRow(trial.index, trial.arms[0].name, n, n, x, np.nan) for n, x in means]
    # `complete_trial` would take minutes to attach so many one by one.
    experiment.attach_data(Data(data_rows=rows))
    seconds = []
    own = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        [(index, chosen)] = client.get_next_trials(1).items()
        seconds.append(time.perf_counter() - start)
        [run] = experiment.trials[index].generator_runs
        own.append((run.fit_time or 0) + (run.gen_time or 0))
        client.complete_trial(index, outcome(chosen))
    # The first call takes in the history.
    return seconds[1:], own[1:]


@contextmanager
def _quiet() -> Iterator[None]:
    level = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(level)
