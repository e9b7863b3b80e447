"""Running policies against environments, judging them, and plotting the results."""

from botbeam.experiments.catalogue import POLICIES
from botbeam.experiments.constants import paper_constants
from botbeam.experiments.metrics import Run
from botbeam.experiments.oracle import Oracle
from botbeam.experiments.plots import plot_curves, plot_tracking
from botbeam.experiments.problem import BeamProblem
from botbeam.experiments.recordings import replay
from botbeam.experiments.report import Report
from botbeam.experiments.runner import compare, run
from botbeam.experiments.study import run_study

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
