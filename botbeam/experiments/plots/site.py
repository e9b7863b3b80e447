"""What a site has learnt, and what that gained."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from botbeam.experiments.plots.levels import label_beams
from botbeam.experiments.plots.style import new_figure, plot_band
from botbeam.radio.codebook import Codebook
from botbeam.tracking.rules import DB_PER_Y
from botbeam.tracking.site.states import States

_RANGE_DB = 30


def site_figure(states: States, ids: list[str], losses_db: Mapping[str, np.ndarray]) -> Figure:
    """The states, their places if they have any, and each policy's loss on each held-out pass."""
    has_places = bool(states.places.shape[1])
    count = 1 + has_places + bool(losses_db)
    figure = new_figure(1 + 5 * count, 4.2)
    panels = list(figure.subplots(1, count, squeeze=False)[0])
    _plot_states(states, ids, panels.pop(0))
    if has_places:
        ax = panels.pop(0)
        dots = ax.scatter(*states.places[:, :2].T, c=states.levels.argmax(1), s=8, cmap="turbo")
        figure.colorbar(dots, ax=ax, label="Strongest beam, counted from 0", pad=0.02)
        ax.set(xlabel="x or east (m)", ylabel="y or north (m)", title="Where the states lie")
    for name, losses in losses_db.items():
        plot_band(panels[0], np.arange(1, len(losses) + 1), losses[None], name)
    for ax in panels:
        ax.set(xlabel="Held-out pass", ylabel="Mean loss (dB)", ylim=(0, None), title="The check")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.legend(frameon=False)
    return figure


def _plot_states(states: States, ids: list[str], ax: Axes) -> None:
    levels_db = states.reference_db + DB_PER_Y * np.log(states.levels)
    levels_db = np.where(states.variances < 0, np.nan, levels_db)
    shown = levels_db[np.argsort(states.levels.argmax(1), kind="stable")].T
    top = np.nanmax(shown)
    bottom = max(np.nanmin(shown), top - _RANGE_DB)
    image = ax.imshow(shown, origin="lower", aspect="auto", interpolation="nearest", vmin=bottom)
    ax.figure.colorbar(image, ax=ax, label="Level (dB)", pad=0.02)
    label_beams(ax, ids, Codebook(len(ids)))
    ax.set(xlabel="State, in the order of its strongest beam", title="What it remembers")
