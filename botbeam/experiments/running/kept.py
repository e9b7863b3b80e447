"""The one way to resume: each run is kept as it finishes, and only the missing ones are done."""

import json
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from botbeam.experiments.running.fingerprint import code_fingerprint, fingerprint
from botbeam.experiments.running.workers import as_finished
from botbeam.experiments.scoring.report import write_json
from botbeam.io.atomic import FilePath, prepare_folder

Figures = dict[str, Any]
#: The numbers of some runs, and the arguments of the one call that does them.
Task = tuple[Sequence[int], tuple[Any, ...]]


def kept_or_done(
    out: FilePath,
    runs: Sequence[str],
    function: Callable[..., list[Figures]],
    plan: Callable[[list[int]], Iterable[Task]],
    **workers: Any,
) -> list[Figures]:
    """Every run's figures, from `out/runs` if this very botbeam has left them there.

    Args:
        runs: For each, a text that differs whenever its settings do.
        function: Does a task, and returns the figures of its runs in their order.
        plan: Makes the tasks, from the numbers of the runs that are missing.
        workers: For `as_finished`.
    """
    folder = prepare_folder(prepare_folder(out) / "runs")
    code = code_fingerprint()
    paths = [folder / f"{fingerprint(code, run)}.json" for run in runs]
    results = [_kept(path) for path in paths]
    tasks = list(plan([number for number, figures in enumerate(results) if not figures]))
    calls = [(code, function, arguments) for _, arguments in tasks]
    for task, done in as_finished(_with_the_same_code, calls, **workers):
        for number, figures in zip(tasks[task][0], done, strict=True):
            write_json(paths[number], {"run": paths[number].stem, "figures": figures})
            results[number] = figures
    return results


def _kept(path: Path) -> Figures:
    """Empty if the file is missing or damaged."""
    try:
        kept = json.loads(path.read_bytes())
        return dict(kept["figures"]) if kept["run"] == path.stem else {}
    except (FileNotFoundError, KeyError, TypeError, ValueError):
        return {}


def _with_the_same_code(
    code: str, function: Callable[..., list[Figures]], arguments: tuple[Any, ...]
) -> list[Figures]:
    if code != code_fingerprint():
        raise ValueError("a worker has another botbeam; install the same one there, and restart it")
    return function(*arguments)
