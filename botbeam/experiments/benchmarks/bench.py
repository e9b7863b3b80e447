"""The time that a slot takes. Both sides of each ratio run in turns, on one thread."""

import itertools
import shutil
import time
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from botbeam._core.checks import Device, check_device
from botbeam.experiments.benchmarks.c_rows import c_rows
from botbeam.experiments.benchmarks.drift_rows import drift_rows
from botbeam.experiments.benchmarks.scaling import optimizer_rows, scaling_rows
from botbeam.experiments.benchmarks.site_rows import site_rows
from botbeam.experiments.benchmarks.size_rows import size_rows
from botbeam.experiments.benchmarks.timing import Link, Player, Result, duel, peak_memory
from botbeam.experiments.comparison.rivals.rebuilt_pair import RebuiltPair
from botbeam.experiments.comparison.rivals.stock_botorch import StockBoTorch
from botbeam.experiments.running.catalogue import build
from botbeam.experiments.running.runner import play
from botbeam.experiments.running.workers import one_thread, threads
from botbeam.policies import BeamTracker, RestartGPUCB
from botbeam.radio import SCENARIOS, Codebook, Environment
from botbeam.radio.budget import TWO_PERCENT

_WINDOW = 50
_PAPER = {
    "reward_bound": 3.0,
    "constraint_bound": 3.0,
    "slack": 0.3,
    "noise_std": 0.1,
    "restart_every": _WINDOW,
}
_CLOCK: dict[str, Any] = {"slot_seconds": 125e-6, "switch_delay": 24, "switch_cost": 8}
_STOCK = "a stock BoTorch loop"


def run_bench(
    *,
    quick: bool = False,
    device: Device = None,
    dtype: torch.dtype = torch.float64,
    compile: bool = False,
) -> Iterator[Result]:
    """Each comparison, as it finishes. `quick` shrinks them until the figures mean little.

    Another device is only worth timing in batches, so it gets only those rows. `compile` is for
    the tracker in them.
    """
    place: dict[str, Any] = {"device": check_device(device), "dtype": dtype}
    scaling = itertools.chain(
        scaling_rows(**place, quick=quick, compile=compile), optimizer_rows(place["device"], quick)
    )
    # Nothing runs until it is asked for. The tracker comes first, since it reports peak memory.
    parts: dict[str, Iterable[Result]]
    if place["device"].type != "cpu":
        parts = {"batch": scaling}
    else:
        turns = (10, 1) if quick else (200, 10)
        street = SCENARIOS["canyon"].environment(**place)
        parts = {
            "tracker": _tracker_rows(street, place, turns, quick),
            "site": site_rows(turns[0], place, quick),
            "c": c_rows(street, quick),
            "optimizer": itertools.chain(drift_rows(quick), size_rows(quick)),
            "paper": _paper_rows(place, turns, quick),
            "batch": itertools.chain(_batch_rows(street, turns, quick), scaling),
        }
    for part, results in parts.items():
        yield from as_part(part, results)


def as_part(part: str, results: Iterable[Result]) -> Iterator[Result]:
    """Works them out on one thread."""
    with one_thread(), warnings.catch_warnings(action="ignore"):
        yield from (replace(result, part=part) for result in results)


