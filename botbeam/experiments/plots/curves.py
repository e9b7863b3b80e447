"""The paper's running totals, against time."""

from collections.abc import Mapping

import numpy as np
import torch
from matplotlib.axes import Axes

from botbeam.experiments.plots.style import axes_or_new, plot_band
from botbeam.experiments.scoring.metrics import Run

_CURVES = {
    "regret": "Regret R(t)/t",
    "violation": "Violation V(t)/t",
    "total_excess": "Excess Σ[g]₊/t",
}


def plot_curves(
    runs: Mapping[str, Run], metric: str = "regret", ax: Axes | None = None, *, legend: bool = True
) -> Axes:
    """Plot time averages of a metric, and return the axes. A batch gets a 95% band for its mean.

    Args:
        runs: Each policy's `Run`, by name.
        metric: "regret", "violation" or "total_excess".
        ax: Matplotlib's axes to draw on. By default new ones.
        legend: Whether to draw one.

    Example:
        >>> plot_curves(compare(radio, ["sweep", "random"]), "violation")
    """
    if metric not in _CURVES:
        raise ValueError(f"metric must be one of {', '.join(_CURVES)}, got {metric!r}")
    ax = axes_or_new(ax, (7, 4))
    for name, run in runs.items():
        totals = torch.atleast_2d(getattr(run, metric)).numpy(force=True)
        slots = np.arange(1, totals.shape[1] + 1)
        plot_band(ax, slots, totals / slots, name)
    ax.set(xlabel="Slot t", ylabel=f"{_CURVES[metric]} (amplitude)")
    ax.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)
    if legend:
        ax.legend(loc="center left", bbox_to_anchor=(1.01, 0.5), frameon=False)
    return ax
