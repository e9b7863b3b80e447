"""An optimiser's run on a made-up machine, beside holding the first setting."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from botbeam.experiments.drifting.machines import Machine
from botbeam.experiments.plots.style import COLOURS, new_figure, shared_legend, tidy

_KNOBS_SHOWN = 2


def machine_figure(machine: Machine, points: np.ndarray) -> Figure:
    """For the `points [rounds, d]` that were tried on a machine with one limit."""
    figure = new_figure(11, 5.5)
    knobs, outputs = figure.subplots(2, 2, sharex=True).T
    players: dict[str, tuple[np.ndarray, dict[str, Any]]] = {
        "the best setting": (machine.path, {"color": "black", "linewidth": 1}),
        "holding the first setting": (
            np.broadcast_to(machine.start, points.shape),
            {"color": COLOURS["random"], "linestyle": "--"},
        ),
        "DriftOptimizer": (points, {"color": COLOURS["tracker"], "marker": ".", "linestyle": ""}),
    }
    for name, (settings, style) in players.items():
        columns = *settings.T[:_KNOBS_SHOWN], *machine.truths(settings).T
        for ax, values in zip([*knobs, *outputs], columns, strict=True):
            ax.plot(values, label=name, **style)
    outputs[1].axhline(0, color=COLOURS["restart-gp-ucb"], linestyle=":", label="the limit")
    labels = [f"Knob {number} of {machine.dim}" for number in range(1, _KNOBS_SHOWN + 1)]
    labels += ["Yield, less the best", "Heat, less its limit"]
    for ax, label in zip([*knobs, *outputs], labels, strict=True):
        tidy(ax).set_ylabel(label)
    for ax in (knobs[-1], outputs[-1]):
        ax.set_xlabel("Round")
    figure.suptitle("A furnace whose best setting drifts, and jumps when the feed changes")
    shared_legend(figure, outputs[1])
    return figure
