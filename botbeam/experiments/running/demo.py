"""The optimiser on a drifting machine, and every policy on the ray-traced street."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from botbeam.experiments.drifting.machines import Furnace, Machine
from botbeam.experiments.drifting.operating import TABLE_SEEDS, operated, optimizer_of
from botbeam.experiments.running.catalogue import TWO_ALGORITHMS
from botbeam.experiments.running.runner import compare
from botbeam.experiments.scoring.report import Report
from botbeam.radio import SCENARIOS
from botbeam.radio.budget import TWO_PERCENT

_CHANNEL = "A street canyon, ray-traced with Sionna (NVIDIA, Apache-2.0)"
_SEEDS = 21
_WIDTH = 96
_TERM_WIDTH = 20
BUDGETED = f"tracker, {TWO_PERCENT.rate:.0%} budget"
_POLICIES = {
    "tracker": "BeamTracker, at full power",
    BUDGETED: "BeamTracker, which lowers its power or stays silent so that in any n slots at "
    f"most {TWO_PERCENT.burst} + {TWO_PERCENT.rate} n are read over a limit",
    "drift-gp-ucb": "DriftGPUCB: the optimiser, over where the beams point",
    "restart-gp-ucb": "the paper's algorithm, with the paper's constants",
    "practical-gp-ucb": "the same, from RestartGPUCB.practical",
    "ckb-ucb": "the paper's algorithm and constants, with no restarts",
    "sweep": "reads 16 beams every 128 slots, and holds the best",
    "hill-climb": "tries its beam's neighbours, and keeps the better",
    "random": "any beam",
}
_COLUMNS = {
    "useful": "the target's amplitude over the best compliant beam's; 0 in a slot over a limit",
    "violations": "slots that put a victim over its limit",
    "switches": "changes of beam in 1,000 slots",
    "silent": "slots in which nothing was sent",
    "overdraft": "the most violations read beyond the budget, in any stretch of slots",
    "R(T)": "the paper's regret: amplitude lost against the best mixture of beams, summed",
    "V(T)": "the paper's violation: amplitude over the limit, summed; quiet slots cancel loud ones",
    "sum [g]+": "the same with no cancelling",
}


def run_machine(seed: int | None) -> tuple[Machine, np.ndarray]:
    """A furnace on which no constant was chosen, and the optimiser's points `[rounds, d]`."""
    seed = TABLE_SEEDS + (seed or 0)
    machine = Furnace(seed)
    points = operated(optimizer_of(machine, seed), machine)
    return machine, np.concatenate([machine.start[None], *points])


def machine_summary(machine: Machine, points: np.ndarray) -> str:
    held = np.broadcast_to(machine.start, points.shape)
    ours, theirs = (machine.truths(each) for each in (points, held))
    text = (
        f"A furnace with {machine.dim} knobs, whose best setting drifts and jumps once. In "
        f"{machine.rounds} rounds, DriftOptimizer lost {ours[:, 0].sum() / theirs[:, 0].sum():.0%} "
        f"of what holding the first setting would. It broke the limit on the heat in "
        f"{(ours[:, 1] > 0).mean():.0%} of them, against {(theirs[:, 1] > 0).mean():.0%}."
    )
    return textwrap.fill(text, _WIDTH)


def run_demo(policies: Sequence[str], seed: int | None, **placement: Any) -> Report:
    """With no seed, the median run of the tracker in the picture is shown, since runs differ."""
    scenario = SCENARIOS["canyon"]
    preamble = (
        f"{_CHANNEL}: 800 slots and 64 beams.\n"
        "In each slot a policy picks one beam for a moving user, the target. Two other users, the\n"
        "victims, each have a limit on what they may hear. A beam that keeps both is compliant."
    )
    if seed is None:
        batch = scenario.environment(batch_size=_SEEDS, **placement)
        runs = compare(batch, ["tracker"], progress=True, **TWO_PERCENT.keywords())
        useful = runs["tracker"].summary()["useful"]
        seed = int(useful.argsort()[_SEEDS // 2])
        preamble += (
            f"\nSeed {seed} is the median of {_SEEDS} for the tracker with a budget, "
            f"whose useful signal runs from {useful.min():.2f} to {useful.max():.2f}."
        )
    environment = scenario.environment(seed=seed, **placement)
    runs = compare(environment, policies, seed=seed, progress=True)
    if "tracker" in runs:
        budgeted = compare(environment, ["tracker"], seed=seed, **TWO_PERCENT.keywords())
        runs = {"tracker": runs["tracker"], BUDGETED: budgeted["tracker"]} | runs
    return Report(environment, runs, preamble, channel=_CHANNEL, seed=seed)


def glossary(report: Report) -> str:
    """What the names and the columns of the report's table mean."""
    header = next(line for line in str(report).splitlines() if line.startswith("policy"))
    blocks = [
        _defined({name: _POLICIES.get(name, "your own") for name in report.runs}),
        _defined({title: meaning for title, meaning in _COLUMNS.items() if title in header}),
    ]
    if {"restart-gp-ucb", "practical-gp-ucb"} <= report.runs.keys():
        blocks.append(textwrap.fill(TWO_ALGORITHMS, _WIDTH))
    return "\n\n".join(blocks)


def _defined(meanings: dict[str, str]) -> str:
    return "\n".join(
        textwrap.fill(
            meaning,
            _WIDTH,
            initial_indent=term.ljust(_TERM_WIDTH),
            subsequent_indent=" " * _TERM_WIDTH,
        )
        for term, meaning in meanings.items()
    )
