"""A very long run: do the tracker's time, memory and tracking stay as they began?"""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch

from botbeam._core.checks import Device, check_device, check_integer
from botbeam._core.units import convert
from botbeam.experiments.benchmarks.timing import Result, peak_memory
from botbeam.experiments.running.workers import as_finished
from botbeam.experiments.scoring.metrics import Run
from botbeam.experiments.scoring.oracle import Oracle
from botbeam.policies import BeamTracker
from botbeam.radio import SCENARIOS

_MISSING_SHARE = 0.05
# So many laps are compared at each end, since one lap's score is partly luck.
_COMPARED_LAPS = 10


def run_soak(slots: int, device: Device = None) -> Iterator[Result]:
    """One run for each dtype, each in a process of its own."""
    check_integer("soak", slots, 2, 10**10)
    tasks = [(slots, check_device(device), dtype) for dtype in (torch.float64, torch.float32)]
    yield from (result for _, result in sorted(as_finished(_soak, tasks)))


def _soak(slots: int, device: torch.device, dtype: torch.dtype) -> Result:
    """Laps of the `long` scenario, which has blockages, each with other readings missing."""
    scenario = SCENARIOS["long"]
    environment = scenario.environment(slots=min(scenario.slots, slots // 2))
    oracle = Oracle.of(environment)
    generator = np.random.default_rng(0)
    tables = convert(environment.readings().mT, "amplitude", "dB").contiguous().numpy()
    limits = convert(environment.thresholds, "amplitude", "dB")
    tracker = BeamTracker(environment.codebook, limits, unit="dB", device=device, dtype=dtype)
    seconds = []
    figures = []
    finite = True
    memory = ""
    for _ in range(slots // len(tables)):
        gaps = np.where(
            generator.random((len(tables), tables.shape[2])) < _MISSING_SHARE, np.nan, 0
        )
        beams = []
        start = time.perf_counter()
        for table, gap in zip(tables, gaps, strict=True):
            beams.append(beam := tracker.ask())
            rss, *interference = (table[beam] + gap).tolist()
            tracker.tell(beam, rss, interference)
        seconds.append((time.perf_counter() - start) / len(tables))
        summary = Run.of(environment, torch.tensor(beams, device="cpu"), oracle).summary()
        figures.append((float(summary["useful"]), float(summary["violations"])))
        finite &= bool(torch.stack(tracker.model.moments()).isfinite().all())
        memory = memory or peak_memory()
    laps = min(_COMPARED_LAPS, len(seconds) // 2)
    name = str(dtype).removeprefix("torch.")
    what = f"tracker, {name}, at slot {tracker.slot:,}"
    result = Result.of(what, "its first laps", seconds[-laps:], seconds[:laps])
    first = np.mean(figures[:laps], 0).tolist()
    last = np.mean(figures[-laps:], 0).tolist()
    note = (
        f"useful {first[0]:.3f} at {first[1]:.1%}, then {last[0]:.3f} at {last[1]:.1%}; "
        f"peak memory {memory}, then {peak_memory()}; "
        f"beliefs {'finite' if finite else 'NOT finite'}"
    )
    facts = {
        "dtype": name,
        "slots": tracker.slot,
        "useful": [first[0], last[0]],
        "violations": [first[1], last[1]],
        "finite": finite,
    }
    return replace(result, note=note, facts=facts)
