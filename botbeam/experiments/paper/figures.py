"""The figures of the paper's study."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

from botbeam.experiments.plots.curves import plot_curves
from botbeam.experiments.plots.style import new_figure, plot_band, shared_legend
from botbeam.radio.scenarios import SCENARIOS

_WIDTH_TITLES = {"paper": "the paper's β", "2": "β = 2"}
_TOTALS = {"regret": "R(T)", "net_violation": "V(T)", "total_excess": "Σ[g]₊"}


class Curves(NamedTuple):
    """R(t) and V(t), `[seeds, slots]`, as a `Run` has them."""

    regret: Tensor
    violation: Tensor


def panels_figure(runs: dict[str, dict[str, Any]], width: str) -> Figure:
    """The channel, then the `Curves` of each policy in each of the two scenarios."""
    figure = new_figure(13, 7)
    axes = figure.subplot_mosaic(
        [["channel", f"{name} regret", f"{name} violation"] for name in runs]
    )
    _channel(axes["channel"])
    for name, by_policy in runs.items():
        for metric in ("regret", "violation"):
            ax = plot_curves(by_policy, metric, axes[f"{name} {metric}"], legend=False)
            ax.set_title(f"{name.capitalize()} change: {metric}")
            ax.set_ylim(bottom=0 if metric == "violation" else None)
    seeds = len(next(iter(by_policy.values())).regret)
    figure.suptitle(f"With {_WIDTH_TITLES[width]}: means of {seeds} seeds and their 95% intervals")
    shared_legend(figure, ax)
    return figure


def growth_figure(
    horizons: tuple[int, ...], totals: dict[str, dict[str, dict[str, np.ndarray]]]
) -> Figure:
    """Totals `[seeds, horizons]`, by width, metric and policy, beside a slope of 3/4."""
    figure = new_figure(13, 7)
    slots = np.array(horizons)
    for row, (width, by_metric) in zip(figure.subplots(2, 3), totals.items(), strict=True):
        for ax, (metric, by_policy) in zip(row, by_metric.items(), strict=True):
            for name, samples in by_policy.items():
                plot_band(ax, slots, samples, name)
            start = max(samples[:, 0].mean() for samples in by_policy.values())
            ax.plot(
                slots,
                max(start, 1) * (slots / slots[0]) ** 0.75,
                "k:",
                label="slope of the bound, T^(3/4)",
            )
            ax.set_xscale("log")
            ax.set_xticks(slots, [f"{t:,}" for t in horizons])
            ax.minorticks_off()
            if (
                all((samples.mean(0) > 0).all() for samples in by_policy.values())
                and metric != "net_violation"
            ):
                ax.set_yscale("log")
            ax.set(
                xlabel="Horizon T (slots)",
                ylabel=f"{_TOTALS[metric]} (amplitude)",
                title=f"{_TOTALS[metric]} with {_WIDTH_TITLES[width]}",
            )
    figure.suptitle("Growth at a fixed variation budget: the same two changes, spread over T")
    shared_legend(figure, ax)
    return figure


def _channel(ax: Axes) -> None:
    environment = SCENARIOS["abrupt"].environment(device="cpu")
    target, *victims = environment.amplitudes(slice(1))[0]
    ax.plot(target, color="black", label="target")
    for number, (levels, limit, style) in enumerate(
        zip(victims, environment.thresholds, ("--", ":"), strict=True), 1
    ):
        ax.plot(levels - limit, style, color="#777777", label=f"victim {number}, less its limit")
    ax.axhline(0, color="#777777", linewidth=0.5)
    ax.set(xlabel="Beam", ylabel="Amplitude", title="A channel with 10 NLOS paths")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.08), frameon=False)
