import matplotlib
import torch

from botbeam.experiments import (
    Run,
    compare,
    plot_curves,
    plot_tracking,
)
from botbeam.experiments.plots.overview import overview_figure, power_figure
from botbeam.experiments.plots.style import new_figure
from tests.experiments.samples import SMALL

matplotlib.use("Agg")


def test_plots_draw_on_the_axes_given_and_keep_names_as_text():
    runs = compare(SMALL, ["random", "sweep"])
    ax = new_figure(6, 4).add_subplot()
    assert plot_curves({"_$x^{$": runs["random"], "sweep": runs["sweep"]}, "violation", ax) is ax
    ax.figure.draw_without_rendering()
    assert len(ax.get_legend().get_texts()) == 2
    assert plot_curves({"sweep": runs["sweep"]}).lines[0].get_color() == ax.lines[1].get_color()
    tracking = plot_tracking(SMALL, Run.of(SMALL, torch.tensor([0, 1, 0])))
    assert [marks.get_offsets().tolist() for marks in tracking.collections] == [
        [[0, 0]],
        [[1, 1], [2, 0]],
    ]
    assert tracking.images[1].get_array().mask.tolist() == [
        [True, True, False],
        [False] * 3,
        [True, True, False],
    ]


def test_the_overview_shows_each_policys_scores():
    runs = {
        "_$x^{$": Run.of(SMALL, torch.tensor([0, 1, 0])),
        "tracker": Run.of(SMALL, torch.tensor([2, 0, 0])),
    }
    figure = overview_figure(SMALL, runs)
    figure.draw_without_rendering()
    heat_map, *_, useful, violations = figure.axes
    assert heat_map.get_title() == "BeamTracker (tracker)"
    assert [bar.get_width() for bar in useful.patches] == [0.25, 1]
    assert [text.get_text() for text in violations.texts] == ["50.0%", "0.0%"]


def test_a_picture_shows_the_power_and_no_beam_in_a_silent_slot():
    backoffs_db = torch.tensor([3.0, torch.inf, 20.0])
    run = Run.of(SMALL, torch.tensor([0, 1, 0]), backoffs_db=backoffs_db)
    heat_map, power, *_ = power_figure(SMALL, run).axes
    assert heat_map.collections[0].get_offsets().tolist() == [[0, 0], [2, 0]]
    sent, silent = (marks.get_offsets().tolist() for marks in power.collections)
    assert (sent, silent) == ([[0, -3], [2, -20]], [[1, power.get_yticks()[-1]]])
