"""Forecasts of a `DriftGP` for given times, from its kernel and its factorisation."""

from typing import NamedTuple, Self

import torch
from torch import Tensor

from botbeam._core.inference import outside_inference
from botbeam._core.masks import may_hold
from botbeam.models.drift.gp import DriftGP, Factorisation
from botbeam.models.drift.kernels import TIME_COLUMNS, InTime, SpaceKernel


class Projection(NamedTuple):
    """Places `[*trials, 1, q, d]`, with `L⁻¹k [*trials, outputs, q, n]` and their means."""

    places: Tensor
    explained: Tensor
    mean: Tensor


class Present:
    """What all forecasts for one time share. It is standardised, and has the GP's axes.

    Args:
        when: The time columns `[*trials, 1 or outputs, 1, 4]`, or a row for each of q places.
    """

    @outside_inference
    @torch.no_grad()
    def __init__(self, gp: DriftGP, solved: Factorisation, when: Tensor) -> None:
        [inputs] = gp.train_inputs
        rows = inputs.shape[-2]
        self.solved = solved
        self.when = when
        self.space = gp.covar_module.space
        self.places = inputs[..., :-TIME_COLUMNS]
        own = when.expand(*inputs.shape[:-2], -1, -1)
        both = gp.covar_module.in_time(when, torch.cat([inputs[..., -TIME_COLUMNS:], own], -2))
        self.to_rows = InTime(*(part[..., :rows] for part in both))
        self.to_itself = InTime(*(part.diagonal(rows, -2, -1)[..., None] for part in both))
        self._prior_variance = torch.add(*self.to_itself)[..., 0]
        #: `[*trials, outputs, 1]`.
        self.noise = gp.noise.of_a_reading()

    @classmethod
    def of(cls, gp: DriftGP, when: Tensor) -> Self:
        """The GP keeps the last, since a reading is mostly judged at the time that was searched."""
        solved = gp.factorisation()
        last = gp.last_present
        if last is not None and last.solved is solved:
            if last.when is when:
                return last
            if last.when.shape[-2] == 1 and not may_hold(last.when != when):
                return last
        gp.__dict__["last_present"] = present = cls(gp, solved, when)
        return present

    def project(self, places: Tensor) -> Projection:
        cross = self.to_rows.covariance(self.space.forward(places, self.places))
        return Projection(places, *self.solved.explain(cross))

    def variance(self, at: Projection) -> Tensor:
        prior = self._prior_variance
        if not isinstance(self.space, SpaceKernel):
            in_space = self.space.forward(at.places, at.places, diag=True)
            prior = self.to_itself.covariance(in_space[..., None])[..., 0]
        return (prior - at.explained.square().sum(-1)).clamp_min(1e-30)

    def covariance(self, first: Projection, second: Projection) -> Tensor:
        prior = self.to_itself.covariance(self.space.forward(first.places, second.places))
        return prior - first.explained @ second.explained.mT
