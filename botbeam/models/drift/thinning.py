"""Making room, by giving up the rows that say least about now."""

import torch
from torch import Tensor

from botbeam._core.masks import may_hold
from botbeam.models.drift.gp import DriftGP, Factorisation
from botbeam.models.drift.kernels import TIME_COLUMNS
from botbeam.models.drift.rows import Rows, taken

#: The newest rows always stay, since doubts and jumps are judged on them.
NEWEST_KEPT = 10
# Two rows are repeats if the function differs between them by under this share of their noise.
_ALIKE = 0.25


def thinned(rows: Rows, gp: DriftGP, count: int) -> Rows:
    """The GP's rows, less `count`. Each of those joins a row that it repeats, if there is one."""
    solved = gp.factorisation()
    older = rows.size - NEWEST_KEPT
    worth = _worth(gp, solved)[..., None, :older]
    if count > 1:
        # Two repeats each look worthless beside the other, so only the lesser may go.
        ranks = worth.argsort(stable=True).argsort()
        everyone = torch.arange(older, device=ranks.device).expand_as(ranks)
        twins = _unlikeness(solved, everyone)[..., :older]
        twins.diagonal(dim1=-2, dim2=-1).fill_(torch.inf)
        worth = ranks + older * (taken(ranks, twins.argmin(-1)[..., None, :]) < ranks)
    going = worth.argsort(stable=True)[..., :count]
    goes = torch.zeros_like(rows.fell).scatter(-1, going, True)
    barred = goes | (rows.aside != taken(rows.aside, going).mT)
    unlike, partners = (
        _unlikeness(solved, going).masked_fill(barred, torch.inf)[..., :older].min(-1)
    )
    if may_hold(alike := unlike < _ALIKE):
        rows = _merged(rows, solved.noise, going, partners[..., None, :], alike[..., None, :])
    return rows.selected(goes.byte().argsort(stable=True)[..., :-count])


def _worth(gp: DriftGP, solved: Factorisation) -> Tensor:
    """`[n]`: the largest share by which a reading's variance now, at any of the places, would
    grow without the row. Each place keeps its phase, so that the whole cycle stays known.

    With `P` the inverse of the readings' covariance, row i takes `(P·k)ᵢ²/Pᵢᵢ` off the variance.
    """
    [inputs] = gp.train_inputs
    now = inputs.clone()
    now[..., -TIME_COLUMNS:-1] = 0
    cross = gp.covar_module.forward(inputs, now)
    precision = solved.precision()
    gains = precision @ cross
    variance = gp.covar_module.forward(now, now, diag=True) - (gains * cross).sum(-2)
    reading = variance.clamp_min(0) + gp.noise.of_a_reading()
    most = (gains.square() / reading[..., None, :]).amax(-1)
    return (most / precision.diagonal(dim1=-2, dim2=-1)).nan_to_num().amax(-2)


def _unlikeness(solved: Factorisation, rows: Tensor) -> Tensor:
    """`[k, n]`: the prior variance of the difference between each of `rows [1, k]` and each row,
    over their mean's noise."""
    variances = solved.covariance.diagonal(dim1=-2, dim2=-1)
    cross = solved.covariance.take_along_dim(rows[..., None], -2)
    difference = (
        torch.sub(variances[..., None, :], cross, alpha=2) + taken(variances, rows)[..., None]
    )
    precisions = solved.noise.reciprocal()
    return (difference * (precisions[..., None, :] + taken(precisions, rows)[..., None])).amax(-3)


def _merged(rows: Rows, noise: Tensor, sources: Tensor, partners: Tensor, alike: Tensor) -> Rows:
    """Each partner becomes the mean of itself and of its sources, weighted by their precisions."""

    def pooled(own: Tensor, theirs: Tensor) -> Tensor:
        return own.scatter_add(-1, partners.expand_as(theirs), theirs * alike)

    precisions = noise.reciprocal() * (rows.Y == rows.Y)
    total = pooled(precisions, taken(precisions, sources))
    own = (precisions / total).nan_to_num()
    theirs = (taken(precisions, sources) / taken(total, partners)).nan_to_num()
    joined = pooled(torch.zeros_like(total), theirs) > 0

    def mixed(column: Tensor, power: int) -> Tensor:
        values = column.nan_to_num()
        mixture = pooled(own**power * values, theirs**power * taken(values, sources))
        return mixture.where(joined, column)

    def moved(column: Tensor) -> Tensor:
        steps = taken(column, sources) - taken(column, partners)
        return pooled(column, steps * theirs.mean(-2, keepdim=True))

    Y = mixed(rows.Y, 1)
    return rows._replace(
        X=moved(rows.X),
        times=moved(rows.times),
        raw=Y.where(joined, rows.raw),
        Y=Y,
        shares=mixed(rows.shares, 2),
        known=mixed(rows.known, 2),
    )
