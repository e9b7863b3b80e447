"""The colours, axes and legends that all plots share."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from botbeam.experiments.scoring.intervals import half_interval
from botbeam.io.atomic import FilePath, write_atomically

# Okabe and Ito's colour-blind-safe palette.
COLOURS = {
    "tracker": "#0072B2",
    "tracker+site": "#332288",
    "drift-gp-ucb": "#882255",
    "restart-gp-ucb": "#D55E00",
    "restart-gp-ucb, known budget": "#56B4E9",
    "practical-gp-ucb": "#000000",
    "ckb-ucb": "#009E73",
    "sweep": "#E69F00",
    "hill-climb": "#CC79A7",
    "random": "#777777",
}
_OTHER_COLOURS = "#0072B2", "#009E73", "#E69F00", "#000000", "#56B4E9", "#CC79A7"


def plot_band(ax: Axes, x: np.ndarray, samples: np.ndarray, name: str) -> None:
    """The mean of `samples [trials, x]` in the policy's colour, with its 95% interval."""
    others = sum(line.get_linestyle() == "--" for line in ax.lines)
    colour = COLOURS.get(name, _OTHER_COLOURS[others % len(_OTHER_COLOURS)])
    mean = samples.mean(0)
    ax.plot(x, mean, color=colour, label=as_label(name), linestyle="-" if name in COLOURS else "--")
    if len(samples) > 1:
        half = half_interval(samples)
        ax.fill_between(x, mean - half, mean + half, color=colour, alpha=0.18, linewidth=0)
    tidy(ax)


def as_label(name: str) -> str:
    """A user's name stays text: "$" would start a formula, and "_" would hide it from a legend."""
    return ("\N{ZERO WIDTH SPACE}" if name.startswith("_") else "") + name.replace("$", r"\$")


def tidy(ax: Axes) -> Axes:
    ax.grid(True, alpha=0.3)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def new_figure(width: float, height: float) -> Figure:
    """A figure for a file, which leaves pyplot's state and backend alone."""
    return Figure(figsize=(width, height), dpi=110, layout="constrained")


def save_figure(figure: Figure, path: FilePath) -> None:
    """As a PNG, which is whole or not there."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    write_atomically(path, picture.getvalue())


def shared_legend(figure: Figure, ax: Axes) -> None:
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False
    )


def axes_or_new(ax: Axes | None, size: tuple[float, float]) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]
