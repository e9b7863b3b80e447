"""One picture of a link: a policy's beams, and how every policy scored."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from botbeam.experiments.plots.heat_map import plot_tracking
from botbeam.experiments.plots.power import plot_power
from botbeam.experiments.plots.style import COLOURS, as_label, new_figure, tidy
from botbeam.experiments.scoring.metrics import Run
from botbeam.radio.environment import Environment

_SCORES = {
    "useful": ("Useful signal (share of the best compliant beam's)", 1, "{:.2f}"),
    "violations": ("Violations (% of slots over a limit)", 100, "{:.1f}%"),
}
_OTHERS = "#BBBBBB"


def overview_figure(environment: Environment, runs: Mapping[str, Run]) -> Figure:
    """The beams are those of a tracker that set its power, of another, or of the first policy."""
    trackers = [name for name in runs if name.startswith("tracker")]
    shown = max(trackers or [next(iter(runs))], key=lambda name: runs[name].backoffs_db is not None)
    heights = [3.6] if runs[shown].backoffs_db is None else [3.6, 1.1]
    scores = {name: run.summary() for name, run in runs.items()}
    names = sorted(runs, key=lambda name: float(scores[name]["useful"]))
    bars_height = 0.8 + 0.27 * len(names)
    figure = new_figure(9, sum(heights) + 0.6 + bars_height)
    rows = figure.add_gridspec(2, height_ratios=(sum(heights) + 0.6, bars_height))
    above = figure.add_subfigure(rows[0])
    below = figure.add_subfigure(rows[1])
    heat_map, *under = above.subplots(
        len(heights), sharex=True, height_ratios=heights, squeeze=False
    )[:, 0]
    plot_tracking(environment, runs[shown], heat_map)
    for ax in under:
        plot_power(runs[shown], ax)
        heat_map.set_xlabel("")
        heat_map.get_legend().set_bbox_to_anchor((0.5, 0))
    heat_map.set_title(f"Beams chosen by {as_label(shown)}")
    colours = [COLOURS["tracker"] if name in (shown, *trackers) else _OTHERS for name in names]
    for ax, (score, (title, factor, text)) in zip(
        below.subplots(1, 2, sharey=True), _SCORES.items(), strict=True
    ):
        values = [factor * float(scores[name][score]) for name in names]
        bars = ax.barh(list(map(as_label, names)), values, color=colours, zorder=2)
        ax.bar_label(bars, fmt=text, padding=3)
        tidy(ax).set(xlabel=title, xlim=(0, 1.1 if score == "useful" else 1.2 * max(1, *values)))
        ax.yaxis.grid(False)
    return figure
