"""The search for each rival's best settings."""

import itertools
import statistics
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from botbeam.experiments.comparison.entrants import Entrant
from botbeam.experiments.comparison.suite import SEARCH_SEED, SUITE, Group
from botbeam.experiments.comparison.trials import Trial, may_play, play_trials
from botbeam.experiments.scoring.report import write_json
from botbeam.radio import Scenario


def search_settings(
    out: Path,
    groups: list[Group],
    entrants: Mapping[str, Entrant],
    placement: dict[str, Any],
    **workers: Any,
) -> dict[str, Any]:
    """Try every rival's grid, and keep what has the highest mean of useful less violations.

    It writes `rivals.json`, which the package ships, and every setting's score in `search.json`.
    """
    trials = []
    for name, entrant in entrants.items():
        playable = [
            group
            for group in groups
            if any(entrant.grids.values()) and may_play(name, entrant, group)
        ]
        for group in playable[:1] if entrant.slow else [g for g in playable if not g.slow]:
            grid = entrant.grids[entrant.grid_for(group) or ""]
            trials += [
                Trial(
                    group,
                    case,
                    SEARCH_SEED + seed,
                    name,
                    entrant,
                    dict(zip(grid, values, strict=True)),
                )
                for case, source in group.cases.items()
                # A recorded channel is the same for every seed, so the suite would share it.
                if isinstance(source, Scenario) and source.scene is not None
                for seed in range(group.seeds)
                for values in itertools.product(*grid.values())
            ]
    if not trials:
        raise ValueError("there is nothing to search; choose a rival and a simulated case")
    samples = defaultdict(list)
    for trial, row in zip(trials, play_trials(trials, out, placement, **workers), strict=True):
        if row["useful"] is not None:
            key = trial.policy, trial.entrant.grid_for(trial.group), tuple(trial.settings.items())
            samples[key].append(row["useful"] - row["violations"])
    scores: list[dict[str, Any]] = [
        {
            "policy": name,
            "protocol": protocol,
            "settings": dict(items),
            "score": statistics.mean(values),
        }
        for (name, protocol, items), values in samples.items()
    ]
    best: dict[str, dict[str, Any]] = {row["policy"]: {} for row in scores}
    for row in sorted(scores, key=lambda row: -row["score"]):
        best[row["policy"]].setdefault(row["protocol"], row["settings"])
    seeds = sorted({trial.seed for trial in trials})
    write_json(out / "search.json", scores)
    write_json(out / "rivals.json", {"suite": SUITE, "seeds": seeds, "settings": best})
    return best
