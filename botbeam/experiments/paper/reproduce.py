"""The paper's experiments, and how its regret and violation grow with the horizon."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from botbeam._core.checks import Device, check_device, check_dtype, check_integer
from botbeam.experiments.paper.constants import paper_constants
from botbeam.experiments.paper.figures import Curves, growth_figure, panels_figure
from botbeam.experiments.paper.runs import (
    NO_WIDTH,
    PAPER_SLOTS,
    VARIANTS,
    WIDTHS,
    PaperRun,
    play_channel,
)
from botbeam.experiments.plots.style import save_figure
from botbeam.experiments.running.catalogue import DRIFT, build
from botbeam.experiments.running.fingerprint import fingerprint
from botbeam.experiments.running.kept import Task, kept_or_done
from botbeam.experiments.running.makers import Policies, policy_makers
from botbeam.experiments.running.results import as_csv
from botbeam.experiments.scoring.intervals import half_interval
from botbeam.experiments.scoring.report import write_json
from botbeam.io.atomic import FilePath, write_atomically
from botbeam.models.kernels import paper_kernel
from botbeam.policies import DriftGPUCB
from botbeam.policies.paper.basis import kernel_basis
from botbeam.policies.paper.information_gain import information_gain
from botbeam.radio.scenarios import SCENARIOS

HORIZONS = (250, 500, 1000, 2000, 4000)
_SCENARIOS = ("abrupt", "slow")
_TOTALS = ("regret", "net_violation", "total_excess")
_PANELS = {"paper": "panels-paper-beta.png", "2": "panels-beta-2.png"}
#: Each seed's result, by scenario, slots, β and policy.
_Results = dict[tuple[str, int, str, str], list[dict[str, Any]]]


def reproduce_paper(
    out: FilePath,
    *,
    seeds: int = 20,
    horizons: tuple[int, ...] = HORIZONS,
    policies: Policies = (),
    jobs: int | None = None,
    device: Device = None,
    dtype: torch.dtype = torch.float64,
    progress: bool = False,
) -> dict[str, Any]:
    """Write the panels, the growth plot and `summary.json` in `out`, and return the summary.

    `results.csv` has a row for each run. It resumes as `run_study` does.

    Args:
        policies: More to play beside the paper's three, named as in `compare`. "drift-gp-ucb"
            keeps its limits on average here. It always plays the paper's two experiments, and the
            other horizons only if it is named.
    """
    check_integer("seeds", seeds, 2, 10_000)
    horizons = tuple(
        sorted({check_integer("each of horizons", t, 10, 1_000_000) for t in horizons})
    )
    check_integer("the number of different horizons", len(horizons), 2)
    placement = {"device": check_device(device), "dtype": check_dtype(dtype)}
    named = {name: make for name, make in policy_makers(policies).items() if name not in VARIANTS}
    others = named | {DRIFT: partial(build, DriftGPUCB, limit="average")}
    entries = [*itertools.product(WIDTHS, VARIANTS), *((NO_WIDTH, name) for name in others)]
    growing = [entry for entry in entries if entry[1] in VARIANTS | named]
    setups = dict.fromkeys(
        [("slow", PAPER_SLOTS), *(("abrupt", t) for t in (PAPER_SLOTS, *horizons))]
    )
    runs = [
        PaperRun(scenario, slots, seed, *entry)
        for (scenario, slots), seed, entry in itertools.product(setups, range(seeds), entries)
        if slots == PAPER_SLOTS or entry in growing
    ]

    def plan(missing: list[int]) -> Iterator[Task]:
        for _, group in itertools.groupby(missing, lambda number: runs[number][:3]):
            numbers = list(group)
            yield numbers, ([runs[number] for number in numbers], others, placement)

    prints = {name: fingerprint(placement, others.get(name)) for _, name in entries}
    names = [f"{prints[run.policy]}{tuple(run)}" for run in runs]
    done = kept_or_done(out, names, play_channel, plan, jobs=jobs, progress=progress)
    rows = [run._asdict() | result["figures"] for run, result in zip(runs, done, strict=True)]
    write_atomically(Path(out) / "results.csv", as_csv(rows))

    results: _Results = defaultdict(list)
    for run, result in zip(runs, done, strict=True):
        results[run.scenario, run.slots, run.beta, run.policy].append(result)
    _draw_panels(Path(out), results, entries)
    _draw_growth(Path(out), results, growing, horizons)
    summary = {"seeds": seeds, "horizons": horizons} | _summary(results, entries)
    summary["growth"] = _growth(results, growing, horizons)
    write_json(Path(out) / "summary.json", summary)
    return summary


def _draw_panels(folder: Path, results: _Results, entries: list[tuple[str, str]]) -> None:
    for width, file in _PANELS.items():
        shown = [entry for entry in entries if entry[0] in (width, NO_WIDTH)]
        curves = {
            scenario: {
                name: _curves(results[scenario, PAPER_SLOTS, beta, name]) for beta, name in shown
            }
            for scenario in _SCENARIOS
        }
        save_figure(panels_figure(curves, width), folder / file)


def _draw_growth(
    folder: Path, results: _Results, entries: list[tuple[str, str]], horizons: tuple[int, ...]
) -> None:
    growth = {}
    for width in WIDTHS:
        shown = [entry for entry in entries if entry[0] in (width, NO_WIDTH)]
        growth[width] = {
            metric: {entry[1]: _totals(results, entry, horizons, metric) for entry in shown}
            for metric in _TOTALS
        }
    save_figure(growth_figure(horizons, growth), folder / "growth.png")


def _summary(results: _Results, entries: list[tuple[str, str]]) -> dict[str, Any]:
    medians: dict[str, dict[str, float]] = {scenario: {} for scenario in _SCENARIOS}
    for scenario, name in itertools.product(_SCENARIOS, VARIANTS):
        rows = [result["constants"] for result in results[scenario, PAPER_SLOTS, "paper", name]]
        medians[scenario] |= {key: float(np.median([row[key] for row in rows])) for key in rows[0]}
    averages = [
        {"scenario": scenario, "beta": beta, "policy": name}
        | _averages(results[scenario, PAPER_SLOTS, beta, name])
        for width in (*WIDTHS, NO_WIDTH)
        for scenario in _SCENARIOS
        for beta, name in entries
        if beta == width
    ]
    return {"information_gain": _gain_bounds(), "median_constants": medians, "results": averages}


def _growth(
    results: _Results, entries: list[tuple[str, str]], horizons: tuple[int, ...]
) -> list[dict[str, Any]]:
    return [
        {"beta": entry[0], "policy": entry[1]}
        | {name: _power_law(horizons, _totals(results, entry, horizons, name)) for name in _TOTALS}
        for entry in entries
    ]


def _curves(by_seed: list[dict[str, Any]]) -> Curves:
    return Curves(*torch.from_numpy(np.array([result["curves"] for result in by_seed])).unbind(1))


def _column(by_seed: list[dict[str, Any]], figure: str) -> np.ndarray:
    return np.array([result["figures"][figure] for result in by_seed], float)


def _averages(by_seed: list[dict[str, Any]]) -> dict[str, float]:
    figures = {name: _column(by_seed, name) for name in by_seed[0]["figures"]}
    for name in _TOTALS:
        figures[f"{name}_per_slot"] = figures.pop(name) / PAPER_SLOTS
    averages = {name: float(np.nanmean(values)) for name, values in figures.items()}
    return averages | {"regret_half_interval": float(half_interval(figures["regret_per_slot"]))}


def _totals(
    results: _Results, entry: tuple[str, str], horizons: tuple[int, ...], metric: str
) -> np.ndarray:
    """`[seeds, horizons]`."""
    return np.stack([_column(results["abrupt", slots, *entry], metric) for slots in horizons], 1)


def _power_law(horizons: tuple[int, ...], totals: np.ndarray) -> dict[str, Any]:
    means = totals.mean(0)
    slope = float(np.polyfit(np.log(horizons), np.log(means), 1)[0]) if (means > 0).all() else None
    return {"means": means.tolist(), "exponent": slope}


def _gain_bounds() -> dict[str, float]:
    scenario = SCENARIOS["abrupt"]
    noise = paper_constants(scenario.environment(slots=1), scale=1.0)["noise_std"] ** 2
    gains, upper = information_gain(
        kernel_basis(paper_kernel(), scenario.codebook.points()), noise, PAPER_SLOTS
    )
    return {"greedy": float(gains[-1]), "upper_bound": upper}
