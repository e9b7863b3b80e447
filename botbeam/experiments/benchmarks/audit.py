"""The tracker under examination: its caution dial, what each part buys, and its calibration."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from botbeam._core.checks import Device, check_device, check_integer
from botbeam.experiments.plots.audit import plot_dial, plot_reliability
from botbeam.experiments.plots.style import new_figure, save_figure
from botbeam.experiments.running.catalogue import build
from botbeam.experiments.running.runner import run
from botbeam.experiments.running.workers import as_finished
from botbeam.experiments.scoring.report import write_json
from botbeam.io.atomic import FilePath, prepare_folder
from botbeam.policies import BeamTracker
from botbeam.radio import SCENARIOS, Environment
from botbeam.tracking.constants import ENTRIES

AUDITED = (
    *("abrupt", "slow", "canyon", "still", "walking", "driving", "fast", "low-snr", "blockage"),
    *("street", "testbed", "pairs", "sectors"),
)
CAUTIONS = (0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
_COVERAGES = (0.5, 0.9)
_CHANCE_EDGES = (0.1, 0.3, 0.5, 0.7, 0.9, 0.99)


def _off(*names: str) -> dict[str, float]:
    """Constants at 0, for the target and the victims alike."""
    return {entry: 0.0 for entry in ENTRIES if entry.partition(".")[0] in names}


#: Each part, and the constants that switch it off. docs/tracker.md says what each one is.
ABLATIONS = {
    "nothing": {},
    "the spare path": _off("spare_level", "spare_spread"),
    "velocities": {"still": 0.999},
    "blockage": _off("blocking"),
    "learning the pace": _off("pace_rate"),
    "the slow average": _off("home_rate"),
    "adaptation": _off(
        *("misfit_rate", "spread_rate", "spread_echo", "renewal_rate"),
        *("noise_rate", "hiss_rate", "nerve_rate"),
    ),
    "forgetting at a surprise": _off("jump"),
    "the steady floor": _off("steadiness"),
    "the search": _off("search"),
    "optimism": _off("width"),
}


def audit_tracker(
    out: FilePath,
    *,
    seeds: int = 20,
    slots: int | None = None,
    jobs: int | None = None,
    device: Device = None,
    dtype: torch.dtype = torch.float64,
    progress: bool = False,
) -> dict[str, Any]:
    """Write `audit.png` and `summary.json` in `out`, and return the summary."""
    options = {
        "batch_size": check_integer("seeds", seeds),
        "slots": slots,
        "device": check_device(device),
        "dtype": dtype,
    }
    folder = prepare_folder(out)

    def by_scenario(function: Callable[..., Tensor], cases: list[tuple[Any, ...]]) -> Tensor:
        tasks = [(name, options, *case) for case in cases for name in AUDITED]
        done = dict(as_finished(function, tasks, jobs=jobs, progress=progress))
        return torch.stack([done[index] for index in range(len(tasks))]).unflatten(
            0, (len(cases), -1)
        )

    cases: list[tuple[Any, ...]] = [({"caution": caution}, {}) for caution in CAUTIONS] + [
        ({"limit": "average"}, {})
    ]
    scores = by_scenario(_score, cases + [({}, changes) for changes in ABLATIONS.values()]).mean(1)
    rows = [
        dict(zip(("useful", "violations", "signal"), row, strict=True)) for row in scores.tolist()
    ]
    counts = by_scenario(_calibration_counts, [()]).sum((0, 1))
    summary: dict[str, Any] = {
        "seeds": seeds,
        "scenarios": AUDITED,
        "dial": [{"caution": caution, **row} for caution, row in zip(CAUTIONS, rows, strict=False)],
        "average_limit": rows[len(CAUTIONS)],
        "ablation": [
            {"without": name, **row}
            for name, row in zip(ABLATIONS, rows[len(cases) :], strict=True)
        ],
        "calibration": dict(
            zip(("chosen beam", "all beams"), map(_calibration, counts), strict=True)
        ),
    }
    write_json(folder / "summary.json", summary)
    figure = new_figure(11, 4.2)
    plot_dial(summary["dial"], figure.add_subplot(1, 2, 1))
    plot_reliability(
        {name: part["chances"] for name, part in summary["calibration"].items()},
        figure.add_subplot(1, 2, 2),
    )
    save_figure(figure, folder / "audit.png")
    return summary


def _score(
    name: str, options: dict[str, Any], settings: dict[str, Any], changes: dict[str, Any]
) -> Tensor:
    """Useful signal, violations, and the signal whether or not it complied."""
    environment = SCENARIOS[name].environment(**options)
    result = run(_tracker(environment, tuning=changes, **settings), environment)
    figures = result.summary()
    signal = (result.reward * result.oracle.feasible).sum(-1) / result.oracle.single.sum(-1)
    return torch.stack([figures["useful"], figures["violations"], signal]).nanmean(1).cpu()


def _tracker(environment: Environment, **settings: Any) -> BeamTracker:
    tracker = build(BeamTracker, environment, 0, **settings)
    assert isinstance(tracker, BeamTracker)
    return tracker


def _calibration_counts(name: str, options: dict[str, Any]) -> Tensor:
    """`[chosen or all beams, coverages then chance bins, (cases, claimed, true)]`."""
    environment = SCENARIOS[name].environment(**options)
    tracker = _tracker(environment)
    counts = torch.zeros(
        2, len(_COVERAGES) + len(_CHANCE_EDGES) + 1, 3, dtype=torch.float64, device="cpu"
    )
    for slot in range(environment.num_slots):
        beams = tracker.ask()
        if slot % 5 == 4:
            truth = environment.amplitudes(slice(slot, slot + 1))[:, 0]
            complies = (truth[:, 1:] <= environment.thresholds[..., None]).all(1).cpu()
            chosen = torch.nn.functional.one_hot(beams, truth.shape[-1]).bool().cpu()
            for row, coverage in enumerate(_COVERAGES):
                belief = tracker.predict(coverage)
                inside = ((belief.lower <= truth) & (truth <= belief.upper)).double().mean(1).cpu()
                for kind, mask in enumerate((chosen, torch.ones_like(chosen))):
                    counts[kind, row] += _tally(torch.full_like(inside, coverage), inside)[
                        mask
                    ].sum(0)
            chances = belief.compliance.double().cpu()
            bins = len(_COVERAGES) + torch.bucketize(
                chances, torch.tensor(_CHANCE_EDGES, device="cpu")
            )
            for kind, mask in enumerate((chosen, torch.ones_like(chosen))):
                counts[kind].index_add_(0, bins[mask], _tally(chances, complies)[mask])
        readings = environment.measure(slot, beams).clamp_min(0)
        tracker.tell(beams, readings[:, 0], readings[:, 1:], check=False)
    return counts


def _tally(claimed: Tensor, true: Tensor) -> Tensor:
    return torch.stack([torch.ones_like(claimed), claimed, true.double()], -1)


def _calibration(counts: Tensor) -> dict[str, list[dict[str, float]]]:
    parts = {"intervals": counts[: len(_COVERAGES)], "chances": counts[len(_COVERAGES) :]}
    return {
        name: [
            {"cases": cases, "claimed": claimed / cases, "true": true / cases}
            for cases, claimed, true in rows.tolist()
            if cases
        ]
        for name, rows in parts.items()
    }
