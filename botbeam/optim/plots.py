"""What an optimiser has lately read, and what it believes, as one picture."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from torch import Tensor

from botbeam.models.drift.store import LearningStore
from botbeam.optim.attempts import Attempts

_COLUMNS = 8
_MOST_PANELS = 200
_STEPS = 61
_LONGEST_NAME = 22
_BLUE = "#0072b2"
_RED = "#d55e00"
_GREY = "#777777"
_UNITS = {"days": 86_400.0, "hours": 3_600.0, "minutes": 60.0, "seconds": 1.0}


def beliefs_figure(
    store: LearningStore,
    attempts: Attempts,
    best: Tensor,
    trial: int,
    inputs: Sequence[str] | None,
    outputs: Sequence[str] | None,
    dated: bool,
) -> Figure:
    """For the `best [*trials, 1, d]` point. `dated` says that the times are seconds."""
    dim = best.shape[-1]
    count = store.rows.Y.shape[-2]
    inputs = _names("inputs", inputs, [f"input {i}" for i in range(dim)])
    outputs = _names("outputs", outputs, ["reward", *(f"constraint {i}" for i in range(1, count))])
    if dim * count > _MOST_PANELS:
        raise ValueError(
            f"a plot has room for {_MOST_PANELS} beliefs, and {dim} inputs with {count} outputs "
            "are more; draw those that you need from `model`"
        )

    def own(values: Tensor) -> np.ndarray:
        return (values[trial] if best.ndim > 2 else values).cpu().numpy()

    limits = [None, *own(store.ruler.thresholds)[1:]]
    columns = math.ceil(dim / math.ceil(dim / _COLUMNS))
    heights = [0.7 + 1.5 * count] + [0.4 + 1.6 * math.ceil(dim / columns)] * count
    figure = Figure((max(8.0, 1.7 * columns), sum(heights)), layout="constrained")
    top, *blocks = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    ages, unit = _ages(own(store.rows.times)[0] - own(store.clock.latest), store.timed, dated)
    _draw_readings(top, ages, own(store.rows.raw), limits, outputs, unit)
    grids, means, sigmas = map(own, _slices(store, best))
    tried = own(attempts.X if attempts.X.shape[-2] else store.rows.X.mT)
    for output, block in enumerate(blocks):
        title = f"{outputs[output]}: belief ± 2σ through the best point (dot). Ticks were tried"
        block.suptitle(title, parse_math=False, fontsize="medium")
        panels = block.subplots(math.ceil(dim / columns), columns, sharey=True, squeeze=False)
        for unused in panels.flat[dim:]:
            unused.remove()
        for i, panel in enumerate(panels.flat[:dim]):
            _draw_belief(panel, grids[i], means[i, :, output], sigmas[i, :, output], tried[:, i])
            _draw_limit(panel, limits[output])
            panel.set_xlabel(inputs[i], parse_math=False, fontsize="small")
    return figure


def _names(what: str, given: Any, usual: list[str]) -> list[str]:
    if given is None:
        return usual
    if isinstance(given, str) or len(given := [str(name) for name in given]) != len(usual):
        raise ValueError(f"{what} must be a list of {len(usual)} names, got {given!r:.80}")
    return [name if len(name) <= _LONGEST_NAME else f"{name[:_LONGEST_NAME]}…" for name in given]


def _ages(since: np.ndarray, timed: bool, dated: bool) -> tuple[np.ndarray, str]:
    if not dated:
        return since, "time" if timed else "rounds"
    unit = next((name for name, size in _UNITS.items() if -since.min() >= 3 * size), "seconds")
    return since / _UNITS[unit], unit


def _slices(store: LearningStore, best: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Each input's values `[*trials, d, steps + 1]`, with the best's last, and the means and
    deviations there, with an axis for the outputs."""
    low, high = store.bounds
    shares = torch.linspace(0, 1, _STEPS, device=low.device, dtype=low.dtype)
    point = best[..., 0, :]
    grids = low.minimum(point).lerp(high.maximum(point), shares.view(-1, *[1] * point.ndim))
    grids = torch.cat([grids, point[None]])
    model = store.view()
    moved = torch.eye(len(low), dtype=torch.bool, device=low.device)
    means, sigmas = zip(*(model.marginals(grids.where(one, point)) for one in moved), strict=True)
    mean, sigma = (torch.stack(parts, -2).movedim(0, -2) for parts in (means, sigmas))
    return grids.movedim(0, -1), mean + store.ruler.thresholds[..., None, None, :], sigma


def _draw_readings(
    block: SubFigure,
    ages: np.ndarray,
    readings: np.ndarray,
    limits: list[Any],
    names: Sequence[str],
    unit: str,
) -> None:
    block.suptitle("The readings that are kept", fontsize="medium")
    panels = block.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for panel, values, limit, name in zip(panels, readings, limits, names, strict=True):
        over = values > (math.inf if limit is None else limit)
        panel.plot(ages[~over], values[~over], ".", color=_BLUE)
        if over.any():
            panel.plot(ages[over], values[over], "^", color=_RED, ms=4, label="over the limit")
        if (missing := np.isnan(values)).any():
            _draw_ticks(panel, ages[missing], marker="x", label="no reading")
        _draw_limit(panel, limit)
        panel.set_ylabel(name, parse_math=False)
        if panel.get_legend_handles_labels()[0]:
            panel.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small")
    panels[-1].set_xlabel(f"{unit} from the latest reading")


def _draw_belief(
    panel: Axes, grid: np.ndarray, mean: np.ndarray, sigma: np.ndarray, tried: np.ndarray
) -> None:
    band = (mean - 2 * sigma)[:-1], (mean + 2 * sigma)[:-1]
    panel.fill_between(grid[:-1], *band, color=_BLUE, alpha=0.2, linewidth=0)
    panel.plot(grid[:-1], mean[:-1], color=_BLUE)
    panel.plot(grid[-1], mean[-1], "o", color="black", ms=4)
    _draw_ticks(panel, tried, marker="|", alpha=0.4)
    panel.locator_params(nbins=3)
    panel.tick_params(labelsize="small")


def _draw_ticks(panel: Axes, places: np.ndarray, **style: Any) -> None:
    heights = np.full_like(places, 0.04)
    along = panel.get_xaxis_transform()
    panel.plot(places, heights, linestyle="", color=_GREY, ms=5, transform=along, **style)


def _draw_limit(panel: Axes, limit: float | None) -> None:
    if limit is not None:
        panel.axhline(limit, color=_RED, linestyle="--", linewidth=1, label="limit")
