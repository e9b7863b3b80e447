"""The demo's pictures of a link: policies' beams, and how each scored."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from botbeam.experiments.plots.heat_map import LEVEL_LABEL, draw_beams, plot_tracking
from botbeam.experiments.plots.power import plot_power
from botbeam.experiments.plots.style import COLOURS, as_label, new_figure, tidy
from botbeam.experiments.scoring.metrics import Run
from botbeam.radio.environment import Environment

_SCORES = {
    "useful": ("Useful signal (share of the best compliant beam's)", 1, "{:.2f}"),
    "violations": ("Violations (% of slots over a limit)", 100, "{:.1f}%"),
}
_SIDE_BY_SIDE = {
    "restart-gp-ucb": "The paper's Algorithm 1 (restart-gp-ucb)",
    "drift-gp-ucb": "DriftGPUCB (drift-gp-ucb)",
    "tracker": "BeamTracker (tracker)",
}
_OTHERS = "#BBBBBB"


def overview_figure(environment: Environment, runs: Mapping[str, Run]) -> Figure:
    """The beams of the paper's algorithm, the plugin and the tracker, or of the first three."""
    shown = [name for name in _SIDE_BY_SIDE if name in runs] or list(runs)[:3]
    heights = 4.0, 0.8 + 0.25 * len(runs)
    figure = new_figure(13, sum(heights))
    above, below = figure.subfigures(2, height_ratios=heights, squeeze=False)[:, 0]
    panels = above.subplots(1, len(shown), sharey=True, squeeze=False)[0]
    for ax, name in zip(panels, shown, strict=True):
        image, marks = draw_beams(environment, runs[name], ax)
        ax.set_title(_SIDE_BY_SIDE.get(name, as_label(name)))
        ax.label_outer()
    above.colorbar(image, ax=panels, label=LEVEL_LABEL, pad=0.01)
    above.legend(handles=marks, loc="outside lower center", ncols=3, frameon=False)
    scores = {name: run.summary() for name, run in runs.items()}
    names = sorted(runs, key=lambda name: float(scores[name]["useful"]))
    colours = [COLOURS["tracker"] if name in shown else _OTHERS for name in names]
    for ax, (score, (title, factor, text)) in zip(
        below.subplots(1, 2, sharey=True), _SCORES.items(), strict=True
    ):
        values = [factor * float(scores[name][score]) for name in names]
        bars = ax.barh(list(map(as_label, names)), values, color=colours, zorder=2)
        ax.bar_label(bars, fmt=text, padding=3)
        tidy(ax).set(xlabel=title, xlim=(0, 1.1 if score == "useful" else 1.2 * max(1, *values)))
        ax.yaxis.grid(False)
    return figure


def power_figure(environment: Environment, run: Run) -> Figure:
    """The beams of a run with a budget, above its power."""
    figure = new_figure(9, 5.3)
    beams, power = figure.subplots(2, sharex=True, height_ratios=(3.6, 1.1))
    plot_tracking(environment, run, beams).set_xlabel("")
    beams.get_legend().set_bbox_to_anchor((0.5, 0))
    plot_power(run, power)
    return figure
