"""Plots in one style. Each draws on the axes given, or on a new figure, and returns the axes."""

import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from botbeam._units import convert
from botbeam.experiments.metrics import Run
from botbeam.experiments.oracle import reward_and_excess
from botbeam.radio.environment import Environment

# Okabe and Ito's colour-blind-safe palette.
_COLOURS = {
    "tracker": "#0072B2",
    "restart-gp-ucb": "#D55E00",
    "restart-gp-ucb, known budget": "#56B4E9",
    "ckb-ucb": "#009E73",
    "sweep": "#E69F00",
    "hill-climb": "#CC79A7",
    "random": "#777777",
}
_FORBIDDEN, _BROKEN = "#E69F00", "#D55E00"
_MOST_COLUMNS = 2_000
_RANGE_DB = 30
_CURVES = {
    "regret": "Regret R(t)/t",
    "violation": "Violation V(t)/t",
    "total_excess": "Excess Σ[g]₊/t",
}


def plot_tracking(
    environment: Environment, run: Run, ax: Axes | None = None, *, link: int = 0
) -> Axes:
    """The target's level by beam and slot, with the forbidden beams and the chosen path on top."""
    ax = _axes(ax, (9, 4))
    stride = math.ceil(environment.num_slots / _MOST_COLUMNS)
    pick = () if environment.batch_size is None else link
    columns = [
        environment.amplitudes(slice(t, t + 1))[pick]
        for t in range(0, environment.num_slots, stride)
    ]
    f, g = reward_and_excess(torch.cat(columns), environment.thresholds[pick])
    levels = convert(f, "amplitude", "dB").numpy(force=True).T
    top = levels.max() if np.isfinite(levels.max()) else 0.0
    extent = (-0.5, environment.num_slots - 0.5, -0.5, len(levels) - 0.5)
    place: dict[str, Any] = {
        "origin": "lower",
        "aspect": "auto",
        "extent": extent,
        "interpolation": "nearest",
    }
    image = ax.imshow(
        levels.clip(top - _RANGE_DB), cmap="Greys", vmin=top - _RANGE_DB, vmax=top + 3, **place
    )
    forbidden = np.where((g > 0).numpy(force=True).T, 1.0, np.nan)
    ax.imshow(forbidden, cmap=ListedColormap([_FORBIDDEN]), alpha=0.3, **place)
    slots = np.arange(environment.num_slots)[::stride]
    beams, broke = (x[pick].numpy(force=True)[::stride] for x in (run.beams, run.excess > 0))
    marks = [
        ax.scatter(
            slots[~broke],
            beams[~broke],
            s=14,
            c="#56B4E9",
            edgecolors="#0072B2",
            linewidths=0.3,
            label="chosen beam",
        ),
        ax.scatter(
            slots[broke],
            beams[broke],
            s=16,
            c=_BROKEN,
            marker="x",
            linewidths=1,
            label="chosen, over a limit",
        ),
        Patch(color=_FORBIDDEN, alpha=0.3, label="forbidden beams"),
    ]
    ax.set(xlabel="Slot", ylabel="Beam")
    ax.figure.colorbar(image, ax=ax, label="Target's level (dB)", pad=0.02)
    ax.legend(
        handles=marks, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=3, frameon=False
    )
    return ax


def plot_curves(
    runs: Mapping[str, Run], metric: str = "regret", ax: Axes | None = None, *, legend: bool = True
) -> Axes:
    """Time averages of "regret", "violation" or "total_excess"; a batch gets a 95% band for its
    mean."""
    if metric not in _CURVES:
        raise ValueError(f"metric must be one of {', '.join(_CURVES)}, got {metric!r}")
    ax = _axes(ax, (7, 4))
    for name, run in runs.items():
        totals = torch.atleast_2d(getattr(run, metric)).numpy(force=True)
        slots = np.arange(1, totals.shape[1] + 1)
        plot_band(ax, slots, totals / slots, name)
    ax.set(xlabel="Slot t", ylabel=f"{_CURVES[metric]} (amplitude)")
    ax.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)
    if legend:
        ax.legend(loc="center left", bbox_to_anchor=(1.01, 0.5), frameon=False)
    return ax


def plot_dial(rows: list[dict[str, float]], ax: Axes) -> Axes:
    """Useful signal against violations, for each caution."""
    points = np.array([(100 * row["violations"], row["useful"]) for row in rows])
    ax.plot(*points.T, "o-", color=_COLOURS["tracker"])
    for row, point in zip(rows, points, strict=True):
        ax.annotate(f"{row['caution']:g}", point, xytext=(4, -13), textcoords="offset points")
    ax.set(
        xlabel="Violations (% of slots)",
        ylabel="Useful signal (share of the best)",
        title="The caution dial",
    )
    ax.margins(0.1)
    return _tidy(ax)


def plot_reliability(curves: Mapping[str, list[dict[str, float]]], ax: Axes) -> Axes:
    """How often beams complied, against the chance that was claimed."""
    ax.plot([0, 1], [0, 1], "k:", label="perfect")
    for (name, rows), style in zip(curves.items(), ("o-", "s--"), strict=False):
        ax.plot(
            *zip(*((row["claimed"], row["true"]) for row in rows), strict=True),
            style,
            color=_COLOURS["tracker"],
            label=name,
        )
    ax.set(xlabel="Claimed chance of complying", ylabel="Share that complied", title="Calibration")
    ax.legend(loc="center left", bbox_to_anchor=(1.01, 0.5), frameon=False)
    return _tidy(ax)


def plot_band(ax: Axes, x: np.ndarray, samples: np.ndarray, name: str) -> None:
    """The mean of `samples [trials, x]` in the policy's colour, with its 95% interval."""
    palette = list(_COLOURS.values())
    colour = _COLOURS.get(name, palette[zlib.crc32(name.encode()) % len(palette)])
    mean = samples.mean(0)
    # A user's name stays text: "$" would start a formula, and "_" would hide it from the legend.
    label = ("\N{ZERO WIDTH SPACE}" if name.startswith("_") else "") + name.replace("$", r"\$")
    ax.plot(x, mean, color=colour, label=label, linestyle="-" if name in _COLOURS else "--")
    if len(samples) > 1:
        half = 1.96 * samples.std(0, ddof=1) / math.sqrt(len(samples))
        ax.fill_between(x, mean - half, mean + half, color=colour, alpha=0.18, linewidth=0)
    _tidy(ax)


def _tidy(ax: Axes) -> Axes:
    ax.grid(True, alpha=0.3)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def new_figure(width: float, height: float) -> Figure:
    """A figure for a file, which leaves pyplot's state and backend alone."""
    return Figure(figsize=(width, height), dpi=110, layout="constrained")


def shared_legend(figure: Figure, ax: Axes) -> None:
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False
    )


def _axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]
