"""The search for `RestartGPUCB.practical`'s settings, on the simulator."""

from pathlib import Path
from typing import Any

import torch

from botbeam._core.checks import check_integer
from botbeam._runtime.progress import progress_bar
from botbeam.experiments.comparison.suite import SEARCH_SEED
from botbeam.experiments.running.catalogue import build
from botbeam.experiments.running.runner import play
from botbeam.experiments.scoring.metrics import Run
from botbeam.experiments.scoring.oracle import Oracle
from botbeam.experiments.scoring.report import write_json
from botbeam.io.atomic import FilePath, prepare_folder
from botbeam.policies import RestartGPUCB
from botbeam.policies.paper.practical import PracticalSettings
from botbeam.radio.scenarios import SCENARIOS

CASES = ("abrupt", "slow", "still", "street", "driving", "low-snr", "testbed", "sectors")
#: The search starts from the middle of each row.
GRID: dict[str, tuple[Any, ...]] = {
    "reward_width": (0.25, 0.5, 0.75, 1.0, 2.0),
    "reward_bound": (0.6, 0.8, 1.0, 1.5, 3.0),
    "constraint_width": (0.0, 0.25, 0.5, 1.0, 2.0),
    "restart_every": (40, 70, 100, 150, 250),
    "dual_step": (0.1, 0.3, 1.0, 3.0, 10.0),
    "dual_bound": (1.0, 3.0, 10.0),
    "noise_variance": (1e-4, 0.001, 0.003, 0.01, 0.1),
    "lengthscale": (0.5, 0.7, 1.0, 1.4, 2.0),
}
_PASSES = 2


def search_practical(
    out: FilePath,
    *,
    seeds: int = 20,
    slots: int | None = None,
    progress: bool = False,
    **placement: Any,
) -> list[dict[str, Any]]:
    """Every setting tried, with its figures and the best first. They go to `out/search.json` too.

    Each setting in turn takes the value with the highest mean of useful less violations.
    """
    check_integer("seeds", seeds, 1, 10_000)
    folder = prepare_folder(Path(out))
    radios = [
        SCENARIOS[name].environment(slots=slots, seed=SEARCH_SEED, batch_size=seeds, **placement)
        for name in CASES
    ]
    oracles = [Oracle.of(radio) for radio in radios]
    tried: dict[PracticalSettings, dict[str, float]] = {}

    def merit(settings: PracticalSettings) -> float:
        if settings not in tried:
            runs = []
            for radio, oracle in zip(radios, oracles, strict=True):
                arguments = settings.arguments(radio.codebook)
                beams = play(build(RestartGPUCB, radio, SEARCH_SEED, **arguments), radio)
                runs.append(Run.of(radio, beams, oracle).summary())
            tried[settings] = {
                name: float(torch.cat([run[name] for run in runs]).nanmean())
                for name in ("useful", "violations")
            }
        return tried[settings]["useful"] - tried[settings]["violations"]

    best = PracticalSettings(*(row[len(row) // 2] for row in GRID.values()))
    with progress_bar(_PASSES * len(GRID), "setting", progress) as bar:
        for name, row in [*GRID.items()] * _PASSES:
            best = max(best, *(best._replace(**{name: value}) for value in row), key=merit)
            bar.update()
    rows = [each._asdict() | tried[each] for each in sorted(tried, key=merit, reverse=True)]
    write_json(folder / "search.json", rows)
    return rows
