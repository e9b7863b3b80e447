"""Running policies against environments, judging them, and plotting the results."""

from typing import TYPE_CHECKING

from botbeam._core.lazy import on_first_use

if TYPE_CHECKING:
    from botbeam.experiments.paper.constants import paper_constants
    from botbeam.experiments.plots.curves import plot_curves
    from botbeam.experiments.plots.heat_map import plot_tracking
    from botbeam.experiments.recorded.replay import replay
    from botbeam.experiments.running.catalogue import POLICIES
    from botbeam.experiments.running.problem import BeamProblem
    from botbeam.experiments.running.runner import compare, run
    from botbeam.experiments.running.study import run_study
    from botbeam.experiments.scoring.metrics import Run
    from botbeam.experiments.scoring.oracle import Oracle
    from botbeam.experiments.scoring.report import Report

__all__ = [
    "POLICIES",
    "BeamProblem",
    "Oracle",
    "Report",
    "Run",
    "compare",
    "paper_constants",
    "plot_curves",
    "plot_tracking",
    "replay",
    "run",
    "run_study",
]

# `botbeam inspect` needs a module in here, but no BoTorch.
_HOMES = {
    "BeamProblem": "running.problem",
    "Oracle": "scoring.oracle",
    "POLICIES": "running.catalogue",
    "Report": "scoring.report",
    "Run": "scoring.metrics",
    "compare": "running.runner",
    "paper_constants": "paper.constants",
    "plot_curves": "plots.curves",
    "plot_tracking": "plots.heat_map",
    "replay": "recorded.replay",
    "run": "running.runner",
    "run_study": "running.study",
}
__getattr__ = on_first_use(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
