"""A recording's levels, by the user's own beam IDs."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from torch import Tensor

from botbeam.experiments.plots.style import new_figure
from botbeam.radio.codebook import Codebook

_RANGE_DB = 40
_MOST_TICKS = 16
_MOST_MARKS = 200
_UNMEASURED, _UNHEARD = "#DDDDDD", "#000000"


def plot_levels(
    levels_db: Tensor, slots: int, ids: list[str], codebook: Codebook, starts: Sequence[int] = (0,)
) -> Figure:
    """A panel for each user of `levels_db [slots, users, beams]`, where NaN is unmeasured."""
    users = levels_db.numpy(force=True).transpose(1, 2, 0)
    figure = new_figure(9, 1 + 3 * len(users))
    colours = colormaps["viridis"].with_extremes(bad=_UNMEASURED, under=_UNHEARD)
    for user, ax in enumerate(figure.subplots(len(users), sharex=True, squeeze=False)[:, 0]):
        levels = users[user]
        heard = levels[np.isfinite(levels)]
        top = heard.max() if heard.size else 0.0
        bottom = np.clip(heard.min(initial=top), top - _RANGE_DB, top - 1)
        image = ax.imshow(
            np.where(levels == -np.inf, bottom - 1, levels.clip(bottom + 1e-6)),
            cmap=colours,
            vmin=bottom,
            vmax=top,
            origin="lower",
            aspect="auto",
            extent=(-0.5, slots - 0.5, -0.5, len(ids) - 0.5),
            interpolation="nearest",
        )
        figure.colorbar(image, ax=ax, label=f"User {user}'s level (dB)", pad=0.02)
        label_beams(mark_passes(ax, starts), ids, codebook)
    ax.set_xlabel("Slot")
    kinds = (np.isnan(users), _UNMEASURED, "no reading"), (users == -np.inf, _UNHEARD, "not heard")
    if marks := [Patch(color=colour, label=name) for cells, colour, name in kinds if cells.any()]:
        figure.legend(handles=marks, loc="outside lower center", ncols=2, frameon=False)
    return figure


def mark_passes(ax: Axes, starts: Sequence[int]) -> Axes:
    """A tick along the top where each pass starts."""
    if len(starts) > 1:
        top = ax.secondary_xaxis("top")
        top.set_xticks(np.array(starts[:: -(-len(starts) // _MOST_MARKS)]) - 0.5, [])
        top.set_xlabel(f"{len(starts):,} passes")
    return ax


def label_beams(ax: Axes, ids: list[str], codebook: Codebook) -> Axes:
    """Put IDs on the beam axis, as plain text."""
    step = -(-len(ids) // _MOST_TICKS)
    if len(codebook.shape) == 2 and step > 1:
        # A tick at the start of a transmit beam's pairs, or of a grid's row.
        step = codebook.shape[1] * -(-step // codebook.shape[1])
    places = range(0, len(ids), step)
    ax.set_yticks(places, [ids[place][:20] for place in places], parse_math=False)
    ax.set_ylabel("Transmit/receive beam" if codebook.kind == "pairs" else "Beam")
    return ax
