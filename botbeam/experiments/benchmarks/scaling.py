"""How many links or trials a device serves in a second, as its batch grows."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import torch

from botbeam.experiments.benchmarks.size_rows import USUAL_ROWS, play_round, timed, told
from botbeam.experiments.benchmarks.timing import Link, Result
from botbeam.policies import BeamTracker, Policy, RestartGPUCB
from botbeam.radio import SCENARIOS

BATCH_SIZES = (1, 4, 16, 64, 256, 1_024, 4_096)
TRIALS = (2, 32, 256, 1_024)
_CORE_SLOTS = 200


def scaling_rows(
    device: torch.device, dtype: torch.dtype, quick: bool, compile: bool
) -> Iterator[Result]:
    """Times are for one slot of one link, so a million over the median is links a second."""
    street = SCENARIOS["canyon"].environment(device="cpu", dtype=dtype)
    kinds: dict[str, tuple[Any, dict[str, Any]]] = {
        "tracker": (BeamTracker, {"compile": compile}),
        "RestartGPUCB": (RestartGPUCB.practical, {}),
    }
    turns, slots = (2, 1) if quick else (5, 8)
    for name, (kind, settings) in kinds.items():
        single = Link(kind, street)
        single.probes(_CORE_SLOTS)
        readings = single.readings.to(device)
        for links in BATCH_SIZES[: 3 if quick else None]:
            place = {"batch_size": links, "device": device, "dtype": dtype}
            batch = kind(street.codebook, single.policy.thresholds, unit="dB", **place | settings)
            turn = _turn(batch, readings, slots)
            turn()
            seconds = []
            core_seconds = []
            for _ in range(turns):
                seconds.append(turn())
                core_seconds += single.probes(_CORE_SLOTS)
            result = Result.of(
                f"{name}, a batch of {links:,} on {device}", "a CPU core", seconds, core_seconds
            )
            ours = 1e6 / result.times_us[0]
            core = 1e6 / result.against_times_us[0]
            yield replace(result, note=f"{ours:,.0f} links a second, and {core:,.0f} on the core")


def optimizer_rows(device: torch.device, quick: bool) -> Iterator[Result]:
    """Times are for one round of one trial, with as many readings as it keeps."""
    rows, rounds = (6, 1) if quick else (USUAL_ROWS, 10)
    alone = told(rows)
    for trials in TRIALS[: 1 if quick else None if device.type != "cpu" else 2]:
        batch = told(rows, batch_size=trials, device=device)
        play_round(batch)
        together = [each / trials for each in timed(partial(play_round, batch), rounds)]
        single = timed(partial(play_round, alone), rounds)
        what = f"DriftOptimizer, {trials:,} trials on {device}"
        result = Result.of(what, "a CPU core", together, single)
        yield replace(result, note=f"{1e6 / result.times_us[0]:,.0f} rounds a second")


def _turn(batch: Policy, readings: torch.Tensor, slots: int) -> Callable[[], float]:
    """Every link has the same channel, at a time of its own."""
    starts = torch.arange(batch.batch_size or 1, device=readings.device)

    def turn() -> float:
        start = time.perf_counter()
        for _ in range(slots):
            beams = batch.ask()
            levels = readings[(starts + batch.slot) % len(readings), beams]
            batch.tell(beams, levels[:, 0], levels[:, 1:], check=False)
        # A device is only done once its answer has come back.
        if not readings.is_meta:
            batch.ask().cpu()
        return (time.perf_counter() - start) / slots / len(starts)

    return turn
