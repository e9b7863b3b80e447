"""Which places give no reading, as against readings that are lost at random."""

from collections.abc import Callable
from typing import NamedTuple, Self

import torch
from torch import Tensor

from botbeam._core.masks import may_hold

_KEPT = 128
# So many losses in a row may be an outage.
_OUTAGE = 3
# A loss fades by e in this many attempts, so that its place is tried again.
_FADE = 150.0
# The kernel's lengthscale, over the attempts' own spread; and its least, in the unit cube.
_LENGTH = 2.0
_LEAST_LENGTH = 0.03
# The variance of an attempt about the chance at its place, over that of the chance.
_NOISE = 0.1
# Losses go by place once their forecasts, each without itself, follow them by so many deviations.
_SURE = 2.0
# A place is dead if its chance of a loss exceeds that of a random one by this much, plus this
# share of the random one. That is measured as if there had been so many more readings.
_EXCESS = 0.06
_EXCESS_SHARE = 0.4
_MORE_READINGS = 3


class Attempts(NamedTuple):
    """The latest points `X [*trials, n, d]` that were tried, oldest first, and whether each gave a
    reward or lost it. A row that has neither says nothing."""

    X: Tensor
    read: Tensor
    lost: Tensor

    @classmethod
    def none(cls, like: Tensor) -> Self:
        """For any points `[*trials, n, d]`."""
        X = like[..., :0, :]
        return cls(X, X[..., 0].bool(), X[..., 0].bool())

    def extended(self, X: Tensor, read: Tensor, lost: Tensor) -> Self:
        return type(self)(
            torch.cat([self.X, X], -2)[..., -_KEPT:, :],
            torch.cat([self.read, read], -1)[..., -_KEPT:],
            torch.cat([self.lost, lost], -1)[..., -_KEPT:],
        )

    def _outage(self) -> Tensor:
        """The latest losses, if they came in a row between readings. The meter may have been at
        fault, so their places get another try. One more loss makes them count again."""
        reads_before = self.read.cumsum(-1)
        latest = (reads_before * self.lost).amax(-1, keepdim=True)
        run = self.lost & (reads_before == latest)
        is_over = (latest > 0) & (latest < reads_before[..., -1:])
        return run & is_over & (run.sum(-1, keepdim=True) >= _OUTAGE)

    def deadness(self, scale: Tensor) -> Callable[[Tensor], Tensor] | None:
        """Over 0 for candidates `[b, *trials, d]` that may give no reading. None if none was lost.

        It regresses the losses on their places. Since a search presses against a dead region's
        edge, a place is dead well before a loss there is as likely as a reading.

        Args:
            scale: As in a `Region`.
        """
        if not self.lost.numel() or not may_hold(self.lost):
            return None
        lost = (self.lost & ~self._outage()).to(self.X)
        counted = lost + self.read
        centre = _mean(self.X.mT, counted[..., None, :]).mT
        spread = _mean(((self.X - centre) * scale).square().sum(-1), counted).sqrt()
        scale = scale / (_LENGTH * spread[..., None]).clamp_min(_LEAST_LENGTH)
        places = (self.X - centre) * scale
        ages = torch.arange(lost.shape[-1], device=lost.device).flip(0).to(lost) / _FADE
        covariance = _matern(places, places) * (ages - ages[:, None]).abs().neg().exp()
        noise = (_NOISE / counted).clamp_max(1e12).diag_embed()
        precision = torch.linalg.inv_ex(covariance + noise)[0]
        by_place, random_rate = _causes(lost, counted, precision)
        weights = precision @ (lost - random_rate)[..., None] * ages.neg().exp()[:, None]
        allowed = _EXCESS + _EXCESS_SHARE * random_rate

        def at(X: Tensor) -> Tensor:
            excess = _matern((X.movedim(0, -2) - centre) * scale, places) @ weights
            return (excess[..., 0] - allowed).where(by_place, -1.0).movedim(-1, 0)

        return at


def _causes(lost: Tensor, counted: Tensor, precision: Tensor) -> tuple[Tensor, Tensor]:
    """`[*trials, 1]`: whether the losses go by place, and their rate at the better places."""
    errors = (precision @ lost[..., None])[..., 0] / precision.diagonal(dim1=-2, dim2=-1)
    held_out = lost - errors
    swing = (held_out - _mean(held_out, counted)) * counted
    rate = _mean(lost, counted)
    by_chance = (swing.square().sum(-1, keepdim=True) * rate * (1 - rate)).sqrt()
    by_place = ((swing * lost).sum(-1, keepdim=True) > _SURE * by_chance) | (rate == 1)
    better = counted * (swing < 0)
    losses = (better * lost).sum(-1, keepdim=True)
    return by_place, losses / (better.sum(-1, keepdim=True) + _MORE_READINGS)


def _mean(values: Tensor, counted: Tensor) -> Tensor:
    return (values * counted).sum(-1, keepdim=True) / counted.sum(-1, keepdim=True).clamp_min(1)


def _matern(first: Tensor, second: Tensor) -> Tensor:
    distances = torch.cdist(first, second) * 3**0.5
    return (1 + distances) * (-distances).exp()
