"""Evolution strategies on the tracker's closed-loop score.

Each generation nudges all constants at once in random directions, plays each nudge and its
opposite on the same channel and noise, and steps towards the better. A run's outcome is chaotic
and has no gradient, but its mean over channels is smooth.
"""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit, logit

from botbeam._runtime.progress import progress_bar
from botbeam.experiments.fitting.trials import Trial
from botbeam.experiments.running.workers import Workers
from botbeam.experiments.scoring.report import write_json
from botbeam.tracking.constants import CALIBRATION, ENTRIES, OF_A_SITE
from botbeam.tracking.tuning import Tuning, bounds

NAMES = [name for name in ENTRIES if name not in (*CALIBRATION, *OF_A_SITE)]
NUDGES_FOR_A_TRIAL = 6
_IS_SHARE = np.array([ENTRIES[name].is_share for name in NAMES])
_STRIDES = np.array([ENTRIES[name].stride for name in NAMES])
# In the logarithm, or the log-odds: a nudge's size, and the step for each nudge's unit of gain.
_NUDGE = 0.25
_FIRST_STEP = 0.0025
_LAST_STEP = 0.001
# Each radio gets about the same say, however chaotic it is. Gains under this size get less.
_SMALL_GAIN = 0.03
# The result is the mean over this last share of the generations.
_AVERAGED = 0.25

#: A trial, or a function of a seed that makes one.
Source = Trial | Callable[[int], Trial]


def search(
    start: Tuning,
    sources: Callable[[int], Sequence[tuple[Source, int]]],
    generations: int,
    *,
    workers: Workers,
    checkpoint: Path,
    key: str,
    tether: float = 0.0,
    progress: bool = False,
) -> Tuning:
    """The result depends on neither the number of workers nor on interruptions.

    Args:
        sources: A generation's trials and their seeds, from its number.
        checkpoint: Holds the generations so far. They are reused if it was written under `key`.
        tether: The share of the way back to `start` that each generation goes.
    """
    path = _resume(checkpoint, key) or [_position(start).tolist()]
    with progress_bar(generations, "generation", progress, initial=len(path) - 1) as bar:
        for generation in range(len(path) - 1, generations):
            here = np.array(path[-1])
            tasks = [(start, here, *source) for source in sources(generation)]
            results = dict(workers.as_finished(_explore, tasks))
            gradients, acted, scores = zip(*map(results.get, range(len(tasks))), strict=True)
            # A constant that acts on few radios would otherwise hardly move.
            gradient = np.sum(gradients, 0) / np.sqrt(np.mean(acted, 0).clip(1 / len(tasks)))
            step = np.interp(generation, [0, generations], [_FIRST_STEP, _LAST_STEP])
            here += step * gradient + tether * (path[0] - here)
            path.append(here.tolist())
            write_json(checkpoint, {"key": key, "path": path})
            useful, violations, *_ = np.mean(scores, 0)
            bar.set_postfix_str(f"useful {useful:.3f}, violations {violations:.1%}", refresh=False)
            bar.update()
    return _tuning(start, np.mean(path[-1 - int(_AVERAGED * generations) :], 0))


def _explore(start: Tuning, here: np.ndarray, source: Source, seed: int) -> tuple[Any, ...]:
    trial = source if isinstance(source, Trial) else source(seed)
    acts = np.array([ENTRIES[name].scope in trial.scopes for name in NAMES])
    nudges = (
        acts * _STRIDES * np.random.default_rng(seed).normal(size=(NUDGES_FOR_A_TRIAL, len(NAMES)))
    )
    scores = [
        [trial.score(_tuning(start, here + side * _NUDGE * nudge), seed + i) for side in (1, -1)]
        for i, nudge in enumerate(nudges)
    ]
    gains = np.array([plus.worth - minus.worth for plus, minus in scores])
    return (
        gains / np.hypot(np.sqrt(np.mean(gains**2)), _SMALL_GAIN) @ nudges,
        acts,
        np.mean(scores, (0, 1)),
    )


def _position(tuning: Tuning) -> np.ndarray:
    values = np.array([tuning[name] for name in NAMES])
    return np.where(_IS_SHARE, logit(values), np.log(values))


def _tuning(start: Tuning, position: np.ndarray) -> Tuning:
    values = np.where(_IS_SHARE, expit(position), np.exp(position)).tolist()
    fitted = {name: min(value, bounds(name)[1]) for name, value in zip(NAMES, values, strict=True)}
    return Tuning({**start, **fitted})


def _resume(checkpoint: Path, key: str) -> list[list[float]] | None:
    try:
        saved = json.loads(checkpoint.read_bytes())
        path = np.array(saved["path"], float)
        usable = saved["key"] == key and path.shape[1:] == (len(NAMES),) and np.isfinite(path).all()
    except (FileNotFoundError, KeyError, TypeError, ValueError):
        return None
    return path.tolist() if usable else None
