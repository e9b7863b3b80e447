"""Useful signal against violations."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from botbeam.experiments.plots.style import COLOURS, as_label, new_figure, tidy

_PANELS_IN_A_ROW = 4
_OTHER_COLOURS = ("#56B4E9", "#000000", "#009E73", "#CC79A7", "#D55E00", "#E69F00")
_OTHER_MARKERS = "s^vDP<>Xph"


def trade_off_figure(
    results: Mapping[str, Mapping[str, Mapping[str, Any]]], ceiling: str
) -> Figure:
    """A panel for each table of `{policy: {figure: (mean, half interval)}}`."""
    policies = dict.fromkeys(policy for table in results.values() for policy in table)
    looks = {name: (colour, "o", 6) for name, colour in COLOURS.items()}
    looks |= {"tracker": (COLOURS["tracker"], "o", 11), ceiling: ("#000000", "*", 12)}
    others = zip(itertools.cycle(_OTHER_COLOURS), itertools.cycle(_OTHER_MARKERS))
    looks |= {name: (*next(others), 7) for name in sorted(policies) if name not in looks}

    rows = math.ceil(len(results) / _PANELS_IN_A_ROW)
    columns = math.ceil(len(results) / rows)
    figure = new_figure(4 * columns + 2, 3.8 * rows + 0.4)
    handles = {}
    for place, (title, table) in enumerate(results.items(), 1):
        ax = tidy(figure.add_subplot(rows, columns, place))
        widest = 1.0
        for name, figures in table.items():
            if figures["useful"] is None:
                continue
            (y, y_half) = figures["useful"]
            (x, x_half) = figures["violations"]
            widest = max(widest, 100 * x)
            colour, marker, size = looks[name]
            ax.errorbar(100 * x, y, y_half, x_half and 100 * x_half, color=colour, alpha=0.4, lw=1)
            (handles[name],) = ax.plot(
                100 * x, y, marker, color=colour, markersize=size, clip_on=False
            )
        ax.set(title=title.capitalize(), xlabel="Violations (% of slots)", ylim=(0, 1))
        ax.set(ylabel="Useful signal (share of the best)", xlim=(0, 1.2 * widest))
    names = sorted(handles, key=lambda name: name != "tracker")
    figure.legend(
        [handles[name] for name in names],
        [as_label(name + " (ceiling)" * (name == ceiling)) for name in names],
        loc="outside right center",
        frameon=False,
    )
    figure.suptitle("Up and to the left is better; bars are 95% intervals", fontsize="medium")
    return figure
