"""Making room, by giving up the row that says least about now."""

import torch
from torch import Tensor

from botbeam.models.drift.gp import Scaled
from botbeam.models.drift.kernel import Covariance
from botbeam.models.drift.rows import Rows

#: The newest rows always stay, since doubts and jumps are judged on them.
NEWEST_KEPT = 10
# Two rows are repeats if the function differs between them by under this share of their noise.
_ALIKE = 0.25


def thinned(rows: Rows, data: Scaled, logs: Tensor) -> Rows:
    """The rows, less one. It joins an older row that it repeats, if there is one.

    Args:
        data: The same rows, with now as time 0.
        logs: One set of scales for each output, `[outputs, 1, d + 9]`.
    """
    least = int(_worth(data, logs)[:-NEWEST_KEPT].argmin())
    unlike = _unlikeness(data, logs, least)[:-NEWEST_KEPT]
    unlike[least] = torch.inf
    if unlike.min() < _ALIKE:
        rows = _merged(rows, least, int(unlike.argmin()))
    return rows.selected(torch.arange(len(rows.times), device=logs.device) != least)


def _worth(data: Scaled, logs: Tensor) -> Tensor:
    """`[n]`: the largest share by which a reading's variance now, at any of the places, would
    grow without the row.

    With `P` the inverse of the readings' covariance, row i takes `(P·k)ᵢ²/Pᵢᵢ` off the variance.
    """
    root = data.solve(logs).root
    inverse_root = torch.linalg.solve_triangular(
        root, root.new_ones(root.shape[-1]).diag(), upper=False
    )
    precision = inverse_root.mT @ inverse_root
    prior = Covariance(logs)
    to_now = prior.in_time(data.times.abs()[:, None], data.epochs[..., None] == 0)
    cross = prior(data.places, data.places, to_now)
    gains = precision @ cross
    variance = prior.variance - (gains * cross).sum(-2, keepdim=True)
    taken = gains.square() / precision.diagonal(dim1=-2, dim2=-1)[..., None]
    return (taken / (variance.clamp_min(0) + prior.noise)).nan_to_num().amax((0, 1, 3))


def _unlikeness(data: Scaled, logs: Tensor, row: int) -> Tensor:
    """`[n]`: the prior variance of each row's difference from `row`, over their mean's noise."""
    lags = (data.times - data.times[row]).abs()
    joined = data.epochs == data.epochs[..., row, None]
    prior = Covariance(logs)
    cross = prior(data.places[row, None], data.places, prior.in_time(lags, joined[..., None, :]))
    counts = (data.counts + data.counts[..., row, None])[..., None, :]
    return (2 * (prior.variance - cross) * counts / prior.noise).amax((0, 1, 2))


def _merged(rows: Rows, source: int, target: int) -> Rows:
    """The rows, with the mean of both at `target`."""
    pair = [target, source]
    counts = rows.counts[pair]
    share = (counts[1].sum() / counts.sum()).nan_to_num()
    X, times, Y, totals = (part.clone() for part in (rows.X, rows.times, rows.Y, rows.counts))
    X[target] = X[target].lerp(X[source], share)
    times[target] = times[target].lerp(times[source], share)
    totals[target] = counts.sum(0)
    Y[target] = (counts * Y[pair]).nansum(0) / totals[target]
    return rows._replace(X=X, times=times, Y=Y, counts=totals)
