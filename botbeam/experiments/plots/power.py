"""A run's power, against time."""

import numpy as np
from matplotlib.axes import Axes

from botbeam.experiments.plots.style import COLOURS, tidy
from botbeam.experiments.scoring.metrics import Run

_SILENCE_GAP_DB = 6
_TICK_DB = 10


def plot_power(run: Run, ax: Axes) -> Axes:
    """A single link's power in dB, with silence as a row of its own at the foot."""
    assert run.backoffs_db is not None
    power_db = -run.backoffs_db.numpy(force=True)
    silent = np.isinf(power_db)
    slots = np.arange(len(power_db))
    lowest = min(power_db[~silent].min(initial=0), -_TICK_DB)
    foot = lowest - _SILENCE_GAP_DB
    ax.scatter(slots[~silent], power_db[~silent], s=5, c=COLOURS["tracker"], linewidths=0)
    ax.scatter(slots[silent], np.full(silent.sum(), foot), s=5, c="black", linewidths=0)
    ticks = range(0, int(lowest) - 1, -_TICK_DB)
    ax.set_yticks(
        [*ticks, foot], [*(f"{tick}".replace("-", "\N{MINUS SIGN}") for tick in ticks), "silent"]
    )
    tidy(ax).set(xlabel="Slot", ylabel="Power (dB)", ylim=(foot - 2, 2))
    return ax
