"""A run's beams, drawn on the channel that it played."""

import math
from typing import Any

import numpy as np
import torch
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.image import AxesImage
from matplotlib.patches import Patch

from botbeam._core.units import convert
from botbeam.experiments.plots.style import axes_or_new
from botbeam.experiments.scoring.metrics import Run
from botbeam.experiments.scoring.oracle import reward_and_excess
from botbeam.radio.environment import Environment

# As dark as the greys at each level, so that a path shows whether or not it is forbidden.
_FORBIDDEN = LinearSegmentedColormap.from_list(
    "forbidden", ["#FEF3E2", "#FBD9A8", "#EE9145", "#B23A0A", "#5C1400"]
)
_CHOSEN, _BROKEN = "#0096FF", "#E6007E"
LEVEL_LABEL = "Target's level (dB)"
_MOST_COLUMNS = 2_000
_RANGE_DB = 25


def plot_tracking(
    environment: Environment, run: Run, ax: Axes | None = None, *, link: int = 0
) -> Axes:
    """The target's level by beam and slot, in red where forbidden, under the beams in use.

    Args:
        environment: What was played.
        run: The `Run` to draw.
        ax: Matplotlib's axes to draw on, which it returns. By default new ones.
        link: Which link of a batch.

    Example:
        >>> plot_tracking(radio, compare(radio, ["sweep"])["sweep"])
    """
    ax = axes_or_new(ax, (9, 4))
    image, marks = draw_beams(environment, run, ax, link)
    ax.figure.colorbar(image, ax=ax, label=LEVEL_LABEL, pad=0.02)
    ax.legend(
        handles=marks, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=3, frameon=False
    )
    return ax


def draw_beams(
    environment: Environment, run: Run, ax: Axes, link: int = 0
) -> tuple[AxesImage, list[Artist]]:
    """Gives what a colour bar and a legend are to explain."""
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
        "vmin": top - _RANGE_DB,
        "vmax": top,
    }
    levels = levels.clip(top - _RANGE_DB)
    image = ax.imshow(levels, cmap="Greys", **place)
    ax.imshow(np.where((g > 0).numpy(force=True).T, levels, np.nan), cmap=_FORBIDDEN, **place)
    slots = np.arange(environment.num_slots)[::stride]
    beams, broke = (x[pick].numpy(force=True)[::stride] for x in (run.beams, run.excess > 0))
    kept = ~broke
    if run.backoffs_db is not None:
        kept &= np.isfinite(run.backoffs_db[pick].numpy(force=True)[::stride])
    marks: list[Artist] = [
        ax.scatter(slots[kept], beams[kept], s=7, c=_CHOSEN, linewidths=0, label="chosen beam")
    ]
    if environment.thresholds.shape[-1]:
        marks += [
            ax.scatter(
                slots[broke],
                beams[broke],
                s=16,
                c=_BROKEN,
                marker="x",
                linewidths=1,
                label="chosen, over a limit",
            ),
            Patch(color=_FORBIDDEN(0.5), label="forbidden at full power (darker is stronger)"),
        ]
    ax.set(xlabel="Slot", ylabel="Beam")
    return image, marks