def _tracker_rows(
    street: Environment, place: dict[str, Any], turns: tuple[int, int], quick: bool
) -> Iterator[Result]:
    ours, theirs = turns
    yield _growth(*((4, 13) if quick else (20, 64)), ours // 4, place)

    stock = _stock(street)
    single = Link(BeamTracker, street)
    result = duel("tracker, 64 beams, 2 victims", single.probes, stock, _STOCK, turns)
    note = f"{result.against_times_us[0] / result.times_us[2]:.0f} at our 99th percentile"
    yield replace(result, note=note)
    sounding = Link(BeamTracker, street).soundings
    yield duel("best_beam, ask_sweep(4) and tell", sounding, stock, _STOCK, turns)
    budget: dict[str, Any] = TWO_PERCENT.keywords()
    for what, player in (
        ("a 64-beam sweep in one tell", Link(BeamTracker, street).sweeps),
        ("a report of 4 beams, 3 slots late", Link(BeamTracker, street).reports),
        ("3 reports, and 160 slots of 125 us", Link(BeamTracker, street, **_CLOCK).periods),
        ("a slot with 11 power steps", Link(BeamTracker, street, **budget).transmissions),
    ):
        slots = ours if "power" in what else theirs
        result = duel(what, player, single.probes, "a single slot", (slots, ours))
        yield replace(result, note=f"the time of {1 / result.ratio:.1f} slots")

    planar = _planar(8 if quick else 32, place)
    what = f"tracker, {len(planar.codebook):,} beams, 8x8 array"
    yield duel(what, Link(BeamTracker, planar).probes, _stock(planar), _STOCK, turns)
    yield _ageing(*((20, 200) if quick else (1_000, 100_000)), ours // 2, place)


def _paper_rows(place: dict[str, Any], turns: tuple[int, int], quick: bool) -> Iterator[Result]:
    paper = SCENARIOS["abrupt"].environment(**place)
    policy = Link(RestartGPUCB, paper, "amplitude", horizon=10_000, **_PAPER)
    rival = Link(RebuiltPair, paper, "amplitude", window=_WINDOW, opening=_WINDOW)
    what = "RestartGPUCB, 100 beams, W = 50"
    yield duel(what, policy.probes, rival.probes, "two BoTorch GPs on 50 points", turns)
    yield _paper_batch(*((8, 20) if quick else (1_000, 200)), place)


def _batch_rows(street: Environment, turns: tuple[int, int], quick: bool) -> Iterator[Result]:
    single = Link(BeamTracker, street)
    yield from _tracker_batch(8 if quick else 1_000, single, turns)
    # Compiling takes minutes, and a C++ compiler.
    if not quick and shutil.which("c++"):
        yield _traced_batch(16, single)


def _stock(environment: Environment) -> Player:
    return Link(StockBoTorch, environment, window=_WINDOW, opening=_WINDOW).probes


def _planar(side: int, place: dict[str, Any], slots: int = 60) -> Environment:
    scenario = SCENARIOS["planar"]
    assert scenario.scene is not None
    beams = Codebook.steering(scenario.scene.array, side, side)
    return replace(scenario, codebook=beams).environment(slots=slots, **place)


def _growth(side: int, larger_side: int, slots: int, place: dict[str, Any]) -> Result:
    small, large = (Link(BeamTracker, _planar(each, place, 30)) for each in (side, larger_side))
    result = duel("tracker, 8x8 array", small.probes, large.probes, "10x the beams", (slots, slots))
    note = f"{side**2:,} and {larger_side**2:,} beams; the process peaked at {peak_memory()}"
    return replace(result, note=note)


def _ageing(early: int, late: int, slots: int, place: dict[str, Any]) -> Result:
    environment = SCENARIOS["long"].environment(**place)
    young = Link(BeamTracker, environment)
    old = Link(BeamTracker, environment)
    young.probes(early), old.probes(late)
    what = f"tracker at slot {early:,}"
    against = f"itself at slot {late:,}"
    result = duel(what, young.probes, old.probes, against, (slots, slots))
    sizes = [len(link.policy.to_bytes()) for link in (young, old)]
    return replace(result, note=f"state {sizes[0]:,} and {sizes[1]:,} bytes")


def _batch_like(single: Link, links: int, **settings: Any) -> BeamTracker:
    one = single.policy
    place = {"device": one.device, "dtype": one.dtype}
    return BeamTracker(
        one.codebook, one.thresholds, unit="dB", batch_size=links, **place | settings
    )


def _batch_player(batch: BeamTracker, single: Link, count: int = 1) -> Player:
    """On `count` threads. Every link has the single link's channel, at a time of its own."""
    readings = single.readings
    starts = torch.arange(batch.batch_size or 1, device=batch.device)

    def player(slots: int) -> list[float]:
        seconds = []
        with threads(count):
            for _ in range(slots):
                now = (starts + batch.slot) % len(readings)
                start = time.perf_counter()
                beams = batch.ask()
                levels = readings[now, beams]
                batch.tell(beams, levels[:, 0], levels[:, 1:])
                seconds.append((time.perf_counter() - start) / len(starts))
        return seconds

    return player


def _tracker_batch(links: int, single: Link, turns: tuple[int, int]) -> Iterator[Result]:
    batch = _batch_like(single, links)
    (many, few) = turns
    one, two = (_batch_player(batch, single, count) for count in (1, 2))
    what = f"{links:,} tracker links as one batch"
    result = duel(what, one, single.probes, "one link alone", (few, many))
    yield replace(result, note="for each link and slot")
    yield duel("that batch on two threads", two, one, "one thread", (few, few))


def _traced_batch(links: int, single: Link) -> Result:
    """The plain filter, which is what a GPU runs."""
    traced = _batch_like(single, links, compile=True)
    plain = _batch_like(single, links, engine="torch")
    players = _batch_player(traced, single), _batch_player(plain, single)
    result = duel(
        f"{links} links in plain torch, compile=True", *players, "the same uncompiled", (10, 10)
    )
    return replace(result, note="for each link and slot")


def _paper_batch(trials: int, slots: int, place: dict[str, Any]) -> Result:
    """Whole runs, readings included. A tenth of the trials stand for those run one by one."""

    def seconds_per_slot(seed: int, batch_size: int | None) -> float:
        environment = SCENARIOS["abrupt"].environment(
            slots=slots, seed=seed, batch_size=batch_size, **place
        )
        policy = build(RestartGPUCB, environment, seed, horizon=slots, **_PAPER)
        start = time.perf_counter()
        play(policy, environment).cpu()
        return (time.perf_counter() - start) / slots / (batch_size or 1)

    together = []
    alone = []
    for seeds in np.array_split(np.arange(max(trials // 10, 3)), 3):
        together.append(seconds_per_slot(0, trials))
        alone += [seconds_per_slot(int(seed), None) for seed in seeds]
    what = f"{trials:,} RestartGPUCB trials as one batch"
    note = "for each trial and slot of a run"
    return Result.of(what, "the same one by one", together, alone, note)
